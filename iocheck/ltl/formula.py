"""Formulas as written, and their truth on a lasso word."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from operator import eq, le, ne
from typing import NamedTuple

from iocheck.text.source import Token

_CONNECTIVES = {"->": le, "<->": eq, "xor": ne}


class Formula(NamedTuple):
    """`operator` is `atom`, `true`, `false`, `!`, `&&`, `||`, `xor`, `->`, `<->`, or one of `XFGUWRM`.

    `&&` and `||` have any number of operands.
    """

    operator: str
    operands: tuple[Formula, ...] = ()
    atom: int = -1


def written(formula: Formula, atoms: Sequence[Token], inner: bool = False) -> str:
    """With parentheses around every binary operation and comparison, but the outermost."""
    if formula.operator == "atom":
        atom = atoms[formula.atom]
        return f"({atom.text})" if inner and atom.kind == "comparison" else atom.text
    operands = [written(operand, atoms, True) for operand in formula.operands]
    if len(operands) < 2:
        return ("" if formula.operator == "!" else " ").join([formula.operator, *operands])
    text = f" {formula.operator} ".join(operands)
    return f"({text})" if inner else text


def has_next(formula: Formula) -> bool:
    return formula.operator == "X" or any(map(has_next, formula.operands))


def is_propositional(formula: Formula) -> bool:
    return formula.operator not in tuple("XFGUWRM") and all(map(is_propositional, formula.operands))


def premises(formula: Formula, assumed: tuple[Formula, ...] = ()) -> Iterator[Formula]:
    """For each implication, what must be true of a state for it to say anything, if that is more than an atom.

    In `a -> (b -> c)` that is `a && b`.
    """
    if formula.operator != "->":
        for operand in formula.operands:
            yield from premises(operand)
        return
    left, right = formula.operands
    conjuncts = left.operands if left.operator == "&&" else (left,)
    if own := tuple(filter(is_propositional, conjuncts)):
        assumed += own
        premise = Formula("&&", assumed) if len(assumed) > 1 else assumed[0]
        if _compounds(premise)[0]:
            yield premise
    yield from premises(left)
    yield from premises(right, assumed)


def tests_of(formula: Formula) -> list[Formula]:
    """What the bits of an automaton's edges stand for. Automata are stored, so this order must never change.

    After the atoms come the *compounds*, each once and from left to right: the greatest parts that have a binary
    operator and no temporal one.
    """
    atoms = [Formula("atom", atom=number) for number in range(_atom_count(formula))]
    return [*atoms, *dict.fromkeys(_compounds(formula)[0])]


def _atom_count(formula: Formula) -> int:
    return max([formula.atom + 1, *map(_atom_count, formula.operands)])


def _compounds(formula: Formula) -> tuple[list[Formula], bool]:
    """With True the formula has no temporal operator."""
    inner = list(map(_compounds, formula.operands))
    is_plain = formula.operator not in tuple("XFGUWRM") and all(own for _, own in inner)
    if is_plain and len(inner) > 1:
        return [formula], True
    return [part for parts, _ in inner for part in parts], is_plain


def holds_on(formula: Formula, word: Sequence[int], loop_start: int) -> bool:
    """Truth on the word that repeats `word[loop_start:]` for ever. A letter has a bit for each true atom.

    This is the definition, with no automaton, so it can check the translation.
    """
    return _truth(formula, word, loop_start)[0]


def _truth(formula: Formula, word: Sequence[int], loop_start: int) -> list[bool]:
    operator = formula.operator
    length = len(word)
    values = [_truth(operand, word, loop_start) for operand in formula.operands]
    if operator == "atom":
        return [bool(letter >> formula.atom & 1) for letter in word]
    if operator in ("true", "false"):
        return [operator == "true"] * length
    if operator in ("&&", "||"):
        return list(map(all if operator == "&&" else any, zip(*values, strict=True)))
    if operator == "!":
        return [not value for value in values[0]]
    if operator == "X":
        return [*values[0][1:], values[0][loop_start]]
    left, right = ([operator == "F"] * length, values[0]) if operator in ("F", "G") else values
    if operator in _CONNECTIVES:
        return list(map(_CONNECTIVES[operator], left, right))
    # A least fixed point for F, U and M, else a greatest one. Two turns of the loop reach it.
    result = [False] * length
    later = operator not in ("F", "U", "M")
    for i in (*range(length - 1, loop_start - 1, -1), *range(length - 1, -1, -1)):
        if operator in ("G", "R", "M"):
            later = result[i] = right[i] and (left[i] or later)
        else:
            later = result[i] = right[i] or (left[i] and later)
    return result

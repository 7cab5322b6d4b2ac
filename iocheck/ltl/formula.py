"""Formulas as written, and their truth on a lasso word."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Formula(NamedTuple):
    """`operator` is `atom`, `true`, `false`, `!`, `&&`, `||`, `->`, `<->`, `X`, `F`, `G`, `U`, `W` or `R`.

    `&&` and `||` have any number of operands.
    """

    operator: str
    operands: tuple[Formula, ...] = ()
    atom: int = -1


def holds_on(formula: Formula, word: Sequence[int], loop_start: int) -> bool:
    """Truth on the word that repeats `word[loop_start:]` for ever. A letter has a bit for each true atom.

    This is the definition, with no automaton, so it can check the translation.
    """
    return _truth(formula, word, loop_start)[0]


def _truth(formula: Formula, word: Sequence[int], loop_start: int) -> list[bool]:
    operator, length = formula.operator, len(word)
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
    if operator in ("->", "<->"):
        return [a <= b if operator == "->" else a == b for a, b in zip(left, right, strict=True)]
    # A least fixed point for F and U, else a greatest one. Two turns of the loop reach it.
    result, later = [False] * length, operator not in ("F", "U")
    for i in (*range(length - 1, loop_start - 1, -1), *range(length - 1, -1, -1)):
        if operator in ("G", "R"):
            later = result[i] = right[i] and (left[i] or later)
        else:
            later = result[i] = right[i] or (left[i] and later)
    return result

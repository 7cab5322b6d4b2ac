"""Formulas without temporal operators, as the guards of automata are."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from iocheck.core.work import Work
from iocheck.ltl.formula import Formula

TRUE = Formula("true")
FALSE = Formula("false")


def negation(formula: Formula) -> Formula:
    if formula in (TRUE, FALSE):
        return FALSE if formula == TRUE else TRUE
    return Formula("!", (formula,))


def conjunction(operands: Iterable[Formula]) -> Formula:
    return _junction("&&", operands, neutral=TRUE)


def disjunction(operands: Iterable[Formula]) -> Formula:
    return _junction("||", operands, neutral=FALSE)


def _junction(operator: str, operands: Iterable[Formula], neutral: Formula) -> Formula:
    kept = []
    for operand in operands:
        if operand == negation(neutral):
            return operand
        if operand != neutral:
            kept.append(operand)
    if len(kept) > 1:
        return Formula(operator, tuple(kept))
    return kept[0] if kept else neutral


def _restricted(formula: Formula, atom: int | None, value: Formula, work: Work) -> Formula:
    """With a value for one atom, and simplified until it is a constant or has none in it."""
    work.spend(1)
    if not formula.operands:
        return value if formula.operator == "atom" and formula.atom == atom else formula
    operands = [_restricted(operand, atom, value, work) for operand in formula.operands]
    if formula.operator == "!":
        return negation(operands[0])
    if formula.operator == "&&":
        return conjunction(operands)
    if formula.operator == "||":
        return disjunction(operands)
    left, right = operands
    if formula.operator == "->":
        return disjunction([negation(left), right])
    for constant, other in ((left, right), (right, left)):
        if constant in (TRUE, FALSE):
            return other if (constant == TRUE) == (formula.operator == "<->") else negation(other)
    return Formula(formula.operator, (left, right))


def _first_atom(formula: Formula) -> int:
    return min(map(_first_atom, formula.operands)) if formula.operands else formula.atom


class Case(NamedTuple):
    """Where the atoms in the bit set `true` hold and those in `false` do not, some formulas have these `values`."""

    true: int
    false: int
    values: list[bool]


def cases(formulas: Sequence[Formula], work: Work, until_first_holds: bool = False) -> Iterator[Case]:
    """Disjoint cases that cover every valuation, by Shannon's expansion. Raises `TooLarge`.

    With `until_first_holds`, a case in which the first formula is true is not split for the others' sake.
    """
    waiting = [(0, 0, [_restricted(formula, None, TRUE, work) for formula in formulas])]
    while waiting:
        true, false, rest = waiting.pop()
        undecided = [formula for formula in rest if formula not in (TRUE, FALSE)]
        if not undecided or (until_first_holds and rest[0] == TRUE):
            yield Case(true, false, [formula == TRUE for formula in rest])
            continue
        atom = min(map(_first_atom, undecided))
        waiting.append((true | 1 << atom, false, [_restricted(own, atom, TRUE, work) for own in rest]))
        waiting.append((true, false | 1 << atom, [_restricted(own, atom, FALSE, work) for own in rest]))


def is_valid(formula: Formula, work: Work) -> bool:
    return all(case.values[0] for case in cases([formula], work))

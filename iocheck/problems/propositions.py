"""The conditions of which a check is made, and what to say of those that make it hold vacuously."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from iocheck.core.expressions import LOGICAL, Chain, Expression, Invoke, Unary, binary, parts, variables_in
from iocheck.core.system import System
from iocheck.languages.interface import Wording
from iocheck.search.model import SEEN_FALSE, SEEN_TRUE
from iocheck.text.source import printable

_SHOWN_WARNINGS = 20
_SHOWN_TEXT = 120
# Each premise of a chain of implications holds those before it, so their sizes would add up to its square.
_MOST_PREMISES = 64


class Proposition(NamedTuple):
    """An atom is suspect if it never changes, and the premise of an implication if it is never true."""

    text: str
    expression: Expression
    is_premise: bool = False

    def is_suspect(self, seen: int) -> bool:
        return seen == SEEN_FALSE or (seen == SEEN_TRUE and not self.is_premise)


def distinct(propositions: Iterable[Proposition]) -> list[Proposition]:
    """The first of each text."""
    first: dict[str, Proposition] = {}
    for proposition in propositions:
        first.setdefault(proposition.text, proposition)
    return list(first.values())


def _reads_system(expression: Expression, system: System) -> bool:
    control = system.automaton.control if system.automaton else None
    if any(isinstance(part, Invoke) for part in parts(expression)):
        return True
    return any(variable is not control for variable in variables_in([expression]))


def propositions_of(system: System, wording: Wording) -> list[Proposition]:
    """What the guards of the automaton join with `not`, `and`, `or` and `imply`, and their premises."""
    assert system.automaton is not None
    guards = [conjunct for rule in system.automaton.rules for conjunct in rule.guard]
    atoms = (atom for guard in guards for atom in _atoms(guard) if _reads_system(atom, system))
    own = [Proposition(wording.expression(atom), atom) for atom in atoms]
    return own + premises_of(guards, system, wording)


def premises_of(expressions: Iterable[Expression], system: System, wording: Wording) -> list[Proposition]:
    premises = (own for expression in expressions for own in _premises(expression, None))
    return [
        Proposition(wording.expression(premise), premise, is_premise=True)
        for premise in itertools.islice(premises, _MOST_PREMISES)
        if _reads_system(premise, system)
    ]


def _premises(expression: Expression, assumed: Expression | None) -> Iterator[Expression]:
    """What is on the left of each `imply`. In `a imply (b imply c)` those are `a` and `a and b`."""
    if isinstance(expression, Unary):
        yield from _premises(expression.operand, None)
    elif isinstance(expression, Chain):
        first, rest = expression
        yield from _premises(first, None)
        for number, (operator, operand, _) in enumerate(rest):
            premise: Expression | None = None
            if operator == "imply":
                premise = Chain(first, rest[:number]) if number else first
                if assumed and number == len(rest) - 1:
                    premise = binary(assumed, "and", premise)
                yield premise
            yield from _premises(operand, premise)


def _atoms(expression: Expression) -> Iterator[Expression]:
    if isinstance(expression, Unary) and expression.operator == "not":
        yield from _atoms(expression.operand)
    elif isinstance(expression, Chain) and expression.rest and expression.rest[-1].operator in LOGICAL:
        first, rest = expression
        cut = max((n for n, operation in enumerate(rest, 1) if operation.operator not in LOGICAL), default=0)
        for operand in (Chain(first, rest[:cut]) if cut else first, *(own.operand for own in rest[cut:])):
            yield from _atoms(operand)
    else:
        yield expression


def vacuity_warnings(
    constants: Sequence[Mapping[str, Any]], name: str, states: int, doubt: str
) -> Iterator[str]:
    """Of the check of that name. `doubt` says what may have kept states of the system out of the search."""
    where = "in every state that was searched" if doubt else "in every reachable state"
    if constants and doubt and states == 1:
        # In one state every proposition is constant, so naming them would say nothing.
        yield f"note: {name} holds by the initial state alone, so no other was searched"
        return
    for constant in constants[:_SHOWN_WARNINGS]:
        text = constant["proposition"]
        shown = printable(text if len(text) <= _SHOWN_TEXT else f"{text[:_SHOWN_TEXT]} ...")
        yield (
            f"warning: the proposition '{shown}' is {str(constant['value']).lower()} {where}, "
            f"so {name} may hold vacuously{doubt and f' ({doubt} may hide other states)'}"
        )
    if len(constants) > _SHOWN_WARNINGS:
        yield f"note: {len(constants) - _SHOWN_WARNINGS:,} more propositions never change"

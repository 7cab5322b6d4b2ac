"""The conditions of which a check is made, and what to say of those that make it hold vacuously."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from iocheck.dve.evaluate import LOGICAL
from iocheck.dve.system import Chain, Constant, Element, Expression, Operation, System, Unary, Variable, parts
from iocheck.search.model import SEEN_FALSE, SEEN_TRUE
from iocheck.text.source import NOWHERE, printable

_SHOWN_WARNINGS, _SHOWN_TEXT = 20, 120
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


def _locations(system: System) -> dict[Variable, Sequence[str]]:
    return {process.control: process.states for process in system.all_processes}


def _reads_system(expression: Expression, system: System) -> bool:
    control = system.automaton and system.automaton.control
    return any(part.variable is not control for part in parts(expression) if isinstance(part, Element))


def propositions_of(system: System) -> list[Proposition]:
    """What the guards of the property process join with `not`, `and`, `or` and `imply`, and their premises."""
    assert system.automaton is not None
    guards, locations = [transition.guard for transition in system.automaton.transitions], _locations(system)
    atoms = (atom for guard in guards for atom in _atoms(guard) if _reads_system(atom, system))
    return [*(Proposition(_written(atom, locations), atom) for atom in atoms), *premises_of(guards, system)]


def premises_of(expressions: Iterable[Expression], system: System) -> list[Proposition]:
    locations = _locations(system)
    premises = (own for expression in expressions for own in _premises(expression, None))
    return [
        Proposition(_written(premise, locations), premise, is_premise=True)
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
                    premise = Chain(assumed, (Operation("and", premise, NOWHERE),))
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


def _written(
    expression: Expression, locations: Mapping[Variable, Sequence[str]], is_operand: bool = False
) -> str:
    match expression:
        case Constant(value):
            return str(value)
        case Element(variable, subscript):
            name = f"{variable.owner}->{variable.name}" if variable.owner else variable.name
            return f"{name}[{_written(subscript, locations)}]" if variable.is_array else name
        case Unary(operator, operand):
            return f"{operator}{' ' * (operator == 'not')}{_written(operand, locations, True)}"
        case Chain(Element(variable), (Operation("==", Constant(place)), *rest)) if variable in locations:
            words = [f"{variable.name}.{locations[variable][place]}"]
        case Chain(first, (*rest,)):
            words = [_written(first, locations, True)]
    opened = 0
    for number, (operator, operand, _) in enumerate(rest):
        if number and operator != rest[number - 1].operator:
            words[-1], opened = f"{words[-1]})", opened + 1
        words += [operator, _written(operand, locations, True)]
    text = "(" * opened + " ".join(words)
    return f"({text})" if is_operand and rest else text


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

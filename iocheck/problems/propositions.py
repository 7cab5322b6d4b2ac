"""The conditions of which a property process is made, and what to say of those that never change."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from iocheck.dve.evaluate import LOGICAL
from iocheck.dve.system import Chain, Constant, Element, Expression, Operation, System, Unary, Variable, parts
from iocheck.text.source import printable

_SHOWN_WARNINGS, _SHOWN_TEXT = 20, 120


def _reads_only(expression: Expression, control: Variable) -> bool:
    return all(part.variable is control for part in parts(expression) if isinstance(part, Element))


def propositions_of(system: System) -> dict[str, Expression]:
    """What the guards of the property process join with `not`, `and`, `or` and `imply`, if it reads the system."""
    assert system.automaton is not None
    locations = {process.control: process.states for process in system.all_processes}
    atoms = (atom for transition in system.automaton.transitions for atom in _atoms(transition.guard))
    return {
        _written(atom, locations): atom for atom in atoms if not _reads_only(atom, system.automaton.control)
    }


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
    constants: Sequence[Mapping[str, Any]], number: int | None, states: int, doubt: str
) -> Iterator[str]:
    """Of the property of that number. `doubt` says what may have kept states of the system out of the search."""
    where = "in every state that was searched" if doubt else "in every reachable state"
    name = f"property {number}" if number else "the property"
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

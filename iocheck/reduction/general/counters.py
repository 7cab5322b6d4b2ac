"""The loop counters of a process. They only decide what is unrolled, so they need not be found exactly."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from iocheck.core.components import components
from iocheck.core.expressions import Chain, Constant, Element, Expression, parts
from iocheck.core.statements import Assign, Store
from iocheck.core.system import Process, Rule
from iocheck.core.variables import Variable


class Counter(NamedTuple):
    """A scalar that is counted up or down and tested, in one stretch of locations where its value may be used."""

    slot: int
    locations: frozenset[int]


def counters_of(process: Process) -> list[Counter]:
    rules = process.rules
    counted = {target.variable for rule in rules for target, value in _stores(rule) if _counts(target, value)}
    if not counted:
        return []
    tested = {own for rule in rules for conjunct in rule.guard for own in _variables(conjunct)}
    users: dict[Variable, list[Rule]] = {
        own: [] for own in sorted(counted & tested, key=lambda own: own.slot)
    }
    for rule in rules:
        for variable in {own for expression in rule.expressions() for own in _variables(expression)}:
            users.get(variable, []).append(rule)
    return [
        Counter(variable.slot, stretch)
        for variable, listed in users.items()
        for stretch in _stretches(process, variable, listed)
    ]


def _stretches(process: Process, variable: Variable, users: Sequence[Rule]) -> Iterator[frozenset[int]]:
    resetting = {
        rule
        for rule in users
        for target, value in _stores(rule)
        if target.variable is variable and variable not in _variables(value)
    }
    arriving: list[list[int]] = [[] for _ in process.locations]
    for rule in process.rules:
        if rule not in resetting:
            arriving[rule.target].append(rule.source)
    live = list(dict.fromkeys(rule.source for rule in users if rule not in resetting))
    numbers = {location: number for number, location in enumerate(live)}
    neighbours: list[list[int]] = [[] for _ in live]
    for location in live:
        for source in arriving[location]:
            if source not in numbers:
                numbers[source] = len(live)
                live.append(source)
                neighbours.append([])
            neighbours[numbers[source]].append(numbers[location])
            neighbours[numbers[location]].append(numbers[source])
    return (frozenset(live[number] for number in own) for own in components(neighbours))


def _stores(rule: Rule) -> Iterator[Store]:
    return (store for statement in rule.body if isinstance(statement, Assign) for store in statement.stores)


def _variables(expression: Expression) -> Iterator[Variable]:
    return (part.variable for part in parts(expression) if isinstance(part, Element))


def _counts(target: Element, value: Expression) -> bool:
    if not (target.variable.length == 1 and isinstance(value, Chain) and len(value.rest) == 1):
        return False
    operator, amount, _ = value.rest[0]
    is_own = isinstance(value.first, Element) and value.first.variable is target.variable
    return is_own and operator in ("+", "-") and isinstance(amount, Constant)

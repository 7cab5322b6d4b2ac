"""Rules with parameters. A ruleset stands for one rule, an *instance*, for each choice of their values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from iocheck.core.expressions import Expression, Invoke, parts
from iocheck.core.routines import Memory, Routine
from iocheck.core.shapes import Simple
from iocheck.core.statements import Check, expressions_in, statements_in
from iocheck.text.source import Token


class Parameter(NamedTuple):
    """Routines get its *place*, a number below `places`. That stands for every `step`-th value of the shape."""

    name: str
    shape: Simple
    places: int
    step: int = 1

    def value(self, place: int) -> int | str:
        return self.shape.value(place * self.step)


@dataclass(eq=False)
class Family:
    """Something that has an instance for each choice of its parameters. `name` is how a user knows it."""

    name: str
    written: tuple[Token, Token]
    parameters: Sequence[Parameter]

    @property
    def at(self) -> Token:
        return self.written[0]

    @cached_property
    def instance_count(self) -> int:
        return math.prod(own.places for own in self.parameters)

    def instances(self) -> Iterator[tuple[int, ...]]:
        return itertools.product(*(range(own.places) for own in self.parameters))

    def values(self, arguments: Sequence[int]) -> dict[str, int | str]:
        return {own.name: own.value(place) for own, place in zip(self.parameters, arguments, strict=True)}

    def title(self, arguments: Sequence[int]) -> str:
        values = (
            f"{own.name} = {own.value(place)}" for own, place in zip(self.parameters, arguments, strict=True)
        )
        return ", ".join([self.name, *values])


@dataclass(eq=False)
class Ruleset(Family):
    """The guard leaves the state as it is. Of the ready instances, only those of the least `priority` fire.

    `label` is the name that the model gives it. `reads` and `writes` are names of variables, for a drawing.
    """

    guard: Routine
    body: Routine
    site: int
    priority: int = 0
    label: str | None = None
    reads: Sequence[str] = ()
    writes: Sequence[str] = ()


@dataclass(eq=False)
class Condition(Family):
    """It holds if its test is true for every instance. The test leaves the state as it is."""

    test: Routine


class Recovery(NamedTuple):
    """From every state in which the premise holds, one in which the goal does can be reached."""

    name: str
    at: Token
    premise: Invoke
    goal: Invoke


class Cover(NamedTuple):
    """Some state or step must tally its site."""

    name: str
    at: Token
    site: int


@dataclass(eq=False)
class Rulebook:
    """The rules and checks of a system of rulesets. A state is a deadlock if no firing changes it.

    After a firing, `tidy` is given the address 0, and orders the bags. If an assumption fails then, the firing counts
    as a transition but leads nowhere. The `observers` are computed in each state, for their tallies.
    """

    memory: Memory
    rulesets: Sequence[Ruleset]
    tidy: Routine | None = None
    invariants: Sequence[Condition] = ()
    assumptions: Sequence[Condition] = ()
    observers: Sequence[Condition] = ()
    covers: Sequence[Cover] = ()
    recoveries: Sequence[Recovery] = ()

    @cached_property
    def instance_count(self) -> int:
        return sum(ruleset.instance_count for ruleset in self.rulesets)

    @cached_property
    def tiers(self) -> list[list[Ruleset]]:
        """The rulesets of each priority, from the first to be tried."""
        ordered = sorted(self.rulesets, key=lambda own: own.priority)
        return [list(tier) for _, tier in itertools.groupby(ordered, lambda own: own.priority)]

    @property
    def recovery_tests(self) -> list[Invoke]:
        return [test for own in self.recoveries for test in (own.premise, own.goal)]

    def routines(self) -> Iterator[Routine]:
        """Without their callees."""
        for ruleset in self.rulesets:
            yield from (ruleset.guard, ruleset.body)
        yield from (own.test for own in (*self.invariants, *self.assumptions, *self.observers))
        yield from (test.routine for test in self.recovery_tests)
        yield from filter(None, [self.tidy])

    @cached_property
    def has_assertions(self) -> bool:
        bodies = (routine.body for routine in with_callees(self.routines()))
        return any(isinstance(own, Check) for body in bodies for own in statements_in(body))


def invoked_in(expressions: Iterable[Expression]) -> Iterator[Routine]:
    return (part.routine for own in expressions for part in parts(own) if isinstance(part, Invoke))


def with_callees(routines: Iterable[Routine]) -> list[Routine]:
    """Each once, callees first."""
    found = list(dict.fromkeys(routines))
    seen = set(found)
    for routine in found:
        for callee in invoked_in(
            own for inner in statements_in(routine.body) for own in expressions_in(inner)
        ):
            if callee not in seen:
                seen.add(callee)
                found.append(callee)
    return sorted(found, key=lambda routine: routine.number)

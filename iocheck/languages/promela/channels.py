"""Operations on a channel that is only known by its number.

Each channel has a queue of its own. An operation on one of several is a function or procedure, shared by all statements,
that switches on the number.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from iocheck.core.expressions import (
    FALSE,
    TRUE,
    Apply,
    Argument,
    Constant,
    Element,
    Expression,
    Failure,
    Function,
    Select,
    binary,
    conditional,
    joined,
    scalar,
)
from iocheck.core.queues import Queue
from iocheck.core.statements import Call, Procedure, Statement, Switch
from iocheck.core.variables import Type
from iocheck.languages.promela.storage import Channel, core_type
from iocheck.languages.promela.world import MOST_CHANNELS, World
from iocheck.text.source import Token

NO_CHANNEL = "this is no channel: it was never given one, or the process that had it has left"


class Shape(NamedTuple):
    capacity: int
    types: tuple[Type, ...]

    @classmethod
    def of(cls, channel: Channel) -> Shape:
        # The names of the types do not matter.
        return cls(
            channel.buffer.capacity, tuple(core_type(own)._replace(name="") for own in channel.buffer.fields)
        )


class _Candidate(NamedTuple):
    """A channel has some number if the condition holds."""

    condition: Expression
    channel: Channel


def _candidates(world: World, channels: Sequence[Channel]) -> dict[int, list[_Candidate]]:
    by_number = defaultdict(list)
    for channel in channels:
        owner = world.owners[channel]
        for first in owner.first_channels if owner else [1]:
            tests = [owner.exists] if owner else []
            if owner and len(owner.first_channels) > 1:
                tests.append(binary(world.first_channel(owner), "==", Constant(first)))
            if first + channel.offset <= MOST_CHANNELS:
                by_number[first + channel.offset].append(_Candidate(joined("and", tests), channel))
    return by_number


def for_channel(
    world: World, channels: Sequence[Channel], result: Callable[[Channel], Expression], otherwise: Expression
) -> Expression:
    """The result for the channel whose number is the first argument."""
    cases = {}
    for number, candidates in _candidates(world, channels).items():
        # At most one condition holds.
        weighted = [binary(own.condition, "*", Constant(place)) for place, own in enumerate(candidates, 1)]
        results = {place: result(own.channel) for place, own in enumerate(candidates, 1)}
        if len(candidates) == 1:
            cases[number] = conditional(candidates[0].condition, results[1], otherwise)
        else:
            cases[number] = Select(joined("+", weighted), results, otherwise)
    return Select(Argument(0), cases, otherwise)


class Access:
    """The channel that a statement uses, if it is one of `channels`, which all have one shape.

    With `is_certain` there is just one, and it is known to be that.
    """

    def __init__(
        self,
        world: World,
        channels: Sequence[Channel],
        number: Expression,
        at: Token,
        is_certain: bool = False,
    ) -> None:
        self.channels = tuple(channels)
        self.shape = Shape.of(channels[0])
        self.number = number
        self.at = at
        self._world = world
        self._is_certain = is_certain

    def with_number(self, number: Expression) -> Access:
        return Access(self._world, self.channels, number, self.at, self._is_certain)

    @property
    def is_meant(self) -> Expression:
        return TRUE if self._is_certain else self._applied("is", [], lambda _, __: TRUE, FALSE)

    @property
    def checked(self) -> Expression:
        """True, or a model error."""
        return TRUE if self._is_certain else self._applied("exists", [], lambda _, __: TRUE)

    @property
    def length(self) -> Expression:
        return self._applied("length", [], lambda own, _: scalar(own.queue.length) if own.queue else FALSE)

    def field(self, number: int, position: Expression) -> Expression:
        return self._applied(
            f"field {number}", [position], lambda own, given: Element(_queue(own).fields[number], given[0])
        )

    def put(self, values: Sequence[Expression]) -> list[Statement]:
        return self._called("put", values, Queue.put)

    def insert(self, position: Expression, values: Sequence[Expression]) -> list[Statement]:
        return self._called(
            "insert", [position, *values], lambda queue, given: queue.insert(given[0], given[1:])
        )

    def remove(self, position: Expression) -> list[Statement]:
        return self._called("remove", [position], lambda queue, given: queue.remove(given[0]))

    def _applied(
        self,
        name: str,
        arguments: Sequence[Expression],
        result: Callable[[Channel, Sequence[Expression]], Expression],
        otherwise: Expression | None = None,
    ) -> Expression:
        if self._is_certain:
            return result(self.channels[0], arguments)
        given = [Argument(number + 1) for number in range(len(arguments))]

        def make() -> Function:
            missing = Failure(NO_CHANNEL) if otherwise is None else otherwise
            body = for_channel(self._world, self.channels, lambda channel: result(channel, given), missing)
            return Function(1 + len(given), body)

        return Apply(self._world.shared((name, self.channels), make), [self.number, *arguments], self.at)

    def _called(
        self,
        name: str,
        arguments: Sequence[Expression],
        body: Callable[[Queue, Sequence[Expression]], list[Statement]],
    ) -> list[Statement]:
        """Always through a procedure, so that the arguments are computed before the queue changes."""
        world = self._world
        given = [Argument(number + 1) for number in range(len(arguments))]

        def make() -> Procedure:
            bodies = {place: body(_queue(own), given) for place, own in enumerate(self.channels)}
            if len(bodies) == 1:
                return Procedure(1 + len(given), bodies[0])
            if not any(world.owners[own] for own in self.channels):
                cases = {own.offset + 1: bodies[place] for place, own in enumerate(self.channels)}
                return Procedure(1 + len(given), [Switch(Argument(0), cases)])
            places = {own: Constant(place) for place, own in enumerate(self.channels)}
            place = for_channel(world, self.channels, places.__getitem__, Failure(NO_CHANNEL))
            return Procedure(1 + len(given), [Switch(place, bodies)])

        return [Call(world.shared((name, self.channels), make), [self.number, *arguments], self.at)]


def _queue(channel: Channel) -> Queue:
    assert channel.queue is not None
    return channel.queue


def accesses(world: World, channels: Sequence[Channel], number: Expression, at: Token) -> list[Access]:
    """One for each shape."""
    by_shape = defaultdict(list)
    for channel in channels:
        by_shape[Shape.of(channel)].append(channel)
    return [Access(world, own, number, at) for own in by_shape.values()]


def for_shape(options: Sequence[Access], result: Callable[[Access], Expression], at: Token) -> Expression:
    """The last result must fail if there is no such channel."""
    if not options:
        return Failure(NO_CHANNEL, at)
    *others, last = options
    if not others:
        return result(last)
    selector = joined(
        "+", (binary(own.is_meant, "*", Constant(place)) for place, own in enumerate(others, 1))
    )
    return Select(selector, {place: result(own) for place, own in enumerate(others, 1)}, result(last))

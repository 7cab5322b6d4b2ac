"""Sends and receives in the core's form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from iocheck.core.analysis import cannot_fail
from iocheck.core.expressions import (
    FALSE,
    TRUE,
    Argument,
    Constant,
    Expression,
    Failure,
    First,
    Function,
    Received,
    binary,
    joined,
)
from iocheck.core.statements import Call, Note, Procedure, Statement, assign
from iocheck.core.system import Offer, Port
from iocheck.core.variables import Type
from iocheck.languages.promela import syntax
from iocheck.languages.promela.channels import NO_CHANNEL, Access
from iocheck.languages.promela.uses import spread
from iocheck.languages.promela.values import Values, first_match, has_match
from iocheck.languages.promela.world import World
from iocheck.text.source import SourceError, Token


class Way(NamedTuple):
    """One way to execute a statement. At a rendezvous, a receiver's `wanted` are the fields that it compares."""

    guard: Sequence[Expression] = ()
    body: Sequence[Statement] = ()
    offer: Offer | None = None
    wanted: Mapping[int, Expression] = MappingProxyType({})


class Passed(NamedTuple):
    """What a note is about. Its values are the channel's number, the position in the queue, and for a send the fields."""

    sends: bool


def failing(message: str, at: Token) -> Statement:
    return Note(None, [Failure(message, at)])


def cast(value: Expression, kind: Type) -> Expression:
    if isinstance(value, Constant):
        return Constant(kind.wrap(value.value))
    if kind.low:
        unused = Constant(32 - kind.bits)
        return binary(binary(value, "<<", unused), ">>", unused)
    return binary(value, "&", Constant(kind.mask))


def accepting(wanted: Mapping[int, Expression], field: Callable[[int], Expression]) -> Expression:
    return joined("and", (binary(field(number), "==", value) for number, value in wanted.items()))


class Transfers:
    def __init__(self, world: World, values: Values) -> None:
        self._world = world
        self._values = values

    def ways(self, action: syntax.Send | syntax.Receive) -> list[Way]:
        """One for each shape that the channel may have. The last fails if there is no such channel."""
        options = self._values.channel(action.channel)
        at = action.channel.at
        if not options:
            return [Way([Failure(NO_CHANNEL, at)])]
        items = spread(action.values if isinstance(action, syntax.Send) else action.pattern)
        most = max(len(own.shape.types) for own in options)
        if len(items) > most and isinstance(action, syntax.Send):
            raise SourceError(items[most].at, f"a message of '{at.text}' has only {_fields(most)}")
        ways = []
        for access in options:
            way = (
                self._send(action, access, items)
                if isinstance(action, syntax.Send)
                else self._receive(action, access, items)
            )
            if len(options) > 1:
                way = way._replace(guard=[access.is_meant, *way.guard])
            ways.append(way)
        if len(options) > 1:
            ways.append(
                Way(
                    [
                        binary(joined("or", (own.is_meant for own in options)), "==", FALSE),
                        Failure(NO_CHANNEL, at),
                    ]
                )
            )
        return ways

    def _port(self, access: Access) -> Port:
        return self._world.shared(("port", access.shape), lambda: Port("", access.shape.types))

    def _send(self, action: syntax.Send, access: Access, items: Sequence[syntax.Expression]) -> Way:
        capacity, types = access.shape
        has_room = binary(access.length, "!=", Constant(capacity))
        if mismatch := _mismatch(access, items):
            return Way([*([has_room] if capacity else []), Failure(mismatch, access.at)])
        values = list(map(self._values.value, items))
        if not capacity:
            # As in Spin, a value that has an error shows it even if nobody waits for it.
            computed = (binary(value, "|", TRUE) for value in values if not cannot_fail(value))
            note = Note(Passed(sends=True), [access.number, FALSE, *map(Received, range(len(types)))])
            return Way(
                [access.checked, *computed], [note], Offer(self._port(access), True, values, access.number)
            )
        position = _sorted_position(access, values) if action.is_sorted else access.length
        # The store computes the same, so an error in it is found there.
        note = Note(Passed(sends=True), [access.number, position, *values], is_computed=False)
        return Way(
            [has_room], [note, *(access.insert(position, values) if action.is_sorted else access.put(values))]
        )

    def _receive(self, action: syntax.Receive, access: Access, items: Sequence[syntax.Expression]) -> Way:
        capacity, types = access.shape
        wanted = {
            number: value for number, value in self._values.wanted(items).items() if number < len(types)
        }
        targets = {
            n: self._values.place(item) for n, item in enumerate(items) if isinstance(item, syntax.Reference)
        }
        mismatch = _mismatch(access, items)
        if not capacity:
            if action.keeps_message:
                return Way([Failure("a rendezvous channel cannot be polled", access.at)])
            body: list[Statement] = [Note(Passed(sends=False), [access.number, FALSE], is_computed=False)]
            body += (assign(target, Received(number)) for number, target in targets.items())
            offer = Offer(
                self._port(access), False, (), access.number, accepting(wanted, Received) if wanted else None
            )
            return Way([access.checked], [failing(mismatch, access.at)] if mismatch else body, offer, wanted)
        guard = [has_match(access, wanted, action.is_random)]
        if mismatch:
            return Way(guard, [failing(mismatch, access.at)])
        # The stores may change what the channel and the position were computed from.
        own = access.with_number(Argument(0))
        position = Argument(1) if action.is_random else FALSE
        body = [assign(target, own.field(number, position)) for number, target in targets.items()]
        if not action.keeps_message:
            body += [
                Note(Passed(sends=False), [own.number, position], is_computed=False),
                *own.remove(position),
            ]
        arguments = [access.number, *([first_match(access, wanted)] if action.is_random else [])]
        return Way(guard, [Call(Procedure(len(arguments), body), arguments, access.at)])


def _fields(count: int) -> str:
    return f"{count} {'field' if count == 1 else 'fields'}"


def _mismatch(access: Access, items: Sequence[syntax.Expression]) -> str | None:
    count = len(access.shape.types)
    return (
        None if len(items) == count else f"a message of this channel has {_fields(count)}, not {len(items)}"
    )


def _sorted_position(access: Access, values: Sequence[Expression]) -> Expression:
    """That of the first message that is greater."""
    own = access.with_number(Argument(1))
    fields = [own.field(number, Argument(0)) for number in range(len(values))]
    given = [Argument(2 + number) for number in range(len(values))]
    is_greater: Expression = FALSE
    for field, value in reversed(list(zip(fields, given, strict=True))):
        is_greater = joined(
            "or", [joined("and", [binary(field, "==", value), is_greater]), binary(field, ">", value)]
        )
    return First(Function(2 + len(values), is_greater), [access.number, *values], access.length)

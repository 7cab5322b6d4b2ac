"""The core's variables and queues for the globals, or for the locals of one process."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from iocheck.core.expressions import Expression
from iocheck.core.queues import Queue
from iocheck.core.statements import Statement, filled
from iocheck.core.variables import Type, Variable
from iocheck.languages.promela import syntax
from iocheck.languages.promela.declarations import value_count
from iocheck.languages.promela.syntax import Declaration, Scalar
from iocheck.languages.promela.uses import leaves_of

# The way from a variable to a field that is no record.
Leaf = tuple[Declaration, ...]


def core_type(kind: Scalar, wraps: bool = True) -> Type:
    return Type(kind.name, -(1 << kind.bits - 1) if kind.is_signed else 0, kind.bits, wraps)


def scalar_of(leaf: Leaf) -> Scalar:
    kind = leaf[-1].type
    assert isinstance(kind, Scalar)
    return kind


def length_of(leaf: Leaf) -> int:
    return math.prod(own.length or 1 for own in leaf)


def channel_count(declarations: Sequence[Declaration]) -> int:
    return sum(length_of(leaf) for own in declarations for leaf in leaves_of(own) if leaf[-1].buffer)


def slot_count(declaration: Declaration) -> int:
    buffers = ((length_of(leaf), leaf[-1].buffer) for leaf in leaves_of(declaration))
    queued = sum(count * (1 + buffer.capacity * len(buffer.fields)) for count, buffer in buffers if buffer)
    return (declaration.length or 1) * value_count(declaration.type) + queued


@dataclass(eq=False)
class Channel:
    """`offset` counts the channels of its scope. One for a rendezvous has no queue."""

    name: str
    creator: Declaration
    buffer: syntax.Buffer
    queue: Queue | None
    offset: int


class Storage:
    """A field of an array of records is one array of the core. `owner` is the process's name, if they are locals.

    The first `parameters` of the declarations create no channels.
    """

    def __init__(
        self, declarations: Sequence[Declaration], owner: str | None, wraps: bool, parameters: int = 0
    ) -> None:
        self.declarations = declarations
        self.variables: dict[Leaf, Variable] = {}
        # For each leaf that creates channels, those of its elements.
        self.created: dict[Leaf, list[Channel]] = {}
        self.channels: list[Channel] = []
        self._names: dict[Declaration, str] = {}
        uses: Counter[str] = Counter()
        for number, declaration in enumerate(declarations):
            # Each call of an inline has locals of its own.
            text = declaration.name.text
            uses[text] += 1
            self._names[declaration] = text if uses[text] == 1 else f"{text}#{uses[text]}"
            for leaf in leaves_of(declaration):
                name = ".".join([self._names[declaration], *(own.name.text for own in leaf[1:])])
                kind = core_type(scalar_of(leaf), wraps)
                is_array = any(own.length for own in leaf)
                self.variables[leaf] = Variable(name, kind, (0,) * length_of(leaf), is_array, owner=owner)
                if (buffer := leaf[-1].buffer) and number >= parameters:
                    self.created[leaf] = [
                        self._channel(own, leaf, buffer, owner) for own in self.element_names(leaf)
                    ]

    def _channel(self, name: str, leaf: Leaf, buffer: syntax.Buffer, owner: str | None) -> Channel:
        name = f"{owner}.{name}" if owner else name
        queue = Queue(name, list(map(core_type, buffer.fields)), buffer.capacity) if buffer.capacity else None
        self.channels.append(Channel(name, leaf[-1], buffer, queue, len(self.channels)))
        return self.channels[-1]

    def element_names(self, leaf: Leaf) -> Iterator[str]:
        """Such as `table[1].row[0]`, in the order of the core's array."""
        names = [self._names[leaf[0]], *(own.name.text for own in leaf[1:])]
        pieces = (
            [f"{name}[{index}]" for index in range(own.length)] if own.length else [name]
            for name, own in zip(names, leaf, strict=True)
        )
        return map(".".join, itertools.product(*pieces))

    def fix_channel_numbers(self, first: int, assigned: Collection[Declaration]) -> None:
        """The variables that keep the channels that they create become constants."""
        for leaf, channels in self.created.items():
            if leaf[-1] not in assigned:
                self.variables[leaf].is_constant = True
                self.variables[leaf].initial = tuple(first + channel.offset for channel in channels)

    @property
    def queues(self) -> list[Queue]:
        return [channel.queue for channel in self.channels if channel.queue]

    @property
    def queue_variables(self) -> list[Variable]:
        return [variable for queue in self.queues for variable in (queue.length, *queue.fields)]

    def initialising(
        self, value: Callable[[syntax.Expression], Expression], number: Callable[[int], Expression]
    ) -> Iterator[Statement]:
        """From all zeros. `number` gives that of the channel at an offset."""
        for leaf, variable in self.variables.items():
            last = leaf[-1]
            if leaf in self.created and not variable.is_constant:
                yield from filled(variable, [number(channel.offset) for channel in self.created[leaf]])
            elif last.initial and not last.is_late:
                yield from filled(variable, list(map(value, last.initial)), last.name)

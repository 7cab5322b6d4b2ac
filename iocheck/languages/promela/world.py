"""The variables, processes and channels of a lowered model, before they have rules."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from iocheck.core.expressions import (
    FALSE,
    TRUE,
    Apply,
    Constant,
    Expression,
    Function,
    Select,
    binary,
    joined,
    scalar,
)
from iocheck.core.system import Process, control_variable
from iocheck.core.variables import BYTE, Type, Variable
from iocheck.languages.promela import syntax
from iocheck.languages.promela.extent import Seat
from iocheck.languages.promela.flow import Flow, Node, Place
from iocheck.languages.promela.program import GONE, Program
from iocheck.languages.promela.storage import Channel, Storage, channel_count, slot_count
from iocheck.text import limits
from iocheck.text.source import SourceError

T = TypeVar("T")
BIT = Type("bit", 0, 1)
MOST_CHANNELS = 255


@dataclass(eq=False)
class Instance:
    """A proctype with a process number. It is at location 0, with all locals 0, unless it exists.

    `first_channels` are the numbers that its first channel can have.
    """

    pid: int
    proctype: syntax.Proctype
    flow: Flow
    process: Process
    storage: Storage
    priority: Variable | None
    first_channels: Sequence[int]

    @cached_property
    def locations(self) -> dict[Node | None, int]:
        return {None: 0} | {place.node: number for number, place in enumerate(self.flow.places, 1)}

    @property
    def exists(self) -> Expression:
        return binary(scalar(self.process.control), "!=", FALSE)

    def is_at(self, places: Iterable[Place]) -> Expression:
        locations = [self.locations[place.node] for place in places]
        if len(locations) < 2:
            return self.process.is_at(locations[0]) if locations else FALSE
        return Select(scalar(self.process.control), dict.fromkeys(locations, TRUE), FALSE)


class World:
    """`claims` is 1 if a claim is checked, since Spin counts it as a process."""

    def __init__(self, program: Program, extent: Sequence[Seat], wraps: bool, claims: int) -> None:
        self.program = program
        self.claims = claims
        self._wraps = wraps
        self._shared: dict[Hashable, Any] = {}
        self._size = 0
        self._refuse_too_large(program.globals)
        self.globals = Storage(program.globals, None, wraps)
        self.globals.fix_channel_numbers(1, program.aliases.assigned)
        for leaf, variable in self.globals.variables.items():
            variable.is_transient = leaf[0] in program.transient
        if len(self.globals.channels) > MOST_CHANNELS:
            at = self.globals.channels[MOST_CHANNELS].creator.name
            raise SourceError(at, f"there can be at most {MOST_CHANNELS} channels")
        mentions = program.mentions
        self.last = Variable("_last", BYTE, (0,)) if mentions.has_last else None
        self.timeout = Variable("timeout", BIT, (0,), is_transient=True) if mentions.has_timeout else None
        # It is there only if a check needs it.
        self.has_accepted: Variable | None = None
        firsts = self._first_channels(extent)
        self.instances = [self._instance(seat, firsts[seat.pid]) for seat in extent]
        self.at_pid: dict[int, list[Instance]] = defaultdict(list)
        self.owners: dict[Channel, Instance | None] = dict.fromkeys(self.globals.channels)
        for instance in self.instances:
            self.at_pid[instance.pid].append(instance)
            self.owners |= dict.fromkeys(instance.storage.channels, instance)

    def _refuse_too_large(self, declarations: Sequence[syntax.Declaration]) -> None:
        for declaration in declarations:
            self._size += slot_count(declaration)
            if self._size > limits.STATE_VALUES:
                limit = f"the limit of {limits.STATE_VALUES:,} values"
                raise SourceError(declaration.name, f"with this, a state has more than {limit}")

    def _first_channels(self, extent: Sequence[Seat]) -> list[list[int]]:
        """For each process number. Channels are numbered as they are created, and the youngest go first."""
        firsts = [[len(self.globals.channels) + 1]]
        for pid in range(max(seat.pid for seat in extent)):
            proctypes = [self.program.proctypes[seat.proctype] for seat in extent if seat.pid == pid]
            counts = {channel_count(own.variables[own.parameters :]) for own in proctypes} or {0}
            firsts.append(
                sorted({min(first + count, MOST_CHANNELS + 1) for first in firsts[-1] for count in counts})
            )
        return firsts

    def _instance(self, seat: Seat, firsts: Sequence[int]) -> Instance:
        proctype = self.program.proctypes[seat.proctype]
        flow = self.program.flows[proctype]
        name = f"{seat.proctype}[{seat.pid}]"
        self._refuse_too_large(proctype.variables)
        storage = Storage(proctype.variables, name, self._wraps, proctype.parameters)
        priority = (
            Variable("_priority", BYTE, (0,), owner=name) if self.program.model.has_priorities else None
        )
        locations = [GONE, *(place.node.name for place in flow.places)]
        variables = [*filter(None, [priority]), *storage.variables.values(), *storage.queue_variables]
        process = Process(
            name, locations, control_variable(name, len(locations), 0), variables, birth=seat.pid
        )
        return Instance(seat.pid, proctype, flow, process, storage, priority, firsts)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """The function or procedure of that key, which is made only once."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def applied(self, key: Hashable, result: Callable[[], Expression]) -> Expression:
        """An expression without arguments whose code is shared."""
        function = self.shared(key, lambda: Function(0, result()))
        return function.result if isinstance(function.result, Constant) else Apply(function)

    @property
    def process_count(self) -> Expression:
        return self.applied("processes", lambda: joined("+", (own.exists for own in self.instances)))

    def first_channel(self, instance: Instance) -> Expression:
        if len(instance.first_channels) == 1:
            return Constant(instance.first_channels[0])

        def counted() -> Expression:
            older = (own for own in self.instances if own.pid < instance.pid and own.storage.channels)
            counts = (binary(own.exists, "*", Constant(len(own.storage.channels))) for own in older)
            return joined("+", [Constant(len(self.globals.channels) + 1), *counts])

        return self.applied(("first channel", instance.pid), counted)

    def is_marked(self, mark: str) -> Expression:
        """Whether some process is at a place with a label of that kind."""
        tests = (
            own.is_at(place for place in own.flow.places if mark in place.marks) for own in self.instances
        )
        return joined("or", (test for test in tests if test != FALSE))

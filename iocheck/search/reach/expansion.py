"""The successors of sets of states."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Key, Run, Shape, total
from iocheck.extmem.runs.set_kernels import SUM
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.runs.sorter import Sorter, sort_from
from iocheck.extmem.runs.streams import keys_of, selected
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import (
    COUNTING,
    DEADLOCK,
    ERROR,
    EVERY_EDGE,
    NARROW,
    NO_ROOM,
    Batch,
    Model,
    NarrowKeys,
    page_buffer,
)
from iocheck.search.reach import expansion_kernels as kernels
from iocheck.search.reach.bucket_kernels import call_on_batch
from iocheck.search.reach.expansion_kernels import CURSOR_WORDS, DEADLOCKS, FILLED, PAGE, ROW, TRANSITIONS

_SUCCESSOR_COST = 12
_LEAST_BATCH = 16


def state_cost(model: Model, degree: int = 4) -> int:
    """Roughly the nanoseconds to expand a state and sort its successors."""
    return model.effort + degree * _SUCCESSOR_COST * model.width


def batch_for(model: Model, sources: Sequence[Run]) -> Batch | None:
    """The model's batch function, if the sources alone make it pay or it is there already."""
    return model.batch(4 * total(sources))


class Expander:
    """One thread's means of calling a model."""

    def __init__(self, machine: Machine, model: Model) -> None:
        self.machine = machine
        self.model = model
        self.workspace = model.workspace()
        self.tallies = self.workspace[model.tallies]
        self.page = page_buffer(model)
        self.cursor = np.zeros(CURSOR_WORDS, np.int64)
        self._recent = np.empty(0, np.int64)
        self._recent_bits = 0

    @property
    def native(self) -> tuple[int, Words, Words, int]:
        """The arguments with which every kernel that expands states begins."""
        return self.model.function, self.workspace, self.page, self.model.width

    def drop_repeats(self, rows: int, width: int) -> None:
        """From now on leave out the successors that are among about the last `rows`."""
        self._recent_bits = max(1, rows.bit_length() - 1)
        self._recent = np.full(width << self._recent_bits, -1, np.int64)

    def fill(self, rows: Words, out: Words, room: int, stop_on: int) -> int:
        """Go on from the cursor. Returns the flags that it stopped at, if any."""
        self.machine.poll()
        recent = self._recent, self._recent_bits
        return kernels.expand(
            *self.native, rows, len(rows), rows.shape[1], out, room, *recent, stop_on, self.cursor
        )

    def successors(self, rows: Words) -> Iterator[Words]:
        """The successors of states that were expanded before, in chunks."""
        room = self.machine.plan.chunk_rows(rows.shape[1])
        out = np.empty((min(room, len(rows) * 8) + self.model.page_rows, rows.shape[1]), np.int64)
        self.cursor[ROW] = self.cursor[PAGE] = 0
        while self.cursor[ROW] < len(rows):
            self.cursor[FILLED] = 0
            if self.fill(rows, out, len(out) - self.model.page_rows, NARROW | ERROR):
                raise InternalError("a state failed when it was expanded a second time")
            yield out[: self.cursor[FILLED]]

    def edges(self, keys: Words, batch: Batch | None) -> Iterator[Words]:
        """As `successors`, in any order."""
        if not batch:
            yield from self.successors(keys)
            return
        room, workspace = self.machine.plan.chunk_rows(self.model.width), batch.workspace(EVERY_EDGE)
        out, none = np.empty((room + 8, self.model.width), np.int64), np.empty(0, np.uint8)
        size = max(1, room // 8)
        while len(keys):
            self.machine.poll()
            some = keys[:size]
            count = call_on_batch(batch.function, workspace, some, none, len(some), out, none, room)
            if count == NO_ROOM and size > _LEAST_BATCH:
                size //= 4
                continue
            if count < 0:
                yield from self.successors(some)
            else:
                self.cursor[TRANSITIONS] += count
                yield out[:count]
                size = max(size, min(4 * size, len(some) * room // (count + 1) * 2 // 3))
            keys = keys[len(some) :]

    def count(self, keys: Words) -> list[int]:
        """The transitions, deadlocks and tallies of states that were expanded before."""
        if batch := self.model.batch(0):
            ws, none = batch.workspace(COUNTING), np.empty(0, np.uint8)
            if call_on_batch(batch.function, ws, keys, none, len(keys), self.page, none, 0) == 0:
                return batch.counts([ws])
        self.tallies[:] = 0
        degrees, flags = self.describe(keys)
        if (flags & (NARROW | ERROR)).any():
            raise InternalError("a state failed when it was expanded a second time")
        return [int(degrees.sum()), int(np.count_nonzero(flags & DEADLOCK)), *self.tallies.tolist()]

    def describe(self, keys: Words) -> tuple[Words, Words]:
        """Each state's number of successors, and its flags."""
        degrees, flags = np.empty((2, len(keys)), np.int64)
        kernels.describe(*self.native, keys, len(keys), degrees, flags)
        return degrees, flags

    def acceptance(self, keys: Words) -> Words:
        """For each key, 0 unless it is accepting."""
        marks = np.empty(len(keys), np.int64)
        kernels.mark_accepting(self.model.function, self.workspace, self.model.width, keys, len(keys), marks)
        return marks


@stored("Expansion")
@dataclass
class Expansion:
    """A finding is a flag that was watched for, followed by the key of a state that has it."""

    runs: list[Run] = field(default_factory=list)
    transitions: int = 0
    deadlocks: int = 0
    findings: list[Key] = field(default_factory=list)
    fired: list[int] = field(default_factory=list)


def expand(
    step: Step,
    model: Model,
    sources: Sequence[Run],
    shape: Shape,
    *,
    watch: int = 0,
    weight: int = 1,
    cost: int | None = None,
) -> Expansion:
    """The successors of the sources' rows, sorted into a few runs of `shape`.

    For a `SUM` shape, each comes with `weight` times the number of steps that lead to it.
    A state with a flag in `watch` is noted. Raises `NarrowKeys`.
    """
    machine, state = step.machine, step.state(Expansion)
    expanders: dict[int, Expander] = {}
    lock = threading.Lock()
    # Edges are only counted among states that were expanded before, so there is nothing to watch for.
    batch = batch_for(model, sources) if shape.rule == SUM else None

    def produce(rows: Words, sorter: Sorter) -> list[int]:
        if batch:
            expander = Expander(machine, model)
            for successors in expander.edges(rows, batch):
                sorter.add(successors)
            return [int(expander.cursor[TRANSITIONS]), 0]
        if sorter.worker not in expanders:
            expanders[sorter.worker] = Expander(machine, model)
            if shape.rule != SUM:
                most = machine.plan.chunk_rows(shape.width)
                expanders[sorter.worker].drop_repeats(min(most, 4 * total(sources)), shape.width)
        expander, wanted = expanders[sorter.worker], watch | NARROW | ERROR
        cursor = expander.cursor
        cursor[:] = expander.tallies[:] = 0
        while cursor[ROW] < len(rows):
            cursor[FILLED] = sorter.filled
            flags = expander.fill(rows, sorter.rows, sorter.room, wanted)
            sorter.filled = int(cursor[FILLED])
            if flags & NARROW:
                raise NarrowKeys(rows[cursor[ROW], None, : model.width])
            if flags & ~watch:
                raise InternalError("a state failed when it was expanded a second time")
            if flags:
                with lock:
                    state.findings = [min([*state.findings, [flags & -flags, *rows[cursor[ROW]].tolist()]])]
                # Only a finding that would be reported before this one is still of interest.
                wanted &= (flags & -flags) - 1 | NARROW
            if sorter.filled > sorter.room:
                sorter.flush()
        return [int(cursor[TRANSITIONS]), int(cursor[DEADLOCKS]), *expander.tallies.tolist()]

    with machine.peers.together():
        result = step.call(
            "sort",
            sort_from,
            sources,
            cost or state_cost(model),
            shape,
            produce,
            slack=model.page_rows,
            weight=weight,
        )
    transitions, deadlocks, *fired = result.counts or (0, 0)
    findings = sorted(filter(None, machine.peers.gather(min(state.findings, default=None))))
    return Expansion(result.runs, transitions, deadlocks, findings[:1], fired)


def accepting_states(step: Step, model: Model, runs: Sequence[Run], counted: bool = False) -> Run:
    """The accepting states among the keys of the runs. With `counted`, they are the phase's progress."""

    def keep(rows: Words) -> Words:
        keys = keys_of(rows, model.width)
        return selected(keys, Expander(step.machine, model).acceptance(keys))

    few = step.call("reduce", reduce_to, runs)
    step.machine.meter.next_pass_covers(total(few) * counted)
    return step.call("select", transform, few, Output(Shape(model.width), on_disk=True), keep)

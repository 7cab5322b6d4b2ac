"""External sorting: workers fill their buffers with rows, which become sorted runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs import set_kernels as sets
from iocheck.extmem.runs import sort_kernels
from iocheck.extmem.runs.compaction import reduce_to, tidy
from iocheck.extmem.runs.passes import added, waves
from iocheck.extmem.runs.run import Key, Run, Shape, Span, total
from iocheck.extmem.runs.sink import Output, Sink
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.native.networks import WIDEST_SORTED


def spare_words(width: int) -> int:
    """The scratch space for sorting, for each row."""
    return width if width <= WIDEST_SORTED else width + 2


def sort(rows: Words, spare: Words) -> None:
    sort_kernels.sort_rows(
        rows, len(rows), rows.shape[1], spare, np.empty(sort_kernels.STACK_WORDS, np.int64)
    )


class Sorter:
    """One worker's buffer. Rows are added at `rows[filled:]`, until `filled` passes `room` by at most `slack`.

    For a `SUM` shape the rows are bare keys, each of which counts as `weight`.
    """

    def __init__(self, machine: Machine, worker: int, shape: Shape, slack: int, weight: int) -> None:
        self.worker = worker
        self.runs: list[Run] = []
        self.filled = 0
        self._machine, self._shape, self._weight = machine, shape, weight
        width = shape.key_width if shape.rule == sets.SUM else shape.width
        words = width + spare_words(width)
        buffer = machine.sort_buffer(worker, 2 * (slack + 1) * words)
        capacity = len(buffer) // words
        self.room = capacity - slack - 1
        self.rows, self._spare = buffer[: capacity * width].reshape(-1, width), buffer[capacity * width :]

    def add(self, rows: Words) -> None:
        while len(rows):
            taken = min(len(rows), self.room + 1 - self.filled)
            self.rows[self.filled : self.filled + taken] = rows[:taken]
            self.filled, rows = self.filled + taken, rows[taken:]
            if self.filled > self.room:
                self.flush()

    def flush(self) -> None:
        if not self.filled:
            return
        rows, k, self.filled = self.rows[: self.filled], self._shape.key_width, 0
        sort(rows, self._spare)
        sink = Sink(self._machine, Output(self._shape))
        if self._shape.rule == sets.SUM:
            counted = np.empty((min(len(rows), self._machine.plan.chunk_rows(k + 1)), k + 1), np.int64)
            used = np.zeros(1, np.int64)
            while len(rows):
                sink.push(
                    counted[: sets.tally(rows, len(rows), k, self._weight, counted, len(counted), used)]
                )
                rows = rows[used[0] :]
        else:
            sink.push(rows[: sets.distinct(rows, len(rows), rows.shape[1], k)])
        self.runs.append(sink.close())


@stored("Sorted")
@dataclass
class Sorted:
    """The runs and summed counts that the source's keys before `low` gave. `low` is None at the end."""

    runs: list[Run] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    low: Key | None = field(default_factory=list)
    crowded: bool = False


def sort_from(
    step: Step,
    sources: Sequence[Run],
    cost: int,
    shape: Shape,
    produce: Callable[[Words, Sorter], Sequence[int]],
    *,
    slack: int = 0,
    weight: int = 1,
) -> Sorted:
    """Sort what `produce` makes of each chunk of the sources, into few enough runs for one merge.

    I/O: a scan of the sources, and sort(n) for those of the n rows that outgrow RAM.
    """
    machine, state = step.machine, step.state(Sorted)
    sorters: dict[int, Sorter] = {}

    def work(worker: int, span: Span) -> list[int]:
        if worker not in sorters:
            sorters[worker] = Sorter(machine, worker, shape, slack, weight)
        counts: list[int] = []
        for source in sources:
            for rows in source.chunks(span):
                counts = added(counts, produce(rows, sorters[worker]))
        return counts

    def flush() -> None:
        machine.pool.map(lambda _, sorter: sorter.flush(), [s for s in sorters.values() if s.filled])
        for sorter in sorters.values():
            state.runs += sorter.runs
            sorter.runs = []

    def thin_out() -> None:
        if state.crowded:
            state.runs, state.crowded = step.call("tidy", tidy, state.runs, machine.plan.fan_in - 1), False
            step.advance()

    thin_out()
    # A wave must not leave more runs than it is cheap to keep track of.
    cost = max(cost, machine.plan.most_task * shape.width * 4 // max(machine.sort_words, 1))
    for wave in () if state.low is None else waves(machine, sources, cost, state.low):
        for counts in machine.pool.map(work, wave):
            state.counts = added(state.counts, counts)
        state.low = wave[-1].high
        if (
            state.low is None
            or sum(len(sorter.runs) for sorter in sorters.values()) > 2 * machine.plan.fan_in
        ):
            flush()
            state.crowded = state.low is not None
            thin_out()
        step.safe_point(flush)
    if len(state.runs) > machine.plan.fan_in:
        state.runs = step.call("reduce", reduce_to, state.runs)
        step.advance()
    return state


def resorted(step: Step, runs: Sequence[Run], shape: Shape, change: Callable[[Words], Words]) -> Run:
    """What `change` makes of each chunk, as one run."""

    def produce(rows: Words, sorter: Sorter) -> list[int]:
        sorter.add(change(rows))
        return []

    made = step.call("sort", sort_from, runs, 60, shape, produce).runs
    return step.call("union", reduce_to, made, 1)[0] if total(made) else Run(step.machine, shape)

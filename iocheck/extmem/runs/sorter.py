"""External sorting: workers fill their buffers with rows, which become sorted runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs import set_kernels as sets
from iocheck.extmem.runs import sort_kernels
from iocheck.extmem.runs.compaction import reduce_to, tidy
from iocheck.extmem.runs.delivery.rounds import delivered, send_unsorted
from iocheck.extmem.runs.passes import added, waves
from iocheck.extmem.runs.run import Key, Run, Shape, Span, aligned, held, no_rows, total
from iocheck.extmem.runs.sink import Output, Sink
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.native.networks import WIDEST_SORTED

Change = Callable[[Words], Words]
Via = Callable[[Words], Iterable[Words]]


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

    def __init__(
        self, machine: Machine, worker: int, shape: Shape, slack: int, weight: int, share: int = 1
    ) -> None:
        self.worker = worker
        self.runs: list[Run] = []
        self.filled = 0
        self._machine, self._shape, self._weight = machine, shape, weight
        width = shape.key_width if shape.rule == sets.SUM else shape.width
        words = width + spare_words(width)
        buffer = machine.sort_buffer(worker, 2 * (slack + 1) * words, share)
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
    via: Via | None = None,
) -> Sorted:
    """Sort what `produce` makes of each chunk of the sources, into few enough runs for one merge, at its owners.

    With `via`, the rows that it makes of a chunk go to their owners unsorted, and `produce` takes them there.
    Its own rows must then belong to the same rank.

    I/O: a scan of the sources, and sort(n) for those of the n rows that outgrow RAM.
    """
    machine, state = step.machine, step.state(Sorted)
    # A wave must not leave more runs than it is cheap to keep track of.
    cost = max(cost, machine.plan.most_task * shape.width * 4 // max(machine.sort_words, 1))

    def chunks(span: Span) -> Iterator[Words]:
        own = (rows for source in sources for rows in source.chunks(span))
        return itertools.chain.from_iterable(map(via, own)) if via else own

    left = (([*map(chunks, wave)], wave[-1].high) for wave in waves(machine, sources, cost, state.low or []))
    return _sort_waves(step, left, shape, produce, slack, weight, bool(via) and machine.peers.size > 1)


def _sort_waves(
    step: Step,
    left: Iterator[tuple[Sequence[Iterable[Words]], Key | None]],
    shape: Shape,
    produce: Callable[[Words, Sorter], Sequence[int]],
    slack: int = 0,
    weight: int = 1,
    sends_first: bool = False,
) -> Sorted:
    """A wave is the chunks of some tasks, and the `low` after it. Rows are delivered before or after the sort."""
    machine, peers, state = step.machine, step.machine.peers, step.state(Sorted)
    sorters: dict[int, Sorter] = {}

    def work(worker: int, chunks: Iterable[Words]) -> list[int]:
        if worker not in sorters:
            sorters[worker] = Sorter(machine, worker, shape, slack, weight, 1 + sends_first)
        counts: list[int] = []
        for rows in chunks:
            counts = added(counts, produce(rows, sorters[worker]))
        return counts

    def flush() -> None:
        machine.pool.map(lambda _, sorter: sorter.flush(), [s for s in sorters.values() if s.filled])
        runs = [run for sorter in sorters.values() for run in sorter.runs]
        for sorter in sorters.values():
            sorter.runs = []
        if sends_first:
            runs = [run for run in aligned(machine, shape, runs) if run.count]
        elif peers.size > 1:
            runs = [run for run in delivered(machine, shape, list(map(Run.chunks, runs))) if run.count]
        state.runs += runs

    def take(tasks: Sequence[Iterable[Words]]) -> None:
        for counts in machine.pool.map(work, tasks):
            state.counts = added(state.counts, counts)

    def thin_out() -> None:
        if state.crowded:
            state.runs, state.crowded = step.call("tidy", tidy, state.runs, machine.plan.fan_in - 1), False
            step.advance()

    thin_out()
    # Runs that are to be delivered should not spill before that.
    most_runs = 2 * machine.plan.fan_in * (peers.size == 1 or sends_first)
    for is_busy in step.turns(lambda: state.low is not None, flush):
        tasks, low = next(left) if is_busy else ([], None)
        if sends_first:
            send_unsorted(
                machine,
                shape,
                tasks,
                machine.sort_memory()[machine.sort_words * machine.plan.workers // 2 :],
                take,
            )
        else:
            take(tasks)
        state.low = low
        runs = sum(len(sorter.runs) for sorter in sorters.values())
        goes_on, is_full = map(any, peers.meet(state.low is not None, runs > most_runs))
        if is_full or not goes_on:
            flush()
            state.crowded = goes_on
            thin_out()
    if len(state.runs) > machine.plan.fan_in:
        state.runs = step.call("reduce", reduce_to, state.runs)
        step.advance()
    return Sorted(state.runs, peers.sum(state.counts), None)


def sort_unordered(step: Step, sources: Sequence[tuple[Run, Change]], shape: Shape) -> list[Run]:
    """Sort what each source's function makes of its rows. They may be in any order, and at any rank.

    The state's `low` is a source and a position in it.
    """
    plan = step.machine.plan

    def task(run: Run, change: Change, start: int, end: int) -> Iterator[Words]:
        for rows in run.stretches(start, min(end - start, plan.chunk_rows(shape.width))):
            yield change(rows[: end - start])
            if (start := start + len(rows)) >= end:
                return

    def left(first: int, done: int) -> Iterator[tuple[list[Iterator[Words]], Key | None]]:
        size = max(1, min(plan.most_task // (10 * shape.width), step.machine.sort_words // (2 * shape.width)))
        passing = step.machine.meter.begin_pass()
        for number, (run, change) in enumerate(sources[first:], first):
            for start in range(done * (number == first), run.held, size * plan.workers):
                end = min(run.held, start + size * plan.workers)
                passing((held(run for run, _ in sources[:number]) + start) / held(run for run, _ in sources))
                yield (
                    [task(run, change, n, min(end, n + size)) for n in range(start, end, size)],
                    [number, end],
                )
        passing(1)
        yield [], None

    return _sort_waves(
        step, left(*(step.state(Sorted).low or (0, 0))), shape, _adding(lambda rows: rows)
    ).runs


def _adding(change: Change) -> Callable[[Words, Sorter], Sequence[int]]:
    def produce(rows: Words, sorter: Sorter) -> list[int]:
        sorter.add(change(rows))
        return []

    return produce


def resorted(step: Step, runs: Sequence[Run], shape: Shape, change: Change) -> Run:
    """What `change` makes of each chunk, as one run."""
    made = step.call("sort", sort_from, runs, 60, shape, _adding(change)).runs
    return step.call("union", reduce_to, made, 1)[0] if total(made) else no_rows(step.machine, shape)

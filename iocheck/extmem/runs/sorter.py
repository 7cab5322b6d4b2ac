"""External sorting: workers fill their buffers with rows, which become sorted runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic

import numpy as np

from iocheck import tuning
from iocheck.extmem.counts import C, added, over_ranks
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs import set_kernels as sets
from iocheck.extmem.runs.compaction import USUAL, Merging, compact, reduce_to
from iocheck.extmem.runs.delivery.rounds import delivered, send_unsorted
from iocheck.extmem.runs.passes import waves
from iocheck.extmem.runs.row_sort import sort, spare_words
from iocheck.extmem.runs.run import Key, Run, Shape, Span, aligned, held, no_rows, total
from iocheck.extmem.runs.sink import Sink
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words

Change = Callable[[Words], Words]
Via = Callable[[Words], Iterable[Words]]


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
        self._machine = machine
        self._shape = shape
        self._weight = weight
        width = shape.key_width if shape.combine == sets.SUM else shape.width
        words = width + spare_words(width)
        buffer = machine.sort_buffer(worker, 2 * (slack + 1) * words, share)
        capacity = len(buffer) // words
        self.room = capacity - slack - 1
        self.rows = buffer[: capacity * width].reshape(-1, width)
        self._spare = buffer[capacity * width :]

    def add(self, rows: Words) -> None:
        while len(rows):
            taken = min(len(rows), self.room + 1 - self.filled)
            self.rows[self.filled : self.filled + taken] = rows[:taken]
            self.filled += taken
            rows = rows[taken:]
            if self.filled > self.room:
                self.flush()

    def flush(self) -> None:
        if not self.filled:
            return
        rows = self.rows[: self.filled]
        k = self._shape.key_width
        self.filled = 0
        sort(rows, self._spare)
        sink = Sink(self._machine, Output(self._shape))
        if self._shape.combine == sets.SUM:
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
class Sorted(Generic[C]):
    """The runs and summed counts that the source's keys before `low` gave. `low` is None at the end."""

    runs: list[Run]
    counts: C
    low: Key | None = field(default_factory=list)
    # Whether the runs are to be compacted before more are made.
    crowded: bool = False

    def thin_out(self, stage: Stage, merging: Merging = USUAL) -> None:
        if self.crowded:
            self.runs = stage.call(
                "compact", compact, self.runs, merging.most(stage.machine) - 1, merging=merging
            )
            self.crowded = False
            stage.advance()

    def reduce_for_one_merge(self, stage: Stage, merging: Merging = USUAL) -> None:
        if len(self.runs) > merging.most(stage.machine):
            self.runs = stage.call("reduce", reduce_to, self.runs, merging=merging)
            stage.advance()


def sort_from(
    stage: Stage,
    sources: Sequence[Run],
    cost: int,
    shape: Shape,
    produce: Callable[[Words, Sorter], C],
    zero: C,
    *,
    slack: int = 0,
    weight: int = 1,
    via: Via | None = None,
) -> Sorted[C]:
    """Sort what `produce` makes of each chunk of the sources, into few enough runs for one merge, at its owners.

    The counts that it returns are added up, from `zero`.

    With `via`, the rows that it makes of a chunk go to their owners unsorted, and `produce` takes them there.
    Its own rows must then belong to the same rank.

    I/O: a scan of the sources, and sort(n) for those of the n rows that outgrow RAM.
    """
    machine = stage.machine
    state = stage.state(lambda: Sorted([], zero))
    # A wave must not leave more runs than it is cheap to keep track of.
    cost = max(cost, machine.plan.most_task * shape.width * 4 // max(machine.sort_words, 1))

    def chunks(span: Span) -> Iterator[Words]:
        own = (rows for source in sources for rows in source.chunks(span))
        return itertools.chain.from_iterable(map(via, own)) if via else own

    left = (([*map(chunks, wave)], wave[-1].high) for wave in waves(machine, sources, cost, state.low or []))
    return _sort_waves(stage, left, shape, produce, zero, slack, weight, bool(via) and machine.peers.size > 1)


def _sort_waves(
    stage: Stage,
    left: Iterator[tuple[Sequence[Iterable[Words]], Key | None]],
    shape: Shape,
    produce: Callable[[Words, Sorter], C],
    zero: C,
    slack: int = 0,
    weight: int = 1,
    sends_first: bool = False,
) -> Sorted[C]:
    """A wave is the chunks of some tasks, and the `low` after it. Rows are delivered before or after the sort."""
    machine = stage.machine
    peers = stage.machine.peers
    state = stage.state(lambda: Sorted([], zero))
    sorters: dict[int, Sorter] = {}

    def work(worker: int, chunks: Iterable[Words]) -> C:
        if worker not in sorters:
            sorters[worker] = Sorter(machine, worker, shape, slack, weight, 2 if sends_first else 1)
        counts = zero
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

    state.thin_out(stage)
    # Runs that are to be delivered should not spill before that.
    most_runs = 2 * machine.plan.fan_in if peers.size == 1 or sends_first else 0
    for is_busy in stage.turns(lambda: state.low is not None, flush):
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
        goes_on, is_full = map(any, peers.all_gather(state.low is not None, runs > most_runs))
        if is_full or not goes_on:
            flush()
            state.crowded = goes_on
            state.thin_out(stage)
    state.reduce_for_one_merge(stage)
    return Sorted(state.runs, over_ranks(peers, added(zero, state.counts)), None)


def sort_unordered(stage: Stage, sources: Sequence[tuple[Run, Change]], shape: Shape) -> list[Run]:
    """Sort what each source's function makes of its rows. They may be in any order, and at any rank.

    The state's `low` is a source and a position in it.
    """
    plan = stage.machine.plan

    def task(run: Run, change: Change, start: int, end: int) -> Iterator[Words]:
        for rows in run.stretches(start, min(end - start, plan.chunk_rows(shape.width))):
            yield change(rows[: end - start])
            if (start := start + len(rows)) >= end:
                return

    def left(first: int, done: int) -> Iterator[tuple[list[Iterator[Words]], Key | None]]:
        size = max(
            1,
            min(
                plan.most_task // tuning.costs.COPY.of(shape.row_bytes),
                stage.machine.sort_words // (2 * shape.width),
            ),
        )
        passing = stage.machine.meter.begin_pass()
        for number, (run, change) in enumerate(sources[first:], first):
            for start in range(done if number == first else 0, run.held, size * plan.workers):
                end = min(run.held, start + size * plan.workers)
                passing((held(run for run, _ in sources[:number]) + start) / held(run for run, _ in sources))
                yield (
                    [task(run, change, n, min(end, n + size)) for n in range(start, end, size)],
                    [number, end],
                )
        passing(1)
        yield [], None

    state = stage.state(lambda: Sorted([], None))
    return _sort_waves(stage, left(*(state.low or (0, 0))), shape, _adding(lambda rows: rows), None).runs


def _adding(change: Change) -> Callable[[Words, Sorter], None]:
    return lambda rows, sorter: sorter.add(change(rows))


def resorted(stage: Stage, runs: Sequence[Run], shape: Shape, change: Change) -> Run:
    """What `change` makes of each chunk, as one run."""
    made = stage.call(
        "sort", sort_from, runs, tuning.costs.RESORT.of(shape.row_bytes), shape, _adding(change), None
    ).runs
    return stage.call("union", reduce_to, made, 1)[0] if total(made) else no_rows(stage.machine, shape)


def sort_chunks(machine: Machine, chunks: Iterable[Words], shape: Shape) -> list[Run]:
    """Into few enough runs for one merge, by one worker. It is in no checkpoint, and the rows stay at their rank."""
    sorter = Sorter(machine, 0, shape, 0, 1)
    for rows in chunks:
        sorter.add(rows)
        if len(sorter.runs) > 2 * machine.plan.fan_in:
            # A pass takes the sorter's memory.
            sorter.flush()
            sorter.runs = compact(Stage(machine), sorter.runs, machine.plan.fan_in - 1)
    sorter.flush()
    return reduce_to(Stage(machine), sorter.runs)

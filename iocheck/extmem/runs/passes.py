"""One resumable, parallel pass over sorted runs. A task is a range of keys, and a *wave* the tasks between safe points."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic

from iocheck import tuning
from iocheck.extmem.counts import C, added, over_ranks
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Key, Run, Span, agreed, held
from iocheck.extmem.runs.set_kernels import SET
from iocheck.extmem.runs.sieve import Sieve, by_mark
from iocheck.extmem.runs.sink import Sink, joined
from iocheck.extmem.runs.streams import Lookup, merged, selected
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.tuning.costs import Cost


def waves(machine: Machine, guides: Sequence[Run], cost: int, low: Key) -> Iterator[list[Span]]:
    """Cut the keys from `low` on into spans with about as many rows of `guides` each, a few at a time.

    `cost` is roughly the nanoseconds for each row. The last span has no upper end.
    """
    plan = machine.plan
    rows = held(guides)
    work = rows * max(cost, 1)
    passing = machine.meter.begin_pass()
    rounds = min(work // (plan.least_task * plan.workers * 4) + 1, 4) if plan.workers > 1 else 1
    tasks = max(min(work // plan.least_task, plan.workers * rounds), work // plan.most_task)
    wave: list[Span] = []
    if tasks > 1:
        share = -(-rows // tasks)
        weight = 0
        passed = 0
        stride = max(1, share // (8 * len(guides)))
        for key, count in heapq.merge(*(run.fences(low, stride) for run in guides)):
            if weight + count // 2 >= share and weight and key > low:
                wave.append(Span(low, key))
                low = key
                weight = max(-share // 2, min(weight - share, share // 2))
                if len(wave) == plan.workers * tuning.merges.TASKS_PER_WAVE:
                    passing(passed / rows)
                    yield wave
                    wave = []
            weight += count
            passed += count
    passing(1)
    yield [*wave, Span(low, None)]


@stored("Swept")
@dataclass
class Swept(Generic[C]):
    """The outputs and the summed counts of the keys before `low`, which is None at the end."""

    runs: list[Run]
    counts: C
    low: Key | None = field(default_factory=list)

    def extend(self, parts: Sequence[Swept[C]]) -> None:
        """By those of the keys that follow."""
        self.runs = [joined(run, [part.runs[i] for part in parts]) for i, run in enumerate(self.runs)]
        for part in parts:
            self.counts = added(self.counts, part.counts)
        self.low = parts[-1].low


def sweep_state(stage: Stage, outputs: Sequence[Output], zero: C) -> Swept[C]:
    return stage.state(lambda: Swept([Run(stage.machine, output.shape) for output in outputs], zero))


def counting_sweep(
    stage: Stage, guides: Sequence[Run], cost: int, outputs: Sequence[Output], task: Callable[..., C], zero: C
) -> Swept[C]:
    """As `sweep`. The counts that the tasks return are added up, over all ranks."""
    machine = stage.machine
    state = sweep_state(stage, outputs, zero)
    opened = [output.opened(machine) for output in outputs]

    def work(_: int, span: Span) -> Swept[C]:
        sinks = [Sink(machine, output) for output in opened]
        counts = task(span, *sinks)
        return Swept([sink.close() for sink in sinks], counts, span.high)

    left = waves(machine, guides, cost, state.low or [])
    for is_busy in stage.turns(lambda: state.low is not None):
        if is_busy:
            state.extend(machine.pool.map(work, next(left)))
    return Swept(agreed(machine, state.runs), over_ranks(machine.peers, state.counts), None)


def sweep(
    stage: Stage, guides: Sequence[Run], cost: int, outputs: Sequence[Output], task: Callable[..., None]
) -> Swept[None]:
    """Call `task(span, *sinks)` for spans that cover all keys, with a sink for each output. Rows stay at their rank."""
    return counting_sweep(stage, guides, cost, outputs, task, None)


def transform(
    stage: Stage,
    runs: Sequence[Run],
    output: Output,
    function: Callable[[Words], Words],
    cost: Cost | None = None,
) -> Run:
    """The union of a few runs, with `function` applied to each chunk. It must keep the order."""

    def task(span: Span, sink: Sink) -> None:
        for rows in merged(runs, span):
            sink.push(function(rows))

    return sweep(stage, runs, (cost or tuning.costs.COPY).of(output.shape.row_bytes), [output], task).runs[0]


def first_half(stage: Stage, run: Run) -> Run:
    """Half of the rows, rounded down: the first ones at each rank."""
    peers = stage.machine.peers
    before = sum(peers.all_gather(run.held)[0][: peers.rank])
    taken = (before + run.held) // 2 - before // 2
    middle = next(run.stretches(taken, 1))[0].tolist() if taken < run.held else None

    def task(span: Span, sink: Sink) -> None:
        for keys in run.chunks(Span(span.low, min(filter(None, [span.high, middle]), default=None))):
            sink.push(keys)

    return sweep(stage, [run], tuning.costs.READ.of(run.shape.row_bytes), [Output(run.shape)], task).runs[0]


def intersection(stage: Stage, runs: Sequence[Run], sets: Sequence[Run], output: Output) -> Run:
    """The keys of a few runs that one of the sets has."""

    def task(span: Span, sink: Sink) -> None:
        sieve = Sieve(sets)
        for keys in merged(runs, span):
            sink.push(by_mark(keys, sieve.marks(keys)))

    return sweep(stage, runs, tuning.costs.FILTER.of(output.shape.row_bytes), [output], task).runs[0]


def difference(stage: Stage, runs: Sequence[Run], others: Sequence[Run], output: Output) -> Run:
    """The keys of a few runs that none of the others has."""
    sets, tables = (
        [run for run in others if (run.shape.combine == SET) == wanted] for wanted in (True, False)
    )

    def task(span: Span, sink: Sink) -> None:
        sieve = Sieve(sets)
        lookup = Lookup(tables)
        for keys in merged(runs, span):
            rest = sieve.absent(keys)
            sink.push(selected(rest, lookup.values(rest), False) if tables else rest)

    return sweep(stage, runs, tuning.costs.FILTER.of(output.shape.row_bytes), [output], task).runs[0]

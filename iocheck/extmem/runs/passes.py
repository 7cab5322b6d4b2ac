"""One resumable, parallel pass over sorted runs. The key range is the unit of work."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Key, Run, Span, agreed, held
from iocheck.extmem.runs.set_kernels import SET
from iocheck.extmem.runs.sieve import Sieve, by_mark
from iocheck.extmem.runs.sink import Output, Sink, joined
from iocheck.extmem.runs.streams import Prober, merged, selected
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words

_TASKS_PER_WAVE = 8


def waves(machine: Machine, guides: Sequence[Run], cost: int, low: Key) -> Iterator[list[Span]]:
    """Cut the keys from `low` on into spans with about as many rows of `guides` each, a few at a time.

    `cost` is roughly the nanoseconds for each row. The last span has no upper end.
    """
    plan, rows = machine.plan, held(guides)
    work, passing = rows * max(cost, 1), machine.meter.begin_pass()
    rounds = min(work // (plan.least_task * plan.workers * 4) + 1, 4) if plan.workers > 1 else 1
    tasks = max(min(work // plan.least_task, plan.workers * rounds), work // plan.most_task)
    wave: list[Span] = []
    if tasks > 1:
        share, weight, passed = -(-rows // tasks), 0, 0
        stride = max(1, share // (8 * len(guides)))
        for key, count in heapq.merge(*(run.fences(low, stride) for run in guides)):
            if weight + count // 2 >= share and weight and key > low:
                wave.append(Span(low, key))
                low, weight = key, max(-share // 2, min(weight - share, share // 2))
                if len(wave) == plan.workers * _TASKS_PER_WAVE:
                    passing(passed / rows)
                    yield wave
                    wave = []
            weight, passed = weight + count, passed + count
    passing(1)
    yield [*wave, Span(low, None)]


@stored("Swept")
@dataclass
class Swept:
    """The outputs and the summed counts of the keys before `low`, which is None at the end."""

    runs: list[Run]
    counts: list[int] = field(default_factory=list)
    low: Key | None = field(default_factory=list)


def added(a: Sequence[int], b: Sequence[int]) -> list[int]:
    return [x + y for x, y in zip_longest(a, b, fillvalue=0)]


def sweep(
    step: Step,
    guides: Sequence[Run],
    cost: int,
    outputs: Sequence[Output],
    task: Callable[..., Sequence[int] | None],
) -> Swept:
    """Call `task(span, *sinks)` for spans that cover all keys, with a sink for each output.

    Rows stay at their rank, and the counts are summed over all.
    """
    machine = step.machine
    state = step.state(lambda: Swept([Run(machine, output.shape) for output in outputs]))
    opened = [output.opened(machine) for output in outputs]

    def work(_: int, span: Span) -> Swept:
        sinks = [Sink(machine, output) for output in opened]
        counts = task(span, *sinks)
        return Swept([sink.close() for sink in sinks], list(counts or ()))

    left = waves(machine, guides, cost, state.low or [])
    for is_busy in step.turns(lambda: state.low is not None):
        if is_busy:
            parts = machine.pool.map(work, wave := next(left))
            state.runs = [joined(run, [part.runs[i] for part in parts]) for i, run in enumerate(state.runs)]
            for part in parts:
                state.counts = added(state.counts, part.counts)
            state.low = wave[-1].high
    return Swept(agreed(machine, state.runs), machine.peers.sum(state.counts), None)


def transform(
    step: Step, runs: Sequence[Run], output: Output, function: Callable[[Words], Words], cost: int = 10
) -> Run:
    """The union of a few runs, with `function` applied to each chunk. It must keep the order."""

    def task(span: Span, sink: Sink) -> None:
        for rows in merged(runs, span):
            sink.push(function(rows))

    return sweep(step, runs, cost * output.shape.width, [output], task).runs[0]


def first_half(step: Step, run: Run) -> Run:
    """Half of the rows, rounded down: the first ones at each rank."""
    peers = step.machine.peers
    before = sum(peers.meet(run.held)[0][: peers.rank])
    taken = (before + run.held) // 2 - before // 2
    middle = next(run.stretches(taken, 1))[0].tolist() if taken < run.held else None

    def task(span: Span, sink: Sink) -> None:
        for keys in run.chunks(Span(span.low, min(filter(None, [span.high, middle]), default=None))):
            sink.push(keys)

    return sweep(step, [run], 5, [Output(run.shape)], task).runs[0]


def intersection(step: Step, runs: Sequence[Run], sets: Sequence[Run], output: Output) -> Run:
    """The keys of a few runs that one of the sets has."""

    def task(span: Span, sink: Sink) -> None:
        sieve = Sieve(sets)
        for keys in merged(runs, span):
            sink.push(by_mark(keys, sieve.marks(keys)))

    return sweep(step, runs, 10, [output], task).runs[0]


def difference(step: Step, runs: Sequence[Run], others: Sequence[Run], output: Output) -> Run:
    """The keys of a few runs that none of the others has."""
    sets, tables = ([run for run in others if (run.shape.rule == SET) == wanted] for wanted in (True, False))

    def task(span: Span, sink: Sink) -> None:
        sieve, prober = Sieve(sets), Prober(tables)
        for keys in merged(runs, span):
            rest = sieve.absent(keys)
            sink.push(selected(rest, prober.values(rest), False) if tables else rest)

    return sweep(step, runs, 10, [output], task).runs[0]

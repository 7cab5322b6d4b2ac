"""Bringing runs to the owners of their rows, wherever those were. I/O: sort(n)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import BY_STATE_AFTER_A_WORD, Run, Shape, total
from iocheck.extmem.runs.set_kernels import MAX, SET, SUM
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.runs.sorter import sort_unordered
from iocheck.extmem.runs.streams import keys_of
from iocheck.extmem.steps import Step
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.placing.choice import Placement, Samples
from iocheck.search.reach.bfs import Search
from iocheck.search.reach.layers import LayerLog

# The placement is judged at so many states, and then each time they have grown by a factor.
FIRST_STATES, _GROWTH = 20_000, 8
# Beyond these, a move is too dear to be made for a better placement alone.
_FEW_STATES_PER_RANK = 2_000_000
# The fullest rank over the mean, from which few states, or any number, are moved.
_WORTH_MENDING, _UNBEARABLE = 1.02, 1.25
# A sum may be negative, which no word of a key is.
_BIAS = 1 << 62


def adopt(step: Step, model: Model, placement: Placement, epoch: int | None = None) -> None:
    """From now on, deliver keys by this placement. They are those of the model's epoch at that time, by default."""
    step.machine.leading_fields = lambda: placement.leading(
        model.fields(model.epoch if epoch is None else epoch)
    )


def placed(step: Step, runs: Sequence[Run], output: Output) -> Run:
    """The rows as one run. No two may have the same key, unless they are equal."""
    bias = np.zeros(output.shape.width, np.int64)
    bias[-1] = _BIAS * (output.shape.rule == SUM)
    sources = [(run, lambda rows: rows + bias) for run in runs]
    made = step.call("sort", sort_unordered, sources, Shape(len(bias), SET, output.shape.placing))
    return step.call("write", transform, made, output, lambda rows: rows - bias)


def placed_log(step: Step, model: Model, width: int, runs: Sequence[tuple[int, Run]]) -> LayerLog:
    """The runs of logs, each with its epoch, as a log of keys of that width."""

    def depth_first(epoch: int, rows: Words) -> Words:
        return np.column_stack([rows[:, -1], model.recode(keys_of(rows, rows.shape[1] - 1), epoch)])

    sources = [(run, partial(depth_first, epoch)) for epoch, run in runs]
    made = step.call("sort", sort_unordered, sources, Shape(width + 1, SET, BY_STATE_AFTER_A_WORD))
    output = Output(Shape(width, MAX), on_disk=True)
    return LayerLog(
        [model.epoch], [step.call("write", transform, made, output, partial(np.roll, shift=-1, axis=1))]
    )


def rebalance(step: Step, model: Model, search: Search, placement: Placement) -> None:
    """After a merge: now and then choose the placement anew, and move the states if it changes."""
    machine, keys = step.machine, Output(Shape(model.width))
    if search.states < max(FIRST_STATES, _GROWTH * placement.states):
        return

    def choose() -> Placement:
        # A move needs room for two more copies. It is not worth a stop.
        if machine.peers.any(machine.disk_is_tight()) and placement.fields:
            return placement
        samples = Samples(machine, model.fields(model.epoch), model.width, search.visited, search.recent[-1:])
        if search.states > _FEW_STATES_PER_RANK * machine.peers.size:
            return placement if samples.bear(placement, _UNBEARABLE) else samples.best()
        best = samples.best()
        return (
            placement if best.fields == placement.fields and samples.bear(placement, _WORTH_MENDING) else best
        )

    with machine.meter.phase("place", total([*search.visited, *search.recent]), quiet=True):
        new = step.state(choose)
        if (new.fields, new.salt) != (placement.fields, placement.salt):
            adopt(step, model, new)
            log = search.log and list(zip(search.log.epochs, search.log.runs, strict=True))
            search.visited, search.recent, search.returned, search.log = (
                [step.call("visited", placed, search.visited, keys._replace(on_disk=True, cached=True))],
                [step.call(f"recent {i}", placed, [run], keys) for i, run in enumerate(search.recent)],
                search.returned and [step.call("returned", placed, search.returned, keys)],
                step.call("log", placed_log, model, model.width, log) if log else None,
            )
    placement.fields, placement.salt, placement.states = new.fields, new.salt, search.states
    adopt(step, model, placement)

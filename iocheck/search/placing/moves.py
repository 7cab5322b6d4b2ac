"""Bringing runs to the owners of their rows, wherever those were. I/O: sort(n)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import BY_STATE_AFTER_A_WORD, Run, Shape, total
from iocheck.extmem.runs.set_kernels import MAX, SET, SUM
from iocheck.extmem.runs.sorter import sort_unordered
from iocheck.extmem.runs.streams import keys_of
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.placing.choice import Placement, Samples
from iocheck.search.reach.lagging import catch_up
from iocheck.search.reach.layer_log import LayerLog, LogRun
from iocheck.search.reach.search_state import Goal, Search

# A sum may be negative, which no word of a key is.
_BIAS = 1 << 62


def adopt(stage: Stage, model: Model, placement: Placement, epoch: int | None = None) -> None:
    """From now on, deliver keys by this placement. They are those of the model's epoch at that time, by default."""
    stage.machine.leading_fields = lambda: placement.leading(
        model.fields(model.epoch if epoch is None else epoch)
    )


def placed(stage: Stage, runs: Sequence[Run], output: Output) -> Run:
    """The rows as one run. No two may have the same key, unless they are equal."""
    bias = np.zeros(output.shape.width, np.int64)
    if output.shape.combine == SUM:
        bias[-1] = _BIAS
    sources = [(run, lambda rows: rows + bias) for run in runs]
    made = stage.call("sort", sort_unordered, sources, Shape(len(bias), SET, output.shape.placing))
    return stage.call("write", transform, made, output, lambda rows: rows - bias)


def placed_log(stage: Stage, model: Model, width: int, parts: Sequence[LogRun]) -> LayerLog:
    """The runs of logs, as a log of keys of that width."""

    def depth_first(epoch: int, rows: Words) -> Words:
        return np.column_stack([rows[:, -1], model.recode(keys_of(rows, rows.shape[1] - 1), epoch)])

    sources = [(part.run, partial(depth_first, part.epoch)) for part in parts]
    made = stage.call("sort", sort_unordered, sources, Shape(width + 1, SET, BY_STATE_AFTER_A_WORD))
    output = Output(Shape(width, MAX), on_disk=True)
    return LayerLog(
        [model.epoch], [stage.call("write", transform, made, output, partial(np.roll, shift=-1, axis=1))]
    )


def balanced(stage: Stage, model: Model, placement: Placement, goal: Goal) -> Goal:
    """Adopt the placement for a search from the initial states, whose pauses then also keep it even."""

    def pause(own: Stage, search: Search) -> bool:
        # A checkpoint of one process may have brought such states.
        own.call("catch up", catch_up, model, search)
        own.call("rebalance", _rebalance, model, search, placement)
        return goal.pause is not None and goal.pause(own, search)

    adopt(stage, model, placement)
    return replace(goal, pause=pause) if stage.machine.peers.size > 1 else goal


def _rebalance(stage: Stage, model: Model, search: Search, placement: Placement) -> None:
    """After a merge: now and then choose the placement anew, and move the states if it changes."""
    machine = stage.machine
    keys = Output(Shape(model.width))
    if search.states < max(tuning.ranks.FIRST_JUDGED_STATES, tuning.ranks.JUDGING_GROWTH * placement.states):
        return

    def choose() -> Placement:
        # A move needs room for two more copies. It is not worth a stop.
        if machine.peers.any(machine.disk_is_tight()) and placement.fields:
            return placement
        # A frontier search has no others.
        states = search.visited or search.recent
        samples = Samples(machine, model.fields(model.epoch), model.width, states, search.recent[-1:])
        if search.states > tuning.ranks.FEW_STATES_PER_RANK * machine.peers.size:
            return placement if samples.bear(placement, tuning.ranks.UNBEARABLE) else samples.best()
        best = samples.best()
        return (
            placement
            if best.fields == placement.fields and samples.bear(placement, tuning.ranks.WORTH_MENDING)
            else best
        )

    with machine.meter.phase("place", total([*search.visited, *search.recent]), quiet=True):
        new = stage.state(choose)
        if (new.fields, new.salt) != (placement.fields, placement.salt):
            adopt(stage, model, new)
            kept = keys._replace(on_disk=True, cached=True)
            visited = search.visited and [stage.call("visited", placed, search.visited, kept)]
            recent = [stage.call(f"recent {i}", placed, [run], keys) for i, run in enumerate(search.recent)]
            returned = search.returned and [stage.call("returned", placed, search.returned, keys)]
            parts = search.log.parts if search.log else []
            log = stage.call("log", placed_log, model, model.width, parts) if parts else None
            # The search must not change until all are moved.
            search.visited = visited
            search.recent = recent
            search.returned = returned
            search.log = log
    placement.fields = new.fields
    placement.salt = new.salt
    placement.states = search.states
    adopt(stage, model, placement)

"""What only the whole space can show: that something happens at all, and that something stays reachable.

For the second, the edges are sorted by their targets once, and then searched backwards from the goal.
I/O: sort(|E|), and for each layer of that search the blocks of edges and states that it touches.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs.compaction import compact, reduce_to
from iocheck.extmem.runs.passes import difference, transform
from iocheck.extmem.runs.run import Run, Shape, Span, key_of, no_rows, total
from iocheck.extmem.runs.set_kernels import SET, look_up_in_rows
from iocheck.extmem.runs.sorter import Sorter, sort_from
from iocheck.extmem.runs.streams import first_of_equals, keys_of, members, selected
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words
from iocheck.search.model import Goals, Marks, Model
from iocheck.search.outcome import Outcome
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import state_cost
from iocheck.search.reach.layer_log import Shallowest, path_to, shallowest
from iocheck.search.reach.search_state import Search


@stored("Recovering", OnMove.KEEP)
@dataclass
class Recovering:
    """So many recoveries have been shown."""

    shown: int = 0


@stored("Backwards", OnMove.KEEP)
@dataclass
class Backwards:
    """The states that are known to reach the goal. The `frontier` is among them."""

    reaching: list[Run]
    frontier: Run


def decide(stage: Stage, model: Model, search: Search, goals: Goals) -> None:
    """After a generation that ended without a finding. A cover that is not met has a path of one state."""
    outcome = stage.state(Outcome)
    if goals.recoveries:
        with stage.machine.meter.phase("edges", total(search.visited)):
            edges = stage.call("edges", _reversed_edges, model, search.visited)
        if found := stage.call("recoveries", _first_lost, model, search, edges, goals.recoveries):
            outcome.unmet, outcome.path = found
            outcome.reason = "liveness"
            return
    assert search.fired is not None or not goals.covers
    for number, site in enumerate(goals.covers):
        if search.fired is not None and not search.fired[site]:
            outcome.unmet = number
            outcome.path = model.successors.initial()[:1]
            outcome.reason = "cover"
            return


def _reversed_edges(stage: Stage, model: Model, states: Sequence[Run]) -> Run:
    """Rows of a target and a source. Each is at the rank of its target."""
    machine = stage.machine
    shape = Shape(2 * model.width)

    def produce(keys: Words, sorter: Sorter) -> None:
        for rows in Expander(machine, model).successors(np.hstack([keys, keys])):
            sorter.add(rows)

    machine.meter.next_pass_covers(total(states))
    runs = stage.call("sort", sort_from, states, 2 * state_cost(model), shape, produce, None).runs
    return stage.call("union", reduce_to, runs, 1)[0] if total(runs) else no_rows(machine, shape)


def _first_lost(
    stage: Stage, model: Model, search: Search, edges: Run, recoveries: Sequence[tuple[Marks, Marks]]
) -> list[Any] | None:
    """The number of a recovery that fails, and a shortest path to a state that shows it."""
    state = stage.state(Recovering)
    meter = stage.machine.meter
    for premise, goal in recoveries[state.shown :]:
        with meter.phase("liveness", total(search.visited)):
            reaching = stage.call("reaching", _reaching, model, search.visited, edges, goal)
            lost = no_rows(stage.machine, Shape(model.width))
            if total(reaching) < total(search.visited):
                asked = stage.call("asked", _holding, model, search.visited, premise)
                lost = stage.call("lost", difference, [asked], reaching, Output(asked.shape))
        if lost.count:
            with meter.phase("trace"):
                return [state.shown, stage.call("trace", _path_into, model, search, lost)]
        state.shown += 1
        stage.advance()
    return None


def _holding(stage: Stage, model: Model, states: Sequence[Run], marks: Marks) -> Run:
    few = stage.call("reduce", reduce_to, states)
    return stage.call(
        "select", transform, few, Output(Shape(model.width)), lambda keys: selected(keys, marks(keys))
    )


def _reaching(stage: Stage, model: Model, states: Sequence[Run], edges: Run, goal: Marks) -> list[Run]:
    def begin(own: Stage) -> Backwards:
        first = _holding(own, model, states, goal)
        return Backwards([first], first)

    def produce(keys: Words, sorter: Sorter) -> None:
        for sources in _sources(edges, keys):
            sorter.add(sources)

    shape = Shape(model.width)
    state = stage.state_from("goal", begin)
    cost = tuning.costs.USUAL_DEGREE * tuning.costs.RESORT.of(shape.row_bytes)
    while state.frontier.count and total(state.reaching) < total(states):
        parents = stage.call("parents", sort_from, [state.frontier], cost, shape, produce, None).runs
        frontier = stage.call("new", difference, parents, state.reaching, Output(shape))
        state.reaching = stage.call(
            "compact", compact, [*state.reaching, frontier], tuning.merges.COMPACTION_RATIO
        )
        state.frontier = frontier
        stage.advance()
        stage.machine.meter.reached(total(state.reaching))
    return state.reaching


def _sources(edges: Run, targets: Words) -> Iterator[Words]:
    """Of the edges to some sorted keys. Past a chunk that has none, it goes straight to the next key."""
    width = targets.shape[1]
    first = 0
    while first < len(targets):
        for rows in edges.chunks(Span([*targets[first].tolist(), *[0] * width], None)):
            heads = keys_of(rows, width)
            last = heads[-1].tolist()
            end = bisect.bisect_right(targets, last, first, key=key_of)
            if end == first:
                break
            is_new = first_of_equals(heads)
            is_wanted = _among(heads[is_new], targets[first:end])[np.cumsum(is_new) - 1]
            yield rows[is_wanted, width:]
            # The edges to the last key may go on in the next chunk.
            first = end - 1 if targets[end - 1].tolist() == last else end
            if first == len(targets):
                return
        else:
            return


def _among(keys: Words, others: Words) -> Words:
    """Both are sorted and distinct."""
    found = np.zeros(len(keys), np.int64)
    width = keys.shape[1]
    look_up_in_rows(np.ascontiguousarray(others), len(others), width, keys, len(keys), width, SET, found)
    return found != 0


def _path_into(stage: Stage, model: Model, search: Search, states: Run) -> Words:
    assert search.log is not None
    found = stage.call("depth", shallowest, model, search.log, lambda keys: members([states], keys))
    return stage.call("path", path_to, model, search.log, *Shallowest._make(found))

"""Widening a search's keys when a successor does not fit. Their order stays the same, so nothing is sorted.

I/O: at most one scan of the states to choose the new fields, and one to rewrite them, which `lagging` may put off.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.passes import transform, waves
from iocheck.extmem.runs.run import Run, Span, total
from iocheck.extmem.runs.streams import keys_of, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import Model, NarrowKeys, Viewer
from iocheck.search.reach.lagging import runs_to_leave
from iocheck.search.reach.search_state import Goal, Lagging, Ride, Search, layer_output, visited_output

T = TypeVar("T")


def with_widening(
    model: Model, goal: Goal, search: Search, attempt: Callable[[Stage], T]
) -> Callable[[Stage], T]:
    """`attempt`, begun anew with wider keys each time that it raises `NarrowKeys`."""

    def repeat(stage: Stage) -> T:
        while True:
            if search.epoch != model.epoch:
                stage.call("recode", _recode, model, search)
                stage.advance()
            try:
                return stage.call("attempt", attempt)
            except NarrowKeys as narrow:
                key = narrow.key
            stage.advance()
            _widen(stage.machine, model, goal, search, key)
            stage.safe_point()

    return repeat


def _widen(machine: Machine, model: Model, goal: Goal, search: Search, key: Words) -> None:
    """Keys get more room to grow as rewriting them comes to cost more passes over what is visited."""
    if model.packing is None:
        raise InternalError("a state that was expanded before needs wider keys")
    search.widenings_cost += total(search.visited)
    slack = search.widenings_cost // (2 * search.states + tuning.keys.REWRITTEN_STATES_PER_SLACK)
    slack += model.epoch // tuning.keys.EPOCHS_PER_SLACK
    left = runs_to_leave(machine, goal, search)
    rewritten = [run for run in search.visited if run not in left]
    lagging = list(search.lagging)

    def scan(viewer: Viewer) -> None:
        for own in lagging:
            viewer.add(model.recode(own.extremes, own.epoch))
        _scan(machine, [*rewritten, *search.pending], viewer)

    with machine.meter.phase("widen", total([*search.visited, *search.pending])):
        if left:
            _scan(machine, left, viewer := model.packing.viewer())
            lagging.append(Lagging(search.epoch, left, viewer.extremes()))
        model.packing.widen(key, scan, slack)
    search.visited = rewritten
    search.lagging = lagging
    machine.peers.check_same("keys", model.packing.snapshot())


def _scan(machine: Machine, runs: list[Run], viewer: Viewer) -> None:
    def work(_: int, span: Span) -> None:
        for run in runs:
            for keys in run.chunks(span):
                viewer.add(keys)

    if not runs:
        return
    machine.meter.next_pass_covers(total(runs))
    for wave in waves(machine, runs, tuning.costs.READ.of(runs[0].shape.row_bytes), []):
        machine.pool.map(work, wave)
        machine.meter.show()
    for keys in filter(len, machine.peers.rows(viewer.extremes())):
        viewer.add(keys)


@stored("Recoding")
@dataclass
class Recoding:
    """The search's runs that have been rewritten so far."""

    returned: list[Run] = field(default_factory=list)
    visited: list[Run] = field(default_factory=list)
    recent: list[Run] = field(default_factory=list)
    pending: list[Run] = field(default_factory=list)


def _recoded_ride(stage: Stage, ride: Ride, recode: Callable[[Words], Words], width: int) -> Ride:
    shape = ride.carried.shape

    def rows_of(rows: Words) -> Words:
        return with_value(recode(keys_of(rows, shape.key_width)), rows[:, -1])

    output = Output(shape._replace(key_width=width))
    carried = transform(stage, [ride.carried], output, rows_of, tuning.costs.RECODE)
    return Ride(carried, recode(ride.found), ride.credit)


def _recode(stage: Stage, model: Model, search: Search) -> None:
    state = stage.state(Recoding)
    meter = stage.machine.meter
    recode = partial(model.recode, epoch=search.epoch)

    def rewrite(runs: list[Run], done: list[Run], output: Output) -> None:
        for run in runs[len(done) :]:
            meter.next_pass_covers(run.count)
            done.append(stage.call("run", transform, [run], output, recode, tuning.costs.RECODE))
            stage.advance()

    with meter.phase("widen", total([*search.visited, *search.last_layers])):
        rewrite(search.returned or [], state.returned, layer_output(model))
        rewrite(search.visited, state.visited, visited_output(model))
        rewrite(search.recent, state.recent, layer_output(model))
        rewrite(search.pending, state.pending, layer_output(model))
        ride = search.ride and stage.call("ride", _recoded_ride, search.ride, recode, model.width)
    search.ride = ride
    if search.returned:
        search.returned = state.returned
    search.visited = state.visited
    search.recent = state.recent
    search.pending = state.pending
    search.epoch = model.epoch

"""Choosing and running the accepting-cycle algorithm on a complete state space."""

from __future__ import annotations

from functools import partial

from iocheck.errors import InternalError
from iocheck.extmem.runs.run import Run, no_rows
from iocheck.extmem.stages import Stage
from iocheck.merge_policies import Policy
from iocheck.native.jit import Words
from iocheck.search.cycles.bledge import find_by_back_level_edges
from iocheck.search.cycles.lasso import find_cycle, orbit
from iocheck.search.cycles.map import find_by_map
from iocheck.search.cycles.negc import find_negative_cycle
from iocheck.search.cycles.owcty import external_round, owcty
from iocheck.search.cycles.propagation.region import Region
from iocheck.search.cycles.results import Method
from iocheck.search.cycles.semi_external import Footprint, semi_ddfs, semi_owcty
from iocheck.search.model import Model
from iocheck.search.reach.expansion import accepting_states
from iocheck.search.reach.search_state import Goal, Search
from iocheck.search.strategy import MAP_OWCTY, ON_THE_FLY, Strategy
from iocheck.text.sizes import format_size

# Those of `ON_THE_FLY`.
ON_REGIONS = {"map": find_by_map, "bledge": find_by_back_level_edges, "negc": find_negative_cycle}
_DECIDED_BY_OWCTY = ("owcty", MAP_OWCTY)


def select_accepting(stage: Stage, model: Model, search: Search) -> Run:
    with stage.machine.meter.phase("select", search.states):
        return accepting_states(stage, model, search.visited, counted=True)


def choose(
    stage: Stage, model: Model, search: Search, accepting: Run, strategy: Strategy, before: Method
) -> Method:
    """The method that was asked for, or the fastest that fits. One that is under way is kept if it still does."""
    machine = stage.machine
    algorithm = "owcty" if strategy.algorithm == "auto" else strategy.algorithm
    room = machine.lendable_by_all()
    is_owcty = algorithm in _DECIDED_BY_OWCTY
    weak = model.is_weak and is_owcty
    footprint = Footprint.least(machine, model, [accepting] if weak else search.visited, is_owcty)
    footprint.widen_counters(room)
    if before.algorithm == algorithm and before.footprint:
        footprint = before.footprint
    reasons = ["the property is weak, so one pass over the accepting states decides"] if weak else []
    mode = {**dict.fromkeys(ON_THE_FLY, "external"), "ddfs": "semi-external"}.get(algorithm, strategy.mode)
    if mode == "auto" and (before.algorithm, before.mode) == (algorithm, "external"):
        return before
    if mode == "auto":
        fits = footprint.bytes <= room
        mode = "semi-external" if fits else "external"
        size = format_size(footprint.bytes)
        reasons.append(f"a hash and counters of {size} {'fit' if fits else 'do not fit'} in the buffer")
    else:
        reasons.append("as asked")
    return Method(algorithm, mode, "; ".join(reasons), footprint if mode == "semi-external" else None)


def find_accepting_cycle(
    stage: Stage, model: Model, search: Search, accepting: Run, method: Method, policy: Policy
) -> Words | None:
    """A shortest cycle through some accepting state, which is its last key."""
    view = model.cycle_view()
    meter = stage.machine.meter
    if method.algorithm in ON_THE_FLY:
        return stage.call("whole", ON_REGIONS[method.algorithm], Region(view, search, accepting, policy))
    if method.algorithm == "ddfs":
        assert method.footprint is not None
        if (seed := stage.call("ddfs", semi_ddfs, model, search.visited, method.footprint)) is None:
            return None
        with meter.phase("lasso"):
            cycle = stage.call("orbit", orbit, view, seed, Goal(policy=policy)).cycle
        if cycle is None:
            raise InternalError("depth-first search found a cycle that breadth-first search does not")
        return cycle
    if method.algorithm not in _DECIDED_BY_OWCTY:
        raise InternalError(f"no function runs the algorithm {method.algorithm}")
    survivors = _survivors(stage, model, search, accepting, method, policy)
    if not survivors.count:
        return None
    assert search.log is not None
    with meter.phase("lasso"):
        cycle = stage.call("cycle", find_cycle, view, search.log, survivors, Goal(policy=policy))
    if cycle is None:
        raise InternalError("OWCTY found a cycle, but no accepting state lies on one")
    return cycle


def _survivors(
    stage: Stage, model: Model, search: Search, accepting: Run, method: Method, policy: Policy
) -> Run:
    view = model.cycle_view()
    if method.footprint:
        states = [accepting] if model.is_weak else search.visited
        return stage.call("owcty", semi_owcty, view, states, accepting, method.footprint)
    return stage.call("owcty", owcty, view, accepting, partial(external_round, model=view, policy=policy))


def find_suspects(
    stage: Stage, model: Model, search: Search, accepting: Run, method: Method, policy: Policy
) -> Run:
    """Accepting states, with all those that are on a cycle. It is empty if none is."""
    if method.algorithm in _DECIDED_BY_OWCTY:
        return _survivors(stage, model, search, accepting, method, policy)
    cycle = find_accepting_cycle(stage, model, search, accepting, method, policy)
    return no_rows(stage.machine, accepting.shape) if cycle is None else accepting

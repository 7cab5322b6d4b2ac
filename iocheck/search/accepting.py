"""The accepting cycles of a check: looking for one early, deciding once all states are there, and tracing it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs.run import Shape, no_rows
from iocheck.extmem.stages import Stage
from iocheck.search.cycles.choice import (
    ON_REGIONS,
    choose,
    find_accepting_cycle,
    find_suspects,
    select_accepting,
)
from iocheck.search.cycles.fair import fair_probe, find_fair_cycle
from iocheck.search.cycles.map_pass import MapPass
from iocheck.search.cycles.probe import most_edges, probe
from iocheck.search.cycles.propagation.region import Region
from iocheck.search.cycles.results import Lasso, Method
from iocheck.search.model import INVARIANT, Model
from iocheck.search.outcome import PROBED, Outcome, refutation
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.layer_log import shortened
from iocheck.search.reach.search_state import Rider, Search
from iocheck.search.strategy import MAP_OWCTY, ON_THE_FLY, Strategy


def early_search(
    model: Model, outcome: Outcome, strategy: Strategy
) -> Callable[[Stage, Search], bool] | None:
    """What generation does at its pauses, if anything."""
    if strategy.algorithm == "auto":
        return partial(_probe, model, outcome, strategy)
    if strategy.algorithm in ON_THE_FLY and not strategy.fair:
        return partial(_attempt, model, outcome, strategy)
    if rider_for(model, strategy):
        return partial(_close_ridden_cycle, model, outcome, strategy)
    return None


def rider_for(model: Model, strategy: Strategy) -> Rider | None:
    return MapPass(model) if strategy.algorithm == MAP_OWCTY and not strategy.fair else None


def decide(stage: Stage, model: Model, search: Search, strategy: Strategy) -> None:
    """After a generation that ended without a finding."""
    outcome = stage.state(Outcome)
    if outcome.early:
        _trace_lasso(stage, model, search, outcome.early)
    elif strategy.needs_no_cycles:
        outcome.method = Method(
            why="every violation of this property has a bad prefix, so no cycle is sought"
        )
    else:
        _seek_cycle(stage, model, search, strategy)


def _seek_cycle(stage: Stage, model: Model, search: Search, strategy: Strategy) -> None:
    outcome = stage.state(Outcome)
    accepting = stage.call("accepting", select_accepting, model, search)
    method = outcome.method = choose(stage, model, search, accepting, strategy, outcome.method)
    name = f"{method.algorithm} {method.mode}"
    given = model, search, accepting, method, strategy.policy
    stage.abandon_all_but(name, f"fair after {name}", f"stem after {name}", "values")
    if not strategy.fair:
        cycle = stage.call(name, find_accepting_cycle, *given)
    elif (suspects := stage.call(name, find_suspects, *given)).count:
        cycle = stage.call(f"fair after {name}", find_fair_cycle, model, search, suspects, strategy)
    else:
        cycle = None
    if cycle is not None:
        _trace_lasso(stage, model, search, Lasso(cycle[-1:], cycle), f"stem after {name}")


def _work(model: Model, transitions: int) -> int:
    slow = min(transitions, tuning.cycles.SLOW_TRANSITIONS) if model.batch() else transitions
    return slow + (transitions - slow) // tuning.cycles.BATCH_SPEED_UP


def _probe(model: Model, outcome: Outcome, strategy: Strategy, stage: Stage, search: Search) -> bool:
    """Each time the work has grown by a fixed factor, spend a fixed share of it on a probe."""
    work, before = (_work(model, transitions) for transitions in (search.transitions, outcome.probed))
    if outcome.standby or work < max(
        tuning.cycles.FIRST_PROBE_TRANSITIONS, tuning.cycles.PROBE_GROWTH * before
    ):
        return False
    machine = stage.machine
    peers = stage.machine.peers
    none = np.empty((0, model.width), np.int64)
    # Each rank takes dives of its own.
    share = max(work // peers.size, tuning.cycles.FIRST_PROBE_TRANSITIONS)
    seed = search.transitions + peers.rank
    edges = min(share // tuning.cycles.TRANSITIONS_PER_PROBE_EDGE + 2, most_edges(machine, model))
    with machine.meter.phase("probe"), peers.together():
        own = (fair_probe if strategy.fair else probe)(machine, model, edges, seed) or Lasso(none, none)
    found = Lasso(peers.first_rows(own.stem), peers.first_rows(own.cycle))
    outcome.probed = search.transitions
    if not len(found.cycle):
        return False
    path = np.concatenate([found.stem, found.cycle])
    if strategy.flags_prefixes and (Expander(machine, model).describe(path).flags & INVARIANT).any():
        outcome.standby = refutation(0, "accepting-cycle", path, len(found.stem) - 1, model, search)
        machine.meter.tell(
            "note: the property is violated; the search goes on for the shortest counterexample, "
            "and gives a longer one if it is stopped"
        )
        return False
    outcome.early = found
    outcome.method = PROBED
    return True


def _attempt(model: Model, outcome: Outcome, strategy: Strategy, stage: Stage, search: Search) -> bool:
    """Each time the work has grown by a fixed factor, run the algorithm itself on the layers so far."""
    if search.transitions < max(
        tuning.cycles.FIRST_ATTEMPT_TRANSITIONS, tuning.cycles.ATTEMPT_GROWTH * outcome.probed
    ):
        return False
    name = strategy.algorithm
    stage.abandon_all_but("accepting", name)
    # BLEDGE tests each head only once, so it loses nothing by going on to the end.
    is_final = name == "bledge" and search.returned is not None
    budget = (
        math.inf
        if is_final
        else tuning.cycles.LEAST_ATTEMPT_EDGES
        + search.transitions // tuning.cycles.TRANSITIONS_PER_ATTEMPT_EDGE
    )
    accepting = stage.call("accepting", select_accepting, model, search)
    region = Region(model.cycle_view(), search, accepting, strategy.policy, budget)
    if (cycle := stage.call(name, ON_REGIONS[name], region)) is not None:
        outcome.early = Lasso(cycle[-1:], cycle)
        outcome.method = Method(
            name, "external", f"found on the fly, in the first {len(search.layers):,} layers"
        )
    outcome.probed = search.transitions
    search.returned = [] if is_final else search.returned
    return cycle is not None


def _close_ridden_cycle(
    model: Model, outcome: Outcome, strategy: Strategy, stage: Stage, search: Search
) -> bool:
    if search.ride is None or not len(search.ride.found):
        return False
    region = Region(model.cycle_view(), search, no_rows(stage.machine, Shape(model.width)), strategy.policy)
    cycle = stage.call("cycle", region.cycle_near, search.ride.found)
    if cycle is None:
        # Two states have the same priority.
        search.ride.found = search.ride.found[:0]
        return False
    outcome.early = Lasso(cycle[-1:], cycle)
    outcome.method = Method(MAP_OWCTY, "external", f"MAP found it in the first {len(search.layers):,} layers")
    return True


def _trace_lasso(stage: Stage, model: Model, search: Search, lasso: Lasso, name: str = "stem") -> None:
    outcome = stage.state(Outcome)
    assert search.log is not None
    with stage.machine.meter.phase("lasso"):
        stem = shortened(stage, name, model, search.log, search.visited, lasso.stem)
    outcome.path = np.concatenate([stem, lasso.cycle])
    outcome.reason = "accepting-cycle"
    outcome.loop_start = len(outcome.path) - len(lasso.cycle) - 1

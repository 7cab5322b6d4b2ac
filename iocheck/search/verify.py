"""A whole check: generate the states, look for an accepting cycle, and find the trace."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs.delivery.owners import common_run
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words
from iocheck.search.census import count_firings, proposition_values
from iocheck.search.cycles.choice import (
    ON_THE_FLY,
    Method,
    choose,
    find_accepting_cycle,
    find_suspects,
    select_accepting,
)
from iocheck.search.cycles.fair import fair_probe, find_fair_cycle
from iocheck.search.cycles.lasso import members
from iocheck.search.cycles.probe import Lasso, most_edges, probe
from iocheck.search.cycles.propagation.region import Region
from iocheck.search.model import ERROR, FINDINGS, INVARIANT, Model
from iocheck.search.placing.choice import Placement
from iocheck.search.placing.moves import balanced
from iocheck.search.reach.bfs import breadth_first, search_on
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.layer_log import path_to
from iocheck.search.reach.search_state import Goal, Search
from iocheck.search.strategy import Strategy

PROBED = Method("probe", "external", "found early, in a part of the product that fits in RAM")


@stored("Refutation")
@dataclass
class Refutation:
    """A violation of one part of the problem, past which the search has gone on. The counts are those of its moment."""

    part: int
    reason: str
    path: Words
    epoch: int
    loop_start: int | None
    levels: int
    transitions: int
    deadlocks: int


@stored("Outcome", OnMove.KEEP)
@dataclass
class Outcome:
    """What is known so far. `probed` is the number of transitions at the last probe or attempt."""

    # The generation of the states, once it has begun.
    search: Search | None = None
    method: Method = field(default_factory=Method)
    reason: str | None = None
    path: Words | None = None
    loop_start: int | None = None
    probed: int = 0
    early: Lasso | None = None
    placement: Placement = field(default_factory=Placement)
    # If the check holds, the values that each of its propositions has had.
    values: list[int] = field(default_factory=list)
    refuted: list[Refutation] = field(default_factory=list)
    # A probe's lasso that has a bad prefix. It is the answer if the search stops before it has the shortest.
    standby: Refutation | None = None


def generated(stage: Stage) -> Search | None:
    """The generation of `verify` or `explore`, as far as it has come."""
    return stage.state(Outcome).search


def drop_states(stage: Stage) -> None:
    """Of a finished `verify` or `explore`, keep only the outcome and the counts."""
    search = generated(stage)
    assert search is not None
    search.visited = []
    search.recent = []
    search.log = None
    search.returned = None
    stage.advance()


def _initial_states(stage: Stage, model: Model) -> list[Run]:
    return [common_run(stage.machine, Output(Shape(model.width)), model.successors.initial())]


def _generate(stage: Stage, model: Model, goal: Goal, phase: str = "generate") -> Search:
    outcome = stage.state(Outcome)
    search = outcome.search = outcome.search or Search.begin(model, goal)
    goal = balanced(stage, model, outcome.placement, goal)
    with stage.machine.meter.phase(phase):
        stage.call("generate", search_on, model, _initial_states(stage, model), goal, search)
        if search.complete and search.fired is None and model.tally_count:
            search.fired = stage.call("firings", count_firings, model, search.visited)
    return search


def _trace_finding(stage: Stage, model: Model, search: Search) -> None:
    outcome = stage.state(Outcome)
    assert search.log is not None and search.witness is not None
    with stage.machine.meter.phase("trace"):
        outcome.path = stage.call("trace", path_to, model, search.log, search.witness, len(search.layers) - 1)
    outcome.reason = FINDINGS[search.finding]


def _refutation(
    part: int, reason: str, path: Words, loop_start: int | None, model: Model, search: Search
) -> Refutation:
    counts = search.merged_layers, search.transitions, search.deadlocks
    return Refutation(part, reason, path, model.epoch, loop_start, *counts)


def go_past(stage: Stage, model: Model, reasons: Mapping[int, str]) -> None:
    """The finding of `verify` refutes these parts of the problem. The next call goes on, with a model of the others."""
    outcome = stage.state(Outcome)
    search = outcome.search
    assert search is not None and outcome.path is not None
    outcome.refuted += (_refutation(n, reasons[n], outcome.path, None, model, search) for n in reasons)
    outcome.reason = outcome.path = None
    search.reopen()
    stage.advance()


def explore(stage: Stage, model: Model, strategy: Strategy, keep_layers: bool) -> Outcome:
    """Generate every state. Only a model error ends that early."""
    outcome = stage.state(Outcome)
    search = _generate(stage, model, Goal(keep_layers, strategy.omit_merges, ERROR))
    if search.finding:
        if search.log is None:
            # An error is rare, so the layers for its trace are only made now.
            goal = balanced(stage, model, outcome.placement, Goal(True, strategy.omit_merges, ERROR))
            with stage.machine.meter.phase("trace"):
                search = stage.call("again", breadth_first, model, _initial_states(stage, model), goal)
        _trace_finding(stage, model, search)
    return outcome


def verify(stage: Stage, model: Model, strategy: Strategy, phase: str = "generate") -> Outcome:
    outcome = stage.state(Outcome)
    pause = None
    if model.acceptance and strategy.algorithm == "auto":
        pause = partial(_probe, model, outcome, strategy)
    elif model.acceptance and strategy.algorithm in ON_THE_FLY and not strategy.fair:
        pause = partial(_attempt, model, outcome, strategy)
    back_level = model.acceptance is not None and strategy.algorithm == "bledge"
    goal = Goal(True, strategy.omit_merges, strategy.watch, pause=pause, back_level=back_level)
    search = _generate(stage, model, goal, phase)
    if search.finding:
        _trace_finding(stage, model, search)
    elif outcome.early:
        _trace_lasso(stage, model, search, outcome.early)
    elif strategy.needs_no_cycles:
        outcome.method = Method(
            why="every violation of this property has a bad prefix, so no cycle is sought"
        )
    elif model.acceptance:
        _seek_cycle(stage, model, search, strategy)
    if model.propositions and not outcome.reason:
        outcome.values = stage.call("values", proposition_values, model.propositions, search.visited)
    return outcome


def _seek_cycle(stage: Stage, model: Model, search: Search, strategy: Strategy) -> None:
    outcome = stage.state(Outcome)
    accepting = stage.call("accepting", select_accepting, model, search)
    method = outcome.method = choose(stage, model, search, accepting, strategy, outcome.method)
    name = f"{method.algorithm} {method.mode}"
    given = model, search, accepting, method, strategy.omit_merges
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
        outcome.standby = _refutation(0, "accepting-cycle", path, len(found.stem) - 1, model, search)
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
    region = Region(model.cycle_view(), search, accepting, strategy.omit_merges, budget)
    if (cycle := stage.call(name, ON_THE_FLY[name], region)) is not None:
        outcome.early = Lasso(cycle[-1:], cycle)
        outcome.method = Method(
            name, "external", f"found on the fly, in the first {len(search.layers):,} layers"
        )
    outcome.probed = search.transitions
    search.returned = [] if is_final else search.returned
    return cycle is not None


def _trace_lasso(stage: Stage, model: Model, search: Search, lasso: Lasso, name: str = "stem") -> None:
    """The layers give a shortest way to the last state of the stem that they hold."""
    outcome = stage.state(Outcome)
    assert search.log is not None
    with stage.machine.meter.phase("lasso"):
        known = int(np.flatnonzero(stage.machine.peers.sum(members(search.visited, lasso.stem)))[-1])
        head = stage.call(name, path_to, model, search.log, lasso.stem[known, None])
    outcome.path = np.concatenate([head, lasso.stem[known + 1 :], lasso.cycle])
    outcome.reason = "accepting-cycle"
    outcome.loop_start = len(outcome.path) - len(lasso.cycle) - 1

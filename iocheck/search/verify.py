"""A whole check: generate the states, look for an accepting cycle, and find the trace."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from iocheck.extmem.runs.delivery.owners import common_run
from iocheck.extmem.runs.run import Shape
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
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
from iocheck.search.cycles.spreading.region import Region
from iocheck.search.model import ERROR, FINDINGS, INVARIANT, Model, tally_count
from iocheck.search.placing.choice import Placement
from iocheck.search.placing.moves import adopt, rebalance
from iocheck.search.reach.bfs import Goal, Search, breadth_first
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.layers import path_to
from iocheck.search.strategy import Strategy

# Smaller products are generated in less time than a probe would save.
FIRST_PROBE_TRANSITIONS = 400_000
_PROBE_GROWTH = 3
# Measured: all probes together then add less than a tenth to the time.
_TRANSITIONS_PER_PROBE_EDGE = 12
# Transitions after these count for less, if a batch function makes them.
_SLOW_TRANSITIONS, _BATCH_SPEED_UP = 10_000_000, 16
FIRST_ATTEMPT_TRANSITIONS = 2000
_ATTEMPT_GROWTH = 3
_LEAST_ATTEMPT_EDGES, _TRANSITIONS_PER_ATTEMPT_EDGE = 1_000_000, 2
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


@stored("Outcome")
@dataclass
class Outcome:
    """What is known so far. `probed` is the number of transitions at the last probe or attempt."""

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


def generated(step: Step) -> Search | None:
    """The generation of `verify` or `explore`, as far as it has come."""
    running = step.children.get("generate")
    return running.value if running else step.results.get("generate")


def drop_states(step: Step) -> None:
    """Of a finished `verify` or `explore`, keep only the outcome and the counts."""
    search = step.results["generate"]
    search.visited, search.recent, search.log, search.returned = [], [], None, None
    step.results, step.children = {"generate": search}, {}


def _generate(step: Step, name: str, model: Model, goal: Goal, phase: str = "generate") -> Search:
    placement = step.state(Outcome).placement
    adopt(step, model, placement)
    if step.machine.peers.size > 1:
        goal = replace(goal, pause=partial(_rebalancing, model, placement, goal.pause))
    with step.machine.meter.phase(phase):
        sources = common_run(step.machine, Output(Shape(model.width)), model.initial())
        search = step.call(name, breadth_first, model, [sources], goal)
        if search.complete and search.fired is None and tally_count(model):
            search.fired = step.call("firings", count_firings, model, search.visited)
    return search


def _rebalancing(
    model: Model,
    placement: Placement,
    then: Callable[[Step, Search], bool] | None,
    step: Step,
    search: Search,
) -> bool:
    step.call("rebalance", rebalance, model, search, placement)
    return bool(then and then(step, search))


def _trace_finding(step: Step, model: Model, search: Search) -> None:
    outcome = step.state(Outcome)
    assert search.log is not None and search.witness is not None
    with step.machine.meter.phase("trace"):
        outcome.path = step.call("trace", path_to, model, search.log, search.witness, len(search.layers) - 1)
    outcome.reason = FINDINGS[search.finding]


def _refutation(
    part: int, reason: str, path: Words, loop_start: int | None, model: Model, search: Search
) -> Refutation:
    counts = search.merged_layers, search.transitions, search.deadlocks
    return Refutation(part, reason, path, model.epoch, loop_start, *counts)


def go_past(step: Step, model: Model, reasons: Mapping[int, str]) -> None:
    """The finding of `verify` refutes these parts of the problem. The next call goes on, with a model of the others."""
    outcome, search = step.state(Outcome), step.results["generate"]
    assert outcome.path is not None
    outcome.refuted += (_refutation(n, reasons[n], outcome.path, None, model, search) for n in reasons)
    outcome.reason = outcome.path = None
    search.reopen()
    step.advance()
    step.child("generate").value = search


def explore(step: Step, model: Model, strategy: Strategy, keep_layers: bool) -> Outcome:
    """Generate every state. Only a model error ends that early."""
    outcome = step.state(Outcome)
    search = _generate(step, "generate", model, Goal(keep_layers, strategy.omit_merges, ERROR))
    if search.finding:
        if search.log is None:
            # An error is rare, so the layers for its trace are only made now.
            search = _generate(step, "again", model, Goal(True, strategy.omit_merges, ERROR), "trace")
        _trace_finding(step, model, search)
    return outcome


def verify(step: Step, model: Model, strategy: Strategy, phase: str = "generate") -> Outcome:
    outcome = step.state(Outcome)
    pause = None
    if model.has_property and strategy.algorithm == "auto":
        pause = partial(_probe, model, outcome, strategy)
    elif model.has_property and strategy.algorithm in ON_THE_FLY and not strategy.fair:
        pause = partial(_attempt, model, outcome, strategy)
    back_level = model.has_property and strategy.algorithm == "bledge"
    goal = Goal(True, strategy.omit_merges, strategy.watch, pause=pause, back_level=back_level)
    search = _generate(step, "generate", model, goal, phase)
    if search.finding:
        _trace_finding(step, model, search)
    elif outcome.early:
        _trace_lasso(step, model, search, outcome.early)
    elif strategy.needs_no_cycles:
        outcome.method = Method(
            why="every violation of this property has a bad prefix, so no cycle is sought"
        )
    elif model.has_property:
        _seek_cycle(step, model, search, strategy)
    if model.propositions and not outcome.reason:
        outcome.values = step.call("values", proposition_values, model, search.visited)
    return outcome


def _seek_cycle(step: Step, model: Model, search: Search, strategy: Strategy) -> None:
    outcome = step.state(Outcome)
    accepting = step.call("accepting", select_accepting, model, search)
    method = outcome.method = choose(step, model, search, accepting, strategy, outcome.method)
    name = f"{method.algorithm} {method.mode}"
    given = model, search, accepting, method, strategy.omit_merges
    step.abandon_all_but(name, f"fair after {name}", f"stem after {name}", "values")
    if not strategy.fair:
        cycle = step.call(name, find_accepting_cycle, *given)
    elif (suspects := step.call(name, find_suspects, *given)).count:
        cycle = step.call(f"fair after {name}", find_fair_cycle, model, search, suspects, strategy)
    else:
        cycle = None
    if cycle is not None:
        _trace_lasso(step, model, search, Lasso(cycle[-1:], cycle), f"stem after {name}")


def _work(model: Model, transitions: int) -> int:
    slow = min(transitions, _SLOW_TRANSITIONS) if model.batch() else transitions
    return slow + (transitions - slow) // _BATCH_SPEED_UP


def _probe(model: Model, outcome: Outcome, strategy: Strategy, step: Step, search: Search) -> bool:
    """Each time the work has grown by a fixed factor, spend a fixed share of it on a probe."""
    work, before = (_work(model, transitions) for transitions in (search.transitions, outcome.probed))
    if outcome.standby or work < max(FIRST_PROBE_TRANSITIONS, _PROBE_GROWTH * before):
        return False
    machine, peers, none = step.machine, step.machine.peers, np.empty((0, model.width), np.int64)
    # Each rank takes dives of its own.
    share, seed = max(work // peers.size, FIRST_PROBE_TRANSITIONS), search.transitions + peers.rank
    edges = min(share // _TRANSITIONS_PER_PROBE_EDGE + 2, most_edges(machine, model))
    with machine.meter.phase("probe"), peers.together():
        own = (fair_probe if strategy.fair else probe)(machine, model, edges, seed) or Lasso(none, none)
    found = Lasso(peers.first_rows(own.stem), peers.first_rows(own.cycle))
    outcome.probed = search.transitions
    if not len(found.cycle):
        return False
    path = np.concatenate([found.stem, found.cycle])
    if strategy.flags_prefixes and (Expander(machine, model).describe(path)[1] & INVARIANT).any():
        outcome.standby = _refutation(0, "accepting-cycle", path, len(found.stem) - 1, model, search)
        machine.meter.tell(
            "note: the property is violated; the search goes on for the shortest counterexample, "
            "and gives a longer one if it is stopped"
        )
        return False
    outcome.early, outcome.method = found, PROBED
    return True


def _attempt(model: Model, outcome: Outcome, strategy: Strategy, step: Step, search: Search) -> bool:
    """Each time the work has grown by a fixed factor, run the algorithm itself on the layers so far."""
    if search.transitions < max(FIRST_ATTEMPT_TRANSITIONS, _ATTEMPT_GROWTH * outcome.probed):
        return False
    name = strategy.algorithm
    step.abandon_all_but("accepting", name)
    # BLEDGE tests each head only once, so it loses nothing by going on to the end.
    is_final = name == "bledge" and search.returned is not None
    budget = (
        math.inf if is_final else _LEAST_ATTEMPT_EDGES + search.transitions // _TRANSITIONS_PER_ATTEMPT_EDGE
    )
    accepting = step.call("accepting", select_accepting, model, search)
    region = Region(model.cycle_view(), search, accepting, strategy.omit_merges, budget)
    if (cycle := step.call(name, ON_THE_FLY[name], region)) is not None:
        outcome.early = Lasso(cycle[-1:], cycle)
        outcome.method = Method(
            name, "external", f"found on the fly, in the first {len(search.layers):,} layers"
        )
    outcome.probed, search.returned = search.transitions, [] if is_final else search.returned
    return cycle is not None


def _trace_lasso(step: Step, model: Model, search: Search, lasso: Lasso, name: str = "stem") -> None:
    """The layers give a shortest way to the last state of the stem that they hold."""
    outcome = step.state(Outcome)
    assert search.log is not None
    with step.machine.meter.phase("lasso"):
        known = int(np.flatnonzero(step.machine.peers.sum(members(search.visited, lasso.stem)))[-1])
        head = step.call(name, path_to, model, search.log, lasso.stem[known, None])
    outcome.path = np.concatenate([head, lasso.stem[known + 1 :], lasso.cycle])
    outcome.reason, outcome.loop_start = "accepting-cycle", len(outcome.path) - len(lasso.cycle) - 1

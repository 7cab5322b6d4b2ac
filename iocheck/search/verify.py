"""A whole check: generate the states, look for an accepting cycle, and find the trace."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from iocheck.extmem.meter import GENERATE
from iocheck.extmem.runs.delivery.owners import common_run
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.search import goals
from iocheck.search.census import count_firings, proposition_values
from iocheck.search.cycles.results import Method
from iocheck.search.model import ERROR, FINDINGS, Model
from iocheck.search.outcome import Outcome, generated, refutation
from iocheck.search.placing.moves import balanced
from iocheck.search.reach.bfs import breadth_first, search_on
from iocheck.search.reach.frontier import search_frontier
from iocheck.search.reach.layer_log import path_to
from iocheck.search.reach.search_state import Goal, Search
from iocheck.search.strategy import Strategy
from iocheck.search.walks import look_ahead


def drop_states(stage: Stage) -> None:
    """Of a finished `verify` or `explore`, keep only the outcome and the counts."""
    search = generated(stage)
    assert search is not None
    search.visited = []
    search.lagging = []
    search.recent = []
    search.log = None
    search.returned = None
    search.ride = None
    stage.advance()


def _initial_states(stage: Stage, model: Model) -> list[Run]:
    return [common_run(stage.machine, Output(Shape(model.width)), model.successors.initial())]


def _generate(stage: Stage, model: Model, goal: Goal, phase: str = GENERATE) -> Search:
    outcome = stage.state(Outcome)
    search = outcome.search = outcome.search or Search.begin(model, goal)
    # A search that an earlier release began has its firings counted at the end.
    goal = replace(goal, may_lag=goal.may_lag and search.fired is not None)
    goal = balanced(stage, model, outcome.placement, goal)
    with stage.machine.meter.phase(phase):
        loop = search_frontier if goal.forgets else search_on
        stage.call("generate", loop, model, _initial_states(stage, model), goal, search)
        if search.complete and search.fired is None and model.tally_count:
            search.fired = stage.call("firings", count_firings, model, search.visited)
    return search


def _trace_finding(stage: Stage, model: Model, search: Search) -> None:
    outcome = stage.state(Outcome)
    assert search.log is not None and search.witness is not None
    with stage.machine.meter.phase("trace"):
        outcome.path = stage.call("trace", path_to, model, search.log, search.witness, len(search.layers) - 1)
    outcome.reason = FINDINGS[search.finding]


def go_past(stage: Stage, model: Model, reasons: Mapping[int, str]) -> None:
    """The finding of `verify` refutes these parts of the problem. The next call goes on, with a model of the others."""
    outcome = stage.state(Outcome)
    search = outcome.search
    assert search is not None and outcome.path is not None
    outcome.refuted += (refutation(n, reasons[n], outcome.path, None, model, search) for n in reasons)
    outcome.reason = outcome.path = None
    search.reopen()
    stage.advance()


def explore(stage: Stage, model: Model, strategy: Strategy, keep_layers: bool) -> Outcome:
    """Generate every state. Only a model error ends that early."""
    outcome = stage.state(Outcome)
    if model.undirected:
        outcome.method = Method(why="the space is undirected, so only the last two layers are kept")
    goal = Goal(keep_layers, strategy.policy, ERROR, may_lag=True, forgets=model.undirected is not None)
    search = _generate(stage, model, goal)
    if search.finding:
        if search.log is None:
            # An error is rare, so the layers for its trace are only made now.
            goal = balanced(stage, model, outcome.placement, Goal(True, strategy.policy, ERROR))
            with stage.machine.meter.phase("trace"):
                search = stage.call("again", breadth_first, model, _initial_states(stage, model), goal)
        _trace_finding(stage, model, search)
    return outcome


def verify(stage: Stage, model: Model, strategy: Strategy, phase: str = GENERATE) -> Outcome:
    outcome = stage.state(Outcome)
    pause = None
    rider = None
    if model.acceptance:
        # A check without a property starts sooner without the algorithms for cycles.
        from iocheck.search import accepting

        pause = accepting.early_search(model, outcome, strategy)
        rider = accepting.rider_for(model, strategy)
    elif strategy.walks:
        pause = partial(look_ahead, model, outcome, strategy.watch)
    back_level = model.acceptance is not None and strategy.algorithm == "bledge"
    may_lag = not (model.acceptance or model.propositions or (model.goals and model.goals.recoveries))
    goal = Goal(
        True,
        strategy.policy,
        strategy.watch,
        pause=pause,
        back_level=back_level,
        may_lag=may_lag,
        rider=rider,
    )
    search = _generate(stage, model, goal, phase)
    if search.finding:
        _trace_finding(stage, model, search)
    elif model.acceptance:
        accepting.decide(stage, model, search, strategy)
    elif model.goals and not outcome.reason:
        goals.decide(stage, model, search, model.goals)
    if model.propositions and not outcome.reason:
        outcome.values = stage.call("values", proposition_values, model.propositions, search.visited)
    return outcome

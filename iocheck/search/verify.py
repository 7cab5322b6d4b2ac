"""A whole check: generate the states, look for an accepting cycle, and find the trace."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from iocheck.extmem.runs import Shape
from iocheck.extmem.sink import Output, run_of
from iocheck.extmem.steps import Step, durable
from iocheck.model import ERROR, FINDINGS, Model
from iocheck.native.jit import Words
from iocheck.search.bfs import Goal, Search, breadth_first
from iocheck.search.expansion import accepting_states
from iocheck.search.lasso import find_cycle
from iocheck.search.layers import path_to
from iocheck.search.owcty import external_round, owcty


@dataclass(frozen=True)
class Strategy:
    """`watch` has the flags that count as violations."""

    watch: int = ERROR
    mode: str = "auto"
    algorithm: str = "auto"
    omit_merges: bool = True


@durable
@dataclass
class Outcome:
    """What is known so far."""

    algorithm: str = "bfs"
    mode: str = "external"
    why: str = ""
    reason: str | None = None
    path: Words | None = None
    loop_start: int | None = None


def generated(step: Step) -> Search | None:
    """The generation of `verify` or `explore`, as far as it has come."""
    running = step.children.get("generate")
    return running.value if running else step.results.get("generate")


def _generate(step: Step, name: str, model: Model, goal: Goal) -> Search:
    with step.machine.meter.phase("generate"):
        sources = run_of(step.machine, Output(Shape(model.width)), [model.initial()])
        return step.call(name, breadth_first, model, [sources], goal)


def _trace_finding(step: Step, model: Model, search: Search) -> None:
    outcome = step.state(Outcome)
    assert search.log is not None and search.witness is not None
    with step.machine.meter.phase("trace"):
        outcome.path = step.call("trace", path_to, model, search.log, search.witness, len(search.layers) - 1)
    outcome.reason = FINDINGS[search.finding]


def explore(step: Step, model: Model, strategy: Strategy, keep_layers: bool) -> Outcome:
    """Generate every state. Only a model error ends that early."""
    outcome = step.state(Outcome)
    search = _generate(step, "generate", model, Goal(keep_layers, strategy.omit_merges, ERROR))
    if search.finding:
        if search.log is None:
            # An error is rare, so the layers for its trace are only made now.
            search = _generate(step, "again", model, Goal(True, strategy.omit_merges, ERROR))
        _trace_finding(step, model, search)
    return outcome


def verify(step: Step, model: Model, strategy: Strategy) -> Outcome:
    outcome, meter = step.state(Outcome), step.machine.meter
    search = _generate(step, "generate", model, Goal(True, strategy.omit_merges, strategy.watch))
    assert search.log is not None
    if search.finding:
        _trace_finding(step, model, search)
    elif model.has_property:
        view, outcome.algorithm = model.cycle_view(), "owcty"
        with meter.phase("select"):
            accepting = step.call("accepting", accepting_states, model, search.visited)
        survivors = step.call(
            "owcty",
            owcty,
            view,
            accepting,
            partial(external_round, model=view, omit_merges=strategy.omit_merges),
        )
        if survivors.count:
            with meter.phase("lasso"):
                cycle = step.call("cycle", find_cycle, view, search.log, survivors, strategy.omit_merges)
                stem = step.call("stem", path_to, model, search.log, cycle[-1:])
            outcome.reason, outcome.path, outcome.loop_start = (
                "accepting-cycle",
                np.concatenate([stem, cycle]),
                len(stem) - 1,
            )
    return outcome

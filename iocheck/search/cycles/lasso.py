"""From accepting states that cycles reach to one that lies on a cycle, and to a shortest lasso through it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from iocheck.extmem.runs.compaction import tidy
from iocheck.extmem.runs.delivery.owners import common_run
from iocheck.extmem.runs.passes import difference, first_half
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.runs.streams import Prober, first_of_equals
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.reach.bfs import Goal, Search, breadth_first
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import accepting_states, expand
from iocheck.search.reach.layers import LayerLog, path_to, shallowest

# A shallow state is nearly always on a cycle, and gives the shortest stem.
_GUESSES = 3


@stored("Orbit")
@dataclass
class Orbit:
    """A shortest cycle from a state's successor back to the state or, if there is none, all that it reaches."""

    cycle: Words | None
    reached: list[Run]


def orbit(step: Step, model: Model, key: Words, goal: Goal) -> Orbit:
    def has_returned(_: Step, search: Search) -> bool:
        return step.machine.peers.any(Prober(search.visited).values(key)[0])

    start = common_run(step.machine, Output(Shape(model.width)), key)
    successors = step.call("successors", expand, model, [start], start.shape).runs
    search = step.call(
        "search", breadth_first, model, successors, replace(goal, keep_layers=True, pause=has_returned)
    )
    if not has_returned(step, search):
        return Orbit(None, search.visited)
    assert search.log is not None
    return Orbit(step.call("path", path_to, model, search.log, key), [])


@stored("Hunt")
@dataclass
class Hunt:
    """Invariant: each source component of the survivors, which is an accepting cycle, has a candidate.

    `excluded` holds its own successors, and no state of those components.
    """

    candidates: Run
    excluded: list[Run] = field(default_factory=list)
    guesses: int = 0


def cycle_near(step: Step, model: Model, log: LayerLog, key: Words, goal: Goal) -> Words | None:
    """A shortest cycle that ends in an accepting state. There is one if the key is on an accepting cycle."""
    if Expander(step.machine, model).acceptance(key)[0]:
        return step.call("orbit", orbit, model, key, goal).cycle
    start = common_run(step.machine, Output(Shape(model.width)), key)
    reached = step.call("reach", breadth_first, model, [start], goal).visited
    return step.call(
        "hunt", find_cycle, model, log, step.call("accepting", accepting_states, model, reached), goal
    )


def find_cycle(step: Step, model: Model, log: LayerLog, survivors: Run, within: Goal) -> Words | None:
    """A shortest cycle that ends in an accepting state, from the survivors of OWCTY.

    A survivor may lie behind the cycles rather than on one. After a few guesses the candidates are
    halved, so this takes O(log n) breadth-first searches at worst.
    """
    hunt, keys = step.state(lambda: Hunt(survivors)), Output(Shape(model.width))
    while hunt.candidates.count:
        goal = replace(within, excluded=[*within.excluded, *hunt.excluded])
        if hunt.guesses < _GUESSES or hunt.candidates.count == 1:
            key, _ = step.call("guess", shallowest, model, log, lambda rows: members([hunt.candidates], rows))
            found = step.call("orbit", orbit, model, key, goal)
            if found.cycle is not None:
                return found.cycle
            reached = found.reached
            rest = step.call(
                "rest", difference, [hunt.candidates], [*reached, common_run(step.machine, keys, key)], keys
            )
        else:
            half = step.call("half", first_half, hunt.candidates)
            reached = step.call("reach", breadth_first, model, [half], goal).visited
            rest = step.call("rest", difference, [hunt.candidates], reached, keys)
            if not rest.count:
                # This half reaches every source component, so it has a state in each.
                rest, reached = half, []
        hunt.excluded = step.call("tidy", tidy, [*hunt.excluded, *reached], 2, keys._replace(on_disk=True))
        hunt.candidates, hunt.guesses = rest, hunt.guesses + 1
        step.advance()
    return None


def members(runs: Sequence[Run], keys: Words) -> Words:
    """Which of the keys, in any order, the runs have at this rank. Of equal keys, only the first is marked."""
    order, marks = np.lexsort(keys.T[::-1]), np.zeros(len(keys), np.int64)
    ordered = keys[order]
    first = first_of_equals(ordered)
    marks[order[first]] = Prober(runs).values(ordered[first])
    return marks

"""From accepting states that cycles reach to one that lies on a cycle, and to a shortest lasso through it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from iocheck import tuning
from iocheck.extmem.runs.compaction import compact
from iocheck.extmem.runs.delivery.owners import common_run
from iocheck.extmem.runs.passes import difference, first_half
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.streams import Lookup, members
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.reach.bfs import breadth_first
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import accepting_states, expand
from iocheck.search.reach.layer_log import LayerLog, Shallowest, path_to, shallowest
from iocheck.search.reach.search_state import Goal, Search


@stored("Orbit")
@dataclass
class Orbit:
    """A shortest cycle from a state's successor back to the state or, if there is none, all that it reaches."""

    cycle: Words | None
    reached: list[Run]


def orbit(stage: Stage, model: Model, key: Words, goal: Goal) -> Orbit:
    def has_returned(_: Stage, search: Search) -> bool:
        return stage.machine.peers.any(Lookup(search.visited).values(key)[0])

    start = common_run(stage.machine, Output(Shape(model.width)), key)
    successors = stage.call("successors", expand, model, [start], start.shape).runs
    search = stage.call(
        "search", breadth_first, model, successors, replace(goal, keep_layers=True, pause=has_returned)
    )
    if not has_returned(stage, search):
        return Orbit(None, search.visited)
    assert search.log is not None
    return Orbit(stage.call("path", path_to, model, search.log, key), [])


@stored("Hunt", OnMove.KEEP)
@dataclass
class Hunt:
    """Invariant: each source component of the survivors, which is an accepting cycle, has a candidate.

    `excluded` holds its own successors, and no state of those components.
    """

    candidates: Run
    excluded: list[Run] = field(default_factory=list)
    guesses: int = 0


def cycle_near(stage: Stage, model: Model, log: LayerLog, key: Words, goal: Goal) -> Words | None:
    """A shortest cycle that ends in an accepting state. There is one if the key is on an accepting cycle."""
    if Expander(stage.machine, model).acceptance(key)[0]:
        return stage.call("orbit", orbit, model, key, goal).cycle
    start = common_run(stage.machine, Output(Shape(model.width)), key)
    reached = stage.call("reach", breadth_first, model, [start], goal).visited
    return stage.call(
        "hunt", find_cycle, model, log, stage.call("accepting", accepting_states, model, reached), goal
    )


def find_cycle(stage: Stage, model: Model, log: LayerLog, survivors: Run, within: Goal) -> Words | None:
    """A shortest cycle that ends in an accepting state, from the survivors of OWCTY.

    A survivor may lie behind the cycles rather than on one. After a few guesses the candidates are
    halved, so this takes O(log n) breadth-first searches at worst.
    """
    hunt = stage.state(lambda: Hunt(survivors))
    keys = Output(Shape(model.width))
    while hunt.candidates.count:
        goal = replace(within, excluded=[*within.excluded, *hunt.excluded])
        if hunt.guesses < tuning.cycles.LASSO_GUESSES or hunt.candidates.count == 1:
            guess = stage.call("guess", shallowest, model, log, lambda rows: members([hunt.candidates], rows))
            key = Shallowest._make(guess).key
            found = stage.call("orbit", orbit, model, key, goal)
            if found.cycle is not None:
                return found.cycle
            reached = found.reached
            rest = stage.call(
                "rest", difference, [hunt.candidates], [*reached, common_run(stage.machine, keys, key)], keys
            )
        else:
            half = stage.call("half", first_half, hunt.candidates)
            reached = stage.call("reach", breadth_first, model, [half], goal).visited
            rest = stage.call("rest", difference, [hunt.candidates], reached, keys)
            if not rest.count:
                # This half reaches every source component, so it has a state in each.
                rest = half
                reached = []
        hunt.excluded = stage.call(
            "compact",
            compact,
            [*hunt.excluded, *reached],
            tuning.merges.COMPACTION_RATIO,
            keys._replace(on_disk=True),
        )
        hunt.candidates = rest
        hunt.guesses += 1
        stage.advance()
    return None

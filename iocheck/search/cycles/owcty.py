"""OWCTY (One Way Catch Them Young), and its external round.

Invariant: the set holds every state of every accepting cycle, and all its own successors. A round
keeps what the set's accepting states reach, then peels off states that have no predecessor left.
If a round loses no accepting state, each survivor has a predecessor and an accepting ancestor among
the survivors, so there is an accepting cycle. For a weak property, peeling alone decides.

I/O of an external round: a breadth-first search, sort(|E|) to count predecessors, and for each
peeled layer the blocks of the table that it touches. Sources: Černá and Pelánek 2003; Barnat, Brim
and Šimeček 2007.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from iocheck import tuning
from iocheck.extmem.runs.compaction import compact, reduce_to
from iocheck.extmem.runs.passes import difference, sweep, transform
from iocheck.extmem.runs.run import Run, Shape, Span, total
from iocheck.extmem.runs.set_kernels import SUM
from iocheck.extmem.runs.sink import Sink
from iocheck.extmem.runs.streams import Lookup, keys_of, merged, selected
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.merge_policies import Policy
from iocheck.search.model import Model
from iocheck.search.reach.bfs import breadth_first
from iocheck.search.reach.expansion import accepting_states, expand
from iocheck.search.reach.search_state import Goal


@stored("Round")
@dataclass
class Round:
    """The accepting states that survived. Unless `exact`, peeling may have stopped too soon."""

    accepting: Run
    exact: bool = True


@stored("Owcty", OnMove.KEEP)
@dataclass
class Owcty:
    accepting: Run


def owcty(stage: Stage, model: Model, accepting: Run, one_round: Callable[[Stage, Run], Round]) -> Run:
    """The accepting states that accepting cycles reach. It is empty if the property holds."""
    state = stage.state(lambda: Owcty(accepting))
    while state.accepting.count:
        result = stage.call("round", one_round, state.accepting)
        if result.accepting.count == state.accepting.count or (model.is_weak and result.exact):
            return result.accepting
        state.accepting = result.accepting
        stage.advance()
    return state.accepting


def external_round(stage: Stage, accepting: Run, *, model: Model, policy: Policy) -> Round:
    meter = stage.machine.meter
    states = [accepting]
    if not model.is_weak:
        with meter.phase("reach"):
            states = stage.call("reach", breadth_first, model, states, Goal(policy=policy)).visited
    with meter.phase("count", total(states)):
        counts, orphans = stage.call("count", _count_predecessors, model, states)
    with meter.phase("peel", total(states)):
        table = stage.call("peel", _peel, model, counts, orphans)
        return Round(stage.call("survivors", accepting_states, model, table))


def _count_predecessors(stage: Stage, model: Model, states: Sequence[Run]) -> list[Run]:
    """The table of in-degrees, and the states that are not in it."""
    shape = Shape(model.width, SUM)
    stage.machine.meter.next_pass_covers(total(states))
    counted = stage.call("expand", expand, model, states, shape).runs
    table = stage.call("table", transform, counted, Output(shape, on_disk=True), lambda rows: rows)
    few = stage.call("reduce", reduce_to, states)
    return [table, stage.call("orphans", difference, few, [table], Output(Shape(model.width)))]


@stored("Peeling", OnMove.KEEP)
@dataclass
class Peeling:
    """A state's values in `table` add up to its predecessors that are left, or are in `frontier`."""

    table: list[Run]
    frontier: Run
    peeled: int = 0
    layers: int = 0


def _peel(stage: Stage, model: Model, counts: Run, orphans: Run) -> list[Run]:
    """Decrements join the table as runs of their own, so that a layer does not rewrite it.

    No merge may be omitted here: a state peeled twice would decrement its successors twice.
    """
    state = stage.state(lambda: Peeling([counts], orphans))
    while state.frontier.count:
        stage.machine.meter.next_pass_covers(state.frontier.count)
        lost = stage.call("expand", expand, model, [state.frontier], counts.shape, weight=-1)
        decrements, frontier = stage.call("subtract", _subtract, state.table, lost.runs, counts.shape)
        table = stage.call(
            "compact",
            compact,
            [*state.table, decrements],
            tuning.merges.COMPACTION_RATIO,
            Output(counts.shape, on_disk=True),
        )
        state.peeled += state.frontier.count
        state.layers += 1
        state.table = table
        state.frontier = frontier
        stage.advance()
        stage.machine.meter.add_layers(state.layers, [frontier.count], [lost.counts.transitions])
        stage.machine.meter.count_merge(1)
        stage.machine.meter.reached(state.peeled)
    return state.table


def _subtract(stage: Stage, table: list[Run], lost: list[Run], shape: Shape) -> list[Run]:
    """The decrements as one run, and the states that they bring to 0."""

    def task(span: Span, decrements: Sink, orphans: Sink) -> None:
        lookup = Lookup(table)
        for rows in merged(lost, span):
            keys = keys_of(rows, shape.key_width)
            decrements.push(rows)
            orphans.push(selected(keys, lookup.values(keys) + rows[:, -1], False))

    cost = tuning.costs.DECREMENT + min(total(table) // (total(lost) + 1), tuning.costs.MOST_LOOKUP_PER_KEY)
    return sweep(stage, lost, cost, [Output(shape), Output(Shape(shape.key_width))], task).runs

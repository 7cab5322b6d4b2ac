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

from iocheck.extmem.runs.compaction import reduce_to, tidy
from iocheck.extmem.runs.passes import difference, sweep, transform
from iocheck.extmem.runs.run import Run, Shape, Span, total
from iocheck.extmem.runs.set_kernels import SUM
from iocheck.extmem.runs.sink import Output, Sink
from iocheck.extmem.runs.streams import Prober, keys_of, merged, selected
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.search.model import Model
from iocheck.search.reach.bfs import Goal, breadth_first
from iocheck.search.reach.expansion import accepting_states, expand


@stored("Round")
@dataclass
class Round:
    """The accepting states that survived. Unless `exact`, peeling may have stopped too soon."""

    accepting: Run
    exact: bool = True


@stored("Owcty")
@dataclass
class Owcty:
    accepting: Run


def owcty(step: Step, model: Model, accepting: Run, one_round: Callable[[Step, Run], Round]) -> Run:
    """The accepting states that accepting cycles reach. It is empty if the property holds."""
    state = step.state(lambda: Owcty(accepting))
    while state.accepting.count:
        result = step.call("round", one_round, state.accepting)
        if result.accepting.count == state.accepting.count or (model.weak and result.exact):
            return result.accepting
        state.accepting = result.accepting
        step.advance()
    return state.accepting


def external_round(step: Step, accepting: Run, *, model: Model, omit_merges: bool) -> Round:
    meter, states = step.machine.meter, [accepting]
    if not model.weak:
        with meter.phase("reach"):
            states = step.call("reach", breadth_first, model, states, Goal(omit_merges=omit_merges)).visited
    with meter.phase("count", total(states)):
        counts, orphans = step.call("count", _count_predecessors, model, states)
    with meter.phase("peel", total(states)):
        table = step.call("peel", _peel, model, counts, orphans)
        return Round(step.call("survivors", accepting_states, model, table))


def _count_predecessors(step: Step, model: Model, states: Sequence[Run]) -> list[Run]:
    """The table of in-degrees, and the states that are not in it."""
    shape = Shape(model.width, SUM)
    step.machine.meter.next_pass_covers(total(states))
    counted = step.call("expand", expand, model, states, shape).runs
    table = step.call("table", transform, counted, Output(shape, on_disk=True), lambda rows: rows)
    few = step.call("reduce", reduce_to, states)
    return [table, step.call("orphans", difference, few, [table], Output(Shape(model.width)))]


@stored("Peeling")
@dataclass
class Peeling:
    """A state's values in `table` add up to its predecessors that are left, or are in `frontier`."""

    table: list[Run]
    frontier: Run
    peeled: int = 0
    layers: int = 0


def _peel(step: Step, model: Model, counts: Run, orphans: Run) -> list[Run]:
    """Decrements join the table as runs of their own, so that a layer does not rewrite it.

    No merge may be omitted here: a state peeled twice would decrement its successors twice.
    """
    state = step.state(lambda: Peeling([counts], orphans))
    while state.frontier.count:
        step.machine.meter.next_pass_covers(state.frontier.count)
        lost = step.call("expand", expand, model, [state.frontier], counts.shape, weight=-1)
        decrements, frontier = step.call("subtract", _subtract, state.table, lost.runs, counts.shape)
        table = step.call("tidy", tidy, [*state.table, decrements], 2, Output(counts.shape, on_disk=True))
        state.peeled, state.layers = state.peeled + state.frontier.count, state.layers + 1
        state.table, state.frontier = table, frontier
        step.advance()
        step.machine.meter.add_layers(state.layers, [frontier.count], [lost.transitions])
        step.machine.meter.count_merge(1)
        step.machine.meter.reached(state.peeled)
    return state.table


def _subtract(step: Step, table: list[Run], lost: list[Run], shape: Shape) -> list[Run]:
    """The decrements as one run, and the states that they bring to 0."""

    def task(span: Span, decrements: Sink, orphans: Sink) -> None:
        prober = Prober(table)
        for rows in merged(lost, span):
            keys = keys_of(rows, shape.key_width)
            decrements.push(rows)
            orphans.push(selected(keys, prober.values(keys) + rows[:, -1], False))

    cost = 20 + min(total(table) // (total(lost) + 1), 5000)
    return sweep(step, lost, cost, [Output(shape), Output(Shape(shape.key_width))], task).runs

"""External MAP (maximal accepting predecessors), with merge omissions.

Each accepting state has a rank, and every state learns the greatest rank among its accepting
ancestors. A state that receives its own rank closes a cycle. Otherwise, a state on a cycle has
learnt a greater rank than its own, and the same one as the rest of its cycle. So the others stop
being accepting, states with equal ranks learnt form a *class*, and the next pass stays inside classes.

A pass works on nodes: a key followed by a class. Ranks are hashes, new for each pass, so that no
model orders them badly; a rank that two states share by chance only costs a false alarm.

I/O of a pass: sort(|E|) for each time that a state's value rises, O(log |V|) in expectation, and a
scan of the table for each merge. Sources: Brim, Černá, Moravec and Šimša 2004; Barnat, Brim,
Šimeček and Weber 2008.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iocheck.extmem.runs.compaction import reduce_to, tidy
from iocheck.extmem.runs.passes import sweep, transform
from iocheck.extmem.runs.run import Key, Run, Shape, Span, total
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sink import Output, Sink
from iocheck.extmem.runs.streams import Prober, keys_of, merged, selected, with_value
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.lasso import orbit
from iocheck.search.model import Model
from iocheck.search.reach.bfs import Goal
from iocheck.search.reach.expansion import expand, state_cost
from iocheck.search.reach.policy import MergePolicy

_RANK_BITS = 52


def ranks(keys: Words, seed: int) -> Words:
    """Positive pseudo-random numbers."""
    h = np.full(len(keys), seed, np.uint64)
    for column in (*keys.view(np.uint64).T, 0):
        h = (h ^ h >> 31 ^ column) * np.uint64(0x2545F4914F6CDD1D)
    return (h >> 64 - _RANK_BITS).view(np.int64) + 1


@stored("Map")
@dataclass
class Map:
    """Both runs hold nodes. `live` is None in the first pass, when all states are in class 1."""

    accepting: Run
    live: Run | None = None
    passes: int = 0


@stored("Propagation")
@dataclass
class Propagation:
    """Rows are a node and a rank that reaches it. `pending` ones were not compared with `table`."""

    frontier: Run
    table: list[Run] = field(default_factory=list)
    pending: list[Run] = field(default_factory=list)
    policy: MergePolicy = field(default_factory=lambda: MergePolicy(window=1))
    merging: bool = True
    # A state that received its own rank.
    closed: list[Key] = field(default_factory=list)
    done: int = 0
    layers: int = 0


def find_by_map(step: Step, model: Model, accepting: Run, omit_merges: bool) -> Words | None:
    """A shortest cycle that ends in an accepting state, if there is any."""
    nodes, meter = Output(Shape(model.width + 1), on_disk=True), step.machine.meter
    with meter.phase("map"):
        first = step.call("nodes", transform, [accepting], nodes, lambda keys: with_value(keys, 1))
        return step.call("passes", _passes, model, first, omit_merges)


def _passes(step: Step, model: Model, first: Run, omit_merges: bool) -> Words | None:
    state = step.state(lambda: Map(first))
    while state.accepting.count:
        result = step.call("propagate", _propagate, model, state, omit_merges)
        if result.closed:
            with step.machine.meter.phase("lasso"):
                found = step.call(
                    "orbit", orbit, model, np.array([min(result.closed)]), Goal(omit_merges=omit_merges)
                )
            if found.cycle is not None:
                return found.cycle
        else:
            table = step.call("reduce", reduce_to, result.table, on_disk=True)
            state.accepting, state.live = step.call("refine", _refine, model, state, table)
        state.passes += 1
        step.advance()
    return None


def _propagate(step: Step, model: Model, of: Map, omit_merges: bool) -> Propagation:
    machine, width, messages = step.machine, model.width, Shape(model.width + 1, MAX)

    def own_rank(nodes: Words) -> Words:
        return with_value(nodes, ranks(nodes[:, :width], of.passes))

    if step.value is None:
        seeds = step.call("seeds", transform, [of.accepting], Output(messages), own_rank)
        step.advance()
        step.value = Propagation(seeds)
    state: Propagation = step.value

    def improve(span: Span, frontier: Sink) -> list[int]:
        """Keep the ranks that are news to their nodes. Counts the merge's work, and the rows that it drops."""
        recent, table, live, dropped = (
            Prober(state.pending),
            Prober(state.table),
            Prober([of.live] if of.live else []),
            0,
        )
        for rows in merged(received.runs, span):
            rows = rows[rows[:, -1] > recent.values(keys_of(rows, width + 1))]
            if state.merging:
                nodes = keys_of(rows, width + 1)
                news = rows[:, -1] > table.values(nodes)
                rows = rows[news & (live.values(nodes) != 0) if of.live else news]
                dropped += len(nodes) - len(rows)
            own = rows[rows[:, -1] == ranks(rows[:, :width], of.passes)]
            if len(own):
                nodes = keys_of(own, width + 1)
                state.closed += selected(nodes, Prober([of.accepting]).values(nodes))[:1, :width].tolist()
            frontier.push(rows)
        return [table.work + live.work, dropped]

    while state.frontier.count and not state.closed:
        machine.meter.next_pass_covers(state.frontier.count)
        received = step.call("expand", expand, model, [state.frontier], messages)
        swept = step.call("improve", sweep, received.runs, 60, [Output(messages)], improve)
        (frontier,), layers = swept.runs, len(state.pending) + 1
        pending, cost = [*state.pending, frontier], 2 * state_cost(model)
        if state.merging or not frontier.count:
            state.table = step.call("tidy", tidy, [*state.table, *pending], 2, Output(messages, on_disk=True))
            state.policy.learn(layers, swept.counts[0], swept.counts[1] * cost * (layers - 1))
            pending = []
        state.layers += 1
        machine.meter.add_layers(state.layers, [frontier.count], [received.transitions])
        if not pending:
            machine.meter.count_merge(layers)
        state.frontier, state.pending, state.done = frontier, pending, state.done + state.frontier.count
        state.merging = not omit_merges or state.policy.is_due(
            len(pending) + 1, total(pending) + frontier.count, cost
        )
        step.advance()
        machine.meter.reached(state.done, f"pass {of.passes + 1}, {of.accepting.count:,} accepting")
    return state


def _refine(step: Step, model: Model, of: Map, table: list[Run]) -> list[Run]:
    """The accepting and the live nodes of the next pass."""
    width = model.width

    def task(span: Span, accepting: Sink, live: Sink) -> None:
        was_accepting, was_live = Prober([of.accepting]), Prober([of.live] if of.live else [])
        for rows in merged(table, span):
            # An omitted merge lets ranks stray into other classes.
            rows = selected(rows, was_live.values(keys_of(rows, width + 1))) if of.live else rows
            outranked = rows[:, -1] > ranks(rows[:, :width], of.passes)
            nodes = with_value(rows[:, :width], rows[:, -1])
            live.push(nodes)
            accepting.push(selected(nodes, was_accepting.values(keys_of(rows, width + 1)) * outranked))

    return sweep(step, table, 40, [Output(of.accepting.shape, on_disk=True)] * 2, task).runs

"""NEGC (negative cycles).

An edge that leaves an accepting state weighs -1 and any other 0, so an accepting cycle is a negative one. Distances
are relaxed in iterations, as by Bellman and Ford, and come to rest exactly if there is none. Invariant: a state's distance
is that of a walk, and some predecessor offers one as short. That is its *parent*. A cycle of parents is accepting, and
one appears at the latest when a distance passes the number of accepting states.

The paper starts at the initial state, keeps a pointer for each state, and walks to the root. On disk, each accepting
state starts at 0, so that only the automaton's components are entered. Parents are made only when the number of iterations
has doubled, and their cycles are found by pointer jumping. On the fly, all this begins anew on the layers so far, with
a budget.

I/O: sort(E) for each iteration at worst, and as many iterations as the longest path has edges;
O(sort(E) + sort(V) log V) for each look at the parents. Source: Brim, Černá, Krčál and Pelánek 2001.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import compact, reduce_to
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Shape, first_row, total
from iocheck.extmem.runs.sorter import resorted
from iocheck.extmem.runs.streams import Lookup, first_of_equals, keys_of, selected, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words
from iocheck.search.cycles.propagation.iterations import OfferPolicy, Propagation, hashes, iterate
from iocheck.search.cycles.propagation.pointers import POINTERS, on_a_cycle
from iocheck.search.cycles.propagation.region import Region
from iocheck.search.model import Model
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import expand

# A value is minus the distance, above a count that falls with each edge of weight 0. That count keeps the states on a
# cycle of weight 0 from being each other's parents.
_COUNT_BITS = 32
_FULL_COUNT = (1 << _COUNT_BITS) - 1
_AT_ZERO = 1


@stored("Relaxation", OnMove.KEEP_WITHOUT_CALLS, renamed={"propagation": "waves"})
@dataclass
class Relaxation:
    """`propagation.risen` has the states whose distance fell since the last look at the parents."""

    propagation: Propagation
    looked: int = 0
    looked_after: int = 0

    def is_due(self) -> bool:
        """On a cycle the same states fall again and again. Until then a look would cost more than the iterations."""
        propagation = self.propagation
        falls = propagation.done - self.looked_after
        return (
            propagation.count > tuning.cycles.LOOK_GROWTH * self.looked
            and 0 < tuning.cycles.FALLS_PER_LOOK * total(propagation.risen) <= falls
        )


def find_negative_cycle(stage: Stage, region: Region) -> Words | None:
    machine = stage.machine
    view = region.view

    policy = OfferPolicy(offers=partial(_offers, machine, view), slack=_FULL_COUNT)
    with machine.meter.phase("negc"):
        state = stage.state_from("begin", lambda own: Relaxation(_start(own, region)))
        propagation = state.propagation
        while propagation.frontier.count:
            is_last = propagation.edges > tuning.cycles.NEGC_BUDGET_FACTOR * region.budget
            if is_last or state.is_due():
                with machine.meter.phase("parents"):
                    key = stage.call("parents", _on_a_cycle_of_parents, view, propagation)
                cycle = None if key is None else stage.call("cycle", region.cycle_near, key)
                if is_last or cycle is not None:
                    return cycle
                propagation.settled = stage.call(
                    "settle",
                    compact,
                    [*propagation.settled, *propagation.risen],
                    tuning.merges.COMPACTION_RATIO,
                )
                propagation.risen = []
                state.looked = propagation.count
                state.looked_after = propagation.done
            else:
                iterate(stage, view, propagation, policy, f"iteration {propagation.count + 1:,}")
            stage.advance()
    return None


def _offers(machine: Machine, view: Model, rows: Words) -> Words:
    keys = keys_of(rows, view.width)
    values = rows[:, -1]
    accepts = view.is_weak or Expander(machine, view).acceptance(keys) != 0
    return with_value(keys, np.where(accepts, (values | _FULL_COUNT) + _FULL_COUNT + 1, values - 1))


def _start(stage: Stage, region: Region) -> Propagation:
    table = stage.call("table", region.table, _AT_ZERO)

    def first(keys: Words) -> Words:
        inside = selected(keys, Lookup([table]).values(keys))
        return _offers(stage.machine, region.view, with_value(inside, _AT_ZERO))

    return Propagation(
        [table], stage.call("first", transform, [region.accepting], Output(table.shape), first)
    )


def _on_a_cycle_of_parents(stage: Stage, view: Model, propagation: Propagation) -> Words | None:
    """Pointers are hashes of states, so a rare collision may give a state that is on no cycle."""
    width = view.width
    (risen,) = stage.call("union", reduce_to, propagation.risen, 1)

    def names(rows: Words) -> Words:
        return hashes(rows, width, propagation.count, tuning.cycles.POINTER_BITS)

    def signed(rows: Words) -> Words:
        return np.column_stack([_offers(stage.machine, view, rows), names(rows)])

    def pointers(offers: Words) -> Words:
        best = offers[np.roll(first_of_equals(offers[:, :width]), -1)]
        values = Lookup([risen]).values(keys_of(best, width))
        best = best[(values != 0) & (best[:, width] >= values)]
        return np.column_stack([names(best), best[:, -1]])

    senders = stage.call("senders", transform, [risen], Output(Shape(width + 2)), signed)
    stage.machine.meter.next_pass_covers(senders.count)
    offers = stage.call("offers", expand, view, [senders], senders.shape).runs
    name = stage.call("cycle", on_a_cycle, stage.call("pointers", resorted, offers, POINTERS, pointers))
    if name is None:
        return None
    named = stage.call(
        "named",
        transform,
        [risen],
        Output(Shape(width)),
        lambda rows: keys_of(rows[names(rows) == name], width),
    )
    return np.array([first_row(named)])

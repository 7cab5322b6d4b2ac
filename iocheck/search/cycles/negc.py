"""NEGC (negative cycles).

An edge that leaves an accepting state weighs -1 and any other 0, so an accepting cycle is a negative one. Distances
are relaxed in waves, as by Bellman and Ford, and come to rest exactly if there is none. Invariant: a state's distance
is that of a walk, and some predecessor offers one as short. That is its *parent*. A cycle of parents is accepting, and
one appears at the latest when a distance passes the number of accepting states.

The paper starts at the initial state, keeps a pointer for each state, and walks to the root. On disk, each accepting
state starts at 0, so that only the automaton's components are entered. Parents are made only when the number of waves
has doubled, and their cycles are found by pointer jumping. On the fly, all this begins anew on the layers so far, with
a budget.

I/O: sort(E) for each wave at worst, and as many waves as the longest path has edges; O(sort(E) + sort(V) log V) for
each look at the parents. Source: Brim, Černá, Krčál and Pelánek 2001.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import reduce_to, tidy
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Shape, first_row, total
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.runs.sorter import resorted
from iocheck.extmem.runs.streams import Prober, first_of_equals, keys_of, selected, with_value
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.spreading.pointers import POINTERS, on_a_cycle
from iocheck.search.cycles.spreading.region import Region
from iocheck.search.cycles.spreading.waves import Rule, Waves, hashes, next_wave
from iocheck.search.model import Model
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import expand

# A value is minus the distance, above a count that falls with each edge of weight 0. That count keeps the states on a
# cycle of weight 0 from being each other's parents.
_COUNT_BITS = 32
_FULL_COUNT = (1 << _COUNT_BITS) - 1
_AT_ZERO = 1
_LOOK_GROWTH, _FALLS_PER_LOOK = 2, 6
_NAME_BITS = 62
# Parents close a cycle only after some waves, and each of those takes most edges.
_BUDGET_FACTOR = 4


@stored("Relaxation")
@dataclass
class Relaxation:
    """`waves.risen` has the states whose distance fell since the last look at the parents."""

    waves: Waves
    looked: int = 0
    looked_after: int = 0

    def is_due(self) -> bool:
        """On a cycle the same states fall again and again. Until then a look would cost more than the waves."""
        waves = self.waves
        falls = waves.done - self.looked_after
        return waves.count > _LOOK_GROWTH * self.looked and 0 < _FALLS_PER_LOOK * total(waves.risen) <= falls


def find_negative_cycle(step: Step, region: Region) -> Words | None:
    machine, view = step.machine, region.view

    rule = Rule(offers=partial(_offers, machine, view), slack=_FULL_COUNT)
    with machine.meter.phase("negc"):
        if step.value is None:
            step.value = Relaxation(step.call("start", _start, region))
            step.advance()
        state: Relaxation = step.value
        waves = state.waves
        while waves.frontier.count:
            is_last = waves.edges > _BUDGET_FACTOR * region.budget
            if is_last or state.is_due():
                with machine.meter.phase("parents"):
                    key = step.call("parents", _on_a_cycle_of_parents, view, waves)
                cycle = None if key is None else step.call("cycle", region.cycle_near, key)
                if is_last or cycle is not None:
                    return cycle
                waves.settled, waves.risen = step.call("settle", tidy, [*waves.settled, *waves.risen], 2), []
                state.looked, state.looked_after = waves.count, waves.done
            else:
                next_wave(step, view, waves, rule, f"wave {waves.count + 1:,}")
            step.advance()
    return None


def _offers(machine: Machine, view: Model, rows: Words) -> Words:
    keys, values = keys_of(rows, view.width), rows[:, -1]
    accepts = view.weak or Expander(machine, view).acceptance(keys) != 0
    return with_value(keys, np.where(accepts, (values | _FULL_COUNT) + _FULL_COUNT + 1, values - 1))


def _start(step: Step, region: Region) -> Waves:
    table = step.call("table", region.table, _AT_ZERO)

    def first(keys: Words) -> Words:
        inside = selected(keys, Prober([table]).values(keys))
        return _offers(step.machine, region.view, with_value(inside, _AT_ZERO))

    return Waves([table], step.call("first", transform, [region.accepting], Output(table.shape), first))


def _on_a_cycle_of_parents(step: Step, view: Model, waves: Waves) -> Words | None:
    """Pointers are hashes of states, so a rare collision may give a state that is on no cycle."""
    width, (risen,) = view.width, step.call("union", reduce_to, waves.risen, 1)

    def names(rows: Words) -> Words:
        return hashes(rows, width, waves.count, _NAME_BITS)

    def signed(rows: Words) -> Words:
        return np.column_stack([_offers(step.machine, view, rows), names(rows)])

    def pointers(offers: Words) -> Words:
        best = offers[np.roll(first_of_equals(offers[:, :width]), -1)]
        values = Prober([risen]).values(keys_of(best, width))
        best = best[(values != 0) & (best[:, width] >= values)]
        return np.column_stack([names(best), best[:, -1]])

    senders = step.call("senders", transform, [risen], Output(Shape(width + 2)), signed)
    step.machine.meter.next_pass_covers(senders.count)
    offers = step.call("offers", expand, view, [senders], senders.shape).runs
    name = step.call("cycle", on_a_cycle, step.call("pointers", resorted, offers, POINTERS, pointers))
    if name is None:
        return None
    named = step.call(
        "named",
        transform,
        [risen],
        Output(Shape(width)),
        lambda rows: keys_of(rows[names(rows) == name], width),
    )
    return np.array([first_row(named)])

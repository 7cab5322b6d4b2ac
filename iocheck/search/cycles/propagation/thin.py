"""Many thin iterations of the pivots' searches at once, in RAM.

A flood finds the states that the frontier reaches next, one look-up gives their values, and the values are passed on among
them until none rises. That keeps the invariant of `iterations`, as a risen state that the flood did not expand
is in the new frontier.

I/O: the blocks of the table that those states touch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import compact
from iocheck.extmem.runs.delivery.owners import all_rows, common_run
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.streams import Lookup, keys_of, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.search.cycles.propagation import kernels
from iocheck.search.cycles.propagation.iterations import Propagation
from iocheck.search.model import ERROR, Model
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.flood import FREE, flood, is_thin, revisit


class Leap(NamedTuple):
    """The sorted `rows` of the states that have risen, at all ranks. Some are the new `frontier`."""

    rows: Words
    frontier: Words
    transitions: int


def leap(
    stage: Stage, view: Model, propagation: Propagation, class_shift: int, marks: bool, detail: str
) -> Words | None:
    """In place of `iterate`, if the frontier is thin. Returns the rows that have risen, or None if it has done nothing.

    With `marks`, an accepting state sets the last bit of what it takes.
    """
    machine = stage.machine
    # A propagation that ends after a few iterations is better left to them.
    is_long = propagation.count >= tuning.cycles.ITERATIONS_BEFORE_A_LEAP
    if not is_long or propagation.frontier.count > tuning.cycles.WIDEST_LEAPING_FRONTIER:
        return None
    earlier = stage.call("compact risen", compact, propagation.risen, 2)
    made = _passed_on(machine, view, propagation, class_shift, marks)
    if made is None:
        return None
    output = Output(propagation.frontier.shape)
    propagation.risen = [*earlier, common_run(machine, output, made.rows)]
    propagation.frontier = common_run(machine, output, made.frontier)
    propagation.done += len(made.rows)
    propagation.count += 1
    propagation.edges += made.transitions + tuning.cycles.ITERATION_EDGES
    machine.meter.add_layers(propagation.count, [len(made.rows)], [made.transitions])
    machine.meter.count_merge(1)
    machine.meter.reached(propagation.done, detail)
    return made.rows


def _passed_on(
    machine: Machine, view: Model, propagation: Propagation, class_shift: int, marks: bool
) -> Leap | None:
    """None if the memory is too small."""
    width = view.width
    offering = np.concatenate(list(map(np.copy, all_rows(propagation.frontier))))
    offering = offering[np.lexsort(offering.T[::-1])]
    sources = common_run(machine, Output(Shape(width)), keys_of(offering, width))
    most = tuning.cycles.MOST_LEAP_BYTES // (8 * (width + 1))
    leeway = FREE._replace(states=most // 2)
    if not is_thin(machine, view, [sources], [], leeway):
        return None
    found = flood(machine, view, None, [sources], leeway, ERROR)
    if not found.sizes or len(found.rows) > most:
        return None
    expander = Expander(machine, view)
    again = revisit(expander, found)
    order = np.lexsort(found.rows.T[::-1])
    keys = found.rows[order]
    before = _values_of(machine, [*propagation.settled, *propagation.risen], keys)
    again.values[order] = before
    # A pivot offers more than the table has for it.
    offers = np.zeros(len(keys), np.int64)
    offers[np.lexsort(found.rows[: len(offering)].T[::-1])] = offering[:, -1]
    accepts = (expander.acceptance(found.rows) != 0).astype(np.int64) * marks
    queue = np.empty(len(keys) + 1, np.int32)
    kernels.pass_on_in_flood(*again, offers, accepts, class_shift, queue, len(queue))
    after = again.values[order]
    has_risen = after != before
    is_left = has_risen & (order >= again.ends[-2])
    rows, frontier = (with_value(keys[chosen], after[chosen]) for chosen in (has_risen, is_left))
    return Leap(rows, frontier, found.counts.transitions)


def _values_of(machine: Machine, table: list[Run], keys: Words) -> Words:
    """Each is at one rank."""
    own = Lookup(table).values(keys)
    return np.array(machine.peers.sum(own), np.int64) if machine.peers.size > 1 else own

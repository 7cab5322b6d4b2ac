"""The base case of the ranked searches: a class that fits in the buffer is finished there.

I/O: sort(V), to bring the states of each class together.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.spreading import small_kernels as kernels
from iocheck.search.cycles.spreading.region import Region
from iocheck.search.reach.expander import Expander

# So that a stop need not wait long, and the edges can be counted in 32 bits.
_MOST_EDGES = 1 << 25
_WORK_ARRAYS = 6


@stored("SmallClasses")
@dataclass
class SmallClasses:
    """The rows before `position` are done with, but for the `large` classes. `closed` is on an accepting cycle."""

    position: int = 0
    large: list[int] = field(default_factory=list)
    closed: Words | None = None
    edges: int = 0


def _edges_per_state(region: Region) -> int:
    return 2 + 3 * region.search.transitions // (2 * region.search.states)


def _bytes_per_state(region: Region) -> int:
    """A row, its share of a hash table, its edges, the work arrays, and numpy's passing copies."""
    return 8 * (region.view.width + 1) + 4 * (4 + _edges_per_state(region) + _WORK_ARRAYS) + 16


def room(machine: Machine, region: Region) -> int:
    """The number of states that fit."""
    return max(
        2, min(machine.lendable_by_all() // _bytes_per_state(region), _MOST_EDGES // _edges_per_state(region))
    )


def finish_small_classes(step: Step, region: Region, by_class: Run) -> SmallClasses:
    """A row is a class above a bit for a pivot, and a key. All rows of a class are at one rank."""
    machine, state = step.machine, step.state(SmallClasses)
    size = min(room(machine, region), by_class.held)
    with machine.lending(size * _bytes_per_state(region)):
        for is_busy in step.turns(lambda: state.position < by_class.held and state.closed is None):
            if is_busy:
                _finish_some(machine, region, by_class, size, state)
                machine.meter.reached(state.position, "classes that fit in the buffer")
    peers = machine.peers
    closed = peers.first_rows(
        np.empty((0, region.view.width), np.int64) if state.closed is None else state.closed
    )
    large = [number for numbers in peers.gather(state.large) for number in numbers]
    return SmallClasses(by_class.count, large, closed if len(closed) else None, *peers.sum([state.edges]))


def _finish_some(machine: Machine, region: Region, by_class: Run, size: int, state: SmallClasses) -> None:
    rows = next(by_class.stretches(state.position, size))
    first, last = (int(row[0]) >> 1 for row in rows[[0, -1]])
    is_cut = state.position + len(rows) < by_class.held
    if state.large[-1:] == [first] or (first == last and is_cut):
        rows = rows[: rows[:, 0].searchsorted(2 * first + 2)]
        state.large += [first] * (state.large[-1:] != [first])
    else:
        rows = rows[: rows[:, 0].searchsorted(2 * last)] if is_cut else rows
        if not _finish(machine, region, rows, state):
            state.large += np.unique(rows[:, 0] >> 1).tolist()
    state.position += len(rows)


def _finish(machine: Machine, region: Region, rows: Words, state: SmallClasses) -> bool:
    """Returns whether the edges had room."""
    n, bits = len(rows), (2 * len(rows)).bit_length()
    table, edges = (
        np.full(1 << bits, -1, np.int32),
        np.empty(n * _edges_per_state(region) + region.view.page_rows, np.int32),
    )
    starts, accepts, classes, plain, marked = np.empty((_WORK_ARRAYS - 1, n + 1), np.int32)
    count = kernels.link(
        *Expander(machine, region.view).native, rows, n, table, bits, starts, edges, len(edges), accepts
    )
    if count >= 0:
        classes[:], pivots = n, np.flatnonzero(rows[:, 0] & 1).astype(np.int32)
        found = kernels.closing_pivot(
            pivots, len(pivots), state.position, starts, edges, accepts, classes, plain, marked
        )
        state.closed, state.edges = (
            None if found < 0 else rows[found, None, 1:].copy(),
            state.edges + count + n,
        )
    return count >= 0

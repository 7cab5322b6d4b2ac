"""The base case of the pivots' searches: a class that fits in the buffer is finished there.

I/O: sort(V), to bring the states of each class together.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.propagation import small_kernels as kernels
from iocheck.search.cycles.propagation.region import Region
from iocheck.search.reach.expander import Expander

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
        2,
        min(
            machine.lendable_by_all() // _bytes_per_state(region),
            tuning.cycles.MOST_SMALL_CLASS_EDGES // _edges_per_state(region),
        ),
    )


def finish_small_classes(stage: Stage, region: Region, by_class: Run) -> SmallClasses:
    """A row is a class above a bit for a pivot, and a key. All rows of a class are at one rank."""
    machine = stage.machine
    state = stage.state(SmallClasses)
    size = min(room(machine, region), by_class.held)
    with machine.lending(size * _bytes_per_state(region)):
        for is_busy in stage.turns(lambda: state.position < by_class.held and state.closed is None):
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
        if state.large[-1:] != [first]:
            state.large.append(first)
    else:
        rows = rows[: rows[:, 0].searchsorted(2 * last)] if is_cut else rows
        if not _finish(machine, region, rows, state):
            state.large += np.unique(rows[:, 0] >> 1).tolist()
    state.position += len(rows)


def _finish(machine: Machine, region: Region, rows: Words, state: SmallClasses) -> bool:
    """Returns whether the edges had room."""
    n = len(rows)
    bits = (2 * len(rows)).bit_length()
    table = np.full(1 << bits, -1, np.int32)
    edges = np.empty(n * _edges_per_state(region) + region.view.successors.page_rows, np.int32)
    starts, accepts, classes, plain, marked = np.empty((_WORK_ARRAYS - 1, n + 1), np.int32)
    count = kernels.link(
        *Expander(machine, region.view).native, rows, n, table, bits, starts, edges, len(edges), accepts
    )
    if count >= 0:
        classes[:] = n
        pivots = np.flatnonzero(rows[:, 0] & 1).astype(np.int32)
        found = kernels.closing_pivot(
            pivots, len(pivots), state.position, starts, edges, accepts, classes, plain, marked
        )
        state.closed = None if found < 0 else rows[found, None, 1:].copy()
        state.edges = state.edges + count + n
    return count >= 0

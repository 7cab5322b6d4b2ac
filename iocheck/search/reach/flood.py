"""Many thin layers at once, in RAM: sorting each of them would cost more than expanding it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run, total
from iocheck.extmem.runs.sorter import spare_words
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.reach import expansion_kernels as kernels
from iocheck.search.reach.expansion import Expander
from iocheck.search.reach.expansion_kernels import DEADLOCKS, DEPTH, FILLED, ROW

# Beyond these the hash table leaves the processor's cache, and sorting is the faster.
_MOST_ROWS = 1 << 18
_WIDEST = 4096


class Flooded(NamedTuple):
    """`rows` are the new keys, each with its depth, in order of depth. `spare` is room to sort them.

    `transitions` has an entry for each layer that was expanded.
    """

    transitions: list[int]
    rows: Words
    spare: Words
    deadlocks: int


def _room(machine: Machine, model: Model) -> int:
    return min(_MOST_ROWS, machine.sort_words // (model.width + 1 + spare_words(model.width + 1)))


def is_thin(machine: Machine, model: Model, known: Sequence[Run]) -> bool:
    return total(known) <= 2 * min(_WIDEST, _room(machine, model) // 8) - known[-1].count


def flood(
    machine: Machine, model: Model, known: Sequence[Run], depth: int, layers: int, states: int, stop_on: int
) -> Flooded:
    """Search on from the last of the `known` layers, which is at `depth`, for up to `layers` layers or about `states`."""
    width, seeds = model.width, total(known)
    room = min(_room(machine, model), seeds + states + 8 * _WIDEST)
    buffer = machine.sort_buffer(0)
    rows, spare = buffer[: room * (width + 1)].reshape(room, -1), buffer[room * (width + 1) :]
    bits = (2 * room).bit_length()
    table = spare.view(np.int32)[: 1 << bits]
    table[:] = -1
    filled = 0
    for run in known:
        for keys in run.chunks():
            rows[filled : filled + len(keys), :width] = keys
            filled += len(keys)
    expander = Expander(machine, model)
    cursor = expander.cursor
    cursor[[ROW, FILLED, DEPTH]] = seeds - known[-1].count, seeds, depth
    steps = np.empty(min(layers, room), np.int64)
    bounds = seeds + max(states, 1), depth + len(steps), _WIDEST
    done = kernels.flood(*expander.native, rows, room, table, bits, *bounds, stop_on, cursor, steps)
    return Flooded(steps[:done].tolist(), rows[seeds : cursor[FILLED]], spare, int(cursor[DEADLOCKS]))

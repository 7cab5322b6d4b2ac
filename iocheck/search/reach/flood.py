"""Many thin layers at once, in RAM: sorting each of them would cost more than expanding it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run, total
from iocheck.extmem.runs.sorter import spare_words
from iocheck.native.jit import Words, address_in
from iocheck.search.model import EVERY_EDGE, SLACK, Batch, Model
from iocheck.search.reach import flood_kernels as kernels

# Beyond these the hash table leaves the processor's cache, and sorting is the faster.
_MOST_ROWS = 1 << kernels.ROW_BITS
_WIDEST = 4096
_BATCH_ROWS = 8192


class Flooded(NamedTuple):
    """`keys` are the new ones, in order of depth. `spare` is room for as many rows of a word more, and to sort them.

    `sizes` and `transitions` have an entry for each new layer.
    """

    sizes: list[int]
    transitions: list[int]
    keys: Words
    spare: Words
    deadlocks: int


def _room(machine: Machine, model: Model) -> int:
    return min(_MOST_ROWS, machine.sort_words // (2 * model.width + 1 + spare_words(model.width + 1)))


def is_thin(machine: Machine, model: Model, known: Sequence[Run]) -> bool:
    return total(known) <= 2 * min(_WIDEST, _room(machine, model) // 8) - known[-1].count


def flood(
    machine: Machine,
    model: Model,
    batch: Batch | None,
    known: Sequence[Run],
    layers: int,
    states: int,
    stop_on: int,
) -> Flooded:
    """Search on from the last of the `known` layers, for up to `layers` layers or about `states`."""
    width, seeds = model.width, total(known)
    room = min(_room(machine, model), seeds + states + 8 * _WIDEST)
    buffer = machine.sort_buffer(0)
    rows, spare = buffer[: room * width].reshape(room, width), buffer[room * width :]
    bits = (2 * room).bit_length()
    spare.view(np.int32)[: 1 << bits] = -1
    filled = 0
    for run in known:
        for keys in run.chunks():
            rows[filled : filled + len(keys)] = keys
            filled += len(keys)
    page_rows = max(model.page_rows, min(_BATCH_ROWS, machine.plan.chunk_rows(width)) if batch else 0)
    page, hashes = np.empty((page_rows + 8) * width + SLACK, np.int64), np.empty(page_rows, np.int64)
    workspaces = model.workspace(), batch.workspace(EVERY_EDGE) if batch else page
    sizes, steps = np.empty((2, min(layers, room)), np.int64)
    limits = [room, bits, seeds + max(states, 1), len(steps), _WIDEST, stop_on, page_rows]
    addresses = map(address_in, (spare, *workspaces, page, hashes))
    functions = model.function, batch.function if batch else 0
    job = np.array([*functions, *limits, seeds - known[-1].count, seeds, 0, *addresses], np.int64)
    done = kernels.flood_layers(job, rows, width, sizes, steps)
    new = rows[seeds : job[kernels.FILLED]]
    return Flooded(sizes[:done].tolist(), steps[:done].tolist(), new, spare, int(job[kernels.DEADLOCKS]))

"""Many thin layers at once, in RAM: sorting each of them would cost more than expanding it.

So would sending it. Every rank therefore makes the whole of such layers, and keeps what it owns.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery.owners import all_rows, ownership
from iocheck.extmem.runs.run import Run, Shape, agreed, total
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sink import Output, joined, run_of
from iocheck.extmem.runs.sorter import sort, spare_words
from iocheck.extmem.runs.streams import selected
from iocheck.native.jit import Words, address_in
from iocheck.search.model import EVERY_EDGE, SLACK, Batch, Model, tally_count
from iocheck.search.reach import flood_kernels as kernels
from iocheck.search.reach.expander import Expander

# Beyond these the hash table leaves the processor's cache, and sorting is the faster.
_MOST_ROWS = 1 << kernels.ROW_BITS
_WIDEST = 4096
_MEAN_LAYERS = 16
_BATCH_ROWS = 8192
# Workers sort shares of the keys.
_MOST_SHARES, _LEAST_SHARE = 8, 10_000


class Flooded(NamedTuple):
    """`keys` are the new ones, in order of depth. `spare` is room for as many rows of a word more, and to sort them.

    `sizes` and `transitions` have an entry for each new layer.
    """

    sizes: list[int]
    transitions: list[int]
    keys: Words
    spare: Words
    deadlocks: int
    fired: Words


def _room(machine: Machine, model: Model) -> int:
    words = machine.peers.least(machine.sort_words)
    return min(_MOST_ROWS, words // (2 * model.width + 1 + spare_words(model.width + 1)))


def _mean_of(window: int) -> int:
    """Where merges are rare, one wide layer among thin ones does not end a flood, since that would cost several."""
    return _MEAN_LAYERS if window >= 4 * _MEAN_LAYERS else 1


def is_thin(machine: Machine, model: Model, known: Sequence[Run], sizes: Sequence[int], window: int) -> bool:
    """Whether a flood of `window` layers should follow the `known` ones. `sizes` are those of all layers."""
    rows = total(known) + known[-1].count
    # That spares the ranks a meeting.
    if rows > max(_MOST_ROWS // 2, 2 * _WIDEST):
        return False
    room, count = _room(machine, model), _mean_of(window)
    widest = min(_WIDEST, room // 8)
    is_thin_on_average = count > 1 and sum(sizes[-count:]) <= count * widest
    return rows <= (room // 2 if is_thin_on_average else 2 * widest)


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
    room = min(_room(machine, model), 2 * seeds + states + 8 * _WIDEST)
    buffer = machine.sort_buffer(0)
    rows, spare = buffer[: room * width].reshape(room, width), buffer[room * width :]
    bits = (2 * room).bit_length()
    spare.view(np.int32)[: 1 << bits] = -1
    filled = 0
    for run in known:
        for keys in all_rows(run):
            rows[filled : filled + len(keys)] = keys
            filled += len(keys)
    page_rows = max(
        model.page_rows, machine.peers.least(min(_BATCH_ROWS, machine.plan.chunk_rows(width))) * bool(batch)
    )
    page, hashes = np.empty((page_rows + 8) * width + SLACK, np.int64), np.empty(page_rows, np.int64)
    workspaces = model.workspace(), batch.workspace(EVERY_EDGE) if batch else page
    sizes, steps = np.empty((2, min(layers, room)), np.int64)
    limits = [room, bits, seeds + max(states, 1), len(steps), _WIDEST, stop_on, page_rows]
    fired, first = np.zeros(tally_count(model), np.int64), seeds - known[-1].count
    tallies = workspaces[0][model.tallies], workspaces[1][batch.tallies] if batch else np.zeros_like(fired)
    addresses = map(address_in, (spare, *workspaces, page, hashes, *tallies, fired))
    functions = model.function, batch.function if batch else 0
    job = np.array([*functions, *limits, first, seeds, 0, len(fired), first, *addresses], np.int64)
    done = kernels.flood_layers(job, rows, width, sizes, steps, _mean_of(layers))
    new = rows[seeds : job[kernels.FILLED]]
    machine.peers.check_same("layers", [done, len(new)])
    if len(fired) and len(uncounted := rows[job[kernels.KEPT_ROWS] : job[kernels.FRONTIER]]):
        fired += Expander(machine, model).count(uncounted)[2:]
    return Flooded(
        sizes[:done].tolist(), steps[:done].tolist(), new, spare, int(job[kernels.DEADLOCKS]), fired
    )


class Layers(NamedTuple):
    """`parts` are disjoint runs, each of one or more layers. `depths` and `logged` have rows of a key and its depth."""

    parts: list[Run]
    depths: Run
    logged: Run | None


def as_runs(machine: Machine, flooded: Flooded, depth: int, apart: int, log: Output | None) -> Layers:
    """The first layer is at `depth`. The last `apart` layers each get a part of their own."""
    sizes, width = np.array(flooded.sizes, np.int64), flooded.keys.shape[1]
    starts, joint = np.append(0, np.cumsum(sizes)), max(0, len(sizes) - apart)
    shares = min(
        machine.peers.least(machine.plan.workers), _MOST_SHARES, int(starts[joint]) // _LEAST_SHARE + 1
    )
    inner = starts.searchsorted(np.arange(shares) * starts[joint] // shares).tolist()
    cuts = sorted({*(min(cut, joint) for cut in inner), *range(joint, len(sizes) + 1)})
    shape, words, own = Shape(width, MAX), max(width + 1, spare_words(width)), flooded.keys
    if machine.peers.size > 1:
        marks = ownership(machine, shape, own)
        starts = np.append(0, np.cumsum(marks))[starts]
        own, sizes = selected(own, marks), np.diff(starts)
    outputs = [output.opened(machine) for output in (Output(shape), log) if output]

    def work(_: int, layers: tuple[int, int]) -> list[Run]:
        first, end = layers
        keys, spare = own[starts[first] : starts[end]], flooded.spare[starts[first] * words :]
        rows = spare[: len(keys) * (width + 1)].reshape(len(keys), width + 1)
        kernels.add_depths(keys, width, sizes[first:], end - first, depth + first, rows)
        tagged = [run_of(machine, output, [rows]) for output in outputs]
        sort(keys, spare)
        return [run_of(machine, Output(Shape(width)), [keys]), *tagged]

    tasks = list(itertools.pairwise(cuts))
    made = machine.pool.map(work, tasks) if shares > 1 else [work(0, task) for task in tasks]
    parts, *tagged = zip(*made, strict=True)
    depths, *logged = (joined(Run(machine, shape), runs) for runs in tagged)
    agreed(machine, [*parts, depths, *logged])
    return Layers(list(parts), depths, logged[0] if logged else None)

"""Many thin layers at once, in RAM: sorting each of them would cost more than expanding it.

So would sending it. Every rank therefore makes the whole of such layers, and keeps what it owns.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery.owners import all_rows, common_run, ownership
from iocheck.extmem.runs.row_sort import sort, spare_words
from iocheck.extmem.runs.run import Run, Shape, agreed, total
from iocheck.extmem.runs.set_kernels import MAX, select
from iocheck.extmem.runs.sink import joined, run_of
from iocheck.extmem.runs.streams import selected
from iocheck.extmem.runs.writer import Output
from iocheck.native.jit import Ints, Words, address_in
from iocheck.native.records import as_words, from_words
from iocheck.search.model import EVERY_EDGE, SLACK, Batch, Model, StepCounts
from iocheck.search.reach import flood_kernels as kernels
from iocheck.search.reach.expander import Expander

_MOST_ROWS = 1 << kernels.ROW_BITS


class Flooded(NamedTuple):
    """`rows` are the keys of the known layers, and from `first_new` on the new ones, in order of depth.

    `spare` is room for as many rows of a word more, and to sort them.
    `sizes` and `transitions` have an entry for each new layer.
    """

    sizes: list[int]
    transitions: list[int]
    rows: Words
    # Where the last known layer begins, which was expanded first.
    first_expanded: int
    first_new: int
    spare: Words
    counts: StepCounts

    @property
    def keys(self) -> Words:
        return self.rows[self.first_new :]


class Leeway(NamedTuple):
    """The layers and states that the merge policy lets be pending."""

    layers: int
    states: int

    @property
    def are_merges_rare(self) -> bool:
        return self.layers >= 4 * tuning.layers.FLOOD_MEAN_LAYERS

    @property
    def mean_of(self) -> int:
        """One wide layer among thin ones should not end a flood if that would cost several merges."""
        return tuning.layers.FLOOD_MEAN_LAYERS if self.are_merges_rare else 1

    @property
    def widest(self) -> int:
        """Without a flood every few layers need a merge, which may cost more than sorting them saves."""
        worth = self.states // (tuning.merges.MOST_AT_RISK * tuning.merges.MOST_PENDING_RUNS)
        return max(tuning.layers.WIDEST_FLOODED_LAYER, worth if self.are_merges_rare else 0)


# Where there are no merges.
FREE = Leeway(
    tuning.layers.MOST_FLOOD_ENTRIES,
    tuning.layers.WIDEST_FLOODED_LAYER * tuning.merges.MOST_AT_RISK * tuning.merges.MOST_PENDING_RUNS,
)


def _room(machine: Machine, model: Model) -> int:
    words = machine.peers.least(machine.sort_words * machine.plan.workers)
    most = _MOST_ROWS if machine.peers.size == 1 else tuning.layers.MOST_FLOOD_ENTRIES
    return min(most, words // (2 * model.width + 1 + spare_words(model.width + 1)))


def is_thin(
    machine: Machine, model: Model, known: Sequence[Run], sizes: Sequence[int], leeway: Leeway
) -> bool:
    """Whether a flood should follow the `known` ones. `sizes` are those of all layers."""
    rows = total(known) + known[-1].count
    # That spares the ranks a collective call.
    if rows > 2 * leeway.mean_of * leeway.widest:
        return False
    room = _room(machine, model)
    count = leeway.mean_of
    widest = min(leeway.widest, room // 8)
    is_thin_on_average = count > 1 and sum(sizes[-count:]) <= count * widest
    return rows <= (room // 2 if is_thin_on_average else 2 * widest)


def flood(
    machine: Machine,
    model: Model,
    batch: Batch | None,
    known: Sequence[Run],
    leeway: Leeway,
    stop_on: int,
) -> Flooded:
    """Search on from the last of the `known` layers, as far as `leeway` allows."""
    width = model.width
    seeds = total(known)
    room = min(_room(machine, model), 2 * seeds + leeway.states + 8 * leeway.widest)
    buffer = machine.sort_memory()
    rows = buffer[: room * width].reshape(room, width)
    spare = buffer[room * width :]
    bits = (2 * room).bit_length()
    spare.view(np.int32)[: 1 << bits] = -1
    filled = 0
    for run in known:
        for keys in all_rows(run):
            rows[filled : filled + len(keys)] = keys
            filled += len(keys)
    page_rows = model.successors.page_rows
    if batch:
        most = machine.peers.least(min(tuning.layers.FLOOD_BATCH_ROWS, machine.plan.chunk_rows(width)))
        page_rows = max(page_rows, most)
    page = np.empty((page_rows + 8) * width + SLACK, np.int64)
    hashes = np.empty(page_rows, np.int64)
    sizes, edges = np.empty((2, min(leeway.layers, room, tuning.layers.MOST_FLOOD_ENTRIES)), np.int64)
    fired = np.zeros(model.tally_count, np.int64)
    workspace = model.successors.workspace()
    batch_workspace = batch.workspace(EVERY_EDGE) if batch else np.zeros_like(fired)
    frontier = seeds - known[-1].count
    job = as_words(
        kernels.Job(
            function=model.successors.function,
            batch=batch.function if batch else 0,
            room=room,
            table_bits=bits,
            enough=seeds + max(leeway.states, 1),
            most_layers=len(sizes),
            widest=leeway.widest,
            stop_on=stop_on,
            page_rows=page_rows,
            frontier=frontier,
            filled=seeds,
            deadlocks=0,
            tally_count=len(fired),
            kept_rows=frontier,
            kept=address_in(fired),
            table=address_in(spare),
            workspace=address_in(workspace),
            batch_workspace=address_in(batch_workspace),
            page=address_in(page),
            hashes=address_in(hashes),
            tallies=address_in(workspace[model.tallies]),
            batch_tallies=address_in(batch_workspace[batch.tallies] if batch else batch_workspace),
        )
    )
    done = kernels.flood_layers(job, rows, width, sizes, edges, leeway.mean_of)
    end = from_words(kernels.Job, job)
    new = rows[seeds : end.filled]
    machine.peers.check_same("layers", [done, len(new)])
    if len(fired) and len(uncounted := rows[end.kept_rows : end.frontier]):
        fired += Expander(machine, model).count(uncounted).fired
    transitions = edges[:done].tolist()
    counts = StepCounts(sum(transitions), end.deadlocks, fired.tolist())
    return Flooded(sizes[:done].tolist(), transitions, rows[: end.filled], frontier, seeds, spare, counts)


class Revisit(NamedTuple):
    """The arguments of a kernel that follows the edges of a flood once more. They begin with those of `Calling`.

    The table and the values lie in the flood's spare memory.
    `ends` has the row after each layer, from the first that was expanded on. `values` has a word for each row, all 0.
    """

    function: int
    workspace: Words
    page: Words
    width: int
    rows: Words
    table: Ints
    table_bits: int
    first: int
    ends: Words
    expanded_layers: int
    values: Words


def revisit(expander: Expander, flooded: Flooded) -> Revisit:
    count, width = flooded.rows.shape
    bits = (2 * count).bit_length()
    values = flooded.spare[:count]
    values[:] = 0
    table = flooded.spare[count:].view(np.int32)[: 1 << bits]
    table[:] = -1
    kernels.list_rows(table, bits, flooded.rows, count, width)
    ends = flooded.first_new + np.cumsum([0, *flooded.sizes])
    return Revisit(
        *expander.native, flooded.rows, table, bits, flooded.first_expanded, ends, len(flooded.sizes), values
    )


def back_level_heads(machine: Machine, model: Model, flooded: Flooded) -> Run:
    """The rows that an edge from their own layer or a later one leads to."""
    again = revisit(Expander(machine, model), flooded)
    kernels.mark_heads(*again)
    heads = flooded.spare[len(again.values) :][: flooded.rows.size].reshape(flooded.rows.shape)
    heads = heads[: select(flooded.rows, len(heads), model.width, again.values, True, heads)]
    return sorted_run(machine, Shape(model.width), heads)


def sorted_run(machine: Machine, shape: Shape, rows: Words) -> Run:
    """Of distinct rows that every rank has."""
    sort(rows, np.empty(len(rows) * spare_words(shape.width), np.int64))
    return common_run(machine, Output(shape), rows)


class Layers(NamedTuple):
    """`parts` are disjoint runs, each of one or more layers. `depths` and `logged` have rows of a key and its depth."""

    parts: list[Run]
    depths: Run
    logged: Run | None


def as_runs(machine: Machine, flooded: Flooded, depth: int, log: Output | None) -> Layers:
    """The first layer is at `depth`. The last layers, which become the recent ones, each get a part of their own."""
    sizes = np.array(flooded.sizes, np.int64)
    width = flooded.keys.shape[1]
    starts = np.append(0, np.cumsum(sizes))
    joint = max(0, len(sizes) - tuning.layers.RECENT_LAYERS)
    shares = min(
        machine.peers.least(machine.plan.workers),
        tuning.layers.MOST_FLOOD_SHARES,
        int(starts[joint]) // tuning.layers.LEAST_FLOOD_SHARE + 1,
    )
    inner = starts.searchsorted(np.arange(shares) * starts[joint] // shares).tolist()
    cuts = sorted({*(min(cut, joint) for cut in inner), *range(joint, len(sizes) + 1)})
    shape = Shape(width, MAX)
    words = max(width + 1, spare_words(width))
    own = flooded.keys
    if machine.peers.size > 1:
        marks = ownership(machine, shape, own)
        starts = np.append(0, np.cumsum(marks))[starts]
        own = selected(own, marks)
        sizes = np.diff(starts)
    outputs = [output.opened(machine) for output in (Output(shape), log) if output]

    def work(_: int, layers: tuple[int, int]) -> list[Run]:
        first, end = layers
        keys = own[starts[first] : starts[end]]
        spare = flooded.spare[starts[first] * words :]
        rows = spare[: len(keys) * (width + 1)].reshape(len(keys), width + 1)
        kernels.add_depths(keys, width, sizes[first:], end - first, depth + first, rows)
        with_depths = [run_of(machine, output, [rows]) for output in outputs]
        sort(keys, spare)
        return [run_of(machine, Output(Shape(width)), [keys]), *with_depths]

    tasks = list(itertools.pairwise(cuts))
    made = machine.pool.map(work, tasks) if shares > 1 else [work(0, task) for task in tasks]
    parts, *with_depths = zip(*made, strict=True)
    depths, *logged = (joined(Run(machine, shape), runs) for runs in with_depths)
    agreed(machine, [*parts, depths, *logged])
    return Layers(list(parts), depths, logged[0] if logged else None)

"""Breadth-first search in RAM, in a hash table. `flood` drives it."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import (
    address,
    at,
    bytes_at,
    call_batch,
    call_successors,
    ints_at,
    prefetch,
    shift_right,
    words_at,
)
from iocheck.native.jit import Ints, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, hash_row, same_row
from iocheck.native.vectors import WIDTHS
from iocheck.search.model import BATCH_HEAD, DEADLOCK, FLAGS, MORE, NARROW
from iocheck.search.reach.expansion_kernels import find_slot


class Job(NamedTuple):
    # The successor function, and a batch function or 0.
    function: int
    batch: int
    # The rows that fit, and the size of the hash table.
    room: int
    table_bits: int
    # When to stop; see `flood_layers`.
    enough: int
    most_layers: int
    widest: int
    stop_on: int
    page_rows: int
    frontier: int
    filled: int
    deadlocks: int
    # `kept` has `tally_count` tallies, of the expansion of the rows before `kept_rows`.
    tally_count: int
    kept_rows: int
    # Addresses.
    kept: int
    table: int
    workspace: int
    batch_workspace: int
    page: int
    hashes: int
    tallies: int
    batch_tallies: int


JOB = offsets(Job)
# An entry of the table is -1, or a row's number with more bits of its hash above it, which spare most comparisons.
ROW_BITS = 21
_ROW_MASK = (1 << ROW_BITS) - 1
_CHECK_MASK = (1 << 31) - (1 << ROW_BITS)
# Fewer states than this would leave a batch function's vectors empty.
_LEAST_BATCH = 12


@helper
def _add(job: Words, rows: Words, new: Words, count: int, filled: int, w: int) -> int:
    """Append those of the new keys that the table lacks. Returns the number of rows then, or -1 for lack of room."""
    table = ints_at(job[JOB.table])
    hashes = words_at(job[JOB.hashes])
    shift = 64 - job[JOB.table_bits]
    for s in range(count):
        hashes[s] = hash_row(at(new, s * w), w)
        prefetch(words_at(job[JOB.table] + 4 * shift_right(hashes[s], shift)))
    for s in range(count):
        key = at(new, s * w)
        slot = shift_right(hashes[s], shift)
        check = shift_right(hashes[s], 13) & _CHECK_MASK
        while table[slot] >= 0 and not (
            table[slot] & _CHECK_MASK == check and same_row(at(rows, (table[slot] & _ROW_MASK) * w), key, w)
        ):
            slot = (slot + 1) & shift_right(-1, shift)
        if table[slot] < 0:
            if filled == job[JOB.room]:
                return -1
            table[slot] = check | filled
            copy_row(at(rows, filled * w), key, w)
            filled += 1
    return filled


@helper
def _keep_tallies(job: Words) -> None:
    """Between layers, since the workspaces will also count a layer that is given up."""
    kept = words_at(job[JOB.kept])
    own = words_at(job[JOB.tallies])
    batch = words_at(job[JOB.batch_tallies])
    for number in range(job[JOB.tally_count]):
        kept[number] = own[number] + batch[number]
    job[JOB.kept_rows] = job[JOB.frontier]


@kernel(*WIDTHS)
def flood_layers(job: Words, rows: Words, w: int, sizes: Words, edges: Words, mean_of: int) -> int:
    """Returns the layers expanded, and gives the size of each new one and the transitions that led to it.

    The keys before `filled` are known, and those from `frontier` on are the frontier. It ends after a
    layer that is empty, once the last `mean_of` average more than `widest`, or once it has `enough` rows. It ends
    before a layer that has a flag in `stop_on` or whose successors lack room.
    """
    page = words_at(job[JOB.page])
    ws = words_at(job[JOB.workspace])
    batch_ws = words_at(job[JOB.batch_workspace])
    none = bytes_at(address(page))
    layers = 0
    lately = 0
    # A batch that fails has counted some of its steps.
    are_tallies_right = True
    for i in range(job[JOB.filled]):
        _add(job, rows, at(rows, i * w), 1, i, w)
    while (
        job[JOB.frontier] < job[JOB.filled]
        and lately <= mean_of * job[JOB.widest]
        and job[JOB.filled] < job[JOB.enough]
        and layers < job[JOB.most_layers]
    ):
        i = job[JOB.frontier]
        end = job[JOB.filled]
        filled = job[JOB.filled]
        number = 0
        transitions = 0
        deadlocks = 0
        batched = job[JOB.batch] != 0
        while i < end:
            count = -1
            taken = min(end - i, 512)
            flags = 0
            stuck = 0
            if batched and taken >= _LEAST_BATCH and number == 0:
                batch_ws[BATCH_HEAD.deadlocks] = 0
                count = call_batch(
                    job[JOB.batch], batch_ws, at(rows, i * w), none, taken, page, none, job[JOB.page_rows]
                )
                batched = count >= 0
                stuck = batch_ws[BATCH_HEAD.deadlocks]
                flags = DEADLOCK * (stuck > 0)
                are_tallies_right = are_tallies_right and batched
            if count < 0:
                count = call_successors(job[JOB.function], ws, at(rows, i * w), number, page, w)
                taken = 1
                flags = ws[FLAGS]
                stuck = min(flags & DEADLOCK, 1)
            if flags & (job[JOB.stop_on] | NARROW):
                return layers
            filled = _add(job, rows, page, count, filled, w)
            transitions = transitions + count
            # Neither depends on the order of the successors, which may differ between ranks.
            if filled < 0 or transitions > 1 << 22:
                return layers
            deadlocks = deadlocks + stuck
            i, number = (i, number + 1) if flags & MORE else (i + taken, 0)
        sizes[layers] = filled - end
        edges[layers] = transitions
        job[JOB.frontier] = end
        job[JOB.filled] = filled
        job[JOB.deadlocks] += deadlocks
        lately += sizes[layers] - (sizes[layers - mean_of] if layers >= mean_of else 0)
        layers += 1
        if are_tallies_right and job[JOB.frontier] - job[JOB.kept_rows] >= job[JOB.tally_count]:
            _keep_tallies(job)
    if are_tallies_right:
        _keep_tallies(job)
    return layers


@kernel(*WIDTHS)
def add_depths(keys: Words, w: int, sizes: Words, layers: int, depth: int, out: Words) -> int:
    """Write the keys of some layers, each followed by its depth."""
    start = 0
    for layer in range(layers):
        for i in range(start, start + sizes[layer]):
            copy_row(at(out, i * (w + 1)), at(keys, i * w), w)
            out[i * (w + 1) + w] = depth + layer
        start += sizes[layer]
    return 0


@kernel({"w": 1})
def list_rows(table: Ints, bits: int, keys: Words, n: int, w: int) -> int:
    """Put the numbers of distinct keys in a hash table that is all -1."""
    for i in range(n):
        table[find_slot(table, bits, keys, w, at(keys, i * w), w)] = i
    return 0


@kernel({"w": 1})
def count_depths(
    table: Ints, bits: int, keys: Words, w: int, rows: Words, n: int, first: int, counts: Words
) -> int:
    """A row is a key and its depth. Count by depth, from `first` on, those whose key is listed."""
    for i in range(n):
        row = at(rows, i * (w + 1))
        counts[row[w] - first] += table[find_slot(table, bits, keys, w, row, w)] >= 0
    return 0


@kernel()
def mark_heads(
    function: int,
    ws: Words,
    page: Words,
    w: int,
    rows: Words,
    table: Ints,
    bits: int,
    first: int,
    ends: Words,
    layers: int,
    marks: Words,
) -> int:
    """Mark each row that is a successor of one in the same layer or a later one. See `flood.Revisit`."""
    start = first
    for layer in range(layers):
        for i in range(start, ends[layer]):
            number = 0
            ws[FLAGS] = MORE
            while ws[FLAGS] & MORE:
                for s in range(call_successors(function, ws, at(rows, i * w), number, page, w)):
                    head = table[find_slot(table, bits, rows, w, at(page, s * w), w)]
                    if head >= 0 and head < ends[layer]:
                        marks[head] = 1
                number += 1
        start = ends[layer]
    return 0

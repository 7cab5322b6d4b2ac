"""Breadth-first search in RAM, in a hash table. `flood` drives it."""

from __future__ import annotations

from iocheck.native.intrinsics import (
    address,
    at,
    bytes_at,
    call_batch,
    call_successors,
    copy_row,
    hash_row,
    ints_at,
    prefetch,
    same_row,
    shift_right,
    words_at,
)
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.vectors import WIDTHS
from iocheck.search.model import BATCH_DEADLOCKS, DEADLOCK, FLAGS, MORE, NARROW

# The words of a flood. `BATCH` is a batch function or 0. `TABLE` and those after it are addresses.
(
    FUNCTION,
    BATCH,
    ROOM,
    TABLE_BITS,
    ENOUGH,
    MOST_LAYERS,
    WIDEST,
    STOP_ON,
    PAGE_ROWS,
    FRONTIER,
    FILLED,
    DEADLOCKS,
) = range(12)
# The number of tallies, and the rows whose expansion `KEPT` counts.
TALLY_COUNT, KEPT_ROWS = range(12, 14)
TABLE, WORKSPACE, BATCH_WORKSPACE, PAGE, HASHES, TALLIES, BATCH_TALLIES, KEPT = range(14, 22)
# An entry of the table is -1, or a row's number with more bits of its hash above it, which spare most comparisons.
ROW_BITS = 18
_ROW_MASK, _CHECK_MASK = (1 << ROW_BITS) - 1, (1 << 31) - (1 << ROW_BITS)
# Fewer states than this would leave a batch function's vectors empty.
_LEAST_BATCH = 12


@helper
def _add(flood: Words, rows: Words, new: Words, count: int, filled: int, w: int) -> int:
    """Append those of the new keys that the table lacks. Returns the number of rows then."""
    table, hashes, shift = ints_at(flood[TABLE]), words_at(flood[HASHES]), 64 - flood[TABLE_BITS]
    for s in range(count):
        hashes[s] = hash_row(at(new, s * w), w)
        prefetch(words_at(flood[TABLE] + 4 * shift_right(hashes[s], shift)))
    for s in range(count):
        key, slot, check = (
            at(new, s * w),
            shift_right(hashes[s], shift),
            shift_right(hashes[s], 13) & _CHECK_MASK,
        )
        while table[slot] >= 0 and not (
            table[slot] & _CHECK_MASK == check and same_row(at(rows, (table[slot] & _ROW_MASK) * w), key, w)
        ):
            slot = (slot + 1) & shift_right(-1, shift)
        if table[slot] < 0:
            table[slot] = check | filled
            copy_row(at(rows, filled * w), key, w)
            filled += 1
    return filled


@helper
def _keep_tallies(flood: Words) -> None:
    """Between layers, since the workspaces will also count a layer that is given up."""
    kept, own, batch = words_at(flood[KEPT]), words_at(flood[TALLIES]), words_at(flood[BATCH_TALLIES])
    for number in range(flood[TALLY_COUNT]):
        kept[number] = own[number] + batch[number]
    flood[KEPT_ROWS] = flood[FRONTIER]


@kernel(*WIDTHS)
def flood_layers(flood: Words, rows: Words, w: int, sizes: Words, steps: Words, mean_of: int) -> int:
    """Returns the layers expanded, and gives the size of each new one and the transitions that led to it.

    The keys before `FILLED` are known, and those from `FRONTIER` on are the frontier. It ends after a
    layer that is empty, once the last `mean_of` average more than `WIDEST`, or once it has `ENOUGH` rows. It ends
    before a layer that has a flag in `STOP_ON` or whose successors lack room.
    """
    page, ws, batch_ws = words_at(flood[PAGE]), words_at(flood[WORKSPACE]), words_at(flood[BATCH_WORKSPACE])
    none, layers, lately = bytes_at(address(page)), 0, 0
    # A batch that fails has counted some of its steps.
    are_tallies_right = True
    for i in range(flood[FILLED]):
        _add(flood, rows, at(rows, i * w), 1, i, w)
    while (
        flood[FRONTIER] < flood[FILLED]
        and lately <= mean_of * flood[WIDEST]
        and flood[FILLED] < flood[ENOUGH]
        and layers < flood[MOST_LAYERS]
    ):
        i, end, filled, number, transitions, deadlocks = (
            flood[FRONTIER],
            flood[FILLED],
            flood[FILLED],
            0,
            0,
            0,
        )
        batched = flood[BATCH] != 0
        while i < end:
            count, taken, flags, stuck = -1, min(end - i, 512), 0, 0
            if batched and taken >= _LEAST_BATCH and number == 0:
                batch_ws[BATCH_DEADLOCKS] = 0
                count = call_batch(
                    flood[BATCH], batch_ws, at(rows, i * w), none, taken, page, none, flood[PAGE_ROWS]
                )
                batched, stuck = count >= 0, batch_ws[BATCH_DEADLOCKS]
                flags, are_tallies_right = DEADLOCK * (stuck > 0), are_tallies_right and batched
            if count < 0:
                count, taken = call_successors(flood[FUNCTION], ws, at(rows, i * w), number, page, w), 1
                flags = ws[FLAGS]
                stuck = min(flags & DEADLOCK, 1)
            if flags & (flood[STOP_ON] | NARROW) or filled + count > flood[ROOM] or transitions > 1 << 22:
                return layers
            filled = _add(flood, rows, page, count, filled, w)
            transitions, deadlocks = transitions + count, deadlocks + stuck
            i, number = (i, number + 1) if flags & MORE else (i + taken, 0)
        sizes[layers], steps[layers] = filled - end, transitions
        flood[FRONTIER], flood[FILLED] = end, filled
        flood[DEADLOCKS] += deadlocks
        lately += sizes[layers] - (sizes[layers - mean_of] if layers >= mean_of else 0)
        layers += 1
        if are_tallies_right and flood[FRONTIER] - flood[KEPT_ROWS] >= flood[TALLY_COUNT]:
            _keep_tallies(flood)
    if are_tallies_right:
        _keep_tallies(flood)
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

"""Passing the priorities of accepting states on to their successors. `map_pass` drives them."""

from __future__ import annotations

from iocheck.native.intrinsics import at, call_successors, mix, shift_right
from iocheck.native.jit import Ints, Words, helper, kernel
from iocheck.native.rows import copy_row, row_before, same_row
from iocheck.search.model import ACCEPTANCE_PAGE, ACCEPTING, FLAGS, MORE
from iocheck.search.reach.expansion_kernels import CURSOR, find_slot


@helper
def _priority(key: Words, w: int) -> int:
    """It is never 0. A widening changes it, and then a cycle through an earlier state is left to OWCTY."""
    value = 1
    for word in range(w):
        value = mix(value + key[word])
    return shift_right(value, 2) | 1


@helper
def _own_priority(function: int, ws: Words, page: Words, w: int, key: Words) -> int:
    call_successors(function, ws, key, ACCEPTANCE_PAGE, page, w)
    return _priority(key, w) if ws[FLAGS] & ACCEPTING else 0


@helper
def _closes(key: Words, flags: int, value: int, successor: Words, w: int) -> bool:
    return _priority(successor, w) == value or (flags & ACCEPTING != 0 and same_row(key, successor, w))


@kernel({"w": 1})
def add_own_priorities(
    function: int, ws: Words, page: Words, w: int, keys: Words, n: int, lot_bits: int, values: Words
) -> int:
    """Only a sample takes part: the keys whose priority has `lot_bits` zeros above its last bit."""
    for i in range(n):
        key = at(keys, i * w)
        if _priority(key, w) >> 1 & (1 << lot_bits) - 1 == 0:
            values[i] = max(values[i], _own_priority(function, ws, page, w, key))
    return 0


@kernel({"w": 1}, {"w": 2})
def offer(
    function: int,
    ws: Words,
    page: Words,
    w: int,
    rows: Words,
    n: int,
    out: Words,
    room: int,
    cursor: Words,
    closed: Words,
) -> int:
    """Append to `out` the successors of the rows, each with its row's value, until it holds more than `room`.

    `closed` has the least successor that closes a cycle, or begins with -1.
    """
    i = cursor[CURSOR.row]
    number = cursor[CURSOR.page]
    filled = cursor[CURSOR.filled]
    while i < n and filled <= room:
        row = at(rows, i * (w + 1))
        for s in range(call_successors(function, ws, row, number, page, w)):
            successor = at(page, s * w)
            if _closes(row, ws[FLAGS], row[w], successor, w) and (
                closed[0] < 0 or row_before(successor, closed, w)
            ):
                copy_row(closed, successor, w)
            copy_row(at(out, filled * (w + 1)), successor, w)
            out[filled * (w + 1) + w] = row[w]
            filled += 1
        if ws[FLAGS] & MORE:
            number += 1
        else:
            i = i + 1
            number = 0
    cursor[CURSOR.row] = i
    cursor[CURSOR.page] = number
    cursor[CURSOR.filled] = filled
    return 0


@kernel()
def enter_values(carried: Words, n: int, w: int, rows: Words, table: Ints, bits: int, values: Words) -> int:
    """Give the rows of a flood the values that are carried for them."""
    for i in range(n):
        own = at(carried, i * (w + 1))
        place = table[find_slot(table, bits, rows, w, own, w)]
        if place >= 0:
            values[place] = own[w]
    return 0


@kernel()
def pass_through_flood(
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
    values: Words,
) -> int:
    """Returns a row at which a cycle closes, or -1. See `flood.Revisit`."""
    closed = -1
    start = first
    for layer in range(layers + 1):
        for i in range(start, ends[layer]):
            key = at(rows, i * w)
            values[i] = max(values[i], _own_priority(function, ws, page, w, key))
            number = 0
            has_more = values[i] != 0 and layer < layers
            while has_more:
                for s in range(call_successors(function, ws, key, number, page, w)):
                    successor = at(page, s * w)
                    target = table[find_slot(table, bits, rows, w, successor, w)]
                    if closed < 0 and _closes(key, ws[FLAGS], values[i], successor, w):
                        closed = target
                    if target >= ends[layer]:
                        values[target] = max(values[target], values[i])
                has_more = ws[FLAGS] & MORE != 0
                number += 1
        start = ends[layer]
    return closed

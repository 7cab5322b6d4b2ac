"""Kernels that call a model's successor function on batches of keys."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import at, call_successors, shift_right
from iocheck.native.jit import Ints, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, hash_row, same_row
from iocheck.search.model import ACCEPTANCE_PAGE, ACCEPTING, DEADLOCK, ERROR, FLAGS, MORE


class Cursor(NamedTuple):
    """It lets `expand` stop anywhere and go on in the next call."""

    row: int = 0
    page: int = 0
    filled: int = 0
    transitions: int = 0
    deadlocks: int = 0


CURSOR = offsets(Cursor)


@kernel({"w": 1, "v": 1}, {"w": 2, "v": 2}, {"w": 3, "v": 3})
def expand(
    function: int,
    ws: Words,
    page: Words,
    w: int,
    rows: Words,
    n: int,
    v: int,
    out: Words,
    room: int,
    recent: Words,
    recent_bits: int,
    stop_on: int,
    cursor: Words,
) -> int:
    """Append to `out` the successors of the rows, until it holds more than `room` or the rows end.

    A row is a key of `w` words, and up to `v` any payload, which its successors inherit. With
    `recent_bits`, a successor that is still in the table `recent` is left out. At a state with a
    flag in `stop_on`, the cursor stays on that state and those flags are returned.
    """
    i = cursor[CURSOR.row]
    number = cursor[CURSOR.page]
    filled = cursor[CURSOR.filled]
    transitions = 0
    deadlocks = 0
    stopped = 0
    while i < n and filled <= room and transitions < 1 << 22:
        row = at(rows, i * v)
        count = call_successors(function, ws, row, number, page, w)
        flags = ws[FLAGS]
        stopped = flags & stop_on
        if stopped:
            break
        for s in range(count):
            successor = at(out, filled * v)
            copy_row(successor, at(page, s * w), w)
            copy_row(at(successor, w), at(row, w), v - w)
            if recent_bits:
                entry = at(recent, shift_right(hash_row(successor, v), 64 - recent_bits) * v)
                filled += not same_row(entry, successor, v)
                copy_row(entry, successor, v)
            else:
                filled += 1
        transitions += count
        deadlocks += flags & DEADLOCK != 0
        if flags & MORE:
            number += 1
        else:
            i = i + 1
            number = 0
    cursor[CURSOR.row] = i
    cursor[CURSOR.page] = number
    cursor[CURSOR.filled] = filled
    cursor[CURSOR.transitions] += transitions
    cursor[CURSOR.deadlocks] += deadlocks
    return stopped


@kernel()
def mark_accepting(function: int, ws: Words, w: int, keys: Words, n: int, marks: Words) -> int:
    for i in range(n):
        call_successors(function, ws, at(keys, i * w), ACCEPTANCE_PAGE, marks, w)
        marks[i] = ws[FLAGS] & ACCEPTING
    return 0


@kernel()
def describe(
    function: int, ws: Words, page: Words, w: int, keys: Words, n: int, degrees: Words, flags: Words
) -> int:
    """Give each key's number of successors, and its flags."""
    for i in range(n):
        number = 0
        degrees[i] = 0
        flags[i] = 0
        ws[FLAGS] = MORE
        while ws[FLAGS] & MORE:
            degrees[i] += call_successors(function, ws, at(keys, i * w), number, page, w)
            flags[i] |= ws[FLAGS]
            number += 1
    return 0


@helper
def find_slot(table: Ints, bits: int, rows: Words, stride: int, key: Words, w: int) -> int:
    """The slot of a hash table of row numbers that holds `key`, or the free slot (-1) where it belongs."""
    slot = shift_right(hash_row(key, w), 64 - bits)
    while table[slot] >= 0 and not same_row(at(rows, table[slot] * stride), key, w):
        slot = (slot + 1) & ((1 << bits) - 1)
    return slot


@helper
def has_successor(function: int, ws: Words, page: Words, w: int, key: Words, wanted: Words) -> bool:
    number = 0
    while True:
        for s in range(call_successors(function, ws, key, number, page, w)):
            if same_row(at(page, s * w), wanted, w):
                return True
        if not ws[FLAGS] & MORE:
            return False
        number += 1


@kernel({"w": 1})
def walk_back(
    function: int, ws: Words, page: Words, w: int, keys: Words, depths: Words, n: int, path: Words, depth: int
) -> int:
    """Extend `path`, which is known from `depth` on, by parents among keys in order of depth.

    Returns the depth from which it is known now.
    """
    for i in range(n - 1, -1, -1):
        key = at(keys, i * w)
        if depths[i] < depth - 1:
            break
        if depths[i] == depth - 1 and has_successor(function, ws, page, w, key, at(path, depth * w)):
            depth -= 1
            copy_row(at(path, depth * w), key, w)
    return depth


@kernel()
def find_one_way_step(
    function: int, ws: Words, page: Words, w: int, other_page: Words, keys: Words, n: int, step: Words
) -> int:
    """Whether one of the keys has a successor without a step back, and then write both. States that fail are left out."""
    for i in range(n):
        key = at(keys, i * w)
        number = 0
        has_more = True
        while has_more:
            count = call_successors(function, ws, key, number, page, w)
            has_more = ws[FLAGS] & MORE != 0
            for s in range(count):
                successor = at(page, s * w)
                if not (has_successor(function, ws, other_page, w, successor, key) or ws[FLAGS] & ERROR):
                    copy_row(step, key, w)
                    copy_row(at(step, w), successor, w)
                    return True
            number += 1
    return False

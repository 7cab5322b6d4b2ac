"""Kernels on per-state counters and marks in RAM, behind a perfect hash."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.hashing.hash_kernels import GROUP, SPARE_WORDS, index_of, indices_of
from iocheck.native.intrinsics import at, call_successors, load_shared, prefetch, shift_right, swap_if
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, same_row
from iocheck.search.model import ACCEPTING, ERROR, FLAGS, MORE, NARROW

ADJUST_WORDS = GROUP + SPARE_WORDS
_AHEAD = 24


@helper
def _changed(counters: Words, log_bits: int, index: int, change: int) -> int:
    """Returns what the counter was."""
    bit = index << log_bits
    top = (1 << (1 << log_bits)) - 1
    word = at(counters, bit >> 6)
    while True:
        old = load_shared(word)
        value = shift_right(old, bit & 63) & top
        if swap_if(word, old, old + (change * (value != top) << (bit & 63))) == old:
            return value


@kernel({"w": 1, "log_bits": 3}, {"w": 2, "log_bits": 3}, {"w": 1, "log_bits": 2})
def adjust(
    table: Words,
    counters: Words,
    log_bits: int,
    keys: Words,
    n: int,
    w: int,
    change: int,
    marked: int,
    out: Words,
    indices: Words,
) -> int:
    """Add `change` (1, 0 or -1) to the keys' counters of 2^`log_bits` bits. A counter at its top stays there.

    A key is marked if its counter was 0 or is 0 now. The marked keys, or with `marked` 0 the others, go to `out`.
    Returns twice their number, plus whether a counter at its top was to be changed. `indices` has `ADJUST_WORDS`.
    """
    top = (1 << (1 << log_bits)) - 1
    stuck = 0
    kept = 0
    for start in range(0, n, GROUP):
        group = at(keys, start * w)
        size = min(GROUP, n - start)
        indices_of(table, group, size, w, indices, at(indices, GROUP))
        for i in range(min(size, _AHEAD)):
            prefetch(at(counters, indices[i] << log_bits >> 6))
        for i in range(size):
            prefetch(at(counters, indices[min(i + _AHEAD, size - 1)] << log_bits >> 6))
            value = _changed(counters, log_bits, indices[i], change)
            stuck |= value == top
            copy_row(at(out, kept * w), at(group, i * w), w)
            kept += (min(value, value + change) == 0) == (marked != 0)
    return 2 * kept + stuck * (change != 0)


class Cursor(NamedTuple):
    """How far a depth-first search has come: in its stack, its list, its seeds, and its states."""

    height: int = 0
    listed: int = 0
    seed: int = 0
    visited: int = 0


CURSOR = offsets(Cursor)
# A stack row is a key and what is to do: the key's index if it is to be visited, else one of these.
_LEAVE = -1
_PAGES_FROM = -2
CYCLE = 1
FAULT = 2
# States for each call, so that Python gets a turn.
_SLICE = 1 << 16


@helper
def _was_marked(marks: Words, index: int) -> int:
    """Set a mark, and tell whether it was set before."""
    old = (marks[index >> 6] >> (index & 63)) & 1
    marks[index >> 6] |= 1 << (index & 63)
    return old


@helper
def _push(stack: Words, height: int, key: Words, w: int, todo: int) -> int:
    copy_row(at(stack, height * (w + 1)), key, w)
    stack[height * (w + 1) + w] = todo
    return height + 1


@kernel({"w": 1})
def list_in_post_order(
    function: int,
    ws: Words,
    page: Words,
    w: int,
    table: Words,
    marks: Words,
    stack: Words,
    room: int,
    listed: Words,
    list_room: int,
    cursor: Words,
) -> int:
    """Depth-first search that appends each accepting state to `listed` as it leaves it.

    All unmarked successors are pushed at once, and a state is marked when it is popped, so no state
    is expanded twice. Returns when the stack is empty or higher than `room`, or the list is full.
    """
    height = cursor[CURSOR.height]
    for _ in range(_SLICE):
        if height == 0 or height > room or cursor[CURSOR.listed] == list_room:
            break
        height -= 1
        key = at(stack, height * (w + 1))
        todo = stack[height * (w + 1) + w]
        if todo == _LEAVE:
            copy_row(at(listed, cursor[CURSOR.listed] * w), key, w)
            cursor[CURSOR.listed] += 1
        elif todo < 0 or not _was_marked(marks, todo):
            number = 0 if todo >= 0 else _PAGES_FROM - todo
            count = call_successors(function, ws, key, number, page, w)
            if ws[FLAGS] & (ERROR | NARROW):
                return FAULT
            cursor[CURSOR.visited] += todo >= 0
            if todo >= 0 and ws[FLAGS] & ACCEPTING:
                height = _push(stack, height, key, w, _LEAVE)
            if ws[FLAGS] & MORE:
                height = _push(stack, height, key, w, _PAGES_FROM - number - 1)
            for s in range(count):
                index = index_of(table, at(page, s * w), w)
                height = _push(stack, height, at(page, s * w), w, index) - (
                    (marks[index >> 6] >> (index & 63)) & 1
                )
    cursor[CURSOR.height] = height
    return 0


@kernel({"w": 1})
def seek_cycles(
    function: int,
    ws: Words,
    page: Words,
    w: int,
    table: Words,
    marks: Words,
    stack: Words,
    room: int,
    seeds: Words,
    n: int,
    seed: Words,
    floor: int,
    cursor: Words,
) -> int:
    """From each seed in turn, search the unmarked states for a way back to it. A row ends in a page.

    `seed` is the one being tried. With `floor`, more of the stack lies on disk.
    """
    height = cursor[CURSOR.height]
    for _ in range(_SLICE):
        if height > room or (height == 0 and (floor or cursor[CURSOR.seed] == n)):
            break
        if height == 0:
            copy_row(seed, at(seeds, cursor[CURSOR.seed] * w), w)
            height = _push(stack, 0, seed, w, 0)
            cursor[CURSOR.seed] += 1
        height -= 1
        key = at(stack, height * (w + 1))
        number = stack[height * (w + 1) + w]
        count = call_successors(function, ws, key, number, page, w)
        if ws[FLAGS] & (ERROR | NARROW):
            return FAULT
        if ws[FLAGS] & MORE:
            height = _push(stack, height, key, w, number + 1)
        for s in range(count):
            successor = at(page, s * w)
            if same_row(successor, seed, w):
                return CYCLE
            height = _push(stack, height, successor, w, 0) - _was_marked(marks, index_of(table, successor, w))
    cursor[CURSOR.height] = height
    return 0

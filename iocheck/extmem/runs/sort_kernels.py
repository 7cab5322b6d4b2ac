"""Sorting in RAM: a vectorised quicksort of narrow rows, and a sort of wider rows built on it."""

from __future__ import annotations

from iocheck.native.intrinsics import (
    at,
    bit_length,
    count_ones,
    extract_bits,
    extractable,
    mix,
    multiply_high,
    pick,
)
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.lanes import LARGEST
from iocheck.native.networks import WIDEST_SORTED, sort_16, sort_32, sort_64, sort_96, sort_128
from iocheck.native.rows import add_differences, copy_row, flip_row, row_before, same_row
from iocheck.native.vectors import split_eight

# The pivot, and then the quicksort's stack.
STACK_WORDS = WIDEST_SORTED + 3 * 64
_INSERTION_ROWS = 6


@helper
def _median(rows: Words, a: int, b: int, c: int, w: int) -> int:
    x = at(rows, a * w)
    y = at(rows, b * w)
    z = at(rows, c * w)
    first = row_before(x, y, w)
    return pick(first == row_before(y, z, w), b, pick(first == row_before(x, z, w), c, a))


@helper
def _pivot(rows: Words, n: int, w: int, chance: int) -> Words:
    """The median of samples that are evenly spaced from a random start, so no input is always bad."""
    gap = n // 9
    p = at(rows, multiply_high(chance, gap) * w)
    low = _median(p, 0, 3 * gap, 6 * gap, w)
    middle = _median(p, gap, 4 * gap, 7 * gap, w)
    return at(p, _median(p, low, middle, _median(p, 2 * gap, 5 * gap, 8 * gap, w), w) * w)


@helper
def _partition(source: Words, n: int, w: int, pivot: Words, target: Words) -> int:
    """Copy the rows, those before `pivot` first, and return how many those are."""
    left = 0
    right = n
    for i in range(n & 7):
        copy_row(at(target, left * w), at(source, i * w), w)
        copy_row(at(target, (right - 1) * w), at(source, i * w), w)
        is_small = row_before(at(source, i * w), pivot, w)
        left = left + is_small
        right = right - 1 + is_small
    # The gap is a multiple of eight rows, so the last eight are written twice to the same place.
    for i in range(n & 7, n, 8):
        small = split_eight(at(source, i * w), pivot, at(target, left * w), at(target, right * w), w)
        left = left + small
        right = right - 8 + small
    return left


@helper
def _step_up(row: Words, w: int) -> bool:
    """Make it the next possible row, if there is one."""
    for c in range(w - 1, -1, -1):
        row[c] = (row[c] + 1) & LARGEST
        if row[c]:
            return True
    return False


@kernel({"w": 1}, {"w": 2}, general=False)
def sort_narrow(rows: Words, count: int, w: int, spare: Words, pivot: Words) -> int:
    """Sort rows in place. A part moves between `rows` and `spare` each time it is split.

    `pivot` has `STACK_WORDS` words.
    """
    stack = at(pivot, WIDEST_SORTED)
    depth = 0
    start = 0
    n = count
    moved = 0
    chance = count
    while True:
        source = at(spare if moved else rows, start * w)
        home = at(rows, start * w)
        if n > (128 if w == 1 else 32):
            target = at(rows if moved else spare, start * w)
            chance += 1
            copy_row(pivot, _pivot(source, n, w, mix(chance)), w)
            cut = _partition(source, n, w, pivot, target)
            if cut == 0:
                # The pivot is the least row, so all its copies are done with.
                cut = _partition(target, n, w, pivot, source) if _step_up(pivot, w) else n
                copy_row(home, source, cut * w)
                start = start + cut
                n = n - cut
                continue
            moved = 1 - moved
            # The larger part waits, which keeps the stack short.
            if 2 * cut < n:
                stack[depth] = start + cut
                stack[depth + 1] = n - cut
                n = cut
            else:
                stack[depth] = start
                stack[depth + 1] = cut
                start = start + cut
                n = n - cut
            stack[depth + 2] = moved
            depth += 3
            continue
        if w == 1 and n > 96:
            sort_128(home, source, n, w)
        elif w == 1 and n > 64:
            sort_96(home, source, n, w)
        elif w == 1 and n > 32:
            sort_64(home, source, n, w)
        elif n > 16:
            sort_32(home, source, n, w)
        else:
            sort_16(home, source, n, w)
        if depth == 0:
            return 0
        depth -= 3
        start = stack[depth]
        n = stack[depth + 1]
        moved = stack[depth + 2]


@helper
def _insertion_sort(rows: Words, w: int, order: Words, n: int) -> None:
    for i in range(1, n):
        held = order[i]
        j = i
        while j > 0 and row_before(at(rows, held * w), at(rows, order[j - 1] * w), w):
            order[j] = order[j - 1]
            j -= 1
        order[j] = held


@helper
def _add_prefixes(rows: Words, w: int, order: Words, n: int, index_bits: int, varying: Words) -> bool:
    """Above each row's number, put its first bits that vary. Returns whether no bit was left out."""
    index = (1 << index_bits) - 1
    first = at(rows, order[0] * w)
    flip_row(varying, first, first, w)
    for i in range(n):
        add_differences(varying, at(rows, order[i] * w), first, w)
    free = 62 - index_bits
    for c in range(w):
        if not varying[c]:
            continue
        if not free:
            return False
        whole = mask = extractable(varying[c])
        for _ in range(count_ones(whole) - free):
            mask &= mask - 1
        free -= count_ones(mask)
        for i in range(n):
            order[i] |= extract_bits(rows[(order[i] & index) * w + c], mask) << index_bits + free
        if mask != whole:
            return False
    return True


@helper
def _note_ties(rows: Words, w: int, order: Words, start: int, end: int, index_bits: int, ends: Words) -> None:
    """Make a segment of each stretch of rows that differ, but whose prefixes do not."""
    index = (1 << index_bits) - 1
    tie_end = end
    differ = False
    for i in range(end - 1, start, -1):
        tied = (order[i] ^ order[i - 1]) >> index_bits == 0
        ends[i] = tie_end if differ & (not tied) else 0
        same = same_row(at(rows, (order[i] & index) * w), at(rows, (order[i - 1] & index) * w), w)
        differ = tied & (differ | (not same))
        tie_end = tie_end if tied else i
    ends[start] = tie_end if differ else 0


@kernel({"w": 3}, {"w": 4})
def sort_rows(rows: Words, count: int, w: int, spare: Words, stack: Words) -> int:
    """Sort rows in place, with `sorter.spare_words(w)` spare words for each, and `STACK_WORDS` in `stack`.

    For wide rows, their numbers are sorted, by one-word prefixes. Rows whose prefixes tie form a segment, which is
    treated likewise. `ends[i]` is where an unsorted segment from place i ends, or 0.
    """
    if w <= WIDEST_SORTED:
        return sort_narrow(rows, count, w, spare, stack)
    ends = spare
    order = at(spare, count)
    copy = at(spare, 2 * count)
    index_bits = bit_length(count)
    for i in range(count):
        order[i] = i
    start = 0
    end = count
    while start < count:
        n = end - start
        segment = at(order, start)
        if n <= _INSERTION_ROWS:
            _insertion_sort(rows, w, segment, n)
            start = end
        else:
            is_complete = _add_prefixes(rows, w, segment, n, index_bits, copy)
            sort_narrow(segment, n, 1, copy, stack)
            if is_complete:
                start = end
            else:
                _note_ties(rows, w, order, start, end, index_bits, ends)
            for i in range(n):
                segment[i] &= (1 << index_bits) - 1
        while start < count and ends[start] == 0:
            start += 1
        if start < count:
            end = ends[start]
    for i in range(count):
        copy_row(at(copy, i * w), at(rows, order[i] * w), w)
    copy_row(rows, copy, count * w)
    return 0

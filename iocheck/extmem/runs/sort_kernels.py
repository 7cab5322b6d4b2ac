"""Sorting in RAM: a vectorised quicksort of words, and a sort of wider rows built on it."""

from __future__ import annotations

from iocheck.native.intrinsics import (
    at,
    bit_length,
    call_sort,
    copy_row,
    mix,
    multiply_high,
    row_before,
    same_row,
)
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.vectors import LARGEST, sort_16, sort_32, sort_64, split_eight

# The tables are `SPLIT_ORDERS`, and after it the quicksort's stack.
ORDER_WORDS = 256 * 8
STACK_WORDS = 3 * 64
_INSERTION_ROWS = 6


@helper
def _median(a: int, b: int, c: int) -> int:
    return max(min(a, b), min(max(a, b), c))


@helper
def _pivot(words: Words, n: int, chance: int) -> int:
    """The median of samples that are evenly spaced from a random start, so no input is always bad."""
    gap = n // 9
    p = at(words, multiply_high(chance, gap))
    low, middle = _median(p[0], p[3 * gap], p[6 * gap]), _median(p[gap], p[4 * gap], p[7 * gap])
    return _median(low, middle, _median(p[2 * gap], p[5 * gap], p[8 * gap]))


@helper
def _partition(source: Words, n: int, pivot: int, target: Words, orders: Words) -> int:
    """Copy the words, those below `pivot` first, and return how many those are."""
    left, right, i = 0, n, 0
    while n - i >= 16:
        small = split_eight(at(source, i), pivot, orders, at(target, left), at(target, right - 8))
        left, right, i = left + small, right - 8 + small, i + 8
    while i < n:
        target[left] = target[right - 1] = source[i]
        is_small = source[i] < pivot
        left, right, i = left + is_small, right - 1 + is_small, i + 1
    return left


@kernel()
def sort_words(words: Words, count: int, spare: Words, tables: Words) -> int:
    """Sort words in place. A part moves between `words` and `spare` each time it is split."""
    stack, depth = at(tables, ORDER_WORDS), 0
    start, n, moved, chance = 0, count, 0, count
    while True:
        source = at(spare if moved else words, start)
        if n > 64:
            target = at(words if moved else spare, start)
            chance += 1
            pivot = _pivot(source, n, mix(chance))
            cut = _partition(source, n, pivot, target, tables)
            moved = 1 - moved
            if cut == 0:
                # The pivot is the least word, so all its copies are done with.
                cut = n if pivot == LARGEST else _partition(target, n, pivot + 1, source, tables)
                for i in range(cut):
                    words[start + i] = pivot
                start, n, moved = start + cut, n - cut, 1 - moved
                continue
            # The larger part waits, which keeps the stack short.
            if 2 * cut < n:
                stack[depth], stack[depth + 1], n = start + cut, n - cut, cut
            else:
                stack[depth], stack[depth + 1], start, n = start, cut, start + cut, n - cut
            stack[depth + 2] = moved
            depth += 3
            continue
        if n > 32:
            sort_64(at(words, start), source, n)
        elif n > 16:
            sort_32(at(words, start), source, n)
        else:
            sort_16(at(words, start), source, n)
        if depth == 0:
            return 0
        depth -= 3
        start, n, moved = stack[depth], stack[depth + 1], stack[depth + 2]


@helper
def _insertion_sort(rows: Words, n: int, w: int, held: Words) -> None:
    for i in range(1, n):
        copy_row(held, at(rows, i * w), w)
        j = i
        while j > 0 and row_before(held, at(rows, (j - 1) * w), w):
            copy_row(at(rows, j * w), at(rows, (j - 1) * w), w)
            j -= 1
        copy_row(at(rows, j * w), held, w)


@helper
def _make_tags(rows: Words, n: int, w: int, tags: Words, index_bits: int) -> bool:
    """Tag each row with its first bits that vary, above its index. Returns whether no bit was left out."""
    for i in range(n):
        tags[i] = i
    free = 62 - index_bits
    for c in range(w):
        varying = 0
        for i in range(n):
            varying |= rows[i * w + c] ^ rows[c]
        if varying:
            top = bit_length(varying)
            taken = min(top - bit_length(varying & -varying) + 1, free)
            free -= taken
            shift, mask, place = top - taken, (1 << taken) - 1, index_bits + free
            for i in range(n):
                tags[i] |= ((rows[i * w + c] >> shift) & mask) << place
            if varying & ((1 << shift) - 1):
                return False
    return True


@kernel({"w": 2}, {"w": 3})
def sort_rows(rows: Words, count: int, w: int, spare: Words, tables: Words, sort: int) -> int:
    """Sort rows of several words in place, with `w + 2` spare words for each.

    One-word tags are sorted in their stead, by the function `sort`. Rows whose tags tie form a
    segment, which is treated likewise. `ends[i]` is where an unsorted segment from row i ends, or 0.
    """
    ends, tags, copy = spare, at(spare, count), at(spare, 2 * count)
    start, end = 0, count
    while start < count:
        n, segment = end - start, at(rows, start * w)
        if n <= _INSERTION_ROWS:
            _insertion_sort(segment, n, w, copy)
            start = end
        else:
            index_bits = bit_length(n - 1)
            complete = _make_tags(segment, n, w, tags, index_bits)
            call_sort(sort, tags, n, copy, tables)
            for i in range(n):
                copy_row(at(copy, i * w), at(segment, (tags[i] & ((1 << index_bits) - 1)) * w), w)
            for i in range(n * w):
                segment[i] = copy[i]
            if complete:
                start = end
            else:
                tie_end, differ = end, False
                for i in range(n - 1, 0, -1):
                    tied = (tags[i] ^ tags[i - 1]) >> index_bits == 0
                    ends[start + i] = tie_end if differ & (not tied) else 0
                    differ = tied & (differ | (not same_row(at(segment, i * w), at(segment, (i - 1) * w), w)))
                    tie_end = tie_end if tied else start + i
                ends[start] = tie_end if differ else 0
        while start < count and ends[start] == 0:
            start += 1
        if start < count:
            end = ends[start]
    return 0

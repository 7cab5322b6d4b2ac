"""Parting sorted rows by owner, coding them for the wire, and uniting what comes."""

from __future__ import annotations

from iocheck.extmem.runs.codec_kernels import NO_VALUE, TABLE_BITS, TRAILER, decode_frame, encode
from iocheck.extmem.runs.set_kernels import SET, SUM, distinct, lower_bound, united
from iocheck.extmem.runs.sieve_kernels import (
    LABEL_BITS,
    copy_by_mark,
    copy_unmarked_labels,
    mark_repeats,
)
from iocheck.native.intrinsics import (
    address,
    at,
    bit_length,
    byte_at,
    bytes_at,
    copy_row,
    ints_at,
    load_word,
    mix,
    multiply_high,
    row_before,
    same_row,
    shift_right,
    shorts_at,
    store_word,
)
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.lanes import LARGEST, WIDEST
from iocheck.native.vectors import copy_eight

# A field's value is `((row[WORD] >> SHIFT & MASK) + BASE) & WRAP`.
BASE, MASK, SHIFT, WORD, WRAP, FACTOR, FIELD_WORDS = range(7)
# The table of owners: this head, the fields that can vary, and the holder of each part.
# Rows are one *group* if they agree from the word `FIRST` to bit `LAST_SHIFT` of the word `LAST`.
RANKS, FIRST, LAST, LAST_SHIFT, CONSTANT, FIELD_COUNT, FIELDS = range(7)
TABLE_WORDS = (2 << TABLE_BITS) // 4
# A parcel is the number of its rows and of their bytes, in four bytes each, then those bytes, and any labels.
# Rows are coded as frames or, with `plainly`, as differences: for keys of one word, matches save few bytes at five
# times the cost.
PARCEL_HEAD = 8
_FRAME_ROWS = 16384
_WIDTHS = ({"w": 1}, {"w": 2})


@helper
def _hash(table: Words, row: Words) -> int:
    h = table[CONSTANT]
    for number in range(table[FIELD_COUNT]):
        field = at(table, FIELDS + number * FIELD_WORDS)
        h += ((row[field[WORD]] >> field[SHIFT] & field[MASK]) + field[BASE] & field[WRAP]) * field[FACTOR]
    return h


@helper
def _holder(table: Words, h: int) -> int:
    return table[FIELDS + table[FIELD_COUNT] * FIELD_WORDS + multiply_high(mix(h), table[RANKS])]


@helper
def _group_end(table: Words, rows: Words, i: int, n: int, w: int) -> int:
    first, last, shift = (
        (0, 0, table[LAST_SHIFT]) if w == 1 else (table[FIRST], table[LAST], table[LAST_SHIFT])
    )
    head, j = at(rows, i * w), i + 1
    while (
        j < n
        and (rows[j * w + last] ^ head[last]) >> shift == 0
        and same_row(at(rows, j * w + first), at(head, first), last - first)
    ):
        j += 1
    return j


@helper
def _copy_rows(target: Words, source: Words, n: int, w: int) -> None:
    """It may write up to seven rows too many, and read as many."""
    if w <= WIDEST:
        for i in range(0, n, 8):
            copy_eight(at(target, i * w), at(source, i * w), w)
    else:
        copy_row(target, source, n * w)


@helper
def _copy_labels(target: Bytes, start: int, source: Bytes, first: int, n: int) -> None:
    for i in range(n):
        target[start + i] = source[first + i]


@kernel(*_WIDTHS)
def find_owners(table: Words, rows: Words, n: int, w: int, out: Words) -> int:
    i = 0
    while i < n:
        end, owner = _group_end(table, rows, i, n, w), _holder(table, _hash(table, at(rows, i * w)))
        for j in range(i, end):
            out[j] = owner
        i = end
    return 0


@kernel(*_WIDTHS)
def weigh_salts(table: Words, rows: Words, n: int, w: int, step: int, salts: int, loads: Words) -> int:
    """Add the rows of each rank to `loads`, for each multiple of `step` that may be added to the constant."""
    i = 0
    while i < n:
        end, h = _group_end(table, rows, i, n, w), _hash(table, at(rows, i * w))
        for salt in range(salts):
            loads[salt * table[RANKS] + _holder(table, h + salt * step)] += end - i
        i = end
    return 0


@helper
def _put_difference(data: Bytes, position: int, difference: int) -> int:
    """Returns its bytes."""
    folded = (difference << 1) ^ (difference >> 63)
    store_word(data, position, folded)
    return (bit_length(folded) + 7) >> 3


@helper
def _difference_at(data: Bytes, position: int, size: int) -> int:
    folded = load_word(data, position) & ~(-1 << 4 * size << 4 * size)
    return shift_right(folded, 1) ^ -(folded & 1)


@helper
def _code_plainly(rows: Words, n: int, w: int, data: Bytes, start: int) -> int:
    """For each pair of words a byte with two sizes, and then each word's difference from the row before.

    `w` is 1 or 2. The first row must follow one of zeros, and the last be followed by a copy of itself.
    """
    pairs = (n * w + 1) >> 1
    position = start + pairs
    for pair in range(pairs):
        first = _put_difference(data, position, rows[2 * pair] - rows[2 * pair - w])
        second = _put_difference(data, position + first, rows[2 * pair + 1] - rows[2 * pair + 1 - w])
        data[start + pair], position = first | second << 4, position + first + second
    return position


@helper
def _decode_plainly(data: Bytes, start: int, end: int, n: int, w: int, rows: Words) -> bool:
    pairs, a, b = (n * w + 1) >> 1, 0, 0
    position = start + pairs
    for pair in range(pairs):
        if position > end:
            return False
        sizes = load_word(data, start + pair)
        first, second = min(sizes & 15, 8), min(sizes >> 4 & 15, 8)
        a = (b if w == 1 else a) + _difference_at(data, position, first)
        b = (a if w == 1 else b) + _difference_at(data, position + first, second)
        rows[2 * pair], rows[2 * pair + 1], position = a, b, position + first + second
    return position == end


@helper
def _decode_frames(data: Bytes, position: int, end: int, n: int, w: int, rows: Words) -> bool:
    filled = 0
    while position < end:
        frame = load_word(data, position)
        if frame >> 32 <= 0 or position + (frame >> 32) > end or filled + (frame & 0xFFFFFFFF) > n:
            return False
        if decode_frame(data, position, w, at(rows, filled * w)) < 0:
            return False
        position, filled = position + (frame >> 32), filled + (frame & 0xFFFFFFFF)
    return filled == n


@kernel(*_WIDTHS)
def pack(
    table: Words,
    rank: int,
    rows: Words,
    labels: Bytes,
    labelled: int,
    plainly: int,
    n: int,
    w: int,
    own: Words,
    own_labels: Bytes,
    data: Bytes,
    counts: Words,
    ends: Words,
    scratch: Words,
) -> int:
    """Copy this rank's rows to `own`, and write a parcel to `data` for each other rank that owns any.

    `counts` gets each rank's rows, and `ends` where its parcel ends. `own` must have eight rows to spare.
    """
    ranks, groups, i = table[RANKS], 0, 0
    places, notes = at(scratch, TABLE_WORDS), ints_at(address(at(scratch, TABLE_WORDS + ranks)))
    others = at(places, ranks + n + w)
    other_labels = bytes_at(address(at(others, (n + 8 * ranks) * w)))
    for owner in range(ranks):
        counts[owner] = 0
    while i < n:
        end, owner = _group_end(table, rows, i, n, w), _holder(table, _hash(table, at(rows, i * w)))
        groups += groups == 0 or notes[2 * groups - 1] != owner
        notes[2 * groups - 2], notes[2 * groups - 1] = end, owner
        counts[owner] += end - i
        i = end
    place, i = 0, 0
    for owner in range(ranks):
        places[owner] = place * (owner != rank)
        place += (counts[owner] + 8) * (owner != rank)
    for group in range(groups):
        end, owner = notes[2 * group], notes[2 * group + 1]
        target, target_labels = (own, own_labels) if owner == rank else (others, other_labels)
        place = places[owner]
        if end + 8 <= n:
            _copy_rows(at(target, place * w), at(rows, i * w), end - i, w)
            for j in range(0, (end - i) * labelled, 8):
                store_word(target_labels, place + j, load_word(labels, i + j))
        else:
            copy_row(at(target, place * w), at(rows, i * w), (end - i) * w)
            _copy_labels(target_labels, place, labels, i, (end - i) * labelled)
        places[owner], i = place + end - i, end
    size = 0
    for owner in range(ranks):
        count, first = counts[owner] * (owner != rank), places[owner] - counts[owner]
        if count:
            source, coded, hashes = at(others, first * w), at(ends, owner), shorts_at(address(scratch))
            coded[0] = size + PARCEL_HEAD
            if plainly:
                for c in range(w):
                    source[c - w], source[count * w + c] = 0, source[(count - 1) * w + c]
                coded[0] = _code_plainly(source, count, w, data, coded[0])
            else:
                encode(source, count, w, NO_VALUE, _FRAME_ROWS, data, coded, 1 << 62, hashes)
            store_word(data, size, count | (coded[0] - size - PARCEL_HEAD) << 32)
            _copy_labels(data, coded[0], other_labels, first, count * labelled)
            size = coded[0] + count * labelled
        ends[owner] = size
    return counts[rank]


@kernel(*_WIDTHS)
def unpack(
    data: Bytes, size: int, labelled: int, plainly: int, n: int, w: int, rows: Words, labels: Bytes
) -> int:
    """Decode parcels with `n` rows in all. Returns whether they are well formed."""
    position, filled = 0, 0
    while position + PARCEL_HEAD + TRAILER <= size:
        head, start, target = load_word(data, position), position + PARCEL_HEAD, at(rows, filled * w)
        count, end = head & 0xFFFFFFFF, start + (head >> 32)
        if head < 0 or end + count * labelled + TRAILER > size or filled + count > n:
            return False
        if plainly and not _decode_plainly(data, start, end, count, w, target):
            return False
        if not (plainly or _decode_frames(data, start, end, count, w, target)):
            return False
        _copy_labels(labels, filled, data, end, count * labelled)
        position, filled = end + count * labelled, filled + count
    return filled == n


@helper
def _summed(rows: Words, n: int, w: int, out: Words) -> int:
    filled, total = 0, 0
    for i in range(n):
        row = at(rows, i * w)
        is_last = i == n - 1 or not same_row(row, at(row, w), w - 1)
        total += row[w - 1]
        copy_row(at(out, filled * w), row, w - 1)
        out[filled * w + w - 1] = total
        filled, total = filled + (is_last & (total != 0)), total * (not is_last)
    return filled


@helper
def _take_shares(segments: Words, count: int, rows: Words, w: int, k: int, room: int, parts: Words) -> int:
    """Find how many rows of each segment are before a common bound, at most `room` in all, and sum them in `parts`."""
    active, bound = 0, -1
    for number in range(count):
        active += segments[2 * number] < segments[2 * number + 1]
    share = room // max(active, 1)
    for number in range(count):
        cut = segments[2 * number] + share
        if cut < segments[2 * number + 1] and (
            bound < 0 or row_before(at(rows, cut * w), at(rows, bound * w), k)
        ):
            bound = cut
    parts[0] = 0
    for number in range(count):
        start, end = segments[2 * number], min(segments[2 * number] + share, segments[2 * number + 1])
        if bound >= 0:
            end = lower_bound(rows, start, end, w, at(rows, bound * w), k)
        parts[number + 1] = parts[number] + end - start
    return parts[count]


@kernel(*_WIDTHS)
def unite_segments(
    segments: Words,
    count: int,
    rows: Words,
    labels: Bytes,
    labelled: int,
    w: int,
    rule: int,
    room: int,
    enough: int,
    scratch: Words,
    out: Words,
    out_labels: Bytes,
) -> int:
    """Merge sorted stretches of the rows, given by their starts and ends, which move on. Of equal keys one stays.

    It takes up to `room` rows at a time, at least `count`, and returns how many it wrote once they are `enough`.
    Labels ride in the low bits of the last word, and are dropped if it has none to spare.
    """
    k, filled, parts = w - (rule != SET), 0, scratch
    a = at(scratch, count + 2)
    b, marks = at(a, (room + 8) * w), bytes_at(address(at(a, 2 * (room + 8) * w)))
    while filled < enough:
        n = _take_shares(segments, count, rows, w, k, room, parts)
        if n == 0:
            break
        least, most = LARGEST, 0
        for number in range(count * labelled):
            start, size = segments[2 * number], parts[number + 1] - parts[number]
            for i in range(0, size, max(1, size - 1) if w == 1 else 1):
                least, most = (
                    min(least, rows[(start + i) * w + w - 1]),
                    max(most, rows[(start + i) * w + w - 1]),
                )
        bits = LABEL_BITS if labelled and most - least <= LARGEST >> LABEL_BITS else 0
        used = 0
        for number in range(count):
            start, size = segments[2 * number], parts[number + 1] - parts[number]
            source, own, target = at(rows, start * w), byte_at(labels, start), at(a, parts[number] * w)
            if bits:
                for i in range(size):
                    copy_row(at(target, i * w), at(source, i * w), w - 1)
                    target[i * w + w - 1] = (source[i * w + w - 1] - least) << LABEL_BITS | own[i]
            else:
                copy_row(target, source, size * w)
            segments[2 * number], parts[used] = start + size, parts[number]
            used += size > 0
        parts[used] = n
        merged, target, target_labels = (
            united(a, parts, used, w, b, a),
            at(out, filled * w),
            byte_at(out_labels, filled),
        )
        if rule == SUM:
            filled += _summed(merged, n, w, target)
        elif rule != SET:
            kept = distinct(merged, n, w, k)
            copy_row(target, merged, kept * w)
            filled += kept
        else:
            if bits:
                for i in range(n):
                    word = merged[i * w + w - 1]
                    target_labels[i], merged[i * w + w - 1] = (
                        word & (1 << LABEL_BITS) - 1,
                        (word >> LABEL_BITS) + least,
                    )
            else:
                for i in range(n * labelled):
                    target_labels[i] = 0
            # Of equal keys the last stays, whose label is the highest.
            mark_repeats(merged, n, w, marks)
            copy_unmarked_labels(target_labels, n * labelled, marks, target_labels)
            filled += copy_by_mark(merged, n, w, marks, 0, target)
    return filled

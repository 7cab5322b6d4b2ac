"""Parting rows by owner, and coding them for the wire."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.key_fields import KEY_FIELD
from iocheck.extmem.runs.codec_kernels import NO_VALUE, TABLE_BITS, TRAILER, decode_frame, encode
from iocheck.native.intrinsics import (
    address,
    at,
    bit_length,
    ints_at,
    load_word,
    mix,
    multiply_high,
    shift_right,
    shorts_at,
    store_word,
    trailing_zeros,
)
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.lanes import WIDEST
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, same_row
from iocheck.native.vectors import agreeing, copy_eight


class Header(NamedTuple):
    """Of the table of owners. Then come a group's bits in a narrow row, the fields that can vary, and each part's holder.

    Rows are one *group* if they agree from the word `first` to bit `last_shift` of the word `last`.
    """

    ranks: int
    first: int
    last: int
    last_shift: int
    # What the fields that never vary add to the hash.
    constant: int
    field_count: int


HEAD = offsets(Header)
GROUP_MASKS = len(HEAD)
FIELDS = GROUP_MASKS + WIDEST
# A field is a `KeyField`, followed by the factor of its value.
FACTOR = len(KEY_FIELD)
FIELD_WORDS = FACTOR + 1
TABLE_WORDS = (2 << TABLE_BITS) // 4
# A parcel is the number of its rows and of their bytes, in four bytes each, and then those bytes.
# Rows are coded as frames or, with `plainly`, as differences: for keys of one word, matches save few bytes at five
# times the cost.
PARCEL_HEAD = 8
_FRAME_ROWS = 16384
_WIDTHS = ({"w": 1}, {"w": 2})


@helper
def _hash(table: Words, row: Words) -> int:
    h = table[HEAD.constant]
    for number in range(table[HEAD.field_count]):
        field = at(table, FIELDS + number * FIELD_WORDS)
        h += (
            (row[field[KEY_FIELD.word]] >> field[KEY_FIELD.shift] & field[KEY_FIELD.mask])
            + field[KEY_FIELD.base]
            & field[KEY_FIELD.wrap]
        ) * field[FACTOR]
    return h


@helper
def _holder(table: Words, h: int) -> int:
    return table[FIELDS + table[HEAD.field_count] * FIELD_WORDS + multiply_high(mix(h), table[HEAD.ranks])]


@helper
def _group_end(table: Words, rows: Words, i: int, n: int, w: int) -> int:
    head = at(rows, i * w)
    j = i + 1
    while w <= WIDEST and j + 8 <= n:
        same = agreeing(at(rows, j * w), head, at(table, GROUP_MASKS), w)
        if same != 255:
            return j + trailing_zeros(~same)
        j += 8
    first = table[HEAD.first]
    last = table[HEAD.last]
    shift = table[HEAD.last_shift]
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


@kernel(*_WIDTHS)
def find_owners(table: Words, rows: Words, n: int, w: int, out: Words) -> int:
    i = 0
    while i < n:
        end = _group_end(table, rows, i, n, w)
        owner = _holder(table, _hash(table, at(rows, i * w)))
        for j in range(i, end):
            out[j] = owner
        i = end
    return 0


@kernel(*_WIDTHS)
def weigh_salts(table: Words, rows: Words, n: int, w: int, stride: int, salts: int, loads: Words) -> int:
    """Add the rows of each rank to `loads`, for each multiple of `stride` that may be added to the constant."""
    i = 0
    while i < n:
        end = _group_end(table, rows, i, n, w)
        h = _hash(table, at(rows, i * w))
        for salt in range(salts):
            loads[salt * table[HEAD.ranks] + _holder(table, h + salt * stride)] += end - i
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
        data[start + pair] = first | second << 4
        position = position + first + second
    return position


@helper
def _decode_plainly(data: Bytes, start: int, end: int, n: int, w: int, rows: Words) -> bool:
    pairs = (n * w + 1) >> 1
    a = 0
    b = 0
    position = start + pairs
    for pair in range(pairs):
        if position > end:
            return False
        sizes = load_word(data, start + pair)
        first = min(sizes & 15, 8)
        second = min(sizes >> 4 & 15, 8)
        a = (b if w == 1 else a) + _difference_at(data, position, first)
        b = (a if w == 1 else b) + _difference_at(data, position + first, second)
        rows[2 * pair] = a
        rows[2 * pair + 1] = b
        position = position + first + second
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
        position = position + (frame >> 32)
        filled = filled + (frame & 0xFFFFFFFF)
    return filled == n


@kernel(*_WIDTHS)
def pack(
    table: Words,
    rank: int,
    rows: Words,
    plainly: int,
    n: int,
    w: int,
    own: Words,
    data: Bytes,
    counts: Words,
    ends: Words,
    scratch: Words,
) -> int:
    """Copy this rank's rows to `own`, and write a parcel to `data` for each other rank that owns any.

    `counts` gets each rank's rows, and `ends` where its parcel ends. `own` must have eight rows to spare.
    """
    ranks = table[HEAD.ranks]
    groups = 0
    i = 0
    places = at(scratch, TABLE_WORDS)
    notes = ints_at(address(at(scratch, TABLE_WORDS + ranks)))
    others = at(places, ranks + n + w)
    for owner in range(ranks):
        counts[owner] = 0
    while i < n:
        end = _group_end(table, rows, i, n, w)
        owner = _holder(table, _hash(table, at(rows, i * w)))
        groups += groups == 0 or notes[2 * groups - 1] != owner
        notes[2 * groups - 2] = end
        notes[2 * groups - 1] = owner
        counts[owner] += end - i
        i = end
    place = 0
    i = 0
    for owner in range(ranks):
        places[owner] = place * (owner != rank)
        place += (counts[owner] + 8) * (owner != rank)
    for group in range(groups):
        end = notes[2 * group]
        owner = notes[2 * group + 1]
        target = own if owner == rank else others
        place = places[owner]
        if end + 8 <= n:
            _copy_rows(at(target, place * w), at(rows, i * w), end - i, w)
        else:
            copy_row(at(target, place * w), at(rows, i * w), (end - i) * w)
        places[owner] = place + end - i
        i = end
    size = 0
    for owner in range(ranks):
        count = counts[owner] * (owner != rank)
        first = places[owner] - counts[owner]
        if count:
            source = at(others, first * w)
            coded = at(ends, owner)
            hashes = shorts_at(address(scratch))
            coded[0] = size + PARCEL_HEAD
            if plainly:
                for c in range(w):
                    source[c - w], source[count * w + c] = 0, source[(count - 1) * w + c]
                coded[0] = _code_plainly(source, count, w, data, coded[0])
            else:
                encode(source, count, w, NO_VALUE, _FRAME_ROWS, data, coded, 1 << 62, hashes)
            store_word(data, size, count | (coded[0] - size - PARCEL_HEAD) << 32)
            size = coded[0]
        ends[owner] = size
    return counts[rank]


@kernel(*_WIDTHS)
def unpack(data: Bytes, size: int, plainly: int, n: int, w: int, rows: Words) -> int:
    """Decode parcels with `n` rows in all. Returns whether they are well formed."""
    position = 0
    filled = 0
    while position + PARCEL_HEAD + TRAILER <= size:
        head = load_word(data, position)
        start = position + PARCEL_HEAD
        target = at(rows, filled * w)
        count = head & 0xFFFFFFFF
        end = start + (head >> 32)
        if head < 0 or end + TRAILER > size or filled + count > n:
            return False
        if plainly and not _decode_plainly(data, start, end, count, w, target):
            return False
        if not (plainly or _decode_frames(data, start, end, count, w, target)):
            return False
        position = end
        filled = filled + count
    return filled == n

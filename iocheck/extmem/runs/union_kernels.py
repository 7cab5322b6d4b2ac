"""The union of several sets of keys, each of which has a reader."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.runs.reader_kernels import READER, READER_WORDS, enter, next_bounds, skip
from iocheck.extmem.runs.set_kernels import distinct, lower_bound, unite
from iocheck.extmem.runs.sieve_kernels import copy_highest_tagged
from iocheck.native.intrinsics import address, at, bytes_at, words_at
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, row_before, same_row
from iocheck.native.vectors import WIDTHS


class Union(NamedTuple):
    width: int
    # The address and the number of the readers, and the most rows that one gives at a time.
    readers: int
    reader_count: int
    stride: int = 0
    # The address of room for `stride` rows of each reader, once for each halving of their number.
    spare: int = 0
    # The keys go to the address `keys`, which has `room`. On the way, a key's last word ends in `tag_bits` of its tag.
    # The highest stays, and goes to the address `tags`.
    keys: int = 0
    room: int = 0
    tag_bits: int = 0
    tags: int = 0
    filled: int = 0
    # The address of the key at which it begins, and that of the key before which it ends, or 0.
    low: int = 0
    high: int = 0


UNION = offsets(Union)
# Why a kernel returns: there is no more room, a reader wants something, or it has finished.
FULL, WANTING, DONE = range(1, 4)


@helper
def reader_of(union: Words, number: int) -> Words:
    return at(words_at(union[UNION.readers]), number * READER_WORDS)


@kernel({"w": 1}, {"w": 2})
def append_tags(rows: Words, n: int, w: int, bits: int, tags: Bytes, has_tags: int) -> int:
    last = at(rows, w - 1)
    for i in range(n):
        last[i * w] = last[i * w] << bits | (tags[i] & (1 << bits) - 1 if has_tags else 0)
    return 0


@kernel(*WIDTHS)
def keep_highest_tags(rows: Words, n: int, w: int, bits: int, tags: Bytes) -> int:
    """Undo `append_tags`, and drop the repeats. Returns how many rows are left."""
    kept = copy_highest_tagged(rows, n, w, bits, rows)
    last = at(rows, w - 1)
    for i in range(kept):
        tags[i] = last[i * w] & (1 << bits) - 1
        last[i * w] >>= bits
    return kept


@helper
def _pass_rows(reader: Words, n: int) -> None:
    reader[READER.head] += 8 * n * reader[READER.width]
    reader[READER.tags] += n if reader[READER.tags] else 0
    reader[READER.left] -= n


@helper
def given_tags(reader: Words) -> int:
    """The address of the tags of the rows that it has just given, or 0."""
    return reader[READER.tags] - reader[READER.given] if reader[READER.tags] else 0


@helper
def given_rows(reader: Words) -> Words:
    return at(words_at(reader[READER.head]), -reader[READER.given] * reader[READER.width])


@helper
def _refill(union: Words, reader: Words) -> bool:
    """Take the next rows that are in range, or end the reader. Returns false if it wants something."""
    w = union[UNION.width]
    low = words_at(union[UNION.low])
    high = words_at(union[UNION.high])
    while reader[READER.left] == 0 and not reader[READER.ended]:
        bounds = next_bounds(reader)
        if reader[READER.wants]:
            return False
        if not bounds or (union[UNION.high] and not row_before(words_at(bounds), high, w)):
            reader[READER.ended] = True
        elif row_before(at(words_at(bounds), w), low, w):
            skip(reader)
        elif enter(reader):
            rows = words_at(reader[READER.head])
            n = reader[READER.left]
            first = lower_bound(rows, 0, n, w, low, w)
            end = lower_bound(rows, first, n, w, high, w) if union[UNION.high] else n
            reader[READER.left] = end
            reader[READER.ended] = end < n
            _pass_rows(reader, first)
        else:
            return False
    return True


@kernel()
def take_parts(union: Words) -> int:
    """Each reader gives up to `stride` rows, and all that it has up to one key.

    Returns how many gave any, or -1 if one wants something.
    """
    w = union[UNION.width]
    stride = union[UNION.stride]
    limit = 0
    for number in range(union[UNION.reader_count]):
        reader = reader_of(union, number)
        if not _refill(union, reader):
            return -1
        if reader[READER.left]:
            last = at(words_at(reader[READER.head]), (min(reader[READER.left], stride) - 1) * w)
            if limit == 0 or row_before(last, words_at(limit), w):
                limit = address(last)
    parts = 0
    for number in range(union[UNION.reader_count]):
        reader = reader_of(union, number)
        rows = words_at(reader[READER.head])
        most = min(reader[READER.left], stride)
        n = 0
        if most and not row_before(words_at(limit), rows, w):
            n = lower_bound(rows, 0, most, w, words_at(limit), w)
            n += n < most and same_row(at(rows, n * w), words_at(limit), w)
        reader[READER.part] = reader[READER.head]
        reader[READER.given] = reader[READER.part_rows] = n
        _pass_rows(reader, n)
        parts += n > 0
    return parts


@helper
def _smallest_part(union: Words) -> Words:
    best = 0
    least = 1 << 62
    for number in range(union[UNION.reader_count]):
        rows = reader_of(union, number)[READER.part_rows]
        if 0 < rows < least:
            best = number
            least = rows
    return reader_of(union, best)


@kernel()
def unite_parts(union: Words, parts: int, spare: Words, target: Words) -> int:
    """Merge what `take_parts` took, with its repeats. Returns the number of rows."""
    w = union[UNION.width]
    free = spare
    part = _smallest_part(union)
    n = part[READER.part_rows]
    if parts == 1:
        copy_row(target, words_at(part[READER.part]), n * w)
    # As in Huffman's code: the rows of large parts pass through few merges.
    for left in range(parts - 1, 0, -1):
        rows = words_at(part[READER.part])
        n = part[READER.part_rows]
        part[READER.part_rows] = 0
        other = _smallest_part(union)
        place = free if left > 1 else target
        n = unite(rows, n, words_at(other[READER.part]), other[READER.part_rows], place, w)
        other[READER.part] = address(place)
        other[READER.part_rows] = n
        free = at(free, n * w)
        part = _smallest_part(union)
    return n


@helper
def _tag_parts(union: Words) -> Words:
    """Returns what is left of the spare room. A part that is not in its reader's own memory is copied there."""
    w = union[UNION.width]
    free = words_at(union[UNION.spare])
    for number in range(union[UNION.reader_count]):
        reader = reader_of(union, number)
        n = reader[READER.part_rows]
        if not 0 <= reader[READER.part] - reader[READER.frame] < 8 * w * reader[READER.frame_room]:
            copy_row(free, words_at(reader[READER.part]), n * w)
            reader[READER.part] = address(free)
            free = at(free, n * w)
        tags = given_tags(reader)
        if n:
            append_tags(words_at(reader[READER.part]), n, w, union[UNION.tag_bits], bytes_at(tags), tags)
    return free


@kernel()
def fill_union(union: Words) -> int:
    """Append keys while `room` allows another `stride` from each reader. Returns why it stopped."""
    w = union[UNION.width]
    while union[UNION.filled] + union[UNION.reader_count] * union[UNION.stride] <= union[UNION.room]:
        parts = take_parts(union)
        if parts <= 0:
            return WANTING if parts else DONE
        target = at(words_at(union[UNION.keys]), union[UNION.filled] * w)
        if union[UNION.tag_bits]:
            n = unite_parts(union, parts, _tag_parts(union), target)
            tags = bytes_at(union[UNION.tags] + union[UNION.filled])
            union[UNION.filled] += keep_highest_tags(target, n, w, union[UNION.tag_bits], tags)
        else:
            n = unite_parts(union, parts, words_at(union[UNION.spare]), target)
            union[UNION.filled] += distinct(target, n, w, w) if parts > 1 else n
    return FULL

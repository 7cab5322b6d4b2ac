"""The union of several sets of keys, each read through a cursor. `union` drives it."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.runs.codec_kernels import decode_frame, frame_tags, read_bounds
from iocheck.extmem.runs.set_kernels import distinct, lower_bound, unite
from iocheck.extmem.runs.sieve_kernels import copy_highest_tagged
from iocheck.native.intrinsics import address, at, bytes_at, words_at
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, row_before, same_row
from iocheck.native.vectors import WIDTHS


class Cursor(NamedTuple):
    """It begins with a `Source`."""

    address: int = 0
    size: int = 0
    frame_room: int = 0
    # The address of its tags if it has rows, and otherwise whether those in its frames count.
    tags: int = 0
    # How far the source is read, and the address of room for a frame.
    position: int = 0
    buffer: int = 0
    # The address and the number of the rows in hand.
    head: int = 0
    left: int = 0
    ended: int = 0
    # Those of them that are being merged.
    part: int = 0
    part_rows: int = 0


class Job(NamedTuple):
    width: int
    cursors: int
    # The most rows that a cursor gives at a time.
    stride: int
    room: int
    # The address of three keys: where the union begins, where it ends if it is `bounded`, and one for scratch.
    bounds: int
    bounded: int
    # On the way, a key's last word ends in so many bits of its tag. The highest stays, and goes to the address `tags`.
    tag_bits: int
    tags: int
    filled: int = 0
    # The cursor that stopped the kernel.
    waiting: int = 0


CURSOR = offsets(Cursor)
CURSOR_WORDS = len(CURSOR)
JOB = offsets(Job)
FULL, STARVED, MALFORMED, DONE = range(4)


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
def _tagged_rows(job: Words, cursor: Words, start: int, rows: Words, first: int, end: int) -> Words:
    """They are then in the cursor's buffer. Those of frames came from the one at `start`."""
    w = job[JOB.width]
    buffer = words_at(cursor[CURSOR.buffer])
    tags = cursor[CURSOR.tags]
    if not cursor[CURSOR.frame_room]:
        copy_row(at(buffer, first * w), at(rows, first * w), (end - first) * w)
    elif tags:
        place = frame_tags(bytes_at(cursor[CURSOR.address]), start)
        tags = cursor[CURSOR.address] + place if place else 0
    append_tags(at(buffer, first * w), end - first, w, job[JOB.tag_bits], bytes_at(tags + first), tags)
    return buffer


@helper
def _refill(job: Words, cursor: Words) -> int:
    """Take the source's next rows that are in range, or end the cursor. Returns 0, or why that failed."""
    w = job[JOB.width]
    low = words_at(job[JOB.bounds])
    high = at(low, w)
    while cursor[CURSOR.left] == 0 and not cursor[CURSOR.ended]:
        start = cursor[CURSOR.position]
        rows = words_at(cursor[CURSOR.address])
        n = cursor[CURSOR.size]
        if start >= cursor[CURSOR.size]:
            return STARVED
        cursor[CURSOR.position] = n
        if cursor[CURSOR.frame_room]:
            data = bytes_at(cursor[CURSOR.address])
            rows = words_at(cursor[CURSOR.buffer])
            cursor[CURSOR.position] = read_bounds(
                data, start, cursor[CURSOR.size], w, cursor[CURSOR.frame_room], rows
            )
            if cursor[CURSOR.position] < 0:
                return MALFORMED
            n = 0 if row_before(at(rows, w), low, w) else decode_frame(data, start, w, rows)
            if n < 0:
                return MALFORMED
        first = lower_bound(rows, 0, n, w, low, w)
        end = lower_bound(rows, first, n, w, high, w) if job[JOB.bounded] else n
        if job[JOB.tag_bits]:
            rows = _tagged_rows(job, cursor, start, rows, first, end)
        cursor[CURSOR.head] = address(at(rows, first * w))
        cursor[CURSOR.left] = end - first
        cursor[CURSOR.ended] = end < n
    return 0


@helper
def _take_parts(job: Words, cursors: Words) -> int:
    """Each cursor gives up to `stride` rows, and all that it has up to one key. Returns how many gave any."""
    w = job[JOB.width]
    limit = 0
    parts = 0
    for number in range(job[JOB.cursors]):
        cursor = at(cursors, number * CURSOR_WORDS)
        if cursor[CURSOR.left]:
            last = at(words_at(cursor[CURSOR.head]), (min(cursor[CURSOR.left], job[JOB.stride]) - 1) * w)
            if limit == 0 or row_before(last, words_at(limit), w):
                limit = address(last)
    if limit and job[JOB.tag_bits]:
        # The same key with any tag belongs to this turn.
        highest = at(words_at(job[JOB.bounds]), 2 * w)
        copy_row(highest, words_at(limit), w)
        highest[w - 1] |= (1 << job[JOB.tag_bits]) - 1
        limit = address(highest)
    for number in range(job[JOB.cursors]):
        cursor = at(cursors, number * CURSOR_WORDS)
        rows = words_at(cursor[CURSOR.head])
        most = min(cursor[CURSOR.left], job[JOB.stride])
        n = lower_bound(rows, 0, most, w, words_at(limit), w)
        n += n < most and same_row(at(rows, n * w), words_at(limit), w)
        cursor[CURSOR.part] = cursor[CURSOR.head]
        cursor[CURSOR.part_rows] = n
        cursor[CURSOR.head], cursor[CURSOR.left] = address(at(rows, n * w)), cursor[CURSOR.left] - n
        parts += n > 0
    return parts


@helper
def _smallest_part(job: Words, cursors: Words) -> Words:
    best = 0
    least = 1 << 62
    for number in range(job[JOB.cursors]):
        if 0 < cursors[number * CURSOR_WORDS + CURSOR.part_rows] < least:
            best = number
            least = cursors[number * CURSOR_WORDS + CURSOR.part_rows]
    return at(cursors, best * CURSOR_WORDS)


@kernel()
def fill_union(job: Words, cursors: Words, spare: Words, out: Words) -> int:
    """Append keys to `out` while `room` allows another `stride` from each cursor. Returns why it stopped.

    For c cursors, `spare` has room for c * `stride` rows, once for each halving of c but the last.
    """
    w = job[JOB.width]
    while job[JOB.filled] + job[JOB.cursors] * job[JOB.stride] <= job[JOB.room]:
        for number in range(job[JOB.cursors]):
            failure = _refill(job, at(cursors, number * CURSOR_WORDS))
            if failure:
                job[JOB.waiting] = number
                return failure
        parts = _take_parts(job, cursors)
        free = spare
        target = at(out, job[JOB.filled] * w)
        if parts == 0:
            return DONE
        part = _smallest_part(job, cursors)
        n = part[CURSOR.part_rows]
        if parts == 1:
            copy_row(target, words_at(part[CURSOR.part]), n * w)
        # As in Huffman's code: the rows of large parts pass through few merges.
        for left in range(parts - 1, 0, -1):
            rows = words_at(part[CURSOR.part])
            n = part[CURSOR.part_rows]
            part[CURSOR.part_rows] = 0
            other = _smallest_part(job, cursors)
            place = free if left > 1 else target
            n = unite(rows, n, words_at(other[CURSOR.part]), other[CURSOR.part_rows], place, w)
            other[CURSOR.part], other[CURSOR.part_rows], free = address(place), n, at(free, n * w)
            part = _smallest_part(job, cursors)
        if job[JOB.tag_bits]:
            tags = bytes_at(job[JOB.tags] + job[JOB.filled])
            job[JOB.filled] += keep_highest_tags(target, n, w, job[JOB.tag_bits], tags)
        else:
            job[JOB.filled] += distinct(target, n, w, w)
    return FULL

"""The union of several sets of keys, each read through a cursor. `union` drives it."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.runs.codec_kernels import decode_frame, read_bounds
from iocheck.extmem.runs.set_kernels import distinct, lower_bound, unite
from iocheck.native.intrinsics import address, at, bytes_at, words_at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, row_before, same_row


class Cursor(NamedTuple):
    """It begins with a `Source`."""

    address: int = 0
    size: int = 0
    frame_room: int = 0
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
    # The address of two keys: where the union begins and, if `bounded`, ends.
    bounds: int
    bounded: int
    filled: int = 0
    # The cursor that stopped the kernel.
    waiting: int = 0


CURSOR = offsets(Cursor)
CURSOR_WORDS = len(CURSOR)
JOB = offsets(Job)
FULL, STARVED, MALFORMED, DONE = range(4)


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
        job[JOB.filled] += distinct(target, n, w, w)
    return FULL

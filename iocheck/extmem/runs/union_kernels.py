"""The union of several sets of keys, each read through a cursor. `union` drives it."""

from __future__ import annotations

from iocheck.extmem.runs.codec_kernels import decode_frame, read_bounds
from iocheck.extmem.runs.set_kernels import distinct, lower_bound, unite
from iocheck.extmem.runs.sieve_kernels import ADDRESS, FRAME_ROOM, SIZE, SOURCE_WORDS
from iocheck.native.intrinsics import address, at, bytes_at, copy_row, row_before, same_row, words_at
from iocheck.native.jit import Words, helper, kernel

# A cursor is a source, how far that is read, the address of room for a frame, and the rows in hand.
POSITION, BUFFER, HEAD, LEFT, ENDED, _PART, _PART_ROWS, CURSOR_WORDS = range(SOURCE_WORDS, SOURCE_WORDS + 8)
# A job ends with the keys at which it begins and, if `BOUNDED`, ends. `WAITING` is the cursor that stopped it.
WIDTH, CURSORS, STEP, ROOM, BOUNDED, FILLED, WAITING, LOW = range(8)
FULL, STARVED, MALFORMED, DONE = range(4)


@helper
def _refill(job: Words, cursor: Words) -> int:
    """Take the source's next rows that are in range, or end the cursor. Returns 0, or why that failed."""
    w = job[WIDTH]
    low, high = at(job, LOW), at(job, LOW + w)
    while cursor[LEFT] == 0 and not cursor[ENDED]:
        start, rows, n = cursor[POSITION], words_at(cursor[ADDRESS]), cursor[SIZE]
        if start >= cursor[SIZE]:
            return STARVED
        cursor[POSITION] = n
        if cursor[FRAME_ROOM]:
            data, rows = bytes_at(cursor[ADDRESS]), words_at(cursor[BUFFER])
            cursor[POSITION] = read_bounds(data, start, cursor[SIZE], w, cursor[FRAME_ROOM], rows)
            if cursor[POSITION] < 0:
                return MALFORMED
            n = 0 if row_before(at(rows, w), low, w) else decode_frame(data, start, w, rows)
            if n < 0:
                return MALFORMED
        first = lower_bound(rows, 0, n, w, low, w)
        end = lower_bound(rows, first, n, w, high, w) if job[BOUNDED] else n
        cursor[HEAD], cursor[LEFT], cursor[ENDED] = address(at(rows, first * w)), end - first, end < n
    return 0


@helper
def _take_parts(job: Words, cursors: Words) -> int:
    """Each cursor gives up to `STEP` rows, and all that it has up to one key. Returns how many gave any."""
    w, limit, parts = job[WIDTH], 0, 0
    for number in range(job[CURSORS]):
        cursor = at(cursors, number * CURSOR_WORDS)
        if cursor[LEFT]:
            last = at(words_at(cursor[HEAD]), (min(cursor[LEFT], job[STEP]) - 1) * w)
            if limit == 0 or row_before(last, words_at(limit), w):
                limit = address(last)
    for number in range(job[CURSORS]):
        cursor = at(cursors, number * CURSOR_WORDS)
        rows, most = words_at(cursor[HEAD]), min(cursor[LEFT], job[STEP])
        n = lower_bound(rows, 0, most, w, words_at(limit), w)
        n += n < most and same_row(at(rows, n * w), words_at(limit), w)
        cursor[_PART], cursor[_PART_ROWS] = cursor[HEAD], n
        cursor[HEAD], cursor[LEFT] = address(at(rows, n * w)), cursor[LEFT] - n
        parts += n > 0
    return parts


@helper
def _smallest_part(job: Words, cursors: Words) -> Words:
    best, least = 0, 1 << 62
    for number in range(job[CURSORS]):
        if 0 < cursors[number * CURSOR_WORDS + _PART_ROWS] < least:
            best, least = number, cursors[number * CURSOR_WORDS + _PART_ROWS]
    return at(cursors, best * CURSOR_WORDS)


@kernel()
def fill_union(job: Words, cursors: Words, spare: Words, out: Words) -> int:
    """Append keys to `out` while `ROOM` allows another `STEP` from each cursor. Returns why it stopped.

    For c cursors, `spare` has room for c * STEP rows, once for each halving of c but the last.
    """
    w = job[WIDTH]
    while job[FILLED] + job[CURSORS] * job[STEP] <= job[ROOM]:
        for number in range(job[CURSORS]):
            failure = _refill(job, at(cursors, number * CURSOR_WORDS))
            if failure:
                job[WAITING] = number
                return failure
        parts, free, target = _take_parts(job, cursors), spare, at(out, job[FILLED] * w)
        if parts == 0:
            return DONE
        part = _smallest_part(job, cursors)
        n = part[_PART_ROWS]
        if parts == 1:
            copy_row(target, words_at(part[_PART]), n * w)
        # As in Huffman's code: the rows of large parts pass through few merges.
        for left in range(parts - 1, 0, -1):
            rows, n, part[_PART_ROWS] = words_at(part[_PART]), part[_PART_ROWS], 0
            other, place = _smallest_part(job, cursors), free if left > 1 else target
            n = unite(rows, n, words_at(other[_PART]), other[_PART_ROWS], place, w)
            other[_PART], other[_PART_ROWS], free = address(place), n, at(free, n * w)
            part = _smallest_part(job, cursors)
        job[FILLED] += distinct(target, n, w, w)
    return FULL

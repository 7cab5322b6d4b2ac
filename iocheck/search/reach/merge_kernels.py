"""A whole merge of pending layers, key range by key range. `native_merge` drives it."""

from __future__ import annotations

from iocheck.extmem.runs.codec_kernels import NO_VALUE, TABLE_BITS, encode
from iocheck.extmem.runs.set_kernels import lower_bound, united
from iocheck.extmem.runs.sieve_kernels import (
    SOURCE_WORDS,
    clear_marks,
    copy_by_mark,
    copy_unmarked_labels,
    mark_in_rows,
    mark_in_sources,
)
from iocheck.native.intrinsics import (
    address,
    at,
    bytes_at,
    call_batch,
    copy_row,
    fetch_add,
    row_before,
    shorts_at,
    words_at,
)
from iocheck.native.jit import Bytes, Words, helper, kernel

# The words of a job that workers share. `FENCES` and those after it are addresses. Sources are rows of a `Listing`.
FUNCTION, WIDTH, ROOM, LAYERS, TASK_COUNT, PIECE_COUNT, SOURCE_COUNT, FRAME_ROWS, FRAME_BYTES, OUT_WORDS = (
    range(10)
)
# `OPEN_END` is the number of tasks if the last has no upper fence, and otherwise 0.
OPEN_END, NEXT_TASK, FENCES, PIECES, SOURCES, RESULTS, OUT = range(10, 17)
# A piece of a pending layer: the layer, its rows, and the addresses of its keys and labels, or 0 for none.
PIECE_WORDS = 4
# A task's result, followed by the old states of each layer. `DECODED` is negative as `mark_in_sources` makes it.
DECODED, FRONTIER_ROWS, FRESH_ROWS, CODED_BYTES, FAULT, STALE = range(6)
MOST_LAYERS = 16
# The scratch space begins with where each layer starts, the same during the union, and the encoder's table.
_STARTS, _PARTS, _TABLE = 0, MOST_LAYERS + 2, 2 * (MOST_LAYERS + 2)
HEAD_WORDS = _TABLE + (2 << TABLE_BITS) // 4


@helper
def _gather(job: Words, low: Words, is_last: bool, keys: Words, labels: Bytes, starts: Words) -> None:
    """Copy the pending keys from the fence `low` up to the next, layer after layer, and the last layer's labels."""
    w, n, final = job[WIDTH], 0, job[LAYERS] - 1
    for layer in range(final + 2):
        starts[layer] = 0
    for number in range(job[PIECE_COUNT]):
        piece = at(words_at(job[PIECES]), number * PIECE_WORDS)
        layer, size, rows = piece[0], piece[1], words_at(piece[2])
        if row_before(at(rows, (size - 1) * w), low, w) or not (is_last or row_before(rows, at(low, w), w)):
            continue
        first = lower_bound(rows, 0, size, w, low, w)
        count = (size if is_last else lower_bound(rows, first, size, w, at(low, w), w)) - first
        copy_row(at(keys, n * w), at(rows, first * w), count * w)
        if layer == final:
            own, done = bytes_at(piece[3]), n - starts[final]
            for i in range(count):
                labels[done + i] = own[first + i] if piece[3] else 0
        n += count
        for later in range(layer + 1, final + 2):
            starts[later] = n


@helper
def _mark_visited(job: Words, keys: Words, n: int, marks: Bytes, frame: Words) -> int:
    w, decoded = job[WIDTH], 0
    clear_marks(marks, n)
    for number in range(job[SOURCE_COUNT]):
        source = at(words_at(job[SOURCES]), number * (SOURCE_WORDS + 2 * w))
        first = at(source, SOURCE_WORDS)
        if not (row_before(at(first, w), keys, w) or row_before(at(keys, (n - 1) * w), first, w)):
            rows = mark_in_sources(source, 1, keys, n, w, marks, frame)
            if rows < 0:
                return -1 - number
            decoded += rows
    return decoded


@helper
def _has_key_within(piece: Words, w: int, low: Words, high: Words) -> bool:
    size, rows = piece[1], words_at(piece[2])
    if row_before(at(rows, (size - 1) * w), low, w) or row_before(high, rows, w):
        return False
    return not row_before(high, at(rows, lower_bound(rows, 0, size, w, low, w) * w), w)


@kernel()
def find_touched(
    sources: Words,
    count: int,
    w: int,
    pieces: Words,
    piece_count: int,
    fences: Words,
    closed: int,
    out: Words,
) -> int:
    """List the sources that may hold a pending key from the first fence on, and with `closed` before that fence."""
    found = 0
    for number in range(count):
        first = at(sources, number * (SOURCE_WORDS + 2 * w) + SOURCE_WORDS)
        if row_before(at(first, w), fences, w) or (
            closed and not row_before(first, at(fences, closed * w), w)
        ):
            continue
        low = fences if row_before(first, fences, w) else first
        for piece in range(piece_count):
            if _has_key_within(at(pieces, piece * PIECE_WORDS), w, low, at(first, w)):
                out[found], found = number, found + 1
                break
    return found


@kernel()
def merge_ranges(job: Words, ws: Words, scratch: Words) -> int:
    """Take tasks while there are any. The workspace is left with the counts of the old states that were expanded.

    A task's part of `OUT` gets the new keys of the last layer, their labels, and all new keys: as frames, unless
    `FRAME_ROWS` is 0.
    """
    w, room, layers = job[WIDTH], job[ROOM] + 8, job[LAYERS]
    starts, parts = at(scratch, _STARTS), at(scratch, _PARTS)
    keys = at(scratch, HEAD_WORDS)
    a, b, spare, rest = (
        at(keys, room * w),
        at(keys, 2 * room * w),
        at(keys, 3 * room * w),
        at(keys, 4 * room * w),
    )
    labels, marks, frame = bytes_at(address(rest)), bytes_at(address(rest) + room), at(rest, room >> 1)
    while True:
        task = fetch_add(at(job, NEXT_TASK), 1)
        if task >= job[TASK_COUNT]:
            return 0
        result, out = (
            at(words_at(job[RESULTS]), task * (STALE + layers)),
            at(words_at(job[OUT]), task * job[OUT_WORDS]),
        )
        _gather(job, at(words_at(job[FENCES]), task * w), task + 1 == job[OPEN_END], keys, labels, starts)
        n = starts[layers]
        if n == 0:
            continue
        copy_row(parts, starts, layers + 1)
        union = united(keys, parts, layers, w, a, b)
        result[DECODED] = _mark_visited(job, union, n, marks, frame)
        place = at(out, room * w + (room >> 3))
        fresh = result[FRESH_ROWS] = copy_by_mark(union, n, w, marks, 0, spare if job[FRAME_ROWS] else place)
        coded, done = bytes_at(address(place)), 0
        while job[FRAME_ROWS] and done < fresh:
            size, table = at(result, CODED_BYTES), shorts_at(address(at(scratch, _TABLE)))
            left = min(fresh - done, job[FRAME_ROWS])
            done += encode(
                at(spare, done * w), left, w, NO_VALUE, left, coded, size, size[0] + job[FRAME_BYTES], table
            )
        copy_by_mark(union, n, w, marks, 1, a)
        for layer in range(layers):
            own, count = at(keys, starts[layer] * w), starts[layer + 1] - starts[layer]
            clear_marks(marks, count)
            if count and fresh < n:
                mark_in_rows(a, n - fresh, own, count, w, marks)
            if layer < layers - 1:
                result[STALE + layer] = copy_by_mark(own, count, w, marks, 1, spare)
                result[FAULT] |= call_batch(
                    job[FUNCTION], ws, spare, labels, result[STALE + layer], b, labels, 0
                )
            else:
                result[FRONTIER_ROWS] = copy_by_mark(own, count, w, marks, 0, out)
                result[STALE + layer] = count - result[FRONTIER_ROWS]
                copy_unmarked_labels(labels, count, marks, bytes_at(address(at(out, room * w))))

"""A whole merge of pending layers, key range by key range. `native_merge` drives it."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.runs.codec_kernels import NO_VALUE, TABLE_BITS, encode
from iocheck.extmem.runs.set_kernels import lower_bound, united
from iocheck.extmem.runs.sieve_kernels import (
    SOURCE_WORDS,
    clear_marks,
    copy_by_mark,
    copy_unmarked_tags,
    mark_in_rows,
    mark_in_sources,
)
from iocheck.native.intrinsics import address, at, bytes_at, call_batch, fetch_add, shorts_at, words_at
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, row_before


class Job(NamedTuple):
    """Workers share it."""

    function: int
    width: int
    # The most keys of a task.
    room: int
    layers: int
    task_count: int
    # The number of tasks if the last has no upper fence, and otherwise 0.
    open_end: int
    piece_count: int
    source_count: int
    # The most that a frame of new keys holds.
    frame_rows: int
    frame_bytes: int
    # Each task's part of `out`.
    out_words: int
    # Addresses. Sources are rows of a `Listing`.
    fences: int
    pieces: int
    sources: int
    results: int
    out: int
    next_task: int = 0


class PendingPiece(NamedTuple):
    """`keys` and `tags` are addresses, and the latter is 0 if there are none."""

    layer: int
    rows: int
    keys: int
    tags: int


class Result(NamedTuple):
    """Of a task. It is followed by the number of old states in each layer."""

    # It is negative as `mark_in_sources` makes it.
    decoded: int
    frontier_rows: int
    fresh_rows: int
    coded_bytes: int
    fault: int


JOB = offsets(Job)
PIECE = offsets(PendingPiece)
PIECE_WORDS = len(PIECE)
RESULT = offsets(Result)
RESULT_WORDS = len(RESULT)
MOST_LAYERS = 16
# The scratch space begins with where each layer starts, the same during the union, and the encoder's table.
_STARTS = 0
_PARTS = MOST_LAYERS + 2
_TABLE = 2 * (MOST_LAYERS + 2)
HEAD_WORDS = _TABLE + (2 << TABLE_BITS) // 4


@helper
def _gather(job: Words, low: Words, is_last: bool, keys: Words, tags: Bytes, starts: Words) -> None:
    """Copy the pending keys from the fence `low` up to the next, layer after layer, and the last layer's tags."""
    w = job[JOB.width]
    n = 0
    final = job[JOB.layers] - 1
    for layer in range(final + 2):
        starts[layer] = 0
    for number in range(job[JOB.piece_count]):
        piece = at(words_at(job[JOB.pieces]), number * PIECE_WORDS)
        layer = piece[PIECE.layer]
        size = piece[PIECE.rows]
        rows = words_at(piece[PIECE.keys])
        if row_before(at(rows, (size - 1) * w), low, w) or not (is_last or row_before(rows, at(low, w), w)):
            continue
        first = lower_bound(rows, 0, size, w, low, w)
        count = (size if is_last else lower_bound(rows, first, size, w, at(low, w), w)) - first
        copy_row(at(keys, n * w), at(rows, first * w), count * w)
        if layer == final:
            own = bytes_at(piece[PIECE.tags])
            done = n - starts[final]
            for i in range(count):
                tags[done + i] = own[first + i] if piece[PIECE.tags] else 0
        n += count
        for later in range(layer + 1, final + 2):
            starts[later] = n


@helper
def _mark_visited(job: Words, keys: Words, n: int, marks: Bytes, frame: Words) -> int:
    w = job[JOB.width]
    decoded = 0
    clear_marks(marks, n)
    for number in range(job[JOB.source_count]):
        source = at(words_at(job[JOB.sources]), number * (SOURCE_WORDS + 2 * w))
        first = at(source, SOURCE_WORDS)
        if not (row_before(at(first, w), keys, w) or row_before(at(keys, (n - 1) * w), first, w)):
            rows = mark_in_sources(source, 1, keys, n, w, marks, frame)
            if rows < 0:
                return -1 - number
            decoded += rows
    return decoded


@helper
def _has_key_within(piece: Words, w: int, low: Words, high: Words) -> bool:
    size = piece[PIECE.rows]
    rows = words_at(piece[PIECE.keys])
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
                out[found] = number
                found = found + 1
                break
    return found


@kernel()
def merge_ranges(job: Words, ws: Words, scratch: Words) -> int:
    """Take tasks while there are any. The workspace is left with the counts of the old states that were expanded.

    A task's part of `out` gets the new keys of the last layer, their tags, and all new keys: as frames, unless
    `frame_rows` is 0.
    """
    w = job[JOB.width]
    room = job[JOB.room] + 8
    layers = job[JOB.layers]
    starts = at(scratch, _STARTS)
    parts = at(scratch, _PARTS)
    keys = at(scratch, HEAD_WORDS)
    a = at(keys, room * w)
    b = at(keys, 2 * room * w)
    spare = at(keys, 3 * room * w)
    rest = at(keys, 4 * room * w)
    tags = bytes_at(address(rest))
    marks = bytes_at(address(rest) + room)
    frame = at(rest, room >> 1)
    while True:
        task = fetch_add(at(job, JOB.next_task), 1)
        if task >= job[JOB.task_count]:
            return 0
        result = at(words_at(job[JOB.results]), task * (RESULT_WORDS + layers))
        out = at(words_at(job[JOB.out]), task * job[JOB.out_words])
        _gather(
            job, at(words_at(job[JOB.fences]), task * w), task + 1 == job[JOB.open_end], keys, tags, starts
        )
        n = starts[layers]
        if n == 0:
            continue
        copy_row(parts, starts, layers + 1)
        union = united(keys, parts, layers, w, a, b)
        result[RESULT.decoded] = _mark_visited(job, union, n, marks, frame)
        place = at(out, room * w + (room >> 3))
        fresh = result[RESULT.fresh_rows] = copy_by_mark(
            union, n, w, marks, 0, spare if job[JOB.frame_rows] else place
        )
        coded = bytes_at(address(place))
        done = 0
        while job[JOB.frame_rows] and done < fresh:
            size = at(result, RESULT.coded_bytes)
            table = shorts_at(address(at(scratch, _TABLE)))
            left = min(fresh - done, job[JOB.frame_rows])
            done += encode(
                at(spare, done * w),
                left,
                w,
                NO_VALUE,
                left,
                coded,
                size,
                size[0] + job[JOB.frame_bytes],
                table,
            )
        copy_by_mark(union, n, w, marks, 1, a)
        for layer in range(layers):
            own = at(keys, starts[layer] * w)
            count = starts[layer + 1] - starts[layer]
            clear_marks(marks, count)
            if count and fresh < n:
                mark_in_rows(a, n - fresh, own, count, w, marks)
            if layer < layers - 1:
                result[RESULT_WORDS + layer] = copy_by_mark(own, count, w, marks, 1, spare)
                result[RESULT.fault] |= call_batch(
                    job[JOB.function], ws, spare, tags, result[RESULT_WORDS + layer], b, tags, 0
                )
            else:
                result[RESULT.frontier_rows] = copy_by_mark(own, count, w, marks, 0, out)
                result[RESULT_WORDS + layer] = count - result[RESULT.frontier_rows]
                copy_unmarked_tags(tags, count, marks, bytes_at(address(at(out, room * w))))

"""Scattering successors to buckets of key ranges, and making each bucket a sorted set. `buckets` drives them."""

from __future__ import annotations

from iocheck.extmem.runs.sieve_kernels import (
    clear_marks,
    copy_by_mark,
    copy_unmarked_labels,
    mark_in_sources,
    mark_repeats,
)
from iocheck.extmem.runs.sort_kernels import sort_rows
from iocheck.native.intrinsics import (
    address,
    at,
    byte_at,
    bytes_at,
    call_batch,
    copy_row,
    fetch_add,
    ints_at,
    load_word,
    pick,
    row_before,
    shorts_at,
    store_word,
    words_at,
)
from iocheck.native.jit import Bytes, Ints, Shorts, Words, helper, kernel
from iocheck.native.lanes import LARGEST, WIDEST
from iocheck.native.vectors import copy_eight, within
from iocheck.search.model import LABEL_BITS, NO_ROOM

# The words of a job that workers share. `FENCES` and those after it are addresses.
FUNCTION, TASK_COUNT, BUCKET_COUNT, ARENA_ROOM, ROOM, KNOWN_COUNT, NEXT_TASK, USED, FAILURE = range(9)
FENCES, TASKS, DIRECTORY, ARENA, ARENA_LABELS, KNOWN = range(9, 15)
JOB_WORDS = 15
# A task is the addresses of some keys and of their labels, and their number.
TASK_WORDS = 3
_MIXED = 0x8000
_WIDTHS = ({"w": 1}, {"w": 2})


@helper
def _copy_eight(target: Words, source: Words, w: int) -> None:
    if w <= WIDEST:
        copy_eight(target, source, w)
    else:
        copy_row(target, source, 8 * w)


@helper
def _halved(row: Words, fences: Words, home: int, half: int, w: int) -> int:
    return pick(row_before(row, at(fences, (home + half) * w), w), home, home + half)


@helper
def _find_buckets(
    rows: Words, n: int, w: int, fences: Words, buckets: int, homes: Shorts, sizes: Ints
) -> None:
    """Give each row its bucket. Successors of sorted keys mostly go where the last did, and then only the first
    of each eight gets it; otherwise that one has `_MIXED` added."""
    current = 0
    for start in range(0, n, 8):
        group, size = at(rows, start * w), min(8, n - start)
        if w <= WIDEST and size == 8 and within(group, at(fences, current * w), w) == 255:
            homes[start] = current
            sizes[current] += 8
            continue
        # Four searches side by side, since each step waits for the last. There are spare rows after the last.
        for i in range(0, size, 4):
            a, b, c, d, span, four = 0, 0, 0, 0, buckets, at(group, i * w)
            while span > 1:
                half = span >> 1
                a, b = _halved(four, fences, a, half, w), _halved(at(four, w), fences, b, half, w)
                c, d = (
                    _halved(at(four, 2 * w), fences, c, half, w),
                    _halved(at(four, 3 * w), fences, d, half, w),
                )
                span -= half
            homes[start + i], homes[start + i + 1], homes[start + i + 2], homes[start + i + 3] = a, b, c, d
            current = d
        for i in range(start, start + size):
            sizes[homes[i]] += 1
        homes[start] |= _MIXED


@kernel(*_WIDTHS)
def scatter(job: Words, ws: Words, scratch: Words, w: int) -> int:
    """Take tasks while there are any, and put the successors of each in the arena, bucket by bucket.

    Row t of the directory gets where each bucket of task t begins, and where the last ends.
    """
    room, buckets = job[ROOM], job[BUCKET_COUNT]
    rows, labels = scratch, bytes_at(address(at(scratch, (room + 8) * w)))
    homes = shorts_at(address(at(scratch, (room + 8) * (w + 1))))
    arena, arena_labels = words_at(job[ARENA]), bytes_at(job[ARENA_LABELS])
    while True:
        number = fetch_add(at(job, NEXT_TASK), 1)
        if number >= job[TASK_COUNT]:
            return 0
        task = at(words_at(job[TASKS]), number * TASK_WORDS)
        n = call_batch(job[FUNCTION], ws, words_at(task[0]), bytes_at(task[1]), task[2], rows, labels, room)
        place = fetch_add(at(job, USED), max(n, 0))
        if n < 0 or place + n > job[ARENA_ROOM]:
            fetch_add(at(job, NEXT_TASK), job[TASK_COUNT])
            job[FAILURE] = n if n < 0 else NO_ROOM
            return 0
        starts = ints_at(job[DIRECTORY] + 4 * number * (buckets + 1))
        ends = ints_at(job[DIRECTORY] + 4 * number * (buckets + 1) + 4)
        for bucket in range(buckets):
            ends[bucket] = 0
        _find_buckets(rows, n, w, words_at(job[FENCES]), buckets, homes, ends)
        starts[0] = place
        for bucket in range(buckets):
            place, ends[bucket] = place + ends[bucket], place
        for start in range(0, n, 8):
            if homes[start] & _MIXED:
                for i in range(start, min(start + 8, n)):
                    home = homes[i] & (_MIXED - 1)
                    copy_row(at(arena, ends[home] * w), at(rows, i * w), w)
                    arena_labels[ends[home]] = labels[i]
                    ends[home] += 1
            else:
                home = homes[start] & (_MIXED - 1)
                _copy_eight(at(arena, ends[home] * w), at(rows, start * w), w)
                store_word(arena_labels, ends[home], load_word(labels, start))
                ends[home] += 8


@helper
def _gather(job: Words, bucket: int, w: int, rows: Words, labels: Bytes) -> int:
    """Copy a bucket's rows and labels. Returns how many, or -1 if they lack room."""
    arena, arena_labels, directory = (
        words_at(job[ARENA]),
        bytes_at(job[ARENA_LABELS]),
        ints_at(job[DIRECTORY]),
    )
    n = 0
    for task in range(job[TASK_COUNT]):
        entry = task * (job[BUCKET_COUNT] + 1) + bucket
        start, count = directory[entry], directory[entry + 1] - directory[entry]
        if n + count > job[ROOM]:
            return -1
        for i in range(0, count, 8):
            _copy_eight(at(rows, (n + i) * w), at(arena, (start + i) * w), w)
            store_word(labels, n + i, load_word(arena_labels, start + i))
        n += count
    return n


@helper
def _sort_with_labels(rows: Words, labels: Bytes, n: int, w: int, spare: Words, stack: Words) -> None:
    """The labels ride in the low bits of the last word. If that has no bits to spare, they are dropped."""
    last, least, most = at(rows, w - 1), LARGEST, 0
    for i in range(n):
        least, most = min(least, last[i * w]), max(most, last[i * w])
    bits = LABEL_BITS if most - least <= LARGEST >> LABEL_BITS else 0
    for i in range(n):
        last[i * w] = (last[i * w] - least) << bits | labels[i] & (1 << bits) - 1
    sort_rows(rows, n, w, spare, stack)
    for i in range(n):
        labels[i], last[i * w] = last[i * w] & (1 << bits) - 1, (last[i * w] >> bits) + least


@kernel(*_WIDTHS)
def sort_buckets(
    job: Words, first: int, end: int, scratch: Words, w: int, out: Words, out_labels: Bytes
) -> int:
    """Append to `out` the keys of some buckets, in order, less the known ones. Returns how many, or -1."""
    room, filled = job[ROOM] + 8, 0
    rows, spare, rest = scratch, at(scratch, room * w), at(scratch, room * (2 * w + 2))
    labels, marks, stack = bytes_at(address(rest)), bytes_at(address(rest) + room), at(rest, room)
    for bucket in range(first, end):
        n = _gather(job, bucket, w, rows, labels)
        if n < 0:
            return -1
        _sort_with_labels(rows, labels, n, w, spare, stack)
        # Of equal keys the last stays, whose label is the highest.
        mark_repeats(rows, n, w, marks)
        copy_unmarked_labels(labels, n, marks, labels)
        n = copy_by_mark(rows, n, w, marks, 0, rows)
        clear_marks(marks, n)
        mark_in_sources(words_at(job[KNOWN]), job[KNOWN_COUNT], rows, n, w, marks, spare)
        copy_unmarked_labels(labels, n, marks, byte_at(out_labels, filled))
        filled += copy_by_mark(rows, n, w, marks, 0, at(out, filled * w))
    return filled


@kernel()
def call_on_batch(
    function: int, ws: Words, keys: Words, labels: Bytes, n: int, out: Words, out_labels: Bytes, room: int
) -> int:
    return call_batch(function, ws, keys, labels, n, out, out_labels, room)

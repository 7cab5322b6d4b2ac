"""Scattering successors to buckets of key ranges, and making each bucket a sorted set. `buckets` drives them."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.runs.sieve_kernels import (
    SOURCE_WORDS,
    TAG_BITS,
    clear_marks,
    copy_by_mark,
    copy_highest_tagged,
    copy_unmarked_tags,
    mark_in_sources,
    mark_repeats,
)
from iocheck.extmem.runs.sort_kernels import sort_rows
from iocheck.extmem.runs.sweep_kernels import FINISHED, SWEEP, next_task, pass_on, take_in_hand
from iocheck.native.intrinsics import (
    MULTIPLIER,
    address,
    at,
    byte_address,
    bytes_at,
    call_batch,
    count_ones,
    fetch_add,
    ints_at,
    load_word,
    pick,
    shift_right,
    shorts_at,
    store_word,
    trailing_zeros,
    words_at,
)
from iocheck.native.jit import Bytes, Ints, Shorts, Words, helper, kernel
from iocheck.native.lanes import LARGEST, WIDEST
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, row_before
from iocheck.native.vectors import copy_eight, within
from iocheck.search.model import NO_ROOM


class Job(NamedTuple):
    """Workers share it."""

    function: int = 0
    task_count: int = 0
    bucket_count: int = 0
    # The rows that fit in the arena, and in a worker's scratch space.
    arena_room: int = 0
    room: int = 0
    # Whether most repeats are dropped before the sort. That takes keys of one word, and a room of `TABLE_ROWS`.
    thinning: int = 0
    keeps_tags: int = 0
    known_count: int = 0
    # Addresses: of each bucket's least key, the tasks, the directory of `scatter`, and the candidates with their tags.
    fences: int = 0
    tasks: int = 0
    directory: int = 0
    arena: int = 0
    arena_tags: int = 0
    # Addresses: of the known runs, and of their sources.
    known: int = 0
    sources: int = 0
    # What the workers change: the arena's rows in use, what a batch function failed with and in which task, and
    # the distinct keys.
    next_task: int = 0
    used: int = 0
    failure: int = 0
    failed_task: int = 0
    distinct: int = 0


class Task(NamedTuple):
    """The addresses of some keys and of their tags. Unless it `has_tags`, those are zeros that all tasks share."""

    keys: int
    tags: int
    has_tags: int
    rows: int


class KnownRun(NamedTuple):
    """It is looked at in one of `every` buckets. `sought` and `found` count keys."""

    first_source: int
    source_count: int
    every: int
    sought: int = 0
    found: int = 0


JOB = offsets(Job)
TASK = offsets(Task)
TASK_WORDS = len(TASK)
KNOWN = offsets(KnownRun)
KNOWN_WORDS = len(KNOWN)
_TABLE_BITS = 12
TABLE_ROWS = 1 << _TABLE_BITS
_GUESSES = 1 << TAG_BITS
_WIDTHS = ({"w": 1}, {"w": 2})


@helper
def _copy_eight(target: Words, source: Words, w: int) -> None:
    if w <= WIDEST:
        copy_eight(target, source, w)
    else:
        copy_row(target, source, 8 * w)


@helper
def _bucket_of(row: Words, w: int, fences: Words, buckets: int) -> int:
    home = 0
    span = buckets
    while span > 1:
        half = span >> 1
        home = pick(row_before(row, at(fences, (home + half) * w), w), home, home + half)
        span = span - half
    return home


@helper
def _rows_within(rows: Words, w: int, bounds: Words) -> int:
    """How many of eight rows, from the first on, are between two fences."""
    if w <= WIDEST:
        return trailing_zeros(~within(rows, bounds, w))
    count = 0
    while count < 8 and row_before(at(rows, count * w), at(bounds, w), w):
        if row_before(at(rows, count * w), bounds, w):
            break
        count += 1
    return count


@helper
def _find_buckets(job: Words, rows: Words, tags: Bytes, n: int, w: int, notes: Shorts, sizes: Ints) -> None:
    """Cut the rows into stretches of up to eight that share a bucket, and note that and the length of each.

    One step's successors of sorted keys mostly go where its last one did. `notes` begin with that, for each tag.
    """
    fences = words_at(job[JOB.fences])
    i = 0
    note = _GUESSES
    while i < n:
        group = at(rows, i * w)
        tag = tags[i] & _GUESSES - 1
        home = notes[tag]
        count = _rows_within(group, w, at(fences, home * w))
        if count == 0:
            home = notes[tag] = _bucket_of(group, w, fences, job[JOB.bucket_count])
            count = max(1, _rows_within(group, w, at(fences, home * w)))
        # A branch, so that the next eight need not wait for these.
        while count == 8 and i + 8 < n:
            notes[note] = home << 3 | 7
            sizes[home] += 8
            i = i + 8
            note = note + 1
            count = _rows_within(at(rows, i * w), w, at(fences, home * w))
        count = min(count, n - i)
        notes[note] = home << 3 | count - 1
        sizes[home] += count
        i = i + count
        note = note + (count > 0)


@kernel()
def cut_tasks(chunks: Words, count: int, w: int, size: int, tasks: Words) -> int:
    """Cut each chunk, which is given as a task, into equal tasks of at most `size` keys."""
    made = 0
    for number in range(count):
        chunk = at(chunks, number * TASK_WORDS)
        rows = chunk[TASK.rows]
        parts = (rows + size - 1) // size
        for part in range(parts):
            task = at(tasks, (made + part) * TASK_WORDS)
            low = rows * part // parts
            task[TASK.keys] = chunk[TASK.keys] + 8 * w * low
            task[TASK.tags] = chunk[TASK.tags] + (low if chunk[TASK.has_tags] else 0)
            task[TASK.rows] = rows * (part + 1) // parts - low
        made += parts
    return made


@kernel(*_WIDTHS)
def scatter(job: Words, ws: Words, scratch: Words, w: int) -> int:
    """Take tasks while there are any, and put the successors of each in the arena, bucket by bucket.

    Row t of the directory gets where each bucket of task t begins, and where the last ends.
    """
    room = job[JOB.room]
    buckets = job[JOB.bucket_count]
    rows = scratch
    tags = bytes_at(address(at(scratch, (room + 8) * w)))
    notes = shorts_at(address(at(scratch, (room + 8) * (w + 1))))
    places = ints_at(address(at(scratch, (room + 8) * (w + 2))))
    for tag in range(_GUESSES):
        notes[tag] = 0
    arena = words_at(job[JOB.arena])
    arena_tags = bytes_at(job[JOB.arena_tags])
    while True:
        number = fetch_add(at(job, JOB.next_task), 1)
        if number >= job[JOB.task_count]:
            return 0
        task = at(words_at(job[JOB.tasks]), number * TASK_WORDS)
        n = call_batch(
            job[JOB.function],
            ws,
            words_at(task[TASK.keys]),
            bytes_at(task[TASK.tags]),
            task[TASK.rows],
            rows,
            tags,
            room,
        )
        place = fetch_add(at(job, JOB.used), max(n, 0))
        if n < 0 or place + n > job[JOB.arena_room]:
            fetch_add(at(job, JOB.next_task), job[JOB.task_count])
            job[JOB.failure] = n if n < 0 else NO_ROOM
            job[JOB.failed_task] = number
            return 0
        starts = ints_at(job[JOB.directory] + 4 * number * (buckets + 1))
        ends = ints_at(job[JOB.directory] + 4 * number * (buckets + 1) + 4)
        for bucket in range(buckets):
            ends[bucket] = 0
        _find_buckets(job, rows, tags, n, w, notes, ends)
        starts[0] = place
        for bucket in range(buckets):
            places[bucket], place = place, place + ends[bucket]
            ends[bucket] = place
        i = 0
        note = _GUESSES
        while i < n:
            home = notes[note] >> 3
            count = (notes[note] & 7) + 1
            place = places[home]
            if place + 8 <= ends[home]:
                _copy_eight(at(arena, place * w), at(rows, i * w), w)
                store_word(arena_tags, place, load_word(tags, i))
            else:
                for row in range(count):
                    copy_row(at(arena, (place + row) * w), at(rows, (i + row) * w), w)
                    arena_tags[place + row] = tags[i + row]
            places[home] = place + count
            i = i + count
            note = note + 1


@helper
def _gather(job: Words, bucket: int, w: int, rows: Words, tags: Bytes) -> int:
    """Copy a bucket's rows and tags. Returns how many."""
    arena = words_at(job[JOB.arena])
    arena_tags = bytes_at(job[JOB.arena_tags])
    directory = ints_at(job[JOB.directory])
    n = 0
    for task in range(job[JOB.task_count]):
        entry = task * (job[JOB.bucket_count] + 1) + bucket
        start = directory[entry]
        count = directory[entry + 1] - directory[entry]
        for i in range(0, count, 8):
            _copy_eight(at(rows, (n + i) * w), at(arena, (start + i) * w), w)
            store_word(tags, n + i, load_word(arena_tags, start + i))
        n += count
    return n


@helper
def _drop_most_repeats(words: Words, n: int, bits: int, table: Words, out: Words) -> int:
    """Of two words that meet in the table and differ only in their last `bits`, the greater stays. Counts the rest."""
    kept = 0
    for slot in range(TABLE_ROWS):
        table[slot] = -1
    for i in range(n):
        new = words[i]
        slot = shift_right((new >> bits) * MULTIPLIER, 64 - _TABLE_BITS)
        old = table[slot]
        same = (old ^ new) >> bits == 0
        out[kept], table[slot] = old, pick(same, max(old, new), new)
        kept += (old >= 0) & (not same)
    for slot in range(TABLE_ROWS):
        out[kept] = table[slot]
        kept += table[slot] >= 0
    return kept


@helper
def _sort_tagged(job: Words, source: Words, n: int, w: int, bits: int, rows: Words, stack: Words) -> int:
    spare = at(rows, (job[JOB.room] + 8) * w)
    if job[JOB.thinning]:
        n = _drop_most_repeats(source, n, bits, at(spare, job[JOB.room] + 8), rows)
    sort_rows(rows, n, w, spare, stack)
    return n


@helper
def _sort_with_tags(job: Words, source: Words, tags: Bytes, n: int, w: int, rows: Words, stack: Words) -> int:
    """Sort into `rows`, perhaps without some repeats, and return how many there are.

    The tags ride in the low bits of the last word. If that has no bits to spare, they are dropped.
    """
    last = at(source, w - 1)
    used = 0
    least = 0
    most = 0
    for i in range(n):
        used |= last[i * w]
    if used > LARGEST >> TAG_BITS:
        least = LARGEST
        for i in range(n):
            least = min(least, last[i * w])
            most = max(most, last[i * w])
    bits = TAG_BITS if most - least <= LARGEST >> TAG_BITS else 0
    for i in range(n):
        last[i * w] = (last[i * w] - least) << bits | tags[i] & (1 << bits) - 1
    n = _sort_tagged(job, source, n, w, bits, rows, stack)
    last = at(rows, w - 1)
    for i in range(n):
        tags[i], last[i * w] = last[i * w] & (1 << bits) - 1, (last[i * w] >> bits) + least
    return n


@kernel()
def mark_known(
    runs: Words, count: int, sources: Words, turn: int, keys: Words, n: int, w: int, marks: Bytes
) -> int:
    """Mark the keys that a known run has, of those whose turn it is. `marks` must have a word to spare."""
    clear_marks(marks, n + 63)
    before = 0
    for number in range(count):
        known = at(runs, number * KNOWN_WORDS)
        if turn % known[KNOWN.every] == 0:
            own = at(sources, known[KNOWN.first_source] * SOURCE_WORDS)
            found = 0
            mark_in_sources(own, known[KNOWN.source_count], keys, n, w, marks, keys)
            for start in range(0, n, 64):
                found += count_ones(load_word(marks, start >> 3))
            fetch_add(at(known, KNOWN.sought), n)
            fetch_add(at(known, KNOWN.found), found - before)
            before = found
    return 0


@helper
def _parts_of(job: Words, scratch: Words, w: int) -> tuple[Words, Bytes, Bytes, Words]:
    """Where a bucket is gathered, its tags, its marks, and the sort's stack. It is sorted into the start."""
    room = job[JOB.room] + 8
    rest = at(scratch, room * (2 * w + 2))
    source = at(scratch, room * w) if job[JOB.thinning] else scratch
    return source, bytes_at(address(rest)), bytes_at(address(rest) + room), at(rest, room)


@helper
def _sort_bucket(job: Words, bucket: int, scratch: Words, w: int, sweep: Words) -> None:
    """Take its keys in hand, in order, less those of the known runs."""
    source, tags, marks, stack = _parts_of(job, scratch, w)
    rows = scratch
    n = _gather(job, bucket, w, source, tags)
    n = _sort_with_tags(job, source, tags, n, w, rows, stack)
    # Of equal keys the last stays, whose tag is the highest.
    mark_repeats(rows, n, w, marks)
    copy_unmarked_tags(tags, n, marks, tags)
    n = copy_by_mark(rows, n, w, marks, 0, rows)
    fetch_add(at(job, JOB.distinct), n)
    if job[JOB.known_count]:
        turn = bucket - (job[JOB.bucket_count] >> 1)
        mark_known(
            words_at(job[JOB.known]),
            job[JOB.known_count],
            words_at(job[JOB.sources]),
            turn,
            rows,
            n,
            w,
            marks,
        )
        copy_unmarked_tags(tags, n, marks, tags)
        n = copy_by_mark(rows, n, w, marks, 0, rows)
    take_in_hand(sweep, rows, byte_address(tags) if job[JOB.keeps_tags] else 0, n)


@kernel(*_WIDTHS)
def sort_buckets(job: Words, sweep: Words, groups: Words, left: Words, scratch: Words, w: int) -> int:
    """Task t of the sweep has the buckets from `groups[t]` up to the next, of which `left` says the same.

    No bucket may have more than `room` rows.
    """
    while True:
        stop = pass_on(sweep)
        if stop:
            return stop
        if left[0] < left[1]:
            _sort_bucket(job, left[0], scratch, w, sweep)
            left[0] += 1
        else:
            next_task(sweep)
            if sweep[SWEEP.phase] != FINISHED:
                copy_row(left, at(groups, sweep[SWEEP.task]), 2)


@kernel(*_WIDTHS)
def sort_for_delivery(
    job: Words, buckets: Words, enough: int, scratch: Words, w: int, out: Words, bits: int
) -> int:
    """Write the keys of the buckets from `buckets[0]` up to `buckets[1]`, each with `bits` of its tag after its last word.

    It stops after the bucket that makes them `enough`, and moves `buckets[0]` on. Returns how many, or -1 if a key has
    no room for the bits.
    """
    source, tags, _, stack = _parts_of(job, scratch, w)
    rows = scratch
    filled = 0
    while buckets[0] < buckets[1] and filled < enough:
        bucket = buckets[0]
        buckets[0] = buckets[0] + 1
        n = _gather(job, bucket, w, source, tags)
        last = at(source, w - 1)
        used = 0
        for i in range(n):
            used |= last[i * w]
            last[i * w] = last[i * w] << bits | tags[i] & (1 << bits) - 1
        if used > LARGEST >> bits:
            return -1
        n = _sort_tagged(job, source, n, w, bits, rows, stack)
        n = copy_highest_tagged(rows, n, w, bits, at(out, filled * w))
        fetch_add(at(job, JOB.distinct), n)
        filled += n
    return filled


@kernel()
def call_on_batch(
    function: int, ws: Words, keys: Words, tags: Bytes, n: int, out: Words, out_tags: Bytes, room: int
) -> int:
    return call_batch(function, ws, keys, tags, n, out, out_tags, room)

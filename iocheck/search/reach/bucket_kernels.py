"""Scattering successors to buckets of key ranges, and making each bucket a sorted set. `buckets` drives them."""

from __future__ import annotations

from iocheck.extmem.runs.sieve_kernels import (
    LABEL_BITS,
    SOURCE_WORDS,
    clear_marks,
    copy_by_mark,
    copy_highest_labelled,
    copy_unmarked_labels,
    mark_in_sources,
    mark_repeats,
)
from iocheck.extmem.runs.sort_kernels import sort_rows
from iocheck.native.intrinsics import (
    MULTIPLIER,
    address,
    at,
    byte_at,
    bytes_at,
    call_batch,
    copy_row,
    count_ones,
    fetch_add,
    ints_at,
    load_word,
    pick,
    row_before,
    shift_right,
    shorts_at,
    store_word,
    trailing_zeros,
    words_at,
)
from iocheck.native.jit import Bytes, Ints, Shorts, Words, helper, kernel
from iocheck.native.lanes import LARGEST, WIDEST
from iocheck.native.vectors import copy_eight, within
from iocheck.search.model import NO_ROOM

# The words of a job that workers share. `FENCES` and those after it are addresses.
# With `THINNING`, most repeats are dropped before the sort. That takes keys of one word, and a room of `TABLE_ROWS`.
FUNCTION, TASK_COUNT, BUCKET_COUNT, ARENA_ROOM, ROOM, KNOWN_COUNT, THINNING = range(7)
NEXT_TASK, USED, FAILURE, DISTINCT = range(7, 11)
FENCES, TASKS, DIRECTORY, ARENA, ARENA_LABELS, KNOWN, SOURCES, JOB_WORDS = range(11, 19)
_TABLE_BITS = 12
TABLE_ROWS = 1 << _TABLE_BITS
# A task is the addresses of some keys and of their labels, and their number.
TASK_WORDS = 3
# A known run: its first source, their number, in every how many buckets it is looked at, and the keys that were looked
# for and found.
FIRST_SOURCE, SOURCE_COUNT, EVERY, SOUGHT, FOUND, KNOWN_WORDS = range(6)
_GUESSES = 1 << LABEL_BITS
_WIDTHS = ({"w": 1}, {"w": 2})


@helper
def _copy_eight(target: Words, source: Words, w: int) -> None:
    if w <= WIDEST:
        copy_eight(target, source, w)
    else:
        copy_row(target, source, 8 * w)


@helper
def _bucket_of(row: Words, w: int, fences: Words, buckets: int) -> int:
    home, span = 0, buckets
    while span > 1:
        half = span >> 1
        home, span = pick(row_before(row, at(fences, (home + half) * w), w), home, home + half), span - half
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
def _find_buckets(job: Words, rows: Words, labels: Bytes, n: int, w: int, notes: Shorts, sizes: Ints) -> None:
    """Cut the rows into stretches of up to eight that share a bucket, and note that and the length of each.

    One step's successors of sorted keys mostly go where its last one did. `notes` begin with that, for each label.
    """
    fences, i, note = words_at(job[FENCES]), 0, _GUESSES
    while i < n:
        group, label = at(rows, i * w), labels[i] & _GUESSES - 1
        home = notes[label]
        count = _rows_within(group, w, at(fences, home * w))
        if count == 0:
            home = notes[label] = _bucket_of(group, w, fences, job[BUCKET_COUNT])
            count = max(1, _rows_within(group, w, at(fences, home * w)))
        # A branch, so that the next eight need not wait for these.
        while count == 8 and i + 8 < n:
            notes[note] = home << 3 | 7
            sizes[home] += 8
            i, note = i + 8, note + 1
            count = _rows_within(at(rows, i * w), w, at(fences, home * w))
        count = min(count, n - i)
        notes[note] = home << 3 | count - 1
        sizes[home] += count
        i, note = i + count, note + (count > 0)


@kernel()
def cut_tasks(chunks: Words, count: int, w: int, size: int, tasks: Words) -> int:
    """A chunk is the addresses of its keys and labels, whether the labels are its own, and its rows."""
    made = 0
    for number in range(count):
        chunk = at(chunks, 4 * number)
        parts = (chunk[3] + size - 1) // size
        for part in range(parts):
            task, low = at(tasks, (made + part) * TASK_WORDS), chunk[3] * part // parts
            task[0], task[1] = chunk[0] + 8 * w * low, chunk[1] + chunk[2] * low
            task[2] = chunk[3] * (part + 1) // parts - low
        made += parts
    return made


@kernel(*_WIDTHS)
def scatter(job: Words, ws: Words, scratch: Words, w: int) -> int:
    """Take tasks while there are any, and put the successors of each in the arena, bucket by bucket.

    Row t of the directory gets where each bucket of task t begins, and where the last ends.
    """
    room, buckets = job[ROOM], job[BUCKET_COUNT]
    rows, labels = scratch, bytes_at(address(at(scratch, (room + 8) * w)))
    notes = shorts_at(address(at(scratch, (room + 8) * (w + 1))))
    places = ints_at(address(at(scratch, (room + 8) * (w + 2))))
    for label in range(_GUESSES):
        notes[label] = 0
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
        _find_buckets(job, rows, labels, n, w, notes, ends)
        starts[0] = place
        for bucket in range(buckets):
            places[bucket], place = place, place + ends[bucket]
            ends[bucket] = place
        i, note = 0, _GUESSES
        while i < n:
            home, count = notes[note] >> 3, (notes[note] & 7) + 1
            place = places[home]
            if place + 8 <= ends[home]:
                _copy_eight(at(arena, place * w), at(rows, i * w), w)
                store_word(arena_labels, place, load_word(labels, i))
            else:
                for row in range(count):
                    copy_row(at(arena, (place + row) * w), at(rows, (i + row) * w), w)
                    arena_labels[place + row] = labels[i + row]
            places[home], i, note = place + count, i + count, note + 1


@helper
def _gather(job: Words, bucket: int, w: int, rows: Words, labels: Bytes) -> int:
    """Copy a bucket's rows and labels. Returns how many."""
    arena, arena_labels, directory = (
        words_at(job[ARENA]),
        bytes_at(job[ARENA_LABELS]),
        ints_at(job[DIRECTORY]),
    )
    n = 0
    for task in range(job[TASK_COUNT]):
        entry = task * (job[BUCKET_COUNT] + 1) + bucket
        start, count = directory[entry], directory[entry + 1] - directory[entry]
        for i in range(0, count, 8):
            _copy_eight(at(rows, (n + i) * w), at(arena, (start + i) * w), w)
            store_word(labels, n + i, load_word(arena_labels, start + i))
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
def _sort_labelled(job: Words, source: Words, n: int, w: int, bits: int, rows: Words, stack: Words) -> int:
    spare = at(rows, (job[ROOM] + 8) * w)
    if job[THINNING]:
        n = _drop_most_repeats(source, n, bits, at(spare, job[ROOM] + 8), rows)
    sort_rows(rows, n, w, spare, stack)
    return n


@helper
def _sort_with_labels(
    job: Words, source: Words, labels: Bytes, n: int, w: int, rows: Words, stack: Words
) -> int:
    """Sort into `rows`, perhaps without some repeats, and return how many there are.

    The labels ride in the low bits of the last word. If that has no bits to spare, they are dropped.
    """
    last, used, least, most = at(source, w - 1), 0, 0, 0
    for i in range(n):
        used |= last[i * w]
    if used > LARGEST >> LABEL_BITS:
        least = LARGEST
        for i in range(n):
            least, most = min(least, last[i * w]), max(most, last[i * w])
    bits = LABEL_BITS if most - least <= LARGEST >> LABEL_BITS else 0
    for i in range(n):
        last[i * w] = (last[i * w] - least) << bits | labels[i] & (1 << bits) - 1
    n, last = _sort_labelled(job, source, n, w, bits, rows, stack), at(rows, w - 1)
    for i in range(n):
        labels[i], last[i * w] = last[i * w] & (1 << bits) - 1, (last[i * w] >> bits) + least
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
        if turn % known[EVERY] == 0:
            own, found = at(sources, known[FIRST_SOURCE] * SOURCE_WORDS), 0
            mark_in_sources(own, known[SOURCE_COUNT], keys, n, w, marks, keys)
            for start in range(0, n, 64):
                found += count_ones(load_word(marks, start >> 3))
            fetch_add(at(known, SOUGHT), n)
            fetch_add(at(known, FOUND), found - before)
            before = found
    return 0


@kernel(*_WIDTHS)
def sort_buckets(
    job: Words, buckets: Words, enough: int, scratch: Words, w: int, out: Words, out_labels: Bytes
) -> int:
    """Write the keys of the buckets from `buckets[0]` up to `buckets[1]`, in order, less the known ones.

    It stops after the bucket that makes them `enough`, and moves `buckets[0]` on. Returns how many.
    No bucket may have more than `ROOM` rows.
    """
    room, filled = job[ROOM] + 8, 0
    rows, spare, rest = scratch, at(scratch, room * w), at(scratch, room * (2 * w + 2))
    labels, marks, stack = bytes_at(address(rest)), bytes_at(address(rest) + room), at(rest, room)
    source = spare if job[THINNING] else rows
    while buckets[0] < buckets[1] and filled < enough:
        bucket, buckets[0] = buckets[0], buckets[0] + 1
        n = _gather(job, bucket, w, source, labels)
        n = _sort_with_labels(job, source, labels, n, w, rows, stack)
        # Of equal keys the last stays, whose label is the highest.
        mark_repeats(rows, n, w, marks)
        copy_unmarked_labels(labels, n, marks, labels)
        n = copy_by_mark(rows, n, w, marks, 0, rows)
        fetch_add(at(job, DISTINCT), n)
        turn = bucket - (job[BUCKET_COUNT] >> 1)
        mark_known(words_at(job[KNOWN]), job[KNOWN_COUNT], words_at(job[SOURCES]), turn, rows, n, w, marks)
        copy_unmarked_labels(labels, n, marks, byte_at(out_labels, filled))
        filled += copy_by_mark(rows, n, w, marks, 0, at(out, filled * w))
    return filled


@kernel(*_WIDTHS)
def sort_for_delivery(
    job: Words, buckets: Words, enough: int, scratch: Words, w: int, out: Words, bits: int
) -> int:
    """As `sort_buckets`, but no key is known, and each is written with `bits` of its label after its last word.

    Returns -1 if a key has no room for them.
    """
    room, filled = job[ROOM] + 8, 0
    rows, spare, rest = scratch, at(scratch, room * w), at(scratch, room * (2 * w + 2))
    labels, source = bytes_at(address(rest)), spare if job[THINNING] else rows
    while buckets[0] < buckets[1] and filled < enough:
        bucket, buckets[0] = buckets[0], buckets[0] + 1
        n, last, used = _gather(job, bucket, w, source, labels), at(source, w - 1), 0
        for i in range(n):
            used |= last[i * w]
            last[i * w] = last[i * w] << bits | labels[i] & (1 << bits) - 1
        if used > LARGEST >> bits:
            return -1
        n = _sort_labelled(job, source, n, w, bits, rows, at(rest, room))
        n = copy_highest_labelled(rows, n, w, bits, at(out, filled * w))
        fetch_add(at(job, DISTINCT), n)
        filled += n
    return filled


@kernel()
def call_on_batch(
    function: int, ws: Words, keys: Words, labels: Bytes, n: int, out: Words, out_labels: Bytes, room: int
) -> int:
    return call_batch(function, ws, keys, labels, n, out, out_labels, room)

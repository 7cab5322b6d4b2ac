"""Going through a set of keys in order, piece by piece and frame by frame. `reader` gives them what they need."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.files.block_kernels import WINDOW, read_block
from iocheck.extmem.runs.codec_kernels import TRAILER, decode_frame, frame_tags, read_bounds, rows_of_frame
from iocheck.extmem.runs.marking_kernels import mark_in_rows
from iocheck.extmem.runs.set_kernels import lower_bound
from iocheck.native.intrinsics import (
    address,
    at,
    byte_address,
    byte_at,
    bytes_at,
    load_word,
    move_bytes,
    words_at,
)
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, row_before

NO_FILE = -1
# What a reader may want of Python: its next piece, or the entries after its last; or that a frame be reported.
PIECE, ENTRIES, REPORT = range(1, 4)


class Entry(NamedTuple):
    """A piece of level 0. Its first and its last key follow."""

    rows: int
    is_coded: int
    # The address of its tags, if any. If it is coded, whether those in its frames count.
    tags: int
    # The address of its rows or its frames, if they are in RAM, and the size of the frames.
    address: int = 0
    size: int = 0
    # Its block. `file` is a position among the listing's files.
    file: int = NO_FILE
    offset: int = 0
    stored_size: int = 0


class Reader(NamedTuple):
    width: int
    # The addresses of room for two keys and for the rows of a frame, and whether other readers use the latter too.
    bounds: int
    frame: int = 0
    frame_room: int = 0
    shares_frame: int = 0
    # The address and the number of the entries, whether the run goes on after them, and the next to be entered.
    entries: int = 0
    entry_count: int = 0
    goes_on: int = 0
    entry: int = 0
    # The address of a `Window`, the file that it is on, and how many bytes it takes at a time if blocks are small.
    window: int = 0
    file: int = NO_FILE
    reach: int = 0
    # The address and size of the next piece's frames, if Python has read them.
    fetched: int = 0
    fetched_size: int = 0
    # The frames of the piece that was entered last: their address and size, the next and the last one's place.
    data: int = 0
    size: int = 0
    position: int = 0
    frame_start: int = 0
    keeps_tags: int = 0
    # The rows in hand: their address, their number and the address of their tags, or 0.
    head: int = 0
    left: int = 0
    tags: int = 0
    wants: int = 0
    # Counts of the work done.
    blocks: int = 0
    block_bytes: int = 0
    decoded: int = 0
    # For a union: whether it has nothing more in range, the rows that it has just given, and what is made of them.
    ended: int = 0
    given: int = 0
    part: int = 0
    part_rows: int = 0


ENTRY = offsets(Entry)
ENTRY_WORDS = len(ENTRY)
READER = offsets(Reader)
READER_WORDS = len(READER)


@helper
def _entry(reader: Words, number: int) -> Words:
    return at(words_at(reader[READER.entries]), number * (ENTRY_WORDS + 2 * reader[READER.width]))


@kernel()
def seek(reader: Words, key: Words) -> int:
    """Go to the first piece that ends at the key or later."""
    w = reader[READER.width]
    lasts = at(_entry(reader, 0), ENTRY_WORDS + w)
    reader[READER.entry] = lower_bound(lasts, 0, reader[READER.entry_count], ENTRY_WORDS + 2 * w, key, w)
    reader[READER.position] = reader[READER.size] = reader[READER.left] = reader[READER.ended] = 0
    return 0


@helper
def next_bounds(reader: Words) -> int:
    """The address of the first and the last key of the next frame, or else of the next piece.

    It is 0 at the end of the run, and if the reader wants something.
    """
    if reader[READER.position] < reader[READER.size]:
        end = read_bounds(
            bytes_at(reader[READER.data]),
            reader[READER.position],
            reader[READER.size],
            reader[READER.width],
            reader[READER.frame_room],
            words_at(reader[READER.bounds]),
        )
        reader[READER.wants] = REPORT if end < 0 else 0
        return 0 if end < 0 else reader[READER.bounds]
    if reader[READER.entry] < reader[READER.entry_count]:
        return address(at(_entry(reader, reader[READER.entry]), ENTRY_WORDS))
    reader[READER.wants] = ENTRIES if reader[READER.goes_on] else 0
    return 0


@helper
def _rows_ahead(reader: Words) -> int:
    """In what `next_bounds` spoke of."""
    if reader[READER.position] < reader[READER.size]:
        return rows_of_frame(bytes_at(reader[READER.data]), reader[READER.position])
    return _entry(reader, reader[READER.entry])[ENTRY.rows]


@helper
def skip(reader: Words) -> None:
    """What `next_bounds` spoke of."""
    if reader[READER.position] < reader[READER.size]:
        reader[READER.position] += load_word(bytes_at(reader[READER.data]), reader[READER.position]) >> 32
    else:
        reader[READER.entry] += 1


@helper
def _read(reader: Words, entry: Words) -> int:
    """The address of its frames, or 0. The blocks that follow it closely come in the same transfer."""
    window = words_at(reader[READER.window])
    offset = entry[ENTRY.offset]
    reach = offset + entry[ENTRY.stored_size]
    for number in range(reader[READER.entry] + 1, reader[READER.entry_count]):
        later = _entry(reader, number)
        end = later[ENTRY.offset] + later[ENTRY.stored_size]
        is_next = later[ENTRY.offset] == reach + window[WINDOW.alignment] - 1 & -window[WINDOW.alignment]
        if later[ENTRY.address] or later[ENTRY.file] != entry[ENTRY.file] or not is_next:
            break
        if end - offset > reader[READER.reach]:
            break
        reach = end
    data = read_block(window, offset, entry[ENTRY.stored_size], reach)
    if data:
        window[WINDOW.uncompressed_bytes_read] += 8 * reader[READER.width] * entry[ENTRY.rows]
    return data


@helper
def _enter_frames(reader: Words, entry: Words) -> bool:
    data = entry[ENTRY.address]
    size = entry[ENTRY.size]
    if reader[READER.fetched]:
        data = reader[READER.fetched]
        size = reader[READER.fetched_size]
    elif not data and entry[ENTRY.file] == reader[READER.file]:
        data = _read(reader, entry)
        size = words_at(reader[READER.window])[WINDOW.content_size]
    if (
        not data
        or size < TRAILER
        or load_word(bytes_at(data), size - 8) >> 48 & 0xFFFF > reader[READER.frame_room]
    ):
        reader[READER.wants] = REPORT if reader[READER.fetched] else PIECE
        return False
    reader[READER.data] = data
    reader[READER.size] = size - TRAILER
    reader[READER.position] = reader[READER.fetched] = 0
    reader[READER.keeps_tags] = entry[ENTRY.tags]
    reader[READER.blocks] += 1
    reader[READER.block_bytes] += size
    return True


@kernel()
def enter(reader: Words) -> int:
    """What `next_bounds` spoke of. Unless that is a coded piece, its rows are then in hand. Returns whether it could."""
    start = reader[READER.position]
    if start < reader[READER.size]:
        data = bytes_at(reader[READER.data])
        n = decode_frame(data, start, reader[READER.width], words_at(reader[READER.frame]))
        if n < 0:
            reader[READER.wants] = REPORT
            return False
        tags = frame_tags(data, start) if reader[READER.keeps_tags] else 0
        reader[READER.head] = reader[READER.frame]
        reader[READER.left] = n
        reader[READER.tags] = reader[READER.data] + tags if tags else 0
        reader[READER.decoded] += n
        reader[READER.frame_start] = start
        skip(reader)
        return True
    entry = _entry(reader, reader[READER.entry])
    if not entry[ENTRY.is_coded]:
        reader[READER.head] = entry[ENTRY.address]
        reader[READER.left] = entry[ENTRY.rows]
        reader[READER.tags] = entry[ENTRY.tags]
    elif not _enter_frames(reader, entry):
        return False
    reader[READER.entry] += 1
    return True


@kernel()
def mark_in_reader(reader: Words, keys: Words, n: int, marks: Bytes) -> int:
    """Mark those that its run has. They must follow the keys of the last call, or be the same if that failed."""
    w = reader[READER.width]
    i = 0
    while True:
        if reader[READER.left]:
            rows = words_at(reader[READER.head])
            mark_in_rows(rows, reader[READER.left], keys, n, w, marks)
            if not row_before(at(rows, (reader[READER.left] - 1) * w), at(keys, (n - 1) * w), w):
                if reader[READER.shares_frame] and reader[READER.head] == reader[READER.frame]:
                    reader[READER.position] = reader[READER.frame_start]
                    reader[READER.left] = 0
                return True
            reader[READER.left] = 0
        bounds = next_bounds(reader)
        if not bounds:
            return not reader[READER.wants]
        i = lower_bound(keys, i, n, w, words_at(bounds), w)
        if i == n:
            return True
        if row_before(at(words_at(bounds), w), at(keys, i * w), w):
            skip(reader)
        elif not enter(reader):
            return False


@kernel()
def read_pieces(reader: Words, rows: Words, tags: Bytes, n: int, filled: Words) -> int:
    """Go on until `filled[0]` is n. Returns false if the reader wants something."""
    w = reader[READER.width]
    while filled[0] < n:
        target = at(rows, filled[0] * w)
        reader[READER.frame] = address(target)
        if not next_bounds(reader) or _rows_ahead(reader) > n - filled[0]:
            reader[READER.wants] = reader[READER.wants] or REPORT
            return False
        if not enter(reader):
            return False
        count = reader[READER.left]
        if reader[READER.head] != address(target):
            copy_row(target, words_at(reader[READER.head]), count * w)
        own_tags = byte_at(tags, filled[0])
        if reader[READER.tags]:
            move_bytes(byte_address(own_tags), reader[READER.tags], count)
        else:
            for i in range(count):
                own_tags[i] = 0
        filled[0] += count
        reader[READER.left] = 0
    return True


@kernel()
def sample_entries(entries: Words, count: int, w: int, stride: int, work: int, out: Words) -> int:
    """Write keys about `stride` rows apart, each followed by the work up to the next. Returns how many.

    `work` is that of so many rows.
    """
    made = 0
    rows = stride
    for number in range(count):
        entry = at(entries, number * (ENTRY_WORDS + 2 * w))
        size = entry[ENTRY.rows]
        step = size if entry[ENTRY.is_coded] else stride
        for part in range((size + step - 1) // step):
            start = part * step
            if rows >= stride:
                key = at(words_at(entry[ENTRY.address]), start * w) if start else at(entry, ENTRY_WORDS)
                copy_row(at(out, made * (w + 1)), key, w)
                made += 1
                rows = 0
            rows += min(step, size - start)
            out[made * (w + 1) - 1] = rows * work // stride + 1
    return made

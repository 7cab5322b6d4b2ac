"""Making pieces of rows that come in order. `writer` takes them away."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.extmem.files.block_kernels import HEADER
from iocheck.extmem.runs.codec_kernels import NO_VALUE, TRAILER, encode, encode_briefly, has_few_matches
from iocheck.native.intrinsics import address, at, bytes_at, move_bytes, shorts_at, store_word, words_at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row

# Rows stay as they are, or are coded for size, or for speed.
PLAIN, SMALL, BRIEF = range(3)


class Writer(NamedTuple):
    # Of the rows that are offered. Unless it is `NO_VALUE`, each gets `value` as one more word.
    width: int
    value: int
    coding: int
    # The most rows of a piece, and of a frame.
    piece_rows: int
    frame_rows: int
    # The address of the records of `Made`, how many fit, and how many there are.
    made: int
    made_room: int
    made_count: int = 0
    # Whether they have to be taken away before it can go on. No piece is open then.
    is_full: int = 0
    # What is still to be taken: the address of rows, that of their tags or 0, and their number.
    offered: int = 0
    offered_tags: int = 0
    offered_rows: int = 0
    # Whether the piece is to end after them.
    is_ending: int = 0
    # Whether a piece has been ended so since the last was closed. Another writer may then have the rows between.
    is_apart: int = 1
    # Rows are gathered at the address `rows`, up to `room`. Those from `start` up to `filled` are in no piece yet.
    rows: int = 0
    tags: int = 0
    is_tagged: int = 0
    room: int = 0
    start: int = 0
    filled: int = 0
    # Blocks lie at the address `data`, at multiples of `alignment`. None begins after `last_start`.
    data: int = 0
    alignment: int = 1
    last_start: int = 0
    # The open block: where it begins, its frames' bytes and the most that they may have, its rows, and their kind.
    block_start: int = 0
    size: int = 0
    limit: int = 0
    piece_filled: int = 0
    is_quick: int = 0
    # The address of the encoder's table.
    table: int = 0


class Made(NamedTuple):
    """A piece, among the gathered rows or the blocks. Its first and its last row follow."""

    start: int
    content_size: int
    rows: int
    is_apart: int


WRITER = offsets(Writer)
WRITER_WORDS = len(WRITER)
MADE = offsets(Made)
MADE_WORDS = len(MADE)


@helper
def offer(writer: Words, rows: Words, tags: int, n: int) -> None:
    """It must be settled. The rows and tags have to stay until it is again."""
    writer[WRITER.offered] = address(rows)
    writer[WRITER.offered_tags] = tags
    writer[WRITER.offered_rows] = n


@helper
def _pass_offered(writer: Words, n: int) -> None:
    writer[WRITER.offered] += 8 * n * writer[WRITER.width]
    writer[WRITER.offered_tags] += n if writer[WRITER.offered_tags] else 0
    writer[WRITER.offered_rows] -= n


@helper
def _gather(writer: Words, end: int) -> None:
    """As many offered rows as fit before the row `end`."""
    filled = writer[WRITER.filled]
    n = min(writer[WRITER.offered_rows], end - filled)
    row_bytes = 8 * writer[WRITER.width]
    move_bytes(writer[WRITER.rows] + filled * row_bytes, writer[WRITER.offered], n * row_bytes)
    if writer[WRITER.offered_tags]:
        move_bytes(writer[WRITER.tags] + filled, writer[WRITER.offered_tags], n)
        writer[WRITER.is_tagged] = True
    else:
        tags = bytes_at(writer[WRITER.tags] + filled)
        for i in range(n):
            tags[i] = 0
    writer[WRITER.filled] += n
    _pass_offered(writer, n)


@helper
def _open_piece(writer: Words) -> Words:
    v = writer[WRITER.width] + (writer[WRITER.value] != NO_VALUE)
    return at(words_at(writer[WRITER.made]), writer[WRITER.made_count] * (MADE_WORDS + 2 * v))


@helper
def _count_in(writer: Words, rows: Words, n: int) -> None:
    """They have joined the open piece."""
    w = writer[WRITER.width]
    v = w + (writer[WRITER.value] != NO_VALUE)
    first = at(_open_piece(writer), MADE_WORDS)
    if v > w:
        first[w] = first[v + w] = writer[WRITER.value]
    if writer[WRITER.piece_filled] == 0:
        copy_row(first, rows, w)
    copy_row(at(first, v), at(rows, (n - 1) * w), w)
    writer[WRITER.piece_filled] += n


@helper
def _close_piece(writer: Words, start: int, content_size: int) -> None:
    piece = _open_piece(writer)
    piece[MADE.start] = start
    piece[MADE.content_size] = content_size
    piece[MADE.rows] = writer[WRITER.piece_filled]
    piece[MADE.is_apart] = writer[WRITER.is_apart]
    writer[WRITER.piece_filled] = writer[WRITER.is_apart] = 0
    writer[WRITER.made_count] += 1


@helper
def _advance_plain(writer: Words) -> bool:
    """Returns whether there was anything to do."""
    start = writer[WRITER.start]
    end = min(writer[WRITER.room], start + writer[WRITER.piece_rows])
    _gather(writer, end)
    n = writer[WRITER.filled] - start
    if writer[WRITER.filled] < end and not (n and writer[WRITER.is_ending]):
        return False
    _count_in(writer, at(words_at(writer[WRITER.rows]), start * writer[WRITER.width]), n)
    _close_piece(writer, start, 0)
    writer[WRITER.start] += n
    return True


@helper
def _close_block(writer: Words) -> None:
    start = writer[WRITER.block_start]
    size = writer[WRITER.size]
    trailer = bytes_at(writer[WRITER.data] + start + HEADER + size)
    store_word(trailer, 0, 0)
    store_word(trailer, TRAILER - 8, min(writer[WRITER.frame_rows], writer[WRITER.piece_filled]) << 48)
    _close_piece(writer, start, size + TRAILER)
    alignment = writer[WRITER.alignment]
    writer[WRITER.block_start] = start + HEADER + size + TRAILER + alignment - 1 & -alignment
    writer[WRITER.size] = 0


@helper
def _code(writer: Words, rows: Words, tags: int, offered: int) -> int:
    """Put rows in the open block, and close it if they do not all fit. Returns how many did."""
    w = writer[WRITER.width]
    n = min(offered, writer[WRITER.piece_rows] - writer[WRITER.piece_filled])
    data = bytes_at(writer[WRITER.data] + writer[WRITER.block_start] + HEADER)
    size = at(writer, WRITER.size)
    limit = writer[WRITER.limit]
    table = shorts_at(writer[WRITER.table])
    frame_rows = writer[WRITER.frame_rows]
    if writer[WRITER.coding] == SMALL:
        taken = encode(rows, n, w, writer[WRITER.value], frame_rows, data, size, limit, table)
    else:
        if writer[WRITER.piece_filled] == 0:
            writer[WRITER.is_quick] = has_few_matches(rows, n, w, data, size, limit, table)
        is_quick = writer[WRITER.is_quick]
        taken = encode_briefly(
            rows, bytes_at(tags), tags != 0, n, w, is_quick, frame_rows, data, size, limit, table
        )
    if taken:
        _count_in(writer, rows, taken)
    if taken < offered:
        _close_block(writer)
    return taken


@helper
def _code_gathered(writer: Words) -> None:
    row_bytes = 8 * writer[WRITER.width]
    start = writer[WRITER.start]
    tags = writer[WRITER.tags] + start if writer[WRITER.is_tagged] else 0
    start += _code(
        writer, words_at(writer[WRITER.rows] + start * row_bytes), tags, writer[WRITER.filled] - start
    )
    rest = writer[WRITER.filled] - start
    # A few rows wait for more, so as not to make a short frame.
    if rest <= start:
        move_bytes(writer[WRITER.rows], writer[WRITER.rows] + start * row_bytes, rest * row_bytes)
        move_bytes(writer[WRITER.tags], writer[WRITER.tags] + start, rest)
        writer[WRITER.filled] = rest
        start = 0
    writer[WRITER.start] = start


@helper
def _advance_coded(writer: Words) -> bool:
    """Returns whether there was anything to do."""
    offered = writer[WRITER.offered_rows]
    whole = offered if writer[WRITER.is_ending] else offered - offered % writer[WRITER.frame_rows]
    filled = writer[WRITER.filled]
    if whole and not filled:
        rows = words_at(writer[WRITER.offered])
        _pass_offered(writer, _code(writer, rows, writer[WRITER.offered_tags], whole))
    elif offered and filled < writer[WRITER.room]:
        _gather(writer, writer[WRITER.room])
    elif filled == writer[WRITER.room] or (filled and writer[WRITER.is_ending]):
        _code_gathered(writer)
    elif writer[WRITER.piece_filled] and writer[WRITER.is_ending]:
        _close_block(writer)
    else:
        return False
    return True


@helper
def _has_room(writer: Words) -> bool:
    if writer[WRITER.made_count] == writer[WRITER.made_room]:
        return False
    if writer[WRITER.coding] == PLAIN:
        return writer[WRITER.start] < writer[WRITER.room]
    return writer[WRITER.block_start] <= writer[WRITER.last_start]


@kernel()
def settle(writer: Words) -> int:
    """Take what is offered, and end the piece if that is asked. Returns false if it `is_full`."""
    while _has_room(writer):
        is_busy = _advance_plain(writer) if writer[WRITER.coding] == PLAIN else _advance_coded(writer)
        if not is_busy:
            writer[WRITER.is_apart] |= writer[WRITER.is_ending]
            writer[WRITER.is_ending] = False
            return True
    writer[WRITER.is_full] = True
    return False

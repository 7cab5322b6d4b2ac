"""Bringing a stretch of a frontier into RAM."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.run import Chunk, Key, Piece, Resident, Run, Span, position_of
from iocheck.native.jit import Words

# It gives memory of so many words.
Allocate = Callable[[int], Words]


class Stretch(NamedTuple):
    """Keys with their tags. `high` is the key after them, or None at the end of the run."""

    chunks: list[Chunk]
    high: Key | None


def slice_of(frontier: Run, low: Key, room: int, allocate: Allocate) -> Stretch:
    """Up to `room` keys from `low` on."""
    copies = not frontier.is_resident
    if copies and (decoded := _whole_pieces(frontier, low, room, allocate)):
        return decoded
    chunks: list[Chunk] = []
    for keys, tags in frontier.tagged(Span(low, None)):
        part = keys[:room]
        if copies and len(part):
            part = allocate(part.size).reshape(part.shape)
            part[:] = keys[:room]
        if len(part):
            chunks.append((part, None if tags is None else tags[:room]))
        if len(keys) > room:
            return Stretch(chunks, keys[room].tolist())
        room -= len(keys)
    return Stretch(chunks, None)


def _whole_pieces(frontier: Run, low: Key, room: int, allocate: Allocate) -> Stretch | None:
    """A slice that all workers decode. None if pieces are too large to fill most of the room."""
    width = frontier.shape.width
    pieces = []
    left = room
    high = None
    for piece in frontier.leaves(low):
        if piece.count + ROW_SLACK > left:
            high = piece.first
            break
        pieces.append(piece)
        left -= piece.count + ROW_SLACK
    if not pieces or (high is not None and left > room // 4):
        return None

    def decode(_: int, task: tuple[Piece, Words]) -> Chunk:
        piece, memory = task
        keys = frontier.rows_of(piece, memory.reshape(-1, width))
        tags = piece.home.tags if isinstance(piece.home, Resident) else None
        start = position_of(keys, low) if piece.first < low else 0
        return keys[start:], None if tags is None else tags[start:]

    sizes = [0 if isinstance(piece.home, Resident) else (piece.count + ROW_SLACK) * width for piece in pieces]
    tasks = list(zip(pieces, map(allocate, sizes), strict=True))
    return Stretch(frontier.machine.pool.map(decode, tasks), high)

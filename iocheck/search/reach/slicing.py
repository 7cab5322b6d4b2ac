"""Bringing a stretch of a frontier into RAM."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.run import Chunk, Key, Piece, Run, Span, position_of
from iocheck.native.jit import Bytes, Words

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
        if room:
            part = keys[:room], None if tags is None else tags[:room]
            chunks.append(_copied(*part, allocate) if copies else part)
        if len(keys) > room:
            return Stretch(chunks, keys[room].tolist())
        room -= len(keys)
    return Stretch(chunks, None)


def _copied(keys: Words, tags: Bytes | None, allocate: Allocate) -> Chunk:
    own = allocate(keys.size).reshape(keys.shape)
    own[:] = keys
    if tags is None:
        return own, None
    own_tags = allocate(len(tags) // 8 + 1).view(np.uint8)[: len(tags)]
    own_tags[:] = tags
    return own, own_tags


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
        keys, tags = frontier.tagged_rows_of(piece, memory)
        start = position_of(keys, low) if piece.first < low else 0
        return keys[start:], None if tags is None else tags[start:]

    tasks = [(piece, allocate(piece.words_to_decode(width))) for piece in pieces]
    return Stretch(frontier.machine.pool.map(decode, tasks), high)

"""Bringing a stretch of a frontier into RAM."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iocheck.extmem.files.open_files import OpenFiles
from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.listing import listing_from
from iocheck.extmem.runs.reader import read_rows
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

    machine = frontier.machine
    shares = min(machine.plan.workers, len(pieces))
    cuts = [len(pieces) * share // shares for share in range(shares + 1)]

    def memory_for(own: list[Piece]) -> tuple[Key, Words, Bytes]:
        count = sum(piece.count for piece in own)
        rows = allocate((count + ROW_SLACK) * width).reshape(-1, width)
        return own[0].first, rows, allocate(count // 8 + 1).view(np.uint8)[:count]

    def decode(_: int, task: tuple[Key, Words, Bytes]) -> Chunk:
        first, rows, tags = task
        read_rows(frontier, first, rows, tags, files)
        start = position_of(rows[: len(tags)], low) if first < low else 0
        return rows[start : len(tags)], tags[start:]

    tasks = [memory_for(pieces[start:end]) for start, end in itertools.pairwise(cuts)]
    listing_from(frontier, pieces[0].first).follow_cache()
    machine.poll()
    with OpenFiles(machine.disk) as files:
        return Stretch(machine.pool.map(decode, tasks), high)

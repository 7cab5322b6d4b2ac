"""Parting sorted keys into those that some sets have and those that none has."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs import sieve_kernels as kernels
from iocheck.extmem.runs.run import Page, Piece, Resident, Run, frame_room, last_row, new_rows, position_of
from iocheck.extmem.runs.set_kernels import SET
from iocheck.extmem.runs.sieve_kernels import Source
from iocheck.extmem.runs.writer import FRAME_ROWS
from iocheck.native.jit import Bytes, Words, address_in


def cost_of_blocks(count: int, size: int) -> int:
    return tuning.costs.BLOCK * count + size


def cost_of_rows(decoded: int, width: int) -> int:
    return decoded * tuning.costs.DECODE.of(8 * width)


def source_of(piece: Piece, frames: Bytes | None) -> Source:
    """A piece as `sieve_kernels` take it. It is valid while the piece and its frames live."""
    if isinstance(piece.home, Resident):
        return Source(piece.home.address, piece.count, frame_room=0)
    assert frames is not None
    address = address_in(frames)
    return Source(address, len(frames) - codec.TRAILER, min(max(1, frame_room(frames)), FRAME_ROWS))


class Sieve:
    """It reads only the blocks that may hold a key, and passes several of them to each native call.

    `work` estimates in nanoseconds, from counts alone, what that has cost on disk.
    """

    def __init__(self, runs: Iterable[Run]) -> None:
        self.work = 0
        self._runs = [run for run in runs if run.held]
        assert all(run.shape.combine == SET for run in self._runs)
        # The next keys often begin in the block in which these ended.
        self._held: dict[Run, tuple[Piece, Bytes]] = {}
        self._pages: dict[tuple[Run, int], tuple[Piece, Page]] = {}
        self._frame = np.empty((0, 0), np.int64)

    def marks(self, keys: Words) -> Bytes:
        """A bit for each key that a set has."""
        marks = np.zeros(len(keys) // 8 + 1, np.uint8)
        batch: list[tuple[Run, Piece, Bytes | None]] = []
        blocks = 0
        for run in self._runs if len(keys) else ():
            for piece in self._leaves(run, run.pieces, keys):
                on_disk = not isinstance(piece.home, Resident)
                batch.append((run, piece, self._frames(run, piece) if on_disk else None))
                if (blocks := blocks + on_disk) == run.machine.plan.fan_in:
                    self._mark(batch, keys, marks)
                    batch = []
                    blocks = 0
        if batch:
            self._mark(batch, keys, marks)
        return marks

    def absent(self, keys: Words) -> Words:
        return by_mark(keys, self.marks(keys), False) if self._runs else keys

    def _leaves(self, run: Run, pieces: Sequence[Piece], keys: Words) -> Iterator[Piece]:
        """The pieces of level 0 that may hold a key, by leapfrogging between the two."""
        key = keys[0].tolist()
        high = keys[-1].tolist()
        position = 0
        while (position := bisect.bisect_left(pieces, key, position, key=last_row)) < len(pieces):
            piece = pieces[position]
            position += 1
            if piece.first > high:
                return
            if key < piece.first and piece.last < high:
                key = keys[position_of(keys, piece.first)].tolist()
            if key <= piece.last and not piece.level:
                yield piece
            elif key <= piece.last:
                page = self._pages.get((run, piece.level))
                if page is None or page[0].home != piece.home:
                    self._pages[run, piece.level] = page = piece, run.children(piece)
                yield from self._leaves(run, page[1], keys)

    def _frames(self, run: Run, piece: Piece) -> Bytes:
        held = self._held.get(run)
        if held is None or held[0].home != piece.home:
            run.machine.poll()
            self._held[run] = held = piece, run.frames(piece, keep=True)
            self.work += cost_of_blocks(1, len(held[1]))
        return held[1]

    def _mark(self, batch: list[tuple[Run, Piece, Bytes | None]], keys: Words, marks: Bytes) -> None:
        sources = [source_of(piece, frames) for _, piece, frames in batch]
        width = keys.shape[1]
        room = max(source.frame_room for source in sources)
        if len(self._frame) < room + codec.ROW_SLACK:
            self._frame = new_rows(room, width)
        table = np.array(sources, np.int64)
        decoded = kernels.mark_in_sources(table, len(batch), keys, len(keys), width, marks, self._frame)
        if decoded < 0:
            run, piece, _ = batch[-1 - decoded]
            raise run.malformed(piece)
        self.work += cost_of_rows(decoded, width)


def by_mark(keys: Words, marks: Bytes, marked: bool = True) -> Words:
    out = np.empty(keys.shape, np.int64)
    return out[: kernels.copy_by_mark(keys, len(keys), keys.shape[1], marks, marked, out)]


def unmarked_tags(tags: Bytes | None, marks: Bytes) -> Bytes | None:
    if tags is None:
        return None
    out = np.empty(len(tags), np.uint8)
    return out[: kernels.copy_unmarked_tags(tags, len(tags), marks, out)]

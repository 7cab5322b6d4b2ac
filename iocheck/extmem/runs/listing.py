"""The pieces of a run as a table, which spares Python a turn for each of them in every merge."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iocheck.extmem.files.disk import Block, File
from iocheck.extmem.runs.run import Key, Piece, Run
from iocheck.extmem.runs.sieve import source_of
from iocheck.extmem.runs.sieve_kernels import NO_SOURCE, SOURCE, SOURCE_WORDS, Source
from iocheck.native.jit import Bytes
from iocheck.native.records import offsets

_NO_FILE = -1


class _Place(NamedTuple):
    """Where a piece is on disk. `file` is a position in the listing's files."""

    file: int
    offset: int
    size: int
    rows: int


_PLACE = offsets(_Place)


class Listing:
    """The pieces of level 0 from the key `low` up to `end`, as many as fit in a chunk.

    A row of `table` is a source, whose address is 0 unless the piece is in RAM, and then its first and last key.
    """

    def __init__(self, run: Run, low: Key) -> None:
        # A listing is kept for as long as its run lives, and so must not keep it alive.
        self._run: Run = weakref.proxy(run)
        self._low = low
        self._evictions = run.machine.disk.evictions
        self._files: list[File] = []
        words = len(_PLACE) + SOURCE_WORDS + 2 * run.shape.width
        most = max(len(run.pieces), run.machine.plan.chunk_rows(words))
        pieces = run.leaves(low)
        rows = np.fromiter(self._words_of(itertools.islice(pieces, most)), np.int64).reshape(-1, words)
        self._places, self.table = np.hsplit(rows, [len(_PLACE)])
        self.end = following.first if (following := next(pieces, None)) else None

    def _words_of(self, pieces: Iterator[Piece]) -> Iterator[int]:
        for piece in pieces:
            if isinstance(home := piece.home, Block):
                if home.file not in self._files:
                    self._files.append(home.file)
                yield from _Place(self._files.index(home.file), home.offset, home.size, piece.count)
            else:
                yield from _Place(_NO_FILE, 0, 0, piece.count)
            yield from (*self._lasting_source(piece), *piece.first, *piece.last)

    def _lasting_source(self, piece: Piece) -> Source:
        return source_of(piece, self._run.content(piece)) if self._run.is_in_ram(piece) else NO_SOURCE

    def serves(self, low: Key) -> bool:
        return self._low <= low and (self.end is None or low < self.end)

    def follow_cache(self) -> None:
        """Blocks may have left it since their addresses were noted."""
        if self._evictions != (evictions := self._run.machine.disk.evictions):
            self._evictions = evictions
            were_cached = (self._places[:, _PLACE.file] != _NO_FILE) & (self.table[:, SOURCE.address] != 0)
            for number in np.flatnonzero(were_cached).tolist():
                self.table[number, :SOURCE_WORDS] = self._lasting_source(self.piece(number))

    def piece(self, number: int) -> Piece:
        place = _Place._make(self._places[number].tolist())
        keys = self.table[number, SOURCE_WORDS:].tolist()
        first, last = keys[: len(keys) // 2], keys[len(keys) // 2 :]
        if place.file == _NO_FILE:
            return next(self._run.leaves(last))
        return Piece(first, last, place.rows, Block(self._files[place.file], place.offset, place.size))

    def bytes_to_hold(self, number: int) -> int:
        """About the memory that a piece on disk takes once it is read."""
        return max(self._run.machine.plan.block_size, int(self._places[number, _PLACE.size]))

    def fetch(self, number: int) -> tuple[Source, Bytes | None]:
        """Read a piece. The source is valid while the frames live."""
        piece = self.piece(number)
        source = source_of(piece, frames := self._run.content(piece))
        if self._run.is_in_ram(piece):
            self.table[number, :SOURCE_WORDS] = self._lasting_source(piece)
        return source, frames

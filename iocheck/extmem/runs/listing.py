"""The pieces of a run as a table, which spares Python a turn for each of them in every merge."""

from __future__ import annotations

import itertools
import weakref

import numpy as np

from iocheck.extmem.files.disk import Block
from iocheck.extmem.runs.run import Key, Run
from iocheck.extmem.runs.sieve import source_of
from iocheck.extmem.runs.sieve_kernels import NO_SOURCE, SOURCE_WORDS, Source
from iocheck.native.jit import Bytes


class Listing:
    """The pieces of level 0 from the key `low` up to `end`, as many as a run's index keeps in RAM.

    A row of `table` is a source, whose address is 0 unless the piece is in RAM, and then its first and last key.
    """

    def __init__(self, run: Run, low: Key) -> None:
        # A listing is kept for as long as its run lives, and so must not keep it alive.
        self.run: Run = weakref.proxy(run)
        self._low = low
        self._evictions = run.machine.disk.evictions
        most = max(len(run.pieces), run.machine.plan.page_entries(run.shape.width))
        self.pieces = list(itertools.islice(run.leaves(low), most + 1))
        self.end = self.pieces.pop().first if len(self.pieces) > most else None
        rows = [
            (*(source_of(p, run.content(p)) if run.is_in_ram(p) else NO_SOURCE), *p.first, *p.last)
            for p in self.pieces
        ]
        self.table = np.array(rows, np.int64).reshape(-1, SOURCE_WORDS + 2 * run.shape.width)

    def serves(self, low: Key) -> bool:
        is_current = self._evictions == self.run.machine.disk.evictions
        return is_current and self._low <= low and (self.end is None or low < self.end)

    def bytes_to_hold(self, number: int) -> int:
        """About the memory that a piece on disk takes once it is read."""
        home = self.pieces[number].home
        assert isinstance(home, Block)
        return max(self.run.machine.plan.block_size, home.size)

    def fetch(self, number: int) -> tuple[Source, Bytes | None]:
        """Read a piece. The source is valid while the frames live."""
        piece = self.pieces[number]
        source = source_of(piece, frames := self.run.content(piece))
        if self.run.is_in_ram(piece):
            self.table[number, :SOURCE_WORDS] = source_of(piece, self.run.content(piece))
        return source, frames

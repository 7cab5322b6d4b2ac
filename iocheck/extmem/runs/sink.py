"""Writing runs from Python."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.paging import extend_paged
from iocheck.extmem.runs.run import Piece, Resident, Run
from iocheck.extmem.runs.scratch import Scratch
from iocheck.extmem.runs.writer import Output, Writer
from iocheck.extmem.runs.writer_kernels import WRITER_WORDS
from iocheck.native.jit import Bytes, Words


class Sink:
    """Takes rows in order and gives a run. Sinks of several workers may share one opened output."""

    def __init__(self, machine: Machine, output: Output) -> None:
        self._machine = machine
        self._output = output.opened(machine)
        self._width = output.shape.width
        self._chunk_rows = machine.plan.chunk_rows(self._width)
        self._chunk: Words | None = None
        self._filled = 0
        self._pieces: list[Piece] = []
        self._is_coded = output.is_always_coded(machine)
        self._writer: Writer | None = None

    def push(self, rows: Words, tags: Bytes | None = None) -> None:
        if not len(rows):
            return
        if self._is_coded:
            self._place_gathered()
            self._place(rows, tags)
        elif len(rows) >= min(tuning.memory.OWN_PIECE_ROWS, self._chunk_rows) or tags is not None:
            self._place_gathered()
            for start in range(0, len(rows), self._chunk_rows):
                part = slice(start, start + self._chunk_rows)
                self._place(rows[part], None if tags is None else tags[part])
        else:
            self._gather(rows)

    def close(self) -> Run:
        self._place_gathered()
        if self._writer:
            self._writer.push(np.empty(0, np.int64), ends_piece=True)
            self._writer.finish()
            for stretch in self._writer.stretches:
                extend_paged(self._machine, self._pieces, stretch)
        return Run(self._machine, self._output.shape, self._pieces)

    def _gather(self, rows: Words) -> None:
        if self._chunk is None:
            self._chunk = np.empty((self._chunk_rows, self._width), np.int64)
        while len(rows):
            taken = min(len(rows), self._chunk_rows - self._filled)
            self._chunk[self._filled : self._filled + taken] = rows[:taken]
            self._filled += taken
            rows = rows[taken:]
            if self._filled == self._chunk_rows:
                self._place_gathered()

    def _place_gathered(self) -> None:
        if self._chunk is not None and self._filled:
            self._place(self._chunk[: self._filled], None)
            self._filled = 0

    def _place(self, rows: Words, tags: Bytes | None) -> None:
        machine = self._machine
        if not self._is_coded and machine.resident.take(Resident.cost(rows, tags)):
            home = Resident(rows.copy(), machine.resident, None if tags is None else tags.copy())
            self._pieces.append(Piece(rows[0].tolist(), rows[-1].tolist(), len(rows), home))
            return
        self._is_coded = True
        if self._writer is None:
            self._writer = Writer(machine, self._output, np.empty(WRITER_WORDS, np.int64), True, Scratch())
        self._writer.push(np.ascontiguousarray(rows), None if tags is None else np.ascontiguousarray(tags))


def joined(first: Run, others: Iterable[Run]) -> Run:
    """One run after another, without copying a row."""
    pieces = list(first.pieces)
    for run in others:
        extend_paged(first.machine, pieces, run.pieces)
    return Run(first.machine, first.shape, pieces)


def run_of(machine: Machine, output: Output, chunks: Iterable[Words], tags: Bytes | None = None) -> Run:
    """`tags` are for a single chunk."""
    sink = Sink(machine, output)
    for rows in chunks:
        sink.push(rows, tags)
    return sink.close()

"""The union of runs without values. Python has a turn only for each block read and each chunk made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from iocheck.extmem.runs import union_kernels as kernels
from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.run import Piece, Resident, Run, Span, held, new_rows
from iocheck.extmem.runs.sieve import source_of
from iocheck.extmem.runs.sieve_kernels import FRAME_ROOM
from iocheck.native.jit import Bytes, Words, address_in

# What the kernel takes from all runs at a time stays in the processor's cache.
_ROUND_WORDS = 1 << 14


class _Cursor:
    """It keeps alive what its words point to."""

    def __init__(self, run: Run, span: Span, words: Words) -> None:
        self._run, self._high, self._words, self._leaves = run, span.high, words, run.leaves(span.low)
        self._piece: Piece | None = None
        self._frames: Bytes | None = None
        self._buffer = np.empty((0, 0), np.int64)

    def advance(self) -> None:
        run, piece = self._run, next(self._leaves, None)
        if piece is None or (self._high is not None and piece.first >= self._high):
            self._words[kernels.ENDED] = True
            return
        self._piece, self._frames = piece, None if isinstance(piece.home, Resident) else run.frames(piece)
        source = source_of(piece, self._frames)
        if len(self._buffer) < source[FRAME_ROOM] + ROW_SLACK:
            self._buffer = new_rows(source[FRAME_ROOM], run.shape.width)
        self._words[: kernels.HEAD] = (*source, 0, address_in(self._buffer))

    def malformed(self) -> Exception:
        assert self._piece is not None
        return self._run.malformed(self._piece)


def union(runs: Sequence[Run], span: Span) -> Iterator[Words]:
    """The keys in `span`, in chunks. Each is valid until the next is asked for."""
    machine, w, count = runs[0].machine, runs[0].shape.width, len(runs)
    room = max(count, min(machine.plan.chunk_rows(w), 2 * held(runs)))
    step = max(1, min(_ROUND_WORDS // w, room // 2) // count)
    low, high = span.low or [0] * w, span.high or [0] * w
    job = np.array([w, count, step, room, span.high is not None, 0, 0, *low, *high], np.int64)
    words = np.zeros((count, kernels.CURSOR_WORDS), np.int64)
    cursors = [_Cursor(run, span, own) for run, own in zip(runs, words, strict=True)]
    spare, out = new_rows(count * step * ((count - 1).bit_length() - 1), w), new_rows(room, w)
    for cursor in cursors:
        cursor.advance()
    while True:
        machine.poll()
        stop = kernels.fill_union(job, words, spare, out)
        if stop == kernels.MALFORMED:
            raise cursors[job[kernels.WAITING]].malformed()
        if stop == kernels.STARVED:
            cursors[job[kernels.WAITING]].advance()
            continue
        if filled := job[kernels.FILLED]:
            yield out[:filled]
        if stop == kernels.DONE:
            return
        job[kernels.FILLED] = 0

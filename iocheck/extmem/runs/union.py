"""The union of runs without values. Python has a turn only for each block read and each chunk made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs import union_kernels as kernels
from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.run import Chunk, Piece, Resident, Run, Span, held, new_rows
from iocheck.extmem.runs.sieve import source_of
from iocheck.extmem.runs.union_kernels import CURSOR, JOB, Cursor, Job
from iocheck.native.jit import Bytes, Words, address_in
from iocheck.native.records import as_words


class _Cursor:
    """It keeps alive what its words point to."""

    def __init__(self, run: Run, span: Span, words: Words, wants_tags: bool) -> None:
        self._run = run
        self._wants_tags = wants_tags
        self._high = span.high
        self._words = words
        self._leaves = run.leaves(span.low)
        self._piece: Piece | None = None
        self._frames: Bytes | None = None
        self._buffer = np.empty((0, 0), np.int64)

    def advance(self) -> None:
        run = self._run
        piece = next(self._leaves, None)
        if piece is None or (self._high is not None and piece.first >= self._high):
            self._words[CURSOR.ended] = True
            return
        self._piece = piece
        self._frames = None if isinstance(piece.home, Resident) else run.frames(piece)
        source = source_of(piece, self._frames)
        room = source.frame_room
        tags = int(piece.keeps_tags)
        if isinstance(piece.home, Resident) and self._wants_tags:
            room = piece.count
            tags = 0 if piece.home.tags is None else address_in(piece.home.tags)
        if len(self._buffer) < room + ROW_SLACK:
            self._buffer = new_rows(room, run.shape.width)
        self._words[:] = Cursor(*source, tags=tags, buffer=address_in(self._buffer))

    def malformed(self) -> Exception:
        assert self._piece is not None
        return self._run.malformed(self._piece)


def union(runs: Sequence[Run], span: Span) -> Iterator[Words]:
    """The keys in `span`, in chunks. Each is valid until the next is asked for."""
    return (keys for keys, _ in tagged_union(runs, span, tag_bits=0))


def tagged_union(runs: Sequence[Run], span: Span, tag_bits: int) -> Iterator[Chunk]:
    """As `union`. If the keys' last word has `tag_bits` to spare, each comes with its highest tag."""
    machine = runs[0].machine
    w = runs[0].shape.width
    count = len(runs)
    room = max(count, min(machine.plan.chunk_rows(w), 2 * held(runs)))
    stride = max(1, min(tuning.merges.UNION_BYTES // runs[0].shape.row_bytes, room // 2) // count)
    bounds = np.array([span.low or [0] * w, span.high or [0] * w, [0] * w], np.int64)
    tags = np.empty(room if tag_bits else 0, np.uint8)
    job = as_words(
        Job(
            width=w,
            cursors=count,
            stride=stride,
            room=room,
            bounds=address_in(bounds),
            bounded=span.high is not None,
            tag_bits=tag_bits,
            tags=address_in(tags),
        )
    )
    words = np.zeros((count, kernels.CURSOR_WORDS), np.int64)
    cursors = [_Cursor(run, span, own, tag_bits > 0) for run, own in zip(runs, words, strict=True)]
    spare = new_rows(count * stride * max(0, (count - 1).bit_length() - 1), w)
    out = new_rows(room, w)
    for cursor in cursors:
        cursor.advance()
    while True:
        machine.poll()
        stop = kernels.fill_union(job, words, spare, out)
        if stop == kernels.MALFORMED:
            raise cursors[job[JOB.waiting]].malformed()
        if stop == kernels.STARVED:
            cursors[job[JOB.waiting]].advance()
            continue
        if filled := job[JOB.filled]:
            yield out[:filled], tags[:filled] if tag_bits else None
        if stop == kernels.DONE:
            return
        job[JOB.filled] = 0

"""Operations on sorted streams of chunks. A chunk is valid until its stream is asked for the next."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs import set_kernels as sets
from iocheck.extmem.runs.run import (
    Page,
    Piece,
    Resident,
    Run,
    Shape,
    Span,
    frame_room,
    key_of,
    last_row,
    new_rows,
)
from iocheck.extmem.runs.union import union
from iocheck.native.jit import Bytes, Words

Stream = Iterator[Words]


def merged(runs: Sequence[Run], span: Span) -> Stream:
    """The union of the runs. Values of one key are combined, and a row whose value comes to 0 is dropped."""
    runs = [run for run in runs if run.held]
    if len(runs) > 1 and runs[0].shape.combine == sets.SET:
        return union(runs, span)
    # As in Huffman's code: the rows of large runs pass through few merges.
    streams = [(run.held, run.chunks(span)) for run in runs]
    while len(streams) > 1:
        streams.sort(key=lambda stream: -stream[0])
        (m, a) = streams.pop()
        (n, b) = streams.pop()
        shape = runs[0].shape
        streams.append(
            (m + n, _merged_pair(a, b, shape, min(m + n, runs[0].machine.plan.chunk_rows(shape.width))))
        )
    return streams[0][1] if streams else iter(())


def _merged_pair(left: Stream, right: Stream, shape: Shape, room: int) -> Stream:
    out = np.empty((room, shape.width), np.int64)
    used = np.zeros(2, np.int64)
    filled = 0
    a = next(left, None)
    b = next(right, None)
    while a is not None and b is not None:
        filled += sets.merge(
            a, len(a), b, len(b), out[filled:], room - filled, shape.width, shape.combine, used
        )
        i, j = used[:2].tolist()
        a = a[i:] if i < len(a) else next(left, None)
        b = b[j:] if j < len(b) else next(right, None)
        if filled == room:
            yield out
            filled = 0
    if filled:
        yield out[:filled]
    for rest, stream in ((a, left), (b, right)):
        if rest is not None:
            yield rest
            yield from stream


def selected(rows: Words, marks: Words, marked: bool = True) -> Words:
    """The rows whose mark is not 0, or the others."""
    out = np.empty(rows.shape, np.int64)
    return out[: sets.select(rows, len(rows), rows.shape[1], marks, marked, out)]


def first_of_equals(keys: Words) -> NDArray[np.bool_]:
    """Which of some sorted keys differ from the one before."""
    return np.append(True, (keys[1:] != keys[:-1]).any(axis=1))


def keys_of(rows: Words, key_width: int) -> Words:
    return np.ascontiguousarray(rows[:, :key_width])


def with_value(keys: Words, values: Words | int) -> Words:
    rows = np.empty((len(keys), keys.shape[1] + 1), np.int64)
    rows[:, :-1] = keys
    rows[:, -1] = values
    return rows


class Lookup:
    """Looks up sorted keys in some runs, and reads only the blocks that may hold one."""

    def __init__(self, runs: Iterable[Run]) -> None:
        self._runs = [run for run in runs if run.held]
        self._held: dict[tuple[Run, int], tuple[Piece, Page | Bytes]] = {}
        self._frame = np.empty((0, 0), np.int64)

    def values(self, keys: Words) -> Words:
        """For each key, its values combined; 1 if a set has it; 0 if no run does."""
        found = np.zeros(len(keys), np.int64)
        for run in self._runs if len(keys) else ():
            self._look_in(run, run.pieces, keys, found, 0)
        return found

    def _look_in(self, run: Run, pieces: Sequence[Piece], keys: Words, found: Words, i: int) -> None:
        """Leapfrog between the pieces and the keys from the i-th on."""
        k = run.shape.key_width
        position = 0
        last = keys[-1].tolist()

        while i < len(keys):
            position = bisect.bisect_left(pieces, keys[i].tolist(), position, key=last_row)
            if position == len(pieces):
                return
            piece = pieces[position]
            end = (
                len(keys) if last <= piece.last else bisect.bisect_right(keys, piece.last[:k], i, key=key_of)
            )
            if keys[end - 1].tolist() >= piece.first[:k]:
                self._look_in_piece(run, piece, keys[i:end], found[i:end])
            i = end

    def _look_in_piece(self, run: Run, piece: Piece, keys: Words, found: Words) -> None:
        (k, combine, _) = run.shape
        width = run.shape.width
        if isinstance(piece.home, Resident):
            sets.look_up_in_rows(piece.home.rows, piece.count, width, keys, len(keys), k, combine, found)
            return
        held = self._held.get((run, piece.level))
        if held is None or held[0].home != piece.home:
            run.machine.poll()
            held = piece, run.children(piece) if piece.level else run.frames(piece, keep=True)
            self._held[run, piece.level] = held
        if isinstance(content := held[1], Page):
            self._look_in(run, content, keys, found, 0)
            return
        room = frame_room(content)
        if self._frame.size < (room + codec.ROW_SLACK) * width:
            self._frame = new_rows(room, width)
        size = len(content) - codec.TRAILER
        decoded = codec.look_up_in_frames(
            content, size, width, keys, len(keys), k, combine, found, self._frame, room
        )
        if decoded < 0:
            raise run.malformed(piece)


def members(runs: Sequence[Run], keys: Words) -> Words:
    """Which of the keys, in any order, the runs have at this rank. Of equal keys, only the first is marked."""
    order = np.lexsort(keys.T[::-1])
    marks = np.zeros(len(keys), np.int64)
    ordered = keys[order]
    first = first_of_equals(ordered)
    marks[order[first]] = Lookup(runs).values(ordered[first])
    return marks

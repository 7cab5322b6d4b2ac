"""Writing runs."""

from __future__ import annotations

import json
import struct
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.extmem.files.disk import OVERHEAD, Block, File
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs.run import Coded, Key, Piece, Resident, Run, Shape, given_tags
from iocheck.native.jit import Bytes, Shorts, Words

FRAME_ROWS = 16384


class Output(NamedTuple):
    """Where rows go: to RAM while there is room, or with `on_disk` always to a file (a new one by default).

    With `cached`, blocks also stay in the cache, for rows that will soon be looked for. Rows that are `brief` will be
    read a few times and dropped. If the plan allows, they keep their tags when they are coded, which is done for speed
    and not for size, and their blocks stay in RAM while there is room.
    """

    shape: Shape
    on_disk: bool = False
    file: File | None = None
    cached: bool = False
    brief: bool = False

    def opened(self, machine: Machine) -> Output:
        return self if self.file else self._replace(file=machine.disk.new_file())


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
        self._encoder: _Encoder | None = None
        self._is_brief = output.brief and machine.plan.codes_briefly and not machine.disk_is_tight()

    def push(self, rows: Words, tags: Bytes | None = None) -> None:
        if len(rows) >= min(tuning.memory.OWN_PIECE_ROWS, self._chunk_rows) or (
            tags is not None and len(rows)
        ):
            self._place_gathered()
            for start in range(0, len(rows), self._chunk_rows):
                part = slice(start, start + self._chunk_rows)
                self._place(rows[part], None if tags is None else tags[part])
            return
        while len(rows):
            if self._chunk is None:
                self._chunk = np.empty((self._chunk_rows, self._width), np.int64)
            taken = min(len(rows), self._chunk_rows - self._filled)
            self._chunk[self._filled : self._filled + taken] = rows[:taken]
            self._filled += taken
            rows = rows[taken:]
            if self._filled == self._chunk_rows:
                self._place_gathered()

    def push_with_value(self, keys: Words, value: int) -> None:
        """The keys, each followed by the same value. They go to disk."""
        self._place_gathered()
        self._encoder = self._encoder or _Encoder(self._machine, self._output, self._pieces)
        self._encoder.add(keys, value)

    def close(self) -> Run:
        self._place_gathered()
        if self._encoder:
            self._encoder.flush()
        return Run(self._machine, self._output.shape, self._pieces)

    def _place_gathered(self) -> None:
        if self._chunk is not None and self._filled:
            self._place(self._chunk[: self._filled], None)
            self._filled = 0

    def _place(self, rows: Words, tags: Bytes | None) -> None:
        machine = self._machine
        is_coded = self._output.on_disk or self._encoder or (self._is_brief and machine.is_crowded)
        if not is_coded and machine.resident.take(Resident.cost(rows, tags)):
            home = Resident(rows.copy(), machine.resident, None if tags is None else tags.copy())
            self._pieces.append(Piece(rows[0].tolist(), rows[-1].tolist(), len(rows), home))
        else:
            kind = _BriefEncoder if self._is_brief else _Encoder
            self._encoder = self._encoder or kind(machine, self._output, self._pieces)
            self._encoder.add(np.ascontiguousarray(rows), tags=tags)


class _Encoder:
    """Fills blocks with frames, and appends them to `pieces`."""

    def __init__(self, machine: Machine, output: Output, pieces: list[Piece]) -> None:
        self._machine = machine
        self._output = output
        self._pieces = pieces
        self._width = width = output.shape.width
        self._frame_rows = min(machine.plan.chunk_rows(width), FRAME_ROWS)
        self._block_rows = machine.plan.chunk_rows(width) * tuning.memory.CHUNKS_PER_BLOCK
        self._limit = self._block_room()
        self._data = np.empty(self._limit + codec.TRAILER, np.uint8)
        self._size = np.zeros(1, np.int64)
        self._table = np.empty(2 << codec.TABLE_BITS, np.uint16)
        self._count = 0
        self._first: Key = []
        self._last: Key = []

    def _block_room(self) -> int:
        return block_room(self._machine, self._width)

    def add(self, rows: Words, value: int = codec.NO_VALUE, tags: Bytes | None = None) -> None:
        tail = [] if value == codec.NO_VALUE else [value]
        while len(rows):
            offered = min(len(rows), self._block_rows - self._count)
            if taken := self._encode(rows[:offered], value, tags):
                self._first = self._first if self._count else rows[0].tolist() + tail
                self._last = rows[taken - 1].tolist() + tail
                self._count += taken
                rows = rows[taken:]
                tags = None if tags is None else tags[taken:]
            if len(rows):
                self.flush()

    @property
    def _into(self) -> tuple[Bytes, Words, int, Shorts]:
        return self._data, self._size, self._limit, self._table

    def _encode(self, rows: Words, value: int, tags: Bytes | None) -> int:
        return codec.encode(rows, len(rows), rows.shape[1], value, self._frame_rows, *self._into)

    def _home_of(self, content: memoryview) -> Coded | Block:
        return _written(self._machine, self._output, content, self._count)

    def flush(self) -> None:
        if self._count:
            content = self._data[: self._size[0] + codec.TRAILER].data
            content[-codec.TRAILER :] = _trailer(min(self._frame_rows, self._count))
            piece = Piece(self._first, self._last, self._count, self._home_of(content))
            _append(self._machine, self._pieces, piece)
            self._count = self._size[0] = 0


class _BriefEncoder(_Encoder):
    _is_quick = False

    def _block_room(self) -> int:
        """Python's turn for a block would cost more than coding one of the usual size."""
        return max(super()._block_room(), self._machine.plan.chunk_bytes // 2)

    def _encode(self, rows: Words, value: int, tags: Bytes | None) -> int:
        (n, w) = rows.shape
        if not self._count:
            self._is_quick = bool(codec.has_few_matches(rows, n, w, *self._into))
        own_tags, has_tags = given_tags(tags)
        return codec.encode_briefly(
            rows, own_tags, has_tags, n, w, self._is_quick, self._frame_rows, *self._into
        )

    def _home_of(self, content: memoryview) -> Coded | Block:
        if self._machine.resident.take(Coded.cost(len(content))):
            return Coded(bytes(content), self._machine.resident)
        # Uncompressed, its size on disk also tells what reading it takes of the memory.
        return _written(self._machine, self._output, content, self._count, compresses=False)


def block_room(machine: Machine, width: int) -> int:
    """The bytes of frames that a block takes."""
    return max(machine.plan.block_size - OVERHEAD - codec.TRAILER, 64 * width)


def _trailer(frame_rows: int) -> bytes:
    return bytes(codec.TRAILER - 2) + frame_rows.to_bytes(2, "little")


def _written(
    machine: Machine, output: Output, content: bytes | memoryview, rows: int, compresses: bool = True
) -> Block:
    assert output.file is not None
    return machine.disk.append(
        output.file, content, 8 * rows * output.shape.width, keep=output.cached, compresses=compresses
    )


def writers_of_frames(
    machine: Machine, output: Output, stretches: Iterable[Bytes]
) -> list[Callable[[], Run]]:
    """For frames that are coded already: a function for each block, which any worker may call to write it."""
    width = output.shape.width
    header = struct.Struct(f"<II{2 * width}q")
    most_rows = machine.plan.chunk_rows(width) * tuning.memory.CHUNKS_PER_BLOCK
    blocks: list[list[tuple[tuple[int, ...], memoryview]]] = []
    rows = 0
    size = 0
    room = block_room(machine, width)
    for data in (stretch.data for stretch in stretches):
        while data:
            head = header.unpack_from(data)
            if not blocks or rows + head[0] > most_rows or size + head[1] > room:
                blocks.append([])
                rows = 0
                size = 0
            blocks[-1].append((head, data[: head[1]]))
            rows += head[0]
            size += head[1]
            data = data[head[1] :]

    def write(frames: list[tuple[tuple[int, ...], memoryview]]) -> Run:
        counts = [head[0] for head, _ in frames]
        content = b"".join([*(data for _, data in frames), _trailer(max(counts))])
        first = list(frames[0][0][2 : 2 + width])
        last = list(frames[-1][0][2 + width :])
        piece = Piece(first, last, sum(counts), _written(machine, output, content, sum(counts)))
        return Run(machine, output.shape, [piece])

    return [partial(write, frames) for frames in blocks]


def _append(machine: Machine, pieces: list[Piece], piece: Piece) -> None:
    """Add a piece. Enough entries in a row below some level are folded into one block, as in a B-tree."""
    pieces.append(piece)
    if not isinstance(piece.home, Block):
        return
    most = machine.plan.page_entries(len(piece.first))
    while len(pieces) >= most and isinstance(home := pieces[-1].home, Block):
        level = pieces[-1].level
        tail = pieces[-most:]
        if not all(p.level <= level and isinstance(p.home, Block) and p.home.file is home.file for p in tail):
            return
        block = machine.disk.append(home.file, json.dumps([p.describe() for p in tail]).encode(), 0)
        pieces[-most:] = [Piece(tail[0].first, tail[-1].last, sum(p.count for p in tail), block, level + 1)]


def joined(first: Run, others: Iterable[Run]) -> Run:
    """One run after another, without copying a row."""
    pieces = list(first.pieces)
    for run in others:
        for piece in run.pieces:
            _append(first.machine, pieces, piece)
    return Run(first.machine, first.shape, pieces)


def run_of(machine: Machine, output: Output, chunks: Iterable[Words], tags: Bytes | None = None) -> Run:
    """`tags` are for a single chunk."""
    sink = Sink(machine, output)
    for rows in chunks:
        sink.push(rows, tags)
    return sink.close()

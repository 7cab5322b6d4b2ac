"""Runs: immutable sorted sets of rows, whose pieces are chunks in RAM or blocks on disk."""

from __future__ import annotations

import bisect
import functools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.files.disk import Block, File
from iocheck.extmem.machine import Allowance, Machine
from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs.set_kernels import SET
from iocheck.native import jit
from iocheck.native.jit import Bytes, Words

Key = list[int]
key_of = np.ndarray.tolist
# Rows, and perhaps their tags.
Chunk = tuple[Words, Bytes | None]
# What decides a row's rank: the state with which it begins, that after its first word, or that word less its last bit.
BY_STATE, BY_STATE_AFTER_A_WORD, BY_NUMBER = range(3)


class Shape(NamedTuple):
    """Rows are a key of `key_width` words and, unless `combine` is `SET`, a value that is never 0."""

    key_width: int
    combine: int = SET
    placing: int = BY_STATE

    @property
    def width(self) -> int:
        return self.key_width if self.combine == SET else self.key_width + 1

    @property
    def row_bytes(self) -> int:
        return 8 * self.width


class Span(NamedTuple):
    """The keys from `low` up to but not including `high`. The empty list is before every key."""

    low: Key
    high: Key | None


EVERYTHING = Span([], None)


class Resident:
    """Rows in RAM, charged to an allowance while they live.

    Each may have a byte as its tag. Tags are only hints, which only a brief output keeps when it codes its rows.
    """

    def __init__(self, rows: Words, allowance: Allowance, tags: Bytes | None = None) -> None:
        self.rows = rows
        self.tags = tags
        self.address = jit.address_in(rows)
        self._allowance = allowance

    @staticmethod
    def cost(rows: Words, tags: Bytes | None = None) -> int:
        return rows.nbytes + (0 if tags is None else len(tags)) + 512

    def __del__(self) -> None:
        self._allowance.give(self.cost(self.rows, self.tags))


class Coded:
    """The content of a block that has found room in RAM, and is charged to an allowance."""

    def __init__(self, frames: Bytes, allowance: Allowance) -> None:
        self.frames = frames
        self._allowance = allowance

    @staticmethod
    def cost(size: int) -> int:
        return size + 512

    def __del__(self) -> None:
        self._allowance.give(self.cost(len(self.frames)))


@dataclass(slots=True, eq=False)
class Piece:
    """`count` rows from `first` to `last`. Above level 0, its block lists pieces of the same file."""

    first: Key
    last: Key
    count: int
    home: Resident | Coded | Block
    level: int = 0

    @property
    def keeps_tags(self) -> bool:
        """Those that another process wrote may have come from other code, and mean something else."""
        return not isinstance(self.home, Block) or self.home.file.appendable

    def describe(self) -> list[Any]:
        assert isinstance(self.home, Block)
        return [self.first, self.last, self.count, self.level, self.home.offset, self.home.size]

    @staticmethod
    def described(file: File, entry: Sequence[Any]) -> Piece:
        first, last, count, level, offset, size = entry
        return Piece(first, last, count, Block(file, offset, size), level)


class Page(Sequence[Piece]):
    """An index page. Each task of a pass reads it and needs few of its pieces, so they are parsed on demand."""

    def __init__(self, file: File, content: bytes) -> None:
        self._file = file
        self._content = content
        self._parsed: dict[int, Piece] = {}

    @functools.cached_property
    def _texts(self) -> list[bytes]:
        # Only between two pieces do two brackets open at once.
        return self._content.removeprefix(b"[[[").removesuffix(b"]]").split(b"], [[")

    def numbers(self, count: int) -> Words:
        """A row for each piece, with the `count` numbers that describe it."""
        return np.fromstring(self._content.translate(None, b"[]"), np.int64, sep=",").reshape(-1, count)

    def __len__(self) -> int:
        return len(self._texts)

    def __getitem__(self, position: Any) -> Any:
        if position not in self._parsed:
            entry = json.loads(f"[[{self._texts[position].decode()}]")
            self._parsed[position] = Piece.described(self._file, entry)
        return self._parsed[position]


def last_row(piece: Piece) -> Key:
    return piece.last


class Run:
    """This rank's part of a run has `held` rows. With several ranks, it has a `count` only once that is `agreed`."""

    count: int

    def __init__(self, machine: Machine, shape: Shape, pieces: Iterable[Piece] = ()) -> None:
        self.machine = machine
        self.shape = shape
        self.pieces = list(pieces)
        self.held = sum(piece.count for piece in self.pieces)
        if machine.peers.size == 1:
            self.count = self.held

    @property
    def file(self) -> File | None:
        """The file of the last piece, if more can be appended to it."""
        home = self.pieces[-1].home if self.pieces else None
        return home.file if isinstance(home, Block) and home.file.appendable else None

    def children(self, piece: Piece) -> Page:
        assert isinstance(piece.home, Block)
        return Page(piece.home.file, self.machine.disk.read(piece.home, 0, keep=True))

    def leaves(self, low: Key, pieces: Sequence[Piece] | None = None) -> Iterator[Piece]:
        """The pieces of level 0, from the first that ends at `low` or later."""
        pieces = self.pieces if pieces is None else pieces
        for position in range(bisect.bisect_left(pieces, low, key=last_row) if low else 0, len(pieces)):
            piece = pieces[position]
            yield from self.leaves(low, self.children(piece)) if piece.level else (piece,)

    def leaves_backwards(self, pieces: Sequence[Piece] | None = None) -> Iterator[Piece]:
        for piece in reversed(self.pieces if pieces is None else pieces):
            yield from self.leaves_backwards(self.children(piece)) if piece.level else (piece,)

    def frames(self, piece: Piece, *, keep: bool = False) -> Bytes:
        """The rows of a piece that is not `Resident`. Kernels take `bytes` for an array that they only read."""
        if isinstance(piece.home, Coded):
            return piece.home.frames
        assert isinstance(piece.home, Block)
        return cast(Bytes, self.machine.disk.read(piece.home, 8 * piece.count * self.shape.width, keep=keep))

    def is_in_ram(self, piece: Piece) -> bool:
        return not isinstance(piece.home, Block) or piece.home.offset in piece.home.file.cached

    def malformed(self, piece: Piece) -> Exception:
        if not isinstance(piece.home, Block):
            return InternalError("frames in RAM are malformed")
        return self.machine.disk.damaged(piece.home.file.name, f"malformed block at byte {piece.home.offset}")

    def chunks(self, span: Span = EVERYTHING) -> Iterator[Words]:
        """The rows in `span`, in chunks that are not empty. Each is valid until the next is asked for."""
        return (rows for rows, _ in self._chunks(span, wants_tags=False))

    def tagged(self, span: Span = EVERYTHING) -> Iterator[Chunk]:
        """As `chunks`, with their tags where they have any."""
        return self._chunks(span, wants_tags=True)

    def _chunks(self, span: Span, wants_tags: bool) -> Iterator[Chunk]:
        low, high = span
        buffer = np.empty((0, self.shape.width), np.int64)
        for piece in self.leaves(low):
            if high is not None and piece.first >= high:
                return
            self.machine.poll()
            if isinstance(piece.home, Resident):
                chunks: Iterable[Words] = (piece.home.rows,)
                tags = piece.home.tags
            else:
                frames = self.frames(piece)
                room = max(
                    frame_room(frames), min(piece.count, self.machine.plan.chunk_rows(self.shape.width))
                )
                if len(buffer) < room + codec.ROW_SLACK:
                    buffer = new_rows(room, self.shape.width)
                tags = np.empty(room, np.uint8) if wants_tags and piece.keeps_tags else None
                chunks = self._decoded(piece, frames, buffer, tags, room, span)
            for rows in chunks:
                start = position_of(rows, low) if len(rows) and piece.first < low else 0
                end = position_of(rows, high) if len(rows) and high and piece.last >= high else len(rows)
                if start < end:
                    yield rows[start:end], None if tags is None else tags[start:end]

    @property
    def stored_bytes(self) -> int:
        """The size of the files that it has pieces in."""
        return sum(file.size for file in {p.home.file for p in self.pieces if isinstance(p.home, Block)})

    @property
    def is_resident(self) -> bool:
        return all(isinstance(piece.home, Resident) for piece in self.pieces)

    @property
    def is_on_disk(self) -> bool:
        return all(isinstance(piece.home, Block) for piece in self.pieces)

    def stretches(self, start: int, length: int) -> Iterator[Words]:
        """The rows from position `start` on, `length` at a time but for the last. They need not be sorted."""
        return rebatched(self._rows_from(start, self.pieces), length, self.shape.width)

    def _rows_from(self, start: int, pieces: Sequence[Piece]) -> Iterator[Words]:
        for piece in pieces:
            if start < piece.count:
                self.machine.poll()
                yield from (
                    self._rows_from(start, self.children(piece))
                    if piece.level
                    else [self.rows_of(piece)[start:]]
                )
            start = max(0, start - piece.count)

    def rows_of(self, piece: Piece, buffer: Words | None = None) -> Words:
        """All the rows of a piece of level 0. A buffer must be as large as `new_rows` makes it."""
        if isinstance(piece.home, Resident):
            return piece.home.rows
        buffer = new_rows(piece.count, self.shape.width) if buffer is None else buffer
        return next(self._decoded(piece, self.frames(piece), buffer, None, piece.count, EVERYTHING))

    def _decoded(
        self, piece: Piece, frames: Bytes, buffer: Words, tags: Bytes | None, room: int, span: Span
    ) -> Iterator[Words]:
        width = self.shape.width
        k = self.shape.key_width
        size = len(frames) - codec.TRAILER
        position = np.zeros(1 + 2 * width, np.int64)
        low, high = np.array([span.low or piece.first[:k], span.high or piece.last[:k]], np.int64)
        bounds = low, high, 0 if span == EVERYTHING else k
        while position[0] < size:
            count = codec.decode(frames, size, position, width, buffer, room, *bounds, *given_tags(tags))
            if count < 0:
                raise self.malformed(piece)
            yield buffer[:count]

    def fences(self, low: Key, stride: int) -> Iterator[tuple[Key, int]]:
        """Keys after `low` at which to cut, `stride` rows apart if possible, each with the rows up to the next."""
        k = self.shape.key_width
        for piece in self.leaves(low):
            if isinstance(piece.home, Resident):
                for start in range(0, piece.count, stride):
                    if (key := piece.home.rows[start, :k].tolist()) >= low:
                        yield key, min(stride, piece.count - start)
            elif piece.first >= low:
                yield piece.first[:k], piece.count


def given_tags(tags: Bytes | None) -> tuple[Bytes, bool]:
    """As kernels take them: an array, and whether it means anything."""
    return (cast(Bytes, b""), False) if tags is None else (tags, True)


def position_of(rows: Words, key: Key) -> int:
    """That of the first row that is not before the key."""
    if rows.shape[1] == 1:
        return bisect.bisect_left(rows.data.cast("B").cast("q"), key[0])
    return bisect.bisect_left(rows, key, key=key_of)


def rebatched(chunks: Iterable[Words], length: int, width: int) -> Iterator[Words]:
    """The same rows, `length` at a time but for the last."""
    out = np.empty((length, width), np.int64)
    filled = 0
    for rows in chunks:
        while len(rows):
            taken = min(len(rows), length - filled)
            out[filled : filled + taken] = rows[:taken]
            rows = rows[taken:]
            filled += taken
            if filled == length:
                yield out
                filled = 0
    if filled:
        yield out[:filled]


def new_rows(count: int, width: int) -> Words:
    """Room to decode `count` rows."""
    return np.empty((count + codec.ROW_SLACK, width), np.int64)


def frame_room(frames: Bytes) -> int:
    """The most rows in one frame of a block. It depends on the memory of the run that wrote it."""
    return int.from_bytes(frames[-2:], "little")


def total(runs: Iterable[Run]) -> int:
    return sum(run.count for run in runs)


def held(runs: Iterable[Run]) -> int:
    return sum(run.held for run in runs)


def agreed(machine: Machine, runs: list[Run]) -> list[Run]:
    """The same runs, now with the counts of their rows at all ranks."""
    for run, count in zip(runs, machine.peers.sum([run.held for run in runs]), strict=True):
        run.count = count
    return runs


def aligned(machine: Machine, shape: Shape, runs: list[Run]) -> list[Run]:
    """As `agreed`, for any number of runs at each rank. Empty ones make up the difference, and there is at least one."""
    missing = max(1, machine.peers.most(len(runs))) - len(runs)
    return agreed(machine, [*runs, *(Run(machine, shape) for _ in range(missing))])


def no_rows(machine: Machine, shape: Shape) -> Run:
    """A run that is empty at every rank."""
    run = Run(machine, shape)
    run.count = 0
    return run


def first_row(run: Run) -> Key:
    """The least row at any rank."""
    return min(filter(None, run.machine.peers.gather(run.pieces[0].first if run.pieces else None)))

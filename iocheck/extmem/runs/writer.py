"""Python's part in a native writer: its memory, and finding a home for the pieces that it has made."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.files.block_kernels import HEADER
from iocheck.extmem.files.disk import Block, File
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs import writer_kernels as kernels
from iocheck.extmem.runs.paging import extend_paged
from iocheck.extmem.runs.run import Coded, Piece, Resident, Shape
from iocheck.extmem.runs.scratch import Scratch
from iocheck.extmem.runs.writer_kernels import BRIEF, MADE, MADE_WORDS, PLAIN, SMALL, WRITER
from iocheck.native.jit import Bytes, Words, address_in
from iocheck.native.records import from_words

FRAME_ROWS = 16384
_MOST_MADE = 64
_OFFER = slice(WRITER.offered, WRITER.is_ending + 1)


class Output(NamedTuple):
    """Where rows go: to RAM while there is room, or with `on_disk` always to a file (a new one by default).

    With `cached`, blocks also stay in the cache, for rows that will soon be looked for. Rows that are `brief` will be
    read a few times and dropped. If the plan allows, they keep their tags when they are coded, which is done for speed
    and not for size, and their blocks stay in RAM while there is room.

    An output on disk may have a `value`. It then takes keys, and each gets that value.
    """

    shape: Shape
    on_disk: bool = False
    file: File | None = None
    cached: bool = False
    brief: bool = False
    value: int = codec.NO_VALUE

    def opened(self, machine: Machine) -> Output:
        return self if self.file else self._replace(file=machine.disk.new_file())

    def coding(self, machine: Machine) -> int:
        """Of the rows that find no room as they are."""
        return BRIEF if self.brief and machine.plan.codes_briefly and not machine.disk_is_tight() else SMALL

    def is_always_coded(self, machine: Machine) -> bool:
        return self.on_disk or (machine.is_crowded and self.coding(machine) == BRIEF)


def block_room(machine: Machine, width: int) -> int:
    """The bytes of frames that a block takes."""
    return max(machine.plan.block_room - HEADER - codec.TRAILER, 64 * width)


class Writer:
    """It fills in `words`, and keeps alive what they point to. The output must be opened.

    Rows stay as they are while there is room, unless it `is_coded`. The pieces of one of its `stretches` are neighbours.
    """

    def __init__(
        self, machine: Machine, output: Output, words: Words, is_coded: bool, scratch: Scratch
    ) -> None:
        self._machine = machine
        self._output = output
        self._words = words
        self._scratch = scratch
        self._width = output.shape.width
        self._made = np.empty((_MOST_MADE, MADE_WORDS + 2 * self._width), np.int64)
        self.stretches: list[list[Piece]] = []
        if is_coded:
            self._begin_coded()
        else:
            self._begin_plain()

    def _begun(self, coding: int, piece_chunks: int, room: int) -> kernels.Writer:
        chunk_rows = self._machine.plan.chunk_rows(self._width)
        width = self._width - (self._output.value != codec.NO_VALUE)
        self._rows = np.empty((room, width), np.int64)
        self._tags = np.empty(room, np.uint8)
        return kernels.Writer(
            width=width,
            value=self._output.value,
            coding=coding,
            piece_rows=piece_chunks * chunk_rows,
            frame_rows=min(chunk_rows, FRAME_ROWS),
            made=address_in(self._made),
            made_room=_MOST_MADE,
            rows=address_in(self._rows),
            tags=address_in(self._tags),
            room=room,
        )

    def _begin_plain(self) -> None:
        room = tuning.memory.CHUNKS_PER_TURN * self._machine.plan.chunk_rows(self._width)
        self._words[:] = self._begun(PLAIN, 1, room)

    def _begin_coded(self) -> None:
        machine = self._machine
        coding = self._output.coding(machine)
        limit = block_room(machine, self._width)
        if coding == BRIEF:
            # The less Python has to do for a block, the better.
            limit = max(limit, machine.plan.chunk_bytes // 2)
        size = max(limit, tuning.memory.CODED_CHUNKS_PER_TURN * machine.plan.chunk_bytes)
        more = HEADER + codec.TRAILER + machine.disk.alignment
        if not self._scratch.has_spare((size + more) // 8):
            size = max(limit, machine.plan.chunk_bytes)
        self._data = self._scratch.array((size + more) // 8 + 1).view(np.uint8)
        self._table = np.empty(2 << codec.TABLE_BITS, np.uint16)
        room = min(machine.plan.chunk_rows(self._width), FRAME_ROWS)
        record = self._begun(coding, tuning.memory.CHUNKS_PER_BLOCK, room)._replace(
            data=address_in(self._data),
            alignment=machine.disk.alignment,
            last_start=size - limit,
            limit=limit,
            table=address_in(self._table),
        )
        self._words[:] = record

    def push(self, rows: Words, tags: Bytes | None = None, ends_piece: bool = False) -> None:
        """They must be contiguous."""
        self._words[_OFFER] = address_in(rows), 0 if tags is None else address_in(tags), len(rows), ends_piece
        while not kernels.settle(self._words):
            self.take_away()

    @property
    def is_full(self) -> bool:
        return bool(self._words[WRITER.is_full])

    def take_away(self) -> None:
        """The pieces that are made. None may be open, as when the writer is full or has ended one."""
        record = from_words(kernels.Writer, self._words)
        made = self._made[: record.made_count].tolist()
        self._words[WRITER.made_count] = self._words[WRITER.is_full] = 0
        if made and record.coding == PLAIN:
            self._take_plain(made, record)
        elif made:
            self._words[WRITER.block_start] = 0
            self._add(made, self._homes_of_blocks(made))

    def finish(self) -> None:
        """Once it has ended its piece, all rows come to be in `stretches`."""
        self.take_away()
        record = from_words(kernels.Writer, self._words)
        if record.offered_rows or record.filled or record.piece_filled or record.made_count:
            raise InternalError("a writer has kept rows back")

    def _add(self, made: list[list[int]], homes: list[Resident] | list[Coded | Block]) -> None:
        middle = MADE_WORDS + self._width
        for words, home in zip(made, homes, strict=True):
            if words[MADE.is_apart]:
                self.stretches.append([])
            piece = Piece(words[MADE_WORDS:middle], words[middle:], words[MADE.rows], home)
            extend_paged(self._machine, self.stretches[-1], [piece])

    def _take_plain(self, made: list[list[int]], record: kernels.Writer) -> None:
        allowance = self._machine.resident
        offer = record[_OFFER]
        # The pieces would keep all of the room alive. Nothing else refers to it, and shrinking copies nothing.
        self._rows.resize((record.filled, record.width), refcheck=False)
        self._tags.resize(record.filled, refcheck=False)
        places = [slice(own[MADE.start], own[MADE.start] + own[MADE.rows]) for own in made]
        parts = [(self._rows[place], self._tags[place] if record.is_tagged else None) for place in places]
        if allowance.take(sum(Resident.cost(*part) for part in parts)):
            self._add(made, [Resident(own, allowance, own_tags) for own, own_tags in parts])
            self._begin_plain()
        else:
            self._begin_coded()
            for part in parts:
                # Another worker may have the keys between two parts.
                self.push(*part, ends_piece=True)
            self.take_away()
        self._words[_OFFER] = offer

    def _homes_of_blocks(self, made: list[list[int]]) -> list[Coded | Block]:
        machine = self._machine
        is_brief = self._words[WRITER.coding] == BRIEF
        homes: list[Coded | Block] = []
        places = [[own[MADE.start], own[MADE.content_size]] for own in made]
        for start, size in places if is_brief else ():
            if not machine.resident.take(Coded.cost(size)):
                break
            homes.append(Coded(self._data[start + HEADER :][:size].copy(), machine.resident))
        if rest := made[len(homes) :]:
            assert self._output.file is not None
            homes += machine.disk.append_all(
                self._output.file,
                self._data,
                places[len(homes) :],
                plain_size=sum(own[MADE.rows] for own in rest) * self._output.shape.row_bytes,
                keep=self._output.cached,
                compresses=not is_brief,
            )
        return homes

"""Calling a model's native functions on arrays of keys."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.native.jit import Words
from iocheck.native.records import as_words
from iocheck.search.model import (
    COUNTING,
    DEADLOCK,
    ERROR,
    EVERY_EDGE,
    NARROW,
    NO_ROOM,
    Batch,
    Model,
    StepCounts,
)
from iocheck.search.reach import expansion_kernels as kernels
from iocheck.search.reach.bucket_kernels import call_on_batch
from iocheck.search.reach.expansion_kernels import CURSOR, Cursor

# Fewer keys are left to the successor function, which has pages for any number of successors.
_LEAST_BATCH = 16


class Described(NamedTuple):
    """For each of some states, its number of successors and its flags."""

    degrees: Words
    flags: Words


class Calling(NamedTuple):
    """The arguments with which every kernel that expands states begins."""

    function: int
    workspace: Words
    page: Words
    width: int


class Expander:
    """One thread's means of calling a model."""

    def __init__(self, machine: Machine, model: Model) -> None:
        self.machine = machine
        self.model = model
        self.workspace = model.successors.workspace()
        self.tallies = self.workspace[model.tallies]
        self.page = model.page_buffer()
        self.cursor = as_words(Cursor())
        self._recent = np.empty(0, np.int64)
        self._recent_bits = 0

    @property
    def native(self) -> Calling:
        return Calling(self.model.successors.function, self.workspace, self.page, self.model.width)

    def drop_repeats(self, rows: int, width: int) -> None:
        """From now on leave out the successors that are among about the last `rows`."""
        self._recent_bits = max(1, rows.bit_length() - 1)
        self._recent = np.full(width << self._recent_bits, -1, np.int64)

    def fill(self, rows: Words, out: Words, room: int, stop_on: int) -> int:
        """Go on from the cursor. Returns the flags that it stopped at, if any."""
        self.machine.poll()
        recent = self._recent, self._recent_bits
        return kernels.expand(
            *self.native, rows, len(rows), rows.shape[1], out, room, *recent, stop_on, self.cursor
        )

    def successors(self, rows: Words) -> Iterator[Words]:
        """The successors of states that were expanded before, in chunks."""
        room = self.machine.plan.chunk_rows(rows.shape[1])
        out = np.empty((min(room, len(rows) * 8) + self.model.successors.page_rows, rows.shape[1]), np.int64)
        self.cursor[CURSOR.row] = self.cursor[CURSOR.page] = 0
        while self.cursor[CURSOR.row] < len(rows):
            self.cursor[CURSOR.filled] = 0
            if self.fill(rows, out, len(out) - self.model.successors.page_rows, NARROW | ERROR):
                raise InternalError("a state failed when it was expanded a second time")
            yield out[: self.cursor[CURSOR.filled]]

    def edges(self, keys: Words, batch: Batch | None) -> Iterator[Words]:
        """As `successors`, in any order."""
        if not batch:
            yield from self.successors(keys)
            return
        room = self.machine.plan.chunk_rows(self.model.width)
        workspace = batch.workspace(EVERY_EDGE)
        out = np.empty((room + 8, self.model.width), np.int64)
        none = np.empty(0, np.uint8)
        size = max(1, room // 8)
        while len(keys):
            self.machine.poll()
            some = keys[:size]
            count = call_on_batch(batch.function, workspace, some, none, len(some), out, none, room)
            if count == NO_ROOM and size > _LEAST_BATCH:
                size //= 4
                continue
            if count < 0:
                yield from self.successors(some)
            else:
                self.cursor[CURSOR.transitions] += count
                yield out[:count]
                size = max(size, min(4 * size, len(some) * room // (count + 1) * 2 // 3))
            keys = keys[len(some) :]

    def count(self, keys: Words) -> StepCounts:
        """Of states that were expanded before."""
        if batch := self.model.batch():
            ws = batch.workspace(COUNTING)
            none = np.empty(0, np.uint8)
            if call_on_batch(batch.function, ws, keys, none, len(keys), self.page, none, 0) == 0:
                return batch.counts([ws])
        return self.count_one_by_one(keys)

    def count_one_by_one(self, keys: Words) -> StepCounts:
        self.tallies[:] = 0
        degrees, flags = self.describe(keys)
        if (flags & (NARROW | ERROR)).any():
            raise InternalError("a state failed when it was expanded a second time")
        return StepCounts(int(degrees.sum()), int(np.count_nonzero(flags & DEADLOCK)), self.tallies.tolist())

    def describe(self, keys: Words) -> Described:
        degrees, flags = np.empty((2, len(keys)), np.int64)
        kernels.describe(*self.native, keys, len(keys), degrees, flags)
        return Described(degrees, flags)

    def acceptance(self, keys: Words) -> Words:
        """For each key, 0 unless it is accepting."""
        marks = np.empty(len(keys), np.int64)
        kernels.mark_accepting(
            self.model.successors.function, self.workspace, self.model.width, keys, len(keys), marks
        )
        return marks

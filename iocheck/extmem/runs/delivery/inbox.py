"""The rows that have come to a rank, as segments in RAM, and their union into a run."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.delivery import inbox_kernels as kernels
from iocheck.extmem.runs.run import Key, Run, Shape, position_of
from iocheck.extmem.runs.sieve_kernels import copy_by_mark, copy_unmarked_tags
from iocheck.extmem.runs.sink import Sink, joined
from iocheck.extmem.runs.writer import Output
from iocheck.native.jit import Bytes, Words


class Filtering(NamedTuple):
    """Rows end in so many bits of a tag. `marker` makes, for one worker, what marks the sorted keys to be dropped."""

    tag_bits: int
    marker: Callable[[], Callable[[Words], Bytes]]


class Inbox:
    """A segment is its first row and its end."""

    def __init__(self, machine: Machine, shape: Shape, memory: Words) -> None:
        self._machine = machine
        self._shape = shape
        self.rows = memory[: len(memory) - len(memory) % shape.width].reshape(-1, shape.width)
        self.segments: list[tuple[int, int]] = []

    @property
    def free(self) -> int:
        """The first row that may be written. Whoever wrote before it may have gone a little too far."""
        return self.segments[-1][1] + ROW_SLACK if self.segments else 0

    def has_room(self, rows: int) -> bool:
        most = max(tuning.ranks.LEAST_SEGMENTS, tuning.ranks.SEGMENTS_PER_RANK * self._machine.peers.size)
        return self.free + rows + ROW_SLACK <= len(self.rows) and len(self.segments) < most

    def add(self, start: int, count: int) -> None:
        if count:
            self.segments.append((start, start + count))

    def chunks(self) -> list[Words]:
        size = self._machine.plan.chunk_rows(self._shape.width)
        return [
            self.rows[n : min(end, n + size)] for start, end in self.segments for n in range(start, end, size)
        ]

    def united(self, filtering: Filtering | None) -> Run:
        """The segments must be sorted."""
        machine = self._machine
        output = Output(self._shape, brief=filtering is not None).opened(self._machine)
        ranges = self._ranges(filtering.tag_bits if filtering else 0)
        parts = machine.pool.map(lambda _, own: self._merged(own, output, filtering), ranges)
        return joined(Run(machine, self._shape), parts)

    def _ranges(self, tag_bits: int) -> list[Words]:
        """For each task, the parts of the segments in a range of keys."""
        rows = self.rows
        segments = self.segments
        workers = self._machine.plan.workers
        count = sum(end - start for start, end in segments)
        if (tasks := min(2 * workers - 1, count // tuning.ranks.LEAST_INBOX_TASK_ROWS + 1)) == 1:
            return [np.array(segments, np.int64)]
        start, end = max(segments, key=lambda segment: segment[1] - segment[0])
        keys = rows[start + (end - start) * np.arange(1, tasks) // tasks, : self._shape.key_width]
        keys[:, -1] &= -1 << tag_bits
        fences: list[Key] = keys.tolist()
        cuts = [[a, *(a + position_of(rows[a:b], key) for key in fences), b] for a, b in segments]
        return [np.column_stack(ends) for ends in itertools.pairwise(np.array(cuts, np.int64).T)]

    def _merged(self, segments: Words, output: Output, filtering: Filtering | None) -> Run:
        machine = self._machine
        w = self._shape.width
        count = len(segments)
        bits, mark = (filtering.tag_bits, filtering.marker()) if filtering else (0, None)
        chunk = machine.plan.chunk_rows(w)
        room = max(count, min(tuning.ranks.INBOX_MERGE_BYTES // self._shape.row_bytes, chunk // 2))
        enough = min(max(1, chunk - room), sum(end - start for start, end in segments.tolist()))
        scratch = np.empty(3 * count + 2 + 2 * (room + 8) * w, np.int64)
        out = np.empty((enough + room + 8, w), np.int64)
        tags = np.zeros(enough + room + 8, np.uint8)
        source = (segments, count, self.rows, w, bits, self._shape.combine)
        sink = Sink(machine, output)
        while n := kernels.unite_segments(*source, room, enough, scratch, out, tags):
            machine.poll()
            if mark:
                copy_unmarked_tags(tags, n, marks := mark(out[:n]), tags)
                n = copy_by_mark(out, n, w, marks, False, out)
            sink.push(out[:n], tags[:n] if bits else None)
        return sink.close()

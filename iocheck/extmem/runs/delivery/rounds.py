"""Delivering runs to the owners of their rows, in rounds that fit the sort memory.

In a round each worker parts a sorted stretch of rows by owner. What it has for another rank is one *segment* of the
message to that rank: the rows and bytes of its parcels, and the parcels.
"""

from __future__ import annotations

import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.codec_kernels import ROW_SLACK, TRAILER
from iocheck.extmem.runs.delivery import kernels
from iocheck.extmem.runs.delivery.inbox import Inbox, Sifting
from iocheck.extmem.runs.delivery.owners import owner_table
from iocheck.extmem.runs.run import Run, Shape, agreed, held
from iocheck.native.jit import Bytes, Words

_SEGMENT = struct.Struct("<qq")
_PADDING = np.zeros(TRAILER, np.uint8)
# The inbox holds so many times the rows that a rank sends in a round.
_ROUNDS_HELD = 5
_LEAST_SHARE_ROWS = 20_000


def delivered(
    machine: Machine, shape: Shape, runs: Sequence[Run], sifting: Sifting | None = None
) -> list[Run]:
    """The rows of every rank's runs that this rank owns, in at least one run. The sort memory must be free.

    With `sifting`, labels travel too, and the keys that it marks are dropped.
    """
    peers, delivery = machine.peers, _Delivery(machine, shape, runs, sifting)
    while True:
        is_left, is_full = map(any, peers.meet(bool(delivery.sources), delivery.is_full))
        if not is_left:
            break
        # If each rank did this in a round of its own, the others would wait every time.
        if is_full:
            delivery.inbox.flush()
        delivery.round()
    delivery.inbox.flush()
    own = delivery.inbox.runs
    return agreed(
        machine, [*own, *(Run(machine, shape) for _ in range(max(1, peers.most(len(own))) - len(own)))]
    )


class _Source:
    """What is left of some sorted rows. `rows` is empty at their end."""

    def __init__(self, run: Run) -> None:
        self._chunks = run.labelled()
        self.rows: Words = np.empty((0, 0), np.int64)
        self.labels: Bytes | None = None
        self.is_begun = False

    def skip(self, count: int) -> None:
        self.rows, self.labels = self.rows[count:], None if self.labels is None else self.labels[count:]
        if not len(self.rows):
            self.rows, self.labels = next(self._chunks, (self.rows, None))
        self.is_begun = True


class _Packed(NamedTuple):
    """For each rank, its rows and parcels."""

    counts: Words
    parcels: list[list[Bytes]]


class _Delivery:
    def __init__(self, machine: Machine, shape: Shape, runs: Sequence[Run], sifting: Sifting | None) -> None:
        self._machine, self._width, self._is_labelled = machine, shape.width, sifting is not None
        self._table, w, workers = owner_table(machine, shape), shape.width, machine.plan.workers
        # At worst, a row takes so many bytes on the wire, and a chunk so many more.
        self._row_bytes, self._chunk_bytes = 9 * w + 7, machine.peers.size * (16 * w + 32 + 2 * TRAILER)
        words, self._most_lanes = map(min, machine.peers.meet(machine.sort_words * workers, workers))
        fitting = 8 * words // (_ROUNDS_HELD * (8 * w + 1) + 2 * self._row_bytes)
        self._rows = max(fitting, self._most_lanes * 2 * ROW_SLACK)
        coded = (
            max(fitting * self._row_bytes, self._most_lanes * (self._row_bytes + 2 * self._chunk_bytes)) // 8
            + 1
        )
        least = 2 * coded + (self._rows + ROW_SLACK + 2) * (w + 1)
        memory = machine.sort_memory() if least <= words else np.empty(least, np.int64)
        self.inbox = Inbox(machine, shape, memory[: -2 * coded], sifting)
        self._loose, self._joined = memory[-2 * coded :].view(np.uint8).reshape(2, -1)
        shares = min(-(-self._most_lanes // max(1, len(runs))), held(runs) // _LEAST_SHARE_ROWS + 1)
        self.sources = [
            _Source(Run(machine, shape, run.pieces[a:b]))
            for run in runs
            for a, b in itertools.pairwise(len(run.pieces) * n // shares for n in range(shares + 1))
            if a < b
        ]

    @property
    def is_full(self) -> bool:
        """Whether a usual round might not fit in the inbox."""
        return not self.inbox.has_room(self._rows * 3 // 2)

    def round(self) -> None:
        machine, inbox, lanes = self._machine, self.inbox, self.sources[: self._most_lanes]
        rows, size = (whole // max(1, len(lanes)) for whole in (self._rows, len(self._loose)))
        starts = [inbox.free + lane * rows for lane in range(len(lanes))]
        packed = machine.pool.map(
            lambda _, n: self._pack(lanes[n], starts[n], rows - ROW_SLACK, self._loose[n * size :][:size]),
            range(len(lanes)),
        )
        self.sources = [source for source in self.sources if len(source.rows) or not source.is_begun]
        for start, own in zip(starts, packed, strict=True):
            inbox.add(start, int(own.counts[machine.peers.rank]))
        messages: list[list[Bytes]] = [[] for _ in range(machine.peers.size)]
        for own in packed:
            for message, count, parcels in zip(messages, own.counts.tolist(), own.parcels, strict=True):
                if parcels:
                    head = _SEGMENT.pack(count, sum(map(len, parcels)) + TRAILER)
                    message += [np.frombuffer(head, np.uint8), *parcels, _PADDING]
        sizes = np.array([sum(map(len, message)) for message in messages], np.int64)
        np.concatenate([_PADDING[:0], *itertools.chain(*messages)], out=self._joined[: sizes.sum()])
        machine.peers.exchange(self._joined, sizes, self._loose, self._take)

    def _pack(self, source: _Source, start: int, room: int, data: Bytes) -> _Packed:
        """Go on until the source ends, `room` rows are taken or `data` is full."""
        peers, w = self._machine.peers, self._width
        packed = _Packed(np.zeros(peers.size, np.int64), [[] for _ in range(peers.size)])
        counts, ends = np.empty((2, peers.size), np.int64)
        scratch, data = np.empty(0, np.int64), data[self._chunk_bytes :]
        source.skip(0)
        while (n := min(len(source.rows), room, (len(data) - self._chunk_bytes) // self._row_bytes)) > 0:
            if len(scratch) < (words := kernels.TABLE_WORDS + (n + 9 * peers.size) * (w + 2)):
                scratch = np.empty(words, np.int64)
            labels = np.zeros(n * self._is_labelled, np.uint8) if source.labels is None else source.labels
            given = source.rows, labels, self._is_labelled, n, w
            own = self.inbox.rows[start:], self.inbox.labels[start:]
            start += kernels.pack(self._table, peers.rank, *given, *own, data, counts, ends, scratch)
            for parcels, (a, b) in zip(packed.parcels, itertools.pairwise([0, *ends.tolist()]), strict=True):
                parcels += [data[a:b]] * (a < b)
            packed.counts[:] += counts
            room, data = room - n, data[ends[-1] :]
            source.skip(n)
        return packed

    def _take(self, messages: list[Bytes]) -> None:
        inbox, waiting = self.inbox, list[tuple[Bytes, int, int]]()

        def unpack(_: int, segment: tuple[Bytes, int, int]) -> None:
            data, start, count = segment
            into = inbox.rows[start:], inbox.labels[start:]
            if not kernels.unpack(data, len(data), self._is_labelled, count, self._width, *into):
                raise InternalError("a message from another rank is malformed")

        for message in messages:
            while len(message):
                (count, size), message = _SEGMENT.unpack_from(message.data), message[_SEGMENT.size :]
                if not 0 < count <= self._rows:
                    raise InternalError("a message from another rank is malformed")
                if not inbox.has_room(count):
                    self._machine.pool.map(unpack, waiting)
                    waiting.clear()
                    inbox.flush()
                waiting.append((message[:size], inbox.free, count))
                inbox.add(inbox.free, count)
                message = message[size:]
        self._machine.pool.map(unpack, waiting)

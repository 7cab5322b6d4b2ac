"""Delivering rows to their owners, in rounds that fit a given memory.

In a round each worker parts some rows of one source by owner. What it has for another rank is one *segment* of the
message to that rank: the rows and bytes of its parcels, and the parcels. One round is sent while the next is packed.
"""

from __future__ import annotations

import itertools
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.codec_kernels import ROW_SLACK, TRAILER
from iocheck.extmem.runs.delivery import kernels
from iocheck.extmem.runs.delivery.inbox import Filtering, Inbox
from iocheck.extmem.runs.delivery.owners import owner_table
from iocheck.extmem.runs.run import Run, Shape, aligned
from iocheck.native.jit import Bytes, Words

if TYPE_CHECKING:
    from concurrent.futures import Future

_SEGMENT = struct.Struct("<qq")
_PADDING = np.zeros(TRAILER, np.uint8)
# For the round that is being packed, the one that is being sent, and what comes.
_BUFFERS = 3


def delivered(
    machine: Machine,
    shape: Shape,
    sources: Sequence[Iterable[Words]],
    memory: Words | None = None,
    filtering: Filtering | None = None,
) -> list[Run]:
    """Those rows of every rank's sorted sources that this rank owns, in at least one run.

    It works in `memory`, or else in the sort memory. With `filtering`, rows have tags, and the keys that it marks
    are dropped.
    """
    runs = list[Run]()
    memory = machine.sort_memory() if memory is None else memory
    bits = filtering.tag_bits if filtering else 0
    _Delivery(machine, shape, memory, bits, lambda inbox: runs.append(inbox.united(filtering))).run(sources)
    return aligned(machine, shape, runs)


def send_unsorted(
    machine: Machine,
    shape: Shape,
    sources: Sequence[Iterable[Words]],
    memory: Words,
    take: Callable[[list[list[Words]]], None],
) -> None:
    """As `delivered`, for rows in any order. Now and then `take` gets tasks, which are chunks of them."""
    _Delivery(machine, shape, memory, 0, lambda inbox: take([[rows] for rows in inbox.chunks()])).run(sources)


class _Source:
    """`rows` are what is left of its current chunk."""

    def __init__(self, chunks: Iterable[Words]) -> None:
        self._chunks = filter(len, chunks)
        self.rows: Words = np.empty((0, 0), np.int64)
        self.has_ended = False

    def skip(self, count: int) -> None:
        self.rows = self.rows[count:] if count < len(self.rows) else next(self._chunks, self.rows[:0])
        self.has_ended = not len(self.rows)


class _Packed(NamedTuple):
    """For each rank, its rows and parcels."""

    counts: Words
    parcels: list[list[Bytes]]


class _Delivery:
    def __init__(
        self, machine: Machine, shape: Shape, memory: Words, tag_bits: int, use: Callable[[Inbox], None]
    ) -> None:
        self._machine = machine
        self._use = use
        self._table = owner_table(machine, shape, tag_bits)
        self._is_plain = shape.key_width == 1
        self._width = w = shape.width
        # At worst, a row takes so many bytes on the wire, and a chunk so many more.
        self._row_bytes = 9 * w + 7
        self._chunk_bytes = machine.peers.size * (16 * w + 32 + 2 * TRAILER)
        words, self._most_lanes = map(min, machine.peers.all_gather(len(memory), machine.plan.workers))
        fitting = 8 * words // (tuning.ranks.ROUNDS_HELD * 8 * w + _BUFFERS * self._row_bytes)
        self._rows = max(fitting, self._most_lanes * 2 * ROW_SLACK)
        coded = (
            max(fitting * self._row_bytes, self._most_lanes * (self._row_bytes + 2 * self._chunk_bytes)) // 8
            + 1
        )
        least = _BUFFERS * coded + (self._rows + ROW_SLACK + 2) * w
        memory = memory if least <= words else np.empty(least, np.int64)
        self._inbox = Inbox(machine, shape, memory[: -_BUFFERS * coded])
        buffers = memory[-_BUFFERS * coded :].view(np.uint8).reshape(_BUFFERS, -1)
        self._loose, self._outgoing, self._incoming = buffers
        self._packed: list[_Packed] = []
        self._packing: Future[None] | None = None

    def run(self, chunks: Sequence[Iterable[Words]]) -> None:
        # A process that is alone starts sooner without this import.
        from concurrent.futures import ThreadPoolExecutor

        sources = list(map(_Source, chunks))
        self._pack_round(sources)
        goes_on = True
        # Only the main thread may talk to other ranks, so another packs the next round meanwhile.
        with (
            ThreadPoolExecutor(1, "iocheck-packing") as packer,
            self._machine.peers.beside_work(self._is_packing),
        ):
            while goes_on:
                sizes = self._join_messages()
                sources = [source for source in sources if not source.has_ended]
                if sources and not self._inbox.has_room(self._rows):
                    self._empty_inbox()
                # If each rank emptied its inbox in a round of its own, the others would wait every time.
                flags = bool(sources), not self._inbox.has_room(self._rows * 5 // 2)
                self._packing = packer.submit(self._pack_round, sources) if sources else None
                goes_on, is_full = self._machine.peers.exchange(
                    self._outgoing, sizes, self._incoming, self._take, flags
                )
                if is_full or not goes_on:
                    self._empty_inbox()

    def _is_packing(self) -> bool:
        return self._packing is not None and not self._packing.done()

    def _empty_inbox(self) -> None:
        if self._inbox.segments:
            self._use(self._inbox)
        self._inbox.segments = []

    def _pack_round(self, sources: list[_Source]) -> None:
        """This rank's own rows go to the inbox."""
        machine = self._machine
        inbox = self._inbox
        lanes = sources[: self._most_lanes]
        rows, size = (whole // max(1, len(lanes)) for whole in (self._rows, len(self._loose)))
        starts = [inbox.free + lane * rows for lane in range(len(lanes))]
        self._packed = machine.pool.map(
            lambda _, n: self._pack(lanes[n], starts[n], rows - ROW_SLACK, self._loose[n * size :][:size]),
            range(len(lanes)),
        )
        for start, own in zip(starts, self._packed, strict=True):
            inbox.add(start, int(own.counts[machine.peers.rank]))

    def _join_messages(self) -> Words:
        """Make what is packed outgoing. Returns the bytes for each rank."""
        messages: list[list[Bytes]] = [[] for _ in range(self._machine.peers.size)]
        for own in self._packed:
            for message, count, parcels in zip(messages, own.counts.tolist(), own.parcels, strict=True):
                if parcels:
                    head = _SEGMENT.pack(count, sum(map(len, parcels)) + TRAILER)
                    message += [np.frombuffer(head, np.uint8), *parcels, _PADDING]
        self._packed = []
        sizes = np.array([sum(map(len, message)) for message in messages], np.int64)
        np.concatenate([_PADDING[:0], *itertools.chain(*messages)], out=self._outgoing[: sizes.sum()])
        return sizes

    def _pack(self, source: _Source, start: int, room: int, data: Bytes) -> _Packed:
        """Go on until the source ends, `room` rows are taken or `data` is full."""
        peers = self._machine.peers
        w = self._width
        packed = _Packed(np.zeros(peers.size, np.int64), [[] for _ in range(peers.size)])
        counts, ends = np.empty((2, peers.size), np.int64)
        scratch = np.empty(0, np.int64)
        data = data[self._chunk_bytes :]
        source.skip(0)
        while (n := min(len(source.rows), room, (len(data) - self._chunk_bytes) // self._row_bytes)) > 0:
            if len(scratch) < (words := kernels.TABLE_WORDS + (n + 9 * peers.size) * (w + 2)):
                scratch = np.empty(words, np.int64)
            given = (source.rows, self._is_plain, n, w)
            own = self._inbox.rows[start:]
            start += kernels.pack(self._table, peers.rank, *given, own, data, counts, ends, scratch)
            for parcels, (a, b) in zip(packed.parcels, itertools.pairwise([0, *ends.tolist()]), strict=True):
                if a < b:
                    parcels.append(data[a:b])
            packed.counts[:] += counts
            room -= n
            data = data[ends[-1] :]
            source.skip(n)
        return packed

    def _take(self, messages: list[Bytes]) -> None:
        if self._packing:
            # It uses the inbox and the workers.
            self._packing.result()
        inbox = self._inbox
        waiting = list[tuple[Bytes, int, int]]()

        def unpack(_: int, segment: tuple[Bytes, int, int]) -> None:
            data, start, count = segment
            if not kernels.unpack(data, len(data), self._is_plain, count, self._width, inbox.rows[start:]):
                raise InternalError("a message from another rank is malformed")

        for message in messages:
            while len(message):
                (count, size) = _SEGMENT.unpack_from(message.data)
                message = message[_SEGMENT.size :]
                if not 0 < count <= self._rows:
                    raise InternalError("a message from another rank is malformed")
                if not inbox.has_room(count):
                    self._machine.pool.map(unpack, waiting)
                    waiting.clear()
                    self._empty_inbox()
                waiting.append((message[:size], inbox.free, count))
                inbox.add(inbox.free, count)
                message = message[size:]
        self._machine.pool.map(unpack, waiting)

"""The next layer by way of buckets, each small enough to sort in the processor's cache.

A sample of the successors gives the fences between key ranges. Workers expand the frontier and scatter what they
find to those ranges, in an arena in RAM; then they take the buckets, one after another. Nothing is merged,
unless the frontier has to be taken in several slices because the arena is too small.

I/O: a scan of the frontier. With several slices, that of sorting their distinct successors.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.compaction import reduce_to, tidy
from iocheck.extmem.runs.delivery.inbox import Sifting
from iocheck.extmem.runs.delivery.owners import spare_bits
from iocheck.extmem.runs.delivery.rounds import delivered
from iocheck.extmem.runs.passes import added
from iocheck.extmem.runs.run import Chunk, Key, Piece, Resident, Run, Shape, Span, position_of
from iocheck.extmem.runs.sieve import Sieve, by_mark, unmarked_labels
from iocheck.extmem.runs.sieve_kernels import LABEL_BITS
from iocheck.extmem.runs.sink import Output, Sink, joined
from iocheck.extmem.runs.sort_kernels import STACK_WORDS
from iocheck.extmem.runs.sorter import Sorted, sort
from iocheck.extmem.steps import Step
from iocheck.native.jit import Bytes, Words, address_in
from iocheck.native.lanes import LARGEST, register_lanes
from iocheck.search.model import BATCH_DEADLOCKS, FLAGGED, PRUNING, Batch
from iocheck.search.reach import bucket_kernels as kernels
from iocheck.search.reach.known import Known

# Rows of a worker's scratch space.
_MOST_ROOM, _LEAST_ROOM = 65_000, 64
# Candidates, on average.
_BUCKET_ROWS = 6000
_MOST_BUCKETS = 2048
_SAMPLES_PER_BUCKET = 12
# A sorting task hands over its keys when it has about a room's worth.
_OUT_ROOMS = 2
# Below this, a task is not worth handing to another thread.
_LEAST_TASK_ROWS = 10_000
# A slice that does not fit is tried again at half the size, down to this part.
_MOST_CAUTION = 16
_NOTHING = np.empty(0, np.int64)

# With this share of repeats among the candidates, it pays to drop most of them before a sort without AVX-512.
_REPEATS_WORTH_THINNING = 0.55


class _Slice(NamedTuple):
    """The successors of the states before `high`, in the arena, and the counts of their transitions and deadlocks.

    `ends` has the number of rows before each bucket. `held` keeps alive what the job points to.
    """

    job: Words
    ends: Words
    counts: list[int]
    held: object = None
    states: int = 0
    high: Key | None = None


class _Declined(Exception):
    """With `for_good` a state has a flag, and otherwise fewer states at a time may do."""

    def __init__(self, for_good: bool) -> None:
        self.for_good = for_good


class Buckets:
    """It serves one search in one epoch, and learns how many candidates a state has."""

    def __init__(self, machine: Machine, width: int, fields: Words, batch: Batch) -> None:
        self._machine, self._width, self._batch = machine, width, batch
        # Labels go to other ranks within the keys, or not at all.
        self._label_bits = LABEL_BITS * (spare_bits(fields, width) >= LABEL_BITS)
        self._workspaces = [batch.workspace(PRUNING) for _ in range(machine.plan.workers)]
        self._degree, self._repeats, self._caution = 4.0, 0.0, 1
        self._known = Known()
        self._no_labels = np.zeros(_MOST_ROOM, np.uint8)
        self._scratch: list[Words] = []

    def expand(
        self, step: Step, recent: Sequence[Run], pending: Sequence[Run], stop_at_deadlock: bool
    ) -> Sorted | None:
        """Runs with the last layer's successors, and the counts of transitions, deadlocks, slices and firings.

        They lack the pending states, and the recent ones where that pays. With several slices, the layers on disk are
        left for the caller to subtract once.

        None if the ordinary expansion has to do it: a state has something to report, or the memory is too small.
        """
        try:
            return self._expand(step, recent, pending, stop_at_deadlock)
        finally:
            # The machine may replace its sort memory before the next layer, and a view would keep the old one alive.
            self._scratch, self._free, self._for_delivery = [], _NOTHING, _NOTHING
            self._known.clear()

    def _expand(
        self, step: Step, recent: Sequence[Run], pending: Sequence[Run], stop_at_deadlock: bool
    ) -> Sorted | None:
        machine, peers, state, done = self._machine, self._machine.peers, step.state(Sorted), 0
        frontier, self._caution = [*recent, *pending][-1], 1
        goes_on = not state.counts or peers.any(state.low is not None)
        while goes_on:
            if state.crowded:
                state.runs, state.crowded = (
                    step.call("tidy", tidy, state.runs, machine.plan.fan_in - 1),
                    False,
                )
                step.advance()
            made = self._next_slice(frontier, state.low)
            declines, more, *counts = peers.sum(
                [0, made.high is not None, *made.counts] if made else [1, 0, 0, 0]
            )
            if not made or declines or (stop_at_deadlock and counts[BATCH_DEADLOCKS]):
                return None
            self._known.take(recent, pending, with_disk=not (more or state.counts))
            runs = (
                self._sorted_at_owners(made, frontier.shape)
                if peers.size > 1
                else [self._sorted(made, frontier.shape)]
            )
            self._repeats = 1 - int(made.job[kernels.DISTINCT]) / max(1, int(made.job[kernels.USED]))
            self._known.learn()
            state.runs, state.counts = (
                [*state.runs, *runs],
                added(state.counts, [*counts[:2], len(runs), *counts[2:]]),
            )
            state.low, state.crowded = made.high, len(state.runs) > 2 * machine.plan.fan_in
            done += made.states
            if goes_on := more > 0:
                machine.meter.begin_pass()(done / max(1, frontier.held))
                step.safe_point()
        if len(state.runs) > machine.plan.fan_in:
            state.runs = step.call("reduce", reduce_to, state.runs)
            step.advance()
        return state

    def _next_slice(self, frontier: Run, low: Key | None) -> _Slice | None:
        while self._caution <= _MOST_CAUTION and self._divide_memory():
            if low is None or not frontier.held:
                return _Slice(np.zeros(kernels.JOB_WORDS, np.int64), np.zeros(1, np.int64), [0, 0])
            chunks, high = self._slice(frontier, low, self._caution)
            try:
                return self._scattered(chunks, self._caution)._replace(high=high)
            except _Declined as declined:
                if declined.for_good:
                    break
                self._caution *= 2
        return None

    @property
    def _is_thinning(self) -> bool:
        fits = self._width == 1 and self._room >= kernels.TABLE_ROWS
        return fits and register_lanes() < 8 and self._repeats > _REPEATS_WORTH_THINNING

    def _divide_memory(self) -> bool:
        machine, w = self._machine, self._width
        # For each row: itself and the spare words of a sort, its label and mark, and a task's output.
        words = 2 * w + 3 + _OUT_ROOMS * (w + 1)
        self._room = min(_MOST_ROOM, (machine.sort_words // 2 - STACK_WORDS) // words - 8) & ~7
        if self._room < _LEAST_ROOM:
            return False
        memory, own = machine.sort_memory(), (self._room + 8) * words + STACK_WORDS
        self._scratch = [memory[worker * own :][:own] for worker in range(machine.plan.workers)]
        free = memory[machine.plan.workers * own :]
        self._free, self._for_delivery = np.split(free, [len(free) // (2 if machine.peers.size > 1 else 1)])
        return True

    def _take(self, words: int) -> Words:
        if words > len(self._free):
            raise _Declined(False)
        taken, self._free = self._free[:words], self._free[words:]
        return taken

    def _slice(self, frontier: Run, low: Key, caution: int) -> tuple[list[Chunk], Key | None]:
        """As many states from `low` on as the arena has room for the successors of, and the key after them."""
        w, copies, chunks = self._width, not frontier.is_resident, []
        fitting = len(self._free) / (1.15 * self._degree * (w + 0.25) + w * copies)
        room = max(1, int(min(fitting, _MOST_BUCKETS * self._room / 8 / self._degree) / caution))
        if copies and (decoded := self._whole_pieces(frontier, low, room)):
            return decoded
        for keys, labels in frontier.labelled(Span(low, None)):
            part = keys[:room]
            if copies and len(part):
                part = self._take(part.size).reshape(part.shape)
                part[:] = keys[:room]
            chunks += [(part, None if labels is None else labels[:room])] * (len(part) > 0)
            if len(keys) > room:
                return chunks, keys[room].tolist()
            room -= len(keys)
        return chunks, None

    def _whole_pieces(self, frontier: Run, low: Key, room: int) -> tuple[list[Chunk], Key | None] | None:
        """A slice that all workers decode. None if pieces are too large to fill most of the room."""
        pieces, left, high = [], room, None
        for piece in frontier.leaves(low):
            if piece.count + ROW_SLACK > left:
                high = piece.first
                break
            pieces.append(piece)
            left -= piece.count + ROW_SLACK
        if not pieces or (high is not None and left > room // 4):
            return None

        def decode(_: int, task: tuple[Piece, Words]) -> Chunk:
            piece, memory = task
            keys = frontier.rows_of(piece, memory.reshape(-1, self._width))
            labels = piece.home.labels if isinstance(piece.home, Resident) else None
            start = position_of(keys, low) if piece.first < low else 0
            return keys[start:], None if labels is None else labels[start:]

        sizes = [(p.count + ROW_SLACK) * self._width * (not isinstance(p.home, Resident)) for p in pieces]
        return self._machine.pool.map(decode, list(zip(pieces, map(self._take, sizes), strict=True))), high

    def _scattered(self, chunks: list[Chunk], caution: int) -> _Slice:
        machine, w, room = self._machine, self._width, self._room
        states = sum(len(keys) for keys, _ in chunks)
        fences = self._fences(chunks, states, caution)
        size = min(
            room / 3 / caution, max(states * self._degree / (8 * machine.plan.workers), _LEAST_TASK_ROWS / 2)
        )
        tasks = self._tasks(chunks, min(room, max(1, int(size / self._degree))))
        directory = self._take(len(tasks) * len(fences) // 2 + 1).view(np.int32)[: len(tasks) * len(fences)]
        capacity = min(len(self._free) * 8 // (8 * w + 1) - 16, 2**31 - 1)
        arena, labels = self._take((max(capacity, 0) + 8) * w), self._free
        job = np.zeros(kernels.JOB_WORDS, np.int64)
        job[: kernels.NEXT_TASK] = (
            self._batch.function,
            len(tasks),
            len(fences) - 1,
            capacity,
            room,
            0,
            self._is_thinning,
        )
        held: list[np.ndarray] = [fences, tasks, directory, arena, labels]
        job[kernels.FENCES : kernels.KNOWN] = list(map(address_in, held))
        for workspace in self._workspaces:
            workspace[:2] = workspace[self._batch.tallies] = 0
        machine.poll()
        machine.pool.map(
            lambda worker, _: kernels.scatter(job, self._workspaces[worker], self._scratch[worker], w),
            range(min(machine.plan.workers, int(states * self._degree) // _LEAST_TASK_ROWS + 1)),
        )
        if job[kernels.FAILURE]:
            raise _Declined(bool(job[kernels.FAILURE] == FLAGGED))
        self._degree = max(int(job[kernels.USED]) / max(states, 1), 0.25)
        counts = self._batch.counts(self._workspaces)
        ends = directory.reshape(len(tasks), len(fences)).sum(axis=0, dtype=np.int64)
        if np.diff(ends).max() > room:
            raise _Declined(False)
        return _Slice(job, ends - ends[0], counts, held, states)

    def _sorted_chunks(
        self, made: _Slice, scratch: Words, buckets: tuple[int, int]
    ) -> Iterator[tuple[Words, Bytes]]:
        """With several ranks, the labels are in the keys."""
        machine, w, most = self._machine, self._width, _OUT_ROOMS * (self._room + 8)
        out, labels = scratch[-most * (w + 1) : -most].reshape(most, w), scratch[-most:].view(np.uint8)
        # One more bucket should not take it beyond a chunk.
        enough, left = min(self._room, machine.plan.chunk_rows(w)) * 7 // 8, np.array(buckets, np.int64)
        while left[0] < left[1]:
            machine.poll()
            if machine.peers.size == 1:
                count = kernels.sort_buckets(made.job, left, enough, scratch, w, out, labels)
            else:
                count = kernels.sort_for_delivery(made.job, left, enough, scratch, w, out, self._label_bits)
            if count < 0:
                raise InternalError("a key has bits outside its fields")
            yield out[:count], labels[:count]

    def _sorted(self, made: _Slice, shape: Shape) -> Run:
        machine, known, output = self._machine, self._known, Output(shape).opened(self._machine)
        made.job[[kernels.KNOWN_COUNT, kernels.KNOWN, kernels.SOURCES]] = (
            len(known.asked),
            address_in(known.asked),
            address_in(known.sources),
        )

        def finish(worker: int, buckets: tuple[int, int]) -> Run:
            sink, sieve = Sink(machine, output), Sieve(known.on_disk)
            for keys, labels in self._sorted_chunks(made, self._scratch[worker], buckets):
                if known.on_disk:
                    marks = sieve.marks(keys)
                    sink.push(by_mark(keys, marks, False), unmarked_labels(labels, marks))
                else:
                    sink.push(keys, labels)
            return sink.close()

        return joined(Run(machine, shape), machine.pool.map(finish, self._groups(made.ends)))

    def _sorted_at_owners(self, made: _Slice, shape: Shape) -> list[Run]:
        """Only they can sift the keys."""
        ends, lanes = made.ends, min(len(self._scratch), int(made.ends[-1]) // _LEAST_TASK_ROWS + 1)
        cuts = [*ends.searchsorted(ends[-1] * np.arange(lanes) // lanes).tolist(), len(ends) - 1]
        sources = [
            (rows for rows, _ in self._sorted_chunks(made, scratch, buckets))
            for scratch, buckets in zip(self._scratch, itertools.pairwise(cuts), strict=False)
        ]
        sifting = Sifting(self._label_bits, self._known.sifter)
        return delivered(self._machine, shape, sources, self._for_delivery, sifting)

    def _tasks(self, chunks: list[Chunk], size: int) -> Words:
        """Each chunk in equal parts of at most `size` keys."""
        none = address_in(self._no_labels)
        rows = [
            (address_in(k), none if own is None else address_in(own), own is not None, len(k))
            for k, own in chunks
        ]
        tasks = np.empty((sum(-(-row[-1] // size) for row in rows), kernels.TASK_WORDS), np.int64)
        kernels.cut_tasks(np.array(rows, np.int64), len(rows), self._width, size, tasks)
        return tasks

    def _fences(self, chunks: list[Chunk], states: int, caution: int) -> Words:
        """The least key of each bucket, and then one that no key is after."""
        w, room, scratch = self._width, self._room, self._scratch[0]
        rows = min(_BUCKET_ROWS, room // 8) // caution + 1
        wanted = min(
            _MOST_BUCKETS, int(states * self._degree) // rows + 1, room // (4 * _SAMPLES_PER_BUCKET) + 1
        )
        inner = np.empty((0, w), np.int64)
        if wanted > 1:
            # Odd, so as not to keep step with the fields of the keys.
            stride = int(states * self._degree / (wanted * _SAMPLES_PER_BUCKET)) | 1
            keys = np.concatenate([keys[::stride] for keys, _ in chunks])
            labels = np.concatenate(
                [np.zeros(len(k[::stride]), np.uint8) if own is None else own[::stride] for k, own in chunks]
            )
            sample, spare = scratch[: (room + 8) * w].reshape(-1, w), scratch[(room + 8) * w :]
            count = kernels.call_on_batch(
                self._batch.function,
                self._workspaces[0],
                keys,
                labels,
                len(keys),
                sample,
                spare.view(np.uint8),
                room,
            )
            if count < 0:
                raise _Declined(count == FLAGGED)
            sort(sample[:count], spare)
            self._degree = max(count / len(keys), 0.25)
            apart = max(_SAMPLES_PER_BUCKET, -(-count // _MOST_BUCKETS))
            inner = sample[apart:count:apart]
        return np.concatenate([np.zeros((1, w), np.int64), inner, np.full((1, w), LARGEST)])

    def _groups(self, ends: Words) -> list[tuple[int, int]]:
        """Stretches of buckets with ever fewer candidates, so that the workers end at about the same time."""
        workers, left, marks = self._machine.plan.workers, int(ends[-1]), []
        while workers > 1 and left >= 2 * _LEAST_TASK_ROWS:
            left -= max(left * 2 // (3 * workers), _LEAST_TASK_ROWS)
            marks.append(left)
        cuts = np.searchsorted(ends, ends[-1] - np.array(marks, np.int64)).tolist()
        return list(itertools.pairwise(sorted({0, *cuts, len(ends) - 1})))

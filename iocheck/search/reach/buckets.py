"""The next layer by way of buckets, each small enough to sort in the processor's cache.

A sample of the successors gives the fences between key ranges. Workers expand the frontier and scatter what they
find to those ranges, in an arena in RAM; then they take the buckets, one after another. Nothing is merged,
unless the frontier has to be taken in several slices because the arena is too small.

I/O: a scan of the frontier. With several slices, that of sorting their distinct successors.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.counts import added, over_ranks
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import Merging
from iocheck.extmem.runs.delivery.inbox import Filtering
from iocheck.extmem.runs.delivery.owners import spare_bits
from iocheck.extmem.runs.delivery.rounds import delivered
from iocheck.extmem.runs.row_sort import sort
from iocheck.extmem.runs.run import Chunk, Key, Run, Shape
from iocheck.extmem.runs.sieve_kernels import TAG_BITS
from iocheck.extmem.runs.sink import joined
from iocheck.extmem.runs.sort_kernels import STACK_WORDS
from iocheck.extmem.runs.sorter import Sorted
from iocheck.extmem.runs.sweeper import Sets, Share, Sweeper, Wave, wide_fan_in
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words, address_in
from iocheck.native.lanes import LARGEST, register_lanes
from iocheck.native.records import as_words
from iocheck.search.model import FLAGGED, PRUNING, Batch, StepCounts
from iocheck.search.reach import bucket_kernels as kernels
from iocheck.search.reach.bucket_kernels import JOB, Job, Task
from iocheck.search.reach.known import Known
from iocheck.search.reach.slicing import Stretch, slice_of

# Rows of a worker's scratch space. The kernels count them in 16 bits.
_MOST_ROOM = 65_000
_LEAST_ROOM = 64
# A task for delivery hands over its keys when it has about a room's worth.
_OUT_ROOMS = 2
# For a worker's writer and readers, if that is at most this part of the memory.
_SPARE_CHUNKS = 12
_SPARE_PART = 12
_NOTHING = np.empty(0, np.int64)


@stored("Slices")
@dataclass
class Slices(Sorted[StepCounts]):
    """`made` counts the runs that slices have given, before any were merged."""

    made: int = 0


class _Slice(NamedTuple):
    """The successors of the states before `high`, in the arena.

    `ends` has the number of rows before each bucket. `held` keeps alive what the job points to.
    """

    job: Words
    ends: Words
    counts: StepCounts
    fences: Words = _NOTHING
    held: object = None
    states: int = 0
    high: Key | None = None


class _Declined(Exception):
    """One of the `flagged` keys has a flag. Without any, fewer states at a time may do."""

    def __init__(self, flagged: Words | None = None) -> None:
        self.flagged = flagged


def slice_merging(machine: Machine, width: int, tag_bits: int) -> Merging:
    """It is a collective call."""
    return Merging(wide_fan_in(machine, width), is_brief=True, tag_bits=tag_bits)


def _keys_of(task: Task, chunks: list[Chunk]) -> Words:
    keys = next(own for own, _ in chunks if 0 <= task.keys - address_in(own) < own.nbytes)
    return keys[(task.keys - address_in(keys)) // keys.strides[0] :][: task.rows].copy()


class Buckets:
    """It serves one search in one epoch, and learns how many candidates a state has."""

    def __init__(self, machine: Machine, width: int, fields: Words, batch: Batch) -> None:
        self._machine = machine
        self._width = width
        self.batch = batch
        # Tags go through unions and to other ranks within the keys, or not at all.
        self.tag_bits = TAG_BITS if batch.has_tags and spare_bits(fields, width) >= TAG_BITS else 0
        self._workspaces = [batch.workspace(PRUNING) for _ in range(machine.plan.workers)]
        self._degree = float(tuning.costs.USUAL_DEGREE)
        # The share of the last candidates that were repeats.
        self._repeats = 0.0
        # Slices are so many times smaller than should fit.
        self._caution = 1
        # Some keys among which the last layer that was declined has a flag, if it has one at this rank.
        self.flagged = np.empty((0, width), np.int64)
        self._known = Known()
        self._no_tags = np.zeros(_MOST_ROOM, np.uint8)
        self._scratch: list[Words] = []
        self._spare: list[Words] = []

    def expand(
        self, stage: Stage, recent: Sequence[Run], pending: Sequence[Run], stop_at_deadlock: bool
    ) -> Slices | None:
        """Runs with the last layer's successors.

        They lack the pending states, and the recent ones where that pays. With several slices, the layers that are coded
        are left for the caller to subtract once.

        None if the ordinary expansion has to do it: a state has something to report, or the memory is too small.
        """
        try:
            return self._expand(stage, recent, pending, stop_at_deadlock)
        finally:
            # The machine may replace its sort memory before the next layer, and a view would keep the old one alive.
            self._scratch = []
            self._spare = []
            self._free = _NOTHING
            self._for_delivery = _NOTHING
            self._known.clear()

    def _expand(
        self, stage: Stage, recent: Sequence[Run], pending: Sequence[Run], stop_at_deadlock: bool
    ) -> Slices | None:
        machine = self._machine
        peers = machine.peers
        state = stage.state(lambda: Slices([], StepCounts()))
        frontier = [*recent, *pending][-1]
        self._caution = 1
        self.flagged = self.flagged[:0].copy()
        done = 0
        goes_on = not state.made or peers.any(state.low is not None)
        while goes_on:
            # Finding the way to merge is a collective call, which most slices can do without.
            if state.crowded:
                state.thin_out(stage, slice_merging(machine, self._width, self.tag_bits))
            made = self._next_slice(frontier, state.low)
            declines, more = peers.all_gather(made is None, made is not None and made.high is not None)
            if made is None or any(declines):
                return None
            counts = over_ranks(peers, made.counts)
            if stop_at_deadlock and counts.deadlocks:
                return None
            goes_on = any(more)
            self._known.take(recent, pending, with_disk=not (goes_on or state.made))
            shape = frontier.shape
            runs = self._sorted_at_owners(made, shape) if peers.size > 1 else [self._sorted(made, shape)]
            self._repeats = 1 - int(made.job[JOB.distinct]) / max(1, int(made.job[JOB.used]))
            self._known.learn()
            state.runs += runs
            state.made += len(runs)
            state.counts = added(state.counts, counts)
            state.low = made.high
            state.crowded = len(state.runs) > 2 * machine.plan.fan_in and (
                len(state.runs) > 2 * wide_fan_in(machine, self._width)
            )
            done += made.states
            if goes_on:
                machine.meter.begin_pass()(done / max(1, frontier.held))
                stage.safe_point()
        if len(state.runs) > machine.plan.fan_in:
            state.reduce_for_one_merge(stage, slice_merging(machine, self._width, self.tag_bits))
        return state

    def _next_slice(self, frontier: Run, low: Key | None) -> _Slice | None:
        while self._caution <= tuning.layers.MOST_CAUTION and self._divide_memory():
            if low is None or not frontier.held:
                return _Slice(as_words(Job()), np.zeros(1, np.int64), StepCounts())
            try:
                stretch = self._slice(frontier, low, self._caution)
                return self._scattered(stretch.chunks, self._caution)._replace(high=stretch.high)
            except _Declined as declined:
                if declined.flagged is not None:
                    self.flagged = declined.flagged
                    break
                self._caution *= 2
        return None

    @property
    def _is_thinning(self) -> bool:
        fits = self._width == 1 and self._room >= kernels.TABLE_ROWS
        return fits and register_lanes() < 8 and self._repeats > tuning.layers.REPEATS_WORTH_THINNING

    def _divide_memory(self) -> bool:
        machine = self._machine
        w = self._width
        # For each row: itself and the spare words of a sort, its tag and mark, and what is to be delivered.
        words = 2 * w + 3 + (_OUT_ROOMS * w if machine.peers.size > 1 else 0)
        self._room = min(_MOST_ROOM, (machine.sort_words // 2 - STACK_WORDS) // words - 8) & ~7
        if self._room < _LEAST_ROOM:
            return False
        memory = machine.sort_memory()
        own = (self._room + 8) * words + STACK_WORDS
        self._scratch = [memory[worker * own :][:own] for worker in range(machine.plan.workers)]
        free = memory[machine.plan.workers * own :]
        spare = min(
            _SPARE_CHUNKS * machine.plan.chunk_bytes // 8, len(free) // (_SPARE_PART * machine.plan.workers)
        )
        self._spare = [free[worker * spare :][:spare] for worker in range(machine.plan.workers)]
        free = free[machine.plan.workers * spare :]
        self._free, self._for_delivery = np.split(free, [len(free) // (2 if machine.peers.size > 1 else 1)])
        return True

    def _take(self, words: int) -> Words:
        if words > len(self._free):
            raise _Declined
        taken = self._free[:words]
        self._free = self._free[words:]
        return taken

    def _slice(self, frontier: Run, low: Key, caution: int) -> Stretch:
        """As many states from `low` on as the arena has room for the successors of."""
        w = self._width
        # For each state: its candidates with their tags, a margin, and its copy if it has to be decoded.
        words = 1.15 * self._degree * (w + 0.25) + (0 if frontier.is_resident else w + 0.125)
        states = min(len(self._free) / words, tuning.layers.MOST_BUCKETS * self._room / 8 / self._degree)
        return slice_of(frontier, low, max(1, int(states / caution)), self._take)

    def _scattered(self, chunks: list[Chunk], caution: int) -> _Slice:
        machine = self._machine
        w = self._width
        room = self._room
        states = sum(len(keys) for keys, _ in chunks)
        fences = self._fences(chunks, states, caution)
        size = min(
            room / 3 / caution,
            max(states * self._degree / (8 * machine.plan.workers), tuning.layers.LEAST_BUCKET_TASK_ROWS / 2),
        )
        tasks = self._tasks(chunks, min(room, max(1, int(size / self._degree))))
        directory = self._take(len(tasks) * len(fences) // 2 + 1).view(np.int32)[: len(tasks) * len(fences)]
        capacity = min(len(self._free) * 8 // (8 * w + 1) - 16, 2**31 - 1)
        arena = self._take((max(capacity, 0) + 8) * w)
        tags = self._free
        job = as_words(
            Job(
                function=self.batch.function,
                task_count=len(tasks),
                bucket_count=len(fences) - 1,
                arena_room=capacity,
                room=room,
                thinning=self._is_thinning,
                keeps_tags=self.batch.has_tags,
                fences=address_in(fences),
                tasks=address_in(tasks),
                directory=address_in(directory),
                arena=address_in(arena),
                arena_tags=address_in(tags),
            )
        )
        for workspace in self._workspaces:
            self.batch.clear_counts(workspace)
        machine.poll()
        machine.pool.map(
            lambda worker, _: kernels.scatter(job, self._workspaces[worker], self._scratch[worker], w),
            range(
                min(
                    machine.plan.workers,
                    int(states * self._degree) // tuning.layers.LEAST_BUCKET_TASK_ROWS + 1,
                )
            ),
        )
        if job[JOB.failure]:
            failed = Task._make(tasks[job[JOB.failed_task]].tolist())
            raise _Declined(_keys_of(failed, chunks) if job[JOB.failure] == FLAGGED else None)
        self._degree = max(int(job[JOB.used]) / max(states, 1), 0.25)
        counts = self.batch.counts(self._workspaces)
        ends = directory.reshape(len(tasks), len(fences)).sum(axis=0, dtype=np.int64)
        if np.diff(ends).max() > room:
            raise _Declined
        return _Slice(job, ends - ends[0], counts, fences, (tasks, directory, arena, tags), states)

    def _sorted(self, made: _Slice, shape: Shape) -> Run:
        machine = self._machine
        known = self._known
        made.job[JOB.known_count] = len(known.asked)
        made.job[JOB.known] = address_in(known.asked)
        made.job[JOB.sources] = address_in(known.sources)
        groups = self._groups(made.ends)
        if len(groups) == 1:
            return Run(machine, shape)

        def kernel_for(worker: int, share: Share) -> Callable[[], int]:
            left = np.zeros(2, np.int64)
            return partial(
                kernels.sort_buckets, made.job, share.sweep, groups, left, self._scratch[worker], self._width
            )

        sets = Sets(united=(), known=known.on_disk)
        with Sweeper(
            machine, sets, [Output(shape, brief=True)], kernel_for, self._room, self._spare
        ) as sweeper:
            return joined(Run(machine, shape), sweeper.run(Wave(made.fences[groups[:-1]], None)))

    def _sorted_chunks(self, made: _Slice, scratch: Words, buckets: tuple[int, int]) -> Iterator[Words]:
        """For delivery, with the tags in the keys."""
        machine = self._machine
        w = self._width
        out = scratch[-_OUT_ROOMS * (self._room + 8) * w :].reshape(-1, w)
        # One more bucket should not take it beyond a chunk.
        enough = min(self._room, machine.plan.chunk_rows(w)) * 7 // 8
        left = np.array(buckets, np.int64)
        while left[0] < left[1]:
            machine.poll()
            count = kernels.sort_for_delivery(made.job, left, enough, scratch, w, out, self.tag_bits)
            if count < 0:
                raise InternalError("a key has bits outside its fields")
            yield out[:count]

    def _sorted_at_owners(self, made: _Slice, shape: Shape) -> list[Run]:
        """Only they can drop the known keys."""
        ends = made.ends
        lanes = min(len(self._scratch), int(made.ends[-1]) // tuning.layers.LEAST_BUCKET_TASK_ROWS + 1)
        cuts = [*ends.searchsorted(ends[-1] * np.arange(lanes) // lanes).tolist(), len(ends) - 1]
        sources = [
            self._sorted_chunks(made, scratch, buckets)
            for scratch, buckets in zip(self._scratch, itertools.pairwise(cuts), strict=False)
        ]
        filtering = Filtering(self.tag_bits, self._known.marker)
        return delivered(self._machine, shape, sources, self._for_delivery, filtering)

    def _tasks(self, chunks: list[Chunk], size: int) -> Words:
        """Each chunk in equal parts of at most `size` keys."""
        none = address_in(self._no_tags)
        whole = [
            Task(address_in(keys), none if tags is None else address_in(tags), tags is not None, len(keys))
            for keys, tags in chunks
        ]
        tasks = np.empty((sum(-(-task.rows // size) for task in whole), kernels.TASK_WORDS), np.int64)
        kernels.cut_tasks(np.array(whole, np.int64), len(whole), self._width, size, tasks)
        return tasks

    def _fences(self, chunks: list[Chunk], states: int, caution: int) -> Words:
        """The least key of each bucket, and then one that no key is after."""
        w = self._width
        room = self._room
        scratch = self._scratch[0]
        rows = min(tuning.layers.BUCKET_ROWS, tuning.layers.BUCKET_BYTES // (8 * w), room // 8) // caution + 1
        wanted = min(
            tuning.layers.MOST_BUCKETS,
            int(states * self._degree) // rows + 1,
            room // (4 * tuning.layers.SAMPLES_PER_BUCKET) + 1,
        )
        inner = np.empty((0, w), np.int64)
        if wanted > 1:
            # Odd, so as not to fall in with the fields of the keys.
            stride = int(states * self._degree / (wanted * tuning.layers.SAMPLES_PER_BUCKET)) | 1
            keys = np.concatenate([keys[::stride] for keys, _ in chunks])
            tags = np.concatenate(
                [np.zeros(len(k[::stride]), np.uint8) if own is None else own[::stride] for k, own in chunks]
            )
            sample = scratch[: (room + 8) * w].reshape(-1, w)
            spare = scratch[(room + 8) * w :]
            count = kernels.call_on_batch(
                self.batch.function,
                self._workspaces[0],
                keys,
                tags,
                len(keys),
                sample,
                spare.view(np.uint8),
                room,
            )
            if count < 0:
                raise _Declined(keys if count == FLAGGED else None)
            sort(sample[:count], spare)
            self._degree = max(count / len(keys), 0.25)
            apart = max(tuning.layers.SAMPLES_PER_BUCKET, -(-count // tuning.layers.MOST_BUCKETS))
            inner = sample[apart:count:apart]
        return np.concatenate([np.zeros((1, w), np.int64), inner, np.full((1, w), LARGEST)])

    def _groups(self, ends: Words) -> Words:
        """The bounds of stretches of buckets with ever fewer candidates, so that the workers end at about the same time."""
        workers = self._machine.plan.workers
        left = int(ends[-1])
        marks = []
        while workers > 1 and left >= 2 * tuning.layers.LEAST_BUCKET_TASK_ROWS:
            left -= max(left * 2 // (3 * workers), tuning.layers.LEAST_BUCKET_TASK_ROWS)
            marks.append(left)
        cuts = np.searchsorted(ends, ends[-1] - np.array(marks, np.int64)).tolist()
        return np.array(sorted({0, *cuts, len(ends) - 1}), np.int64)

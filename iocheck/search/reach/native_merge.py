"""The merge of pending layers, with one native call for each worker and wave.

Python cuts a wave of key ranges, reads the blocks that it needs, and afterwards writes the new states' blocks.
It leaves the same state as `passes.counting_sweep`, so that either can go on where the other stopped.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.plan import CHUNKS_PER_WORKER
from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs.listing import Listing
from iocheck.extmem.runs.passes import Swept
from iocheck.extmem.runs.run import Key, Run, held, total
from iocheck.extmem.runs.sieve import cost_of_blocks, cost_of_rows
from iocheck.extmem.runs.sieve_kernels import SOURCE, SOURCE_WORDS
from iocheck.extmem.runs.sink import FRAME_ROWS, Output, block_room, joined, run_of, writers_of_frames
from iocheck.extmem.runs.sorter import sort, spare_words
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words, address_in
from iocheck.native.records import as_words, from_words
from iocheck.search.model import COUNTING, Batch, StepCounts
from iocheck.search.reach import merge_kernels as kernels
from iocheck.search.reach.merge_kernels import Result
from iocheck.search.reach.pending_keys import PendingKeys, pending_keys

# A task's keys are cut at every 64th part of its room, so that a layer may be off by one such part.
_PARTS = 64
_LEAST_ROOM = 2 * _PARTS


@stored("MergeCounts")
@dataclass
class MergeCounts:
    # Roughly the nanoseconds spent on the visited states.
    work: int = 0
    # The old states in each pending run.
    old: list[int] = field(default_factory=list)
    # What the expansion of those added to the search's counts.
    recounted: StepCounts = field(default_factory=StepCounts)


def merge_natively(
    stage: Stage,
    state: Swept[MergeCounts],
    batch: Batch,
    pending: Sequence[Run],
    known: Sequence[Run],
    listings: MutableMapping[Run, Listing],
) -> None:
    """Take `state` as far as the memory allows. `listings` are kept from one merge to the next."""
    machine = stage.machine
    if not total(pending) or len(pending) > kernels.MOST_LAYERS:
        return
    merge = _Merge(machine, batch, pending, known, listings)
    passing = machine.meter.begin_pass()
    if not held(pending):
        state.low = None
    goes_on = True
    while goes_on:
        if wave := state.low is not None and merge.wave(state.low):
            state.extend([wave])
            passing(1 if state.low is None else state.runs[0].held / held(pending))
        goes_on = machine.peers.any(wave) and stage.safe_point(is_busy=state.low is not None)


class _Needs(NamedTuple):
    """What a wave works on. `places` gives each source's listing and row. `held` keeps the sources valid."""

    fences: list[Key]
    high: Key | None
    sources: Words
    places: Words
    held: object


class _Merge:
    def __init__(
        self,
        machine: Machine,
        batch: Batch,
        pending: Sequence[Run],
        known: Sequence[Run],
        listings: MutableMapping[Run, Listing],
    ) -> None:
        self._machine = machine
        self._batch = batch
        self._pending = pending
        self._known = known
        self._listings = listings
        self._shape = pending[0].shape
        self._width = pending[0].shape.width
        self._room = min(tuning.merges.MOST_TASK_KEYS, machine.sort_words // (16 * self._width)) & -_PARTS
        self._in_ram: PendingKeys | None = None
        self._cuts: list[Key] = []
        is_fresh_coded = not self._has_room_for_fresh()
        # The new states of a single layer are the frontier, and need no copy of their own.
        self._is_frontier_fresh = is_fresh_coded and len(pending) == 1 and machine.plan.codes_briefly
        on_disk = is_fresh_coded and not self._is_frontier_fresh
        self._fresh = Output(self._shape, on_disk, cached=True).opened(machine)
        self._frontier = Output(self._shape, brief=True).opened(machine)

    def _has_room_for_fresh(self) -> bool:
        """A new run is soon merged with others, so until then it is best left in RAM, if the layers can spare that."""
        machine = self._machine
        row = 8 * self._width
        size = held(self._pending) * row
        kept = held(run for run in self._known if run.is_resident) * row
        layers = tuning.layers.LAYER_COPIES * self._pending[-1].held * (row + 1)
        # A checkpoint has to write them, which must neither take long nor fail for want of space.
        most = min(machine.most_resident * tuning.merges.VISITED_SHARE, tuning.merges.MOST_VISITED_BYTES)
        is_safe = kept + size <= most and not machine.disk_is_tight(size)
        if is_safe and machine.expect_runs(size + layers):
            return True
        machine.expect_runs(layers)
        return False

    def _cut(self, chunks: list[Words]) -> list[Key]:
        """The keys between tasks."""
        workers = self._machine.plan.workers
        keys = sum(map(len, chunks))
        size = min(
            self._room * 3 // 4,
            max(
                keys // (tuning.merges.TASKS_PER_WORKER * workers - tuning.merges.TASKS_PER_WORKER + 1),
                tuning.merges.LEAST_TASK_KEYS,
            ),
        )
        stride = max(1, size // (_PARTS * 3 // 4))
        sample = np.concatenate([rows[::stride] for rows in chunks])
        sort(sample, np.empty(len(sample) * spare_words(self._width), np.int64))
        parts = -(-len(sample) // (size // stride))
        return sample[np.arange(1, parts) * len(sample) // parts].tolist()

    def wave(self, low: Key) -> Swept[MergeCounts] | None:
        """None if not even one task fits."""
        machine = self._machine
        w = self._width
        room = self._room
        layers = len(self._pending)
        # The frames that an earlier process wrote may be longer than this one's.
        own = kernels.HEAD_WORDS + (room + 8) * (4 * w + 1) + (FRAME_ROWS + codec.ROW_SLACK) * w
        out_words = (room + 8) * (w + 1 + (9 * w + 5) // 8 + 1) + 4 * w
        decoded = 0 if all(run.is_resident for run in self._pending) else machine.sort_words // 3
        most = (machine.sort_words - own - decoded) * machine.plan.workers // out_words
        if room < _LEAST_ROOM or most < 1:
            return None
        memory = machine.sort_memory()
        if not self._in_ram or self._in_ram.end == low:
            self._in_ram = pending_keys(
                self._pending, low, memory[len(memory) - decoded * machine.plan.workers :]
            )
            self._cuts = self._cut(self._in_ram.chunks) if self._in_ram and self._in_ram.chunks else []
        if not self._in_ram or not (needs := self._needs(self._in_ram, low, most)):
            return None
        tasks = len(needs.fences)
        sources = needs.sources
        pieces = self._in_ram.table
        out = memory[machine.plan.workers * own :][: tasks * out_words].reshape(tasks, out_words)
        fences = _as_table(needs.fences, needs.high)
        results = np.zeros((tasks, kernels.RESULT_WORDS + layers), np.int64)
        job = as_words(
            kernels.Job(
                function=self._batch.function,
                width=w,
                room=room,
                layers=layers,
                task_count=tasks,
                open_end=tasks if needs.high is None else 0,
                piece_count=len(pieces),
                source_count=len(sources),
                frame_rows=min(machine.plan.chunk_rows(w), FRAME_ROWS) if self._fresh.on_disk else 0,
                frame_bytes=block_room(machine, w),
                out_words=out_words,
                fences=address_in(fences),
                pieces=address_in(pieces),
                sources=address_in(sources),
                results=address_in(results),
                out=address_in(out),
            )
        )
        workspaces = [self._batch.workspace(COUNTING) for _ in range(min(machine.plan.workers, tasks))]
        machine.poll()
        machine.pool.map(lambda n, ws: kernels.merge_ranges(job, ws, memory[n * own :]), workspaces)
        ends = [from_words(Result, row) for row in results]
        if (worst := min(end.decoded for end in ends)) < 0:
            listing, number = needs.places[-1 - worst]
            run = self._known[listing]
            raise run.malformed(self._listings[run].piece(number))
        if any(end.fault for end in ends):
            raise InternalError("a state failed when it was expanded a second time")
        blocks = sources[sources[:, SOURCE.frame_room] > 0, SOURCE.size].tolist()
        counts = MergeCounts(
            work=cost_of_blocks(blocks) + cost_of_rows(sum(end.decoded for end in ends), w),
            old=results[:, kernels.RESULT_WORDS :].sum(axis=0).tolist(),
            recounted=self._batch.counts(workspaces),
        )
        return Swept(self._outputs(out, ends), counts, needs.high)

    def _needs(self, decoded: PendingKeys, low: Key, most: int) -> _Needs | None:
        """Up to `most` tasks from `low` on, whose blocks are then in RAM."""
        machine = self._machine
        w = self._width
        for run in self._known:
            if run not in self._listings or not self._listings[run].serves(low):
                self._listings[run] = Listing(run, low)
            self._listings[run].follow_cache()
        listings = [self._listings[run] for run in self._known]
        fences = [low or [0] * w, *self._cuts[bisect.bisect_right(self._cuts, low or [0] * w) :][:most]]
        high = min(
            [*fences[most:], *filter(None, [decoded.end, *(own.end for own in listings)])], default=None
        )
        table = np.concatenate(
            [np.empty((0, SOURCE_WORDS + 2 * w), np.int64), *(own.table for own in listings)]
        )
        found = np.empty(len(table), np.int64)
        ends = _as_table(fences[:1], high)
        pieces = decoded.table, len(decoded.table)
        found = found[: kernels.find_touched(table, len(table), w, *pieces, ends, high is not None, found)]
        starts = np.cumsum([0, *(len(own.table) for own in listings)])
        owners = starts.searchsorted(found, "right") - 1
        sources = table[found]
        places = np.column_stack([owners, found - starts[owners]])
        absent = np.flatnonzero(sources[:, SOURCE.address] == 0)
        firsts = sources[absent, SOURCE_WORDS : SOURCE_WORDS + w].tolist()
        missing = sorted(zip(firsts, absent.tolist(), *places[absent].T.tolist(), strict=True))
        # The blocks take the place of the chunks that the workers' streams would hold.
        room = machine.plan.workers * CHUNKS_PER_WORKER // 2 * machine.plan.chunk_bytes
        for count, (first, _, own, number) in enumerate(missing):
            if (room := room - listings[own].bytes_to_hold(number)) < 0:
                if first <= fences[0]:
                    return None
                high = first
                missing = missing[:count]
                break
        fetched = machine.pool.map(lambda _, entry: listings[entry[2]].fetch(entry[3]), missing)
        for (_, row, _, _), (source, _) in zip(missing, fetched, strict=True):
            sources[row, :SOURCE_WORDS] = source
        # The others begin at `high` or later.
        ready = sources[:, SOURCE.address] != 0
        fences = fences if high is None else fences[: bisect.bisect_left(fences, high)]
        return _Needs(fences, high, sources[ready], places[ready], fetched)

    def _outputs(self, out: Words, results: list[Result]) -> list[Run]:
        machine = self._machine
        w = self._width
        room = self._room + 8
        frontier: list[Callable[[], Run]] = []
        news = []
        for own, result in zip(out, results, strict=True):
            count = result.frontier_rows
            rest = own[room * w :].view(np.uint8)
            keys = own[: count * w].reshape(count, w)
            if count:
                frontier.append(partial(run_of, machine, self._frontier, [keys], rest[:count]))
            news.append(rest[room:][: result.coded_bytes or 8 * w * result.fresh_rows])
        if self._is_frontier_fresh:
            fresh = []
        elif self._fresh.on_disk:
            fresh = writers_of_frames(machine, self._fresh, news)
        else:
            fresh = [
                partial(run_of, machine, self._fresh, [new.view(np.int64).reshape(-1, w)]) for new in news
            ]
        parts = machine.pool.map(lambda _, write: write(), [*fresh, *frontier])
        empty = Run(machine, self._shape)
        last = joined(empty, parts[len(fresh) :])
        return [last if self._is_frontier_fresh else joined(empty, parts[: len(fresh)]), last]


def _as_table(fences: list[Key], high: Key | None) -> Words:
    return np.array(fences if high is None else [*fences, high], np.int64)

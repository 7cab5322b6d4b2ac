"""The merge of pending layers, with one native call for each worker and wave.

Python cuts a wave of key ranges, reads the blocks that it needs, and afterwards writes the new states' blocks.
It leaves the same state as `passes.sweep`, so that either can go on where the other stopped.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.plan import CHUNKS_PER_WORKER
from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs.listing import Listing
from iocheck.extmem.runs.passes import Swept, added
from iocheck.extmem.runs.run import Key, Run, held, total
from iocheck.extmem.runs.sieve import cost_of_blocks, cost_of_rows
from iocheck.extmem.runs.sieve_kernels import ADDRESS, FRAME_ROOM, SIZE, SOURCE_WORDS
from iocheck.extmem.runs.sink import FRAME_ROWS, Output, block_room, joined, run_of, writers_of_frames
from iocheck.extmem.runs.sorter import sort, spare_words
from iocheck.extmem.steps import Step
from iocheck.native.jit import Words, address_in
from iocheck.search.model import COUNTING, Batch
from iocheck.search.reach import merge_kernels as kernels
from iocheck.search.reach.policy import LAYER_COPIES
from iocheck.search.reach.staging import Stage, stage
from iocheck.sizes import MIB

# The most keys of a task. They are cut at every 64th part of that, so that a layer may be off by one such part.
_MOST_ROOM, _LEAST_ROOM, _PARTS = 1 << 16, 128, 64
_LEAST_TASK_KEYS = 6000
# Tasks for each worker, so that they end at about the same time.
_ROUNDS = 6
_VISITED_SHARE, _MOST_VISITED_BYTES = 0.5, 256 * MIB


def merge_natively(
    step: Step, batch: Batch, pending: Sequence[Run], known: Sequence[Run], listings: dict[Run, Listing]
) -> None:
    """Go as far as the memory allows. The runs are the new states and the new frontier; the counts are the work,
    the transitions and deadlocks of old states, their number in each layer, and their firings.

    `listings` are kept from one merge to the next, and must be cleared when runs cease to be known.
    """
    machine, shape = step.machine, pending[0].shape
    if not total(pending) or len(pending) > kernels.MOST_LAYERS:
        return
    merge = _Merge(machine, batch, pending, known, listings)
    state = step.state(lambda: Swept([Run(machine, shape), Run(machine, shape)]))
    passing, goes_on = machine.meter.begin_pass(), True
    state.low = state.low if held(pending) else None
    while goes_on:
        if wave := state.low is not None and merge.wave(state.low):
            state.runs = [joined(run, [part]) for run, part in zip(state.runs, wave.runs, strict=True)]
            state.counts, state.low = added(state.counts, wave.counts), wave.low
            passing(1 if state.low is None else state.runs[0].held / held(pending))
        goes_on = machine.peers.any(wave) and step.safe_point(is_busy=state.low is not None)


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
        listings: dict[Run, Listing],
    ) -> None:
        self._machine, self._batch, self._pending = machine, batch, pending
        self._known, self._listings = known, listings
        self._shape, self._width = pending[0].shape, pending[0].shape.width
        self._room = min(_MOST_ROOM, machine.sort_words // (16 * self._width)) & -_PARTS
        self._stage: Stage | None = None
        self._cuts: list[Key] = []
        self._fresh = Output(self._shape, on_disk=not self._has_room_for_fresh(), cached=True).opened(machine)
        self._frontier = Output(self._shape).opened(machine)

    def _has_room_for_fresh(self) -> bool:
        """A new run is soon merged with others, so until then it is best left in RAM, if the layers can spare that."""
        machine, row = self._machine, 8 * self._width
        size, kept = held(self._pending) * row, held(run for run in self._known if run.is_resident) * row
        layers = LAYER_COPIES * self._pending[-1].held * (row + 1)
        # A checkpoint has to write them, which must neither take long nor fail for want of space.
        most = min(machine.most_resident * _VISITED_SHARE, _MOST_VISITED_BYTES)
        is_safe = kept + size <= most and not machine.disk_is_tight(size)
        return is_safe and machine.expect_runs(size + layers)

    def _cut(self, chunks: list[Words]) -> list[Key]:
        """The keys between tasks."""
        workers, keys = self._machine.plan.workers, sum(map(len, chunks))
        size = min(self._room * 3 // 4, max(keys // (_ROUNDS * workers - _ROUNDS + 1), _LEAST_TASK_KEYS))
        stride = max(1, size // (_PARTS * 3 // 4))
        sample = np.concatenate([rows[::stride] for rows in chunks])
        sort(sample, np.empty(len(sample) * spare_words(self._width), np.int64))
        parts = -(-len(sample) // (size // stride))
        return sample[np.arange(1, parts) * len(sample) // parts].tolist()

    def wave(self, low: Key) -> Swept | None:
        """None if not even one task fits."""
        machine, w, room, layers = self._machine, self._width, self._room, len(self._pending)
        # The frames that an earlier process wrote may be longer than this one's.
        own = kernels.HEAD_WORDS + (room + 8) * (4 * w + 1) + (FRAME_ROWS + codec.ROW_SLACK) * w
        out_words = (room + 8) * (w + 1 + (9 * w + 5) // 8 + 1) + 4 * w
        staged = 0 if all(run.is_resident for run in self._pending) else machine.sort_words // 3
        most = (machine.sort_words - own - staged) * machine.plan.workers // out_words
        if room < _LEAST_ROOM or most < 1:
            return None
        memory = machine.sort_memory()
        if not self._stage or self._stage.end == low:
            self._stage = stage(self._pending, low, memory[len(memory) - staged * machine.plan.workers :])
            self._cuts = self._cut(self._stage.chunks) if self._stage and self._stage.chunks else []
        if not self._stage or not (needs := self._needs(self._stage, low, most)):
            return None
        tasks, sources, pieces = len(needs.fences), needs.sources, self._stage.table
        out = memory[machine.plan.workers * own :][: tasks * out_words].reshape(tasks, out_words)
        fences, results = (
            _as_table(needs.fences, needs.high),
            np.zeros((tasks, kernels.STALE + layers), np.int64),
        )
        frames = min(machine.plan.chunk_rows(w), FRAME_ROWS) * self._fresh.on_disk, block_room(machine, w)
        sizes = [len(pieces), len(sources), *frames, out_words, tasks * (needs.high is None), 0]
        addresses = map(address_in, (fences, pieces, sources, results, out))
        job = np.array([self._batch.function, w, room, layers, tasks, *sizes, *addresses], np.int64)
        workspaces = [self._batch.workspace(COUNTING) for _ in range(min(machine.plan.workers, tasks))]
        machine.poll()
        machine.pool.map(lambda n, ws: kernels.merge_ranges(job, ws, memory[n * own :]), workspaces)
        rows = results.tolist()
        if (worst := min(row[kernels.DECODED] for row in rows)) < 0:
            listing, number = needs.places[-1 - worst]
            run = self._known[listing]
            raise run.malformed(self._listings[run].pieces[number])
        sums = list(map(sum, zip(*rows, strict=True)))
        if sums[kernels.FAULT]:
            raise InternalError("a state failed when it was expanded a second time")
        blocks = sources[sources[:, FRAME_ROOM] > 0, SIZE].tolist()
        work = cost_of_blocks(blocks) + cost_of_rows(sums[kernels.DECODED], w)
        old = self._batch.counts(workspaces)
        return Swept(self._outputs(out, rows), [work, *old[:2], *sums[kernels.STALE :], *old[2:]], needs.high)

    def _needs(self, staged: Stage, low: Key, most: int) -> _Needs | None:
        """Up to `most` tasks from `low` on, whose blocks are then in RAM."""
        machine, w = self._machine, self._width
        for run in self._known:
            if run not in self._listings or not self._listings[run].serves(low):
                self._listings[run] = Listing(run, low)
        listings = [self._listings[run] for run in self._known]
        fences = [low or [0] * w, *self._cuts[bisect.bisect_right(self._cuts, low or [0] * w) :][:most]]
        high = min(
            [*fences[most:], *filter(None, [staged.end, *(own.end for own in listings)])], default=None
        )
        table = np.concatenate(
            [np.empty((0, SOURCE_WORDS + 2 * w), np.int64), *(own.table for own in listings)]
        )
        found, ends = np.empty(len(table), np.int64), _as_table(fences[:1], high)
        pieces = staged.table, len(staged.table)
        found = found[: kernels.find_touched(table, len(table), w, *pieces, ends, high is not None, found)]
        starts = np.cumsum([0, *(len(own.table) for own in listings)])
        owners = starts.searchsorted(found, "right") - 1
        sources, places = table[found], np.column_stack([owners, found - starts[owners]])
        absent = np.flatnonzero(sources[:, ADDRESS] == 0)
        missing = sorted(
            (listings[own].pieces[number].first, row, own, number)
            for row, (own, number) in zip(absent.tolist(), places[absent].tolist(), strict=True)
        )
        # The blocks take the place of the chunks that the workers' streams would hold.
        room = machine.plan.workers * CHUNKS_PER_WORKER // 2 * machine.plan.chunk_bytes
        for count, (first, _, own, number) in enumerate(missing):
            if (room := room - listings[own].bytes_to_hold(number)) < 0:
                if first <= fences[0]:
                    return None
                high, missing = first, missing[:count]
                break
        fetched = machine.pool.map(lambda _, entry: listings[entry[2]].fetch(entry[3]), missing)
        for (_, row, _, _), (source, _) in zip(missing, fetched, strict=True):
            sources[row, :SOURCE_WORDS] = source
        # The others begin at `high` or later.
        ready = sources[:, ADDRESS] != 0
        fences = fences if high is None else fences[: bisect.bisect_left(fences, high)]
        return _Needs(fences, high, sources[ready], places[ready], fetched)

    def _outputs(self, out: Words, results: list[list[int]]) -> list[Run]:
        machine, w, room = self._machine, self._width, self._room + 8
        frontier: list[Callable[[], Run]] = []
        news = []
        for own, result in zip(out, results, strict=True):
            count, rest = result[kernels.FRONTIER_ROWS], own[room * w :].view(np.uint8)
            keys = own[: count * w].reshape(count, w)
            frontier += [partial(run_of, machine, self._frontier, [keys], rest[:count])] * (count > 0)
            news.append(rest[room:][: result[kernels.CODED_BYTES] or 8 * w * result[kernels.FRESH_ROWS]])
        if self._fresh.on_disk:
            fresh = writers_of_frames(machine, self._fresh, news)
        else:
            fresh = [
                partial(run_of, machine, self._fresh, [new.view(np.int64).reshape(-1, w)]) for new in news
            ]
        parts, empty = (
            machine.pool.map(lambda _, write: write(), [*fresh, *frontier]),
            Run(machine, self._shape),
        )
        return [joined(empty, parts[: len(fresh)]), joined(empty, parts[len(fresh) :])]


def _as_table(fences: list[Key], high: Key | None) -> Words:
    return np.array(fences if high is None else [*fences, high], np.int64)

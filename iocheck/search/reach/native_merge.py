"""The merge of pending layers that are in RAM, with one native call for each worker and wave.

Python cuts a wave of key ranges, reads the visited blocks that it needs, and afterwards writes the new states' blocks.
It leaves the same state as `passes.sweep`, so that either can go on where the other stopped.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.plan import CHUNKS_PER_WORKER
from iocheck.extmem.runs import codec_kernels as codec
from iocheck.extmem.runs.passes import Swept, added
from iocheck.extmem.runs.run import Key, Piece, Resident, Run, total
from iocheck.extmem.runs.sieve import cost_of_blocks, cost_of_rows, source_of
from iocheck.extmem.runs.sink import FRAME_ROWS, Output, Sink, block_room, joined, run_of_frames
from iocheck.extmem.runs.sorter import sort
from iocheck.extmem.steps import Step
from iocheck.native.jit import Words, address_in
from iocheck.search.model import COUNTING, Batch
from iocheck.search.reach import merge_kernels as kernels

# The most keys of a task. They are cut at every 64th part of that, so that a layer may be off by one such part.
_MOST_ROOM, _LEAST_ROOM, _PARTS = 1 << 16, 128, 64
_LEAST_TASK_KEYS = 6000


def merge_natively(step: Step, batch: Batch, pending: Sequence[Run], known: Sequence[Run]) -> None:
    """Go as far as the memory allows. The runs are the new states and the new frontier; the counts are the work,
    the transitions and deadlocks of old states, and their number in each layer."""
    machine, shape = step.machine, pending[0].shape
    if not (
        all(run.is_resident for run in pending) and total(pending) and len(pending) <= kernels.MOST_LAYERS
    ):
        return
    merge = _Merge(machine, batch, pending, known)
    state = step.state(lambda: Swept([Run(machine, shape), Run(machine, shape)]))
    passing = machine.meter.begin_pass()
    while state.low is not None and (wave := merge.wave(state.low)):
        state.runs = [joined(run, [part]) for run, part in zip(state.runs, wave.runs, strict=True)]
        state.counts, state.low = added(state.counts, wave.counts), wave.low
        passing(1 if state.low is None else state.runs[0].count / total(pending))
        step.safe_point()


class _Merge:
    def __init__(self, machine: Machine, batch: Batch, pending: Sequence[Run], known: Sequence[Run]) -> None:
        self._machine, self._batch, self._pending, self._known = machine, batch, pending, known
        self._shape, self._width = pending[0].shape, pending[0].shape.width
        self._homes = [
            (n, p.home) for n, run in enumerate(pending) for p in run.pieces if isinstance(p.home, Resident)
        ]
        self._frame_rows = min(machine.plan.chunk_rows(self._width), FRAME_ROWS)
        self._room = min(_MOST_ROOM, machine.sort_words // (16 * self._width)) & -_PARTS
        self._fresh = Output(self._shape, on_disk=True).opened(machine)
        self._frontier = Output(self._shape).opened(machine)

    def wave(self, low: Key) -> Swept | None:
        """None if not even one task fits."""
        machine, w, room, layers = self._machine, self._width, self._room, len(self._pending)
        # The frames that an earlier process wrote may be longer than this one's.
        own = kernels.HEAD_WORDS + (room + 8) * (4 * w + 1) + (FRAME_ROWS + codec.ROW_SLACK) * w
        out_words = (room + 8) * (w + 1 + (9 * w + 5) // 8 + 1) + 4 * w
        most = (machine.sort_words - own) * machine.plan.workers // out_words
        if room < _LEAST_ROOM or most < 1 or not (cut := self._cut(low, most)):
            return None
        fences, high, needed = cut
        contents = machine.pool.map(lambda _, own: [own[0].content(piece) for piece in own[1]], needed)
        pieces = [(run, piece) for run, own in needed for piece in own]
        frames = [content for own in contents for content in own]
        sources = np.array(
            [source_of(p, content) for (_, p), content in zip(pieces, frames, strict=True)], np.int64
        )
        bounds = np.array([piece.first + piece.last for _, piece in pieces], np.int64)
        rows = [
            (n, len(h.rows), h.address, 0 if h.labels is None else address_in(h.labels))
            for n, h in self._homes
        ]
        memory, tasks = machine.sort_memory(), len(fences) - (high is not None)
        out = memory[machine.plan.workers * own :][: tasks * out_words].reshape(tasks, out_words)
        table, results = np.array(rows, np.int64), np.zeros((tasks, kernels.STALE + layers), np.int64)
        sizes = [
            len(rows),
            len(pieces),
            self._frame_rows,
            block_room(machine, w),
            out_words,
            tasks * (high is None),
            0,
        ]
        addresses = map(address_in, (fences, table, sources, bounds, results, out))
        job = np.array([self._batch.function, w, room, layers, tasks, *sizes, *addresses], np.int64)
        workspaces = [self._batch.workspace(COUNTING) for _ in range(min(machine.plan.workers, tasks))]
        machine.poll()
        machine.pool.map(lambda n, ws: kernels.merge_ranges(job, ws, memory[n * own :]), workspaces)
        if (worst := int(results[:, kernels.DECODED].min())) < 0:
            run, piece = pieces[-1 - worst]
            raise run.malformed(piece)
        if results[:, kernels.FAULT].any():
            raise InternalError("a state failed when it was expanded a second time")
        sums = results.sum(axis=0).tolist()
        work = cost_of_blocks(frames) + cost_of_rows(sums[kernels.DECODED], w)
        counts = [work, *np.sum([ws[:2] for ws in workspaces], axis=0).tolist(), *sums[kernels.STALE :]]
        return Swept(self._outputs(out, results.tolist()), counts, high)

    def _cut(self, low: Key, most: int) -> tuple[Words, Key | None, list[tuple[Run, list[Piece]]]] | None:
        """The fences of up to `most` tasks, the key after them, and the pieces of each known run that they need."""
        plan, keys = self._machine.plan, total(self._pending)
        size = min(self._room * 3 // 4, max(keys // (3 * plan.workers - 2), _LEAST_TASK_KEYS))
        stride = max(1, size // (_PARTS * 3 // 4))
        sample = np.concatenate([home.rows[::stride] for _, home in self._homes])
        sort(sample, np.empty(len(sample) * (self._width + 2), np.int64))
        parts = -(-len(sample) // (size // stride))
        fences = [key for key in sample[np.arange(1, parts) * len(sample) // parts].tolist() if key > low]
        fences = [low or [0] * self._width, *fences[:most]]
        high = fences.pop() if len(fences) > most else None
        # The blocks take the place of the chunks that the workers' streams would hold.
        room = plan.workers * CHUNKS_PER_WORKER // 2 * plan.chunk_bytes
        needed: dict[Run, list[Piece]] = {}
        for _, _, run, piece in heapq.merge(
            *(self._touched(n, run, low, high) for n, run in enumerate(self._known))
        ):
            if (room := room - run.uncached_bytes(piece)) < 0:
                if piece.first <= fences[0]:
                    return None
                high, fences = piece.first, [key for key in fences if key < piece.first]
                break
            needed.setdefault(run, []).append(piece)
        return np.array(fences + [high] * (high is not None), np.int64), high, list(needed.items())

    def _touched(
        self, number: int, run: Run, low: Key, high: Key | None
    ) -> Iterator[tuple[Key, int, Run, Piece]]:
        layers = sorted(self._pending, key=lambda layer: -layer.count)
        for piece in run.leaves(low):
            if high is not None and piece.first >= high:
                return
            for layer in layers:
                if layer.has_key_within(max(low, piece.first), piece.last):
                    yield piece.first, number, run, piece
                    break

    def _outputs(self, out: Words, results: list[list[int]]) -> list[Run]:
        machine, w, room = self._machine, self._width, self._room + 8
        frontier, coded = Sink(machine, self._frontier), []
        for own, result in zip(out, results, strict=True):
            count, rest = result[kernels.FRONTIER_ROWS], own[room * w :].view(np.uint8)
            frontier.push(own[: count * w].reshape(count, w), rest[:count])
            coded.append(rest[room:][: result[kernels.CODED_BYTES]])
        return [run_of_frames(machine, self._fresh, coded), frontier.close()]

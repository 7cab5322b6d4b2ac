"""The merge: comparing the pending layers with the visited states, and undoing what the old ones among them counted.

`native_merge` does it where the model has a batch function and the layers are few enough. Otherwise it is done here.

I/O: a scan of the pending layers, and of those blocks of the visited states that may hold one of their keys.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from iocheck import tuning
from iocheck.extmem.counts import added
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import compact, reduce_to, to_disk
from iocheck.extmem.runs.passes import Swept, counting_sweep, difference, sweep_state
from iocheck.extmem.runs.run import Run, Span, rebatched, total
from iocheck.extmem.runs.sieve import Sieve, by_mark, unmarked_tags
from iocheck.extmem.runs.sink import Sink
from iocheck.extmem.runs.streams import merged
from iocheck.extmem.runs.sweeper import Sets
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.reach import lagging
from iocheck.search.reach.estimates import rows_worth_compacting
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.flood_kernels import count_depths, list_rows
from iocheck.search.reach.native_merge import MergeCounts, merge_natively
from iocheck.search.reach.search_state import Goal, Search, layer_output, visited_output


def _keys_not_in(run: Run, other: Run) -> Iterator[Words]:
    return map(Sieve([other]).absent, run.chunks())


class Merger:
    """Each method makes its long calls first, and only then changes the search."""

    def __init__(self, machine: Machine, model: Model, goal: Goal, search: Search) -> None:
        self._machine = machine
        self._model = model
        self._goal = goal
        self._search = search

    def merge(self, stage: Stage, state_cost: int) -> None:
        search = self._search
        lagged = [
            stage.call(f"lagging {own.epoch}", lagging.among, self._model, search.pending, own)
            for own in search.lagging
        ]
        split = stage.call("split", self._split, [own.runs[0] for own in lagged])
        fresh, frontier = split.runs
        if search.returned is not None:
            pending = stage.call("reduce", reduce_to, search.pending)
            search.returned = search.returned_with(stage, difference, pending, [fresh])
        old = (
            self._old_by_depth(search.depths, fresh, split.counts.old) if search.depths else split.counts.old
        )
        if search.states:
            work = split.counts.work + sum(own.counts.work for own in lagged)
            # An old state is expanded, and then once more for the recount.
            search.rhythm.learn(len(old), work, waste=sum(old[:-1]) * state_cost * 3 // 2)
        for own in search.lagging:
            own.sought += total(search.pending)
        search.count(split.counts.recounted, sign=-1)
        self._correct_layers(old)
        search.visited.append(fresh)
        search.recent = [*search.last_layers[:-1], frontier][-tuning.layers.RECENT_LAYERS :]
        search.pending = []
        search.depths = None
        search.complete = not frontier.count
        search.show_progress(self._machine.meter)

    def compact_visited(self, stage: Stage) -> None:
        search = self._search
        output = visited_output(self._model)
        if not search.complete:
            worth = rows_worth_compacting(search.layers)
            search.visited = compact(stage, search.visited, tuning.merges.COMPACTION_RATIO, output, worth)
        elif self._goal.keep_layers:
            # What follows a search with layers needs the RAM.
            search.visited = to_disk(stage, search.visited, output)

    def _split(self, stage: Stage, lagged: Sequence[Run]) -> Swept[MergeCounts]:
        """Its runs are the new states of all pending layers, and those of the last."""
        pending = self._search.pending
        known = [*self._goal.excluded, *self._search.visited, *lagged]
        keys = layer_output(self._model)
        outputs = [Output(keys.shape, on_disk=True), keys]
        zero = MergeCounts(old=[0] * len(pending))
        state = sweep_state(stage, outputs, zero)
        batch = self._model.batch()
        if batch and len(pending) <= 2 * self._machine.plan.fan_in:
            merge_natively(stage, state, batch, Sets(pending, known), self._search.rhythm.merge_cost)
        is_left = self._machine.peers.any(state.low is not None)
        few = stage.call("reduce", reduce_to, pending) if is_left else pending
        old_keys = keys.opened(self._machine)

        def task(span: Span, fresh: Sink, frontier: Sink) -> MergeCounts:
            sieve = Sieve(known)
            old = Sink(self._machine, old_keys)
            for keys in merged(few, span):
                marks = sieve.marks(keys)
                fresh.push(new := by_mark(keys, marks, False))
                if len(new) < len(keys):
                    old.push(by_mark(keys, marks))
            return self._without(old.close(), span, frontier, sieve.work)

        share = min(self._search.rhythm.merge_cost // (total(few) + 1), tuning.costs.MOST_MERGE_PER_KEY)
        cost = tuning.costs.COPY.of(self._model.key_bytes) + share
        return counting_sweep(stage, few, cost, outputs, task, zero)

    def _without(self, old: Run, span: Span, frontier: Sink, work: int) -> MergeCounts:
        """Write the last pending layer less the old states, and count those in every layer."""
        *expanded, last = self._search.pending
        counts = MergeCounts(work, [0] * len(self._search.pending))
        for keys, tags in last.tagged(span):
            marks = Sieve([old]).marks(keys)
            frontier.push(new := by_mark(keys, marks, False), unmarked_tags(tags, marks))
            counts.old[-1] += len(keys) - len(new)
        if old.held > counts.old[-1]:
            expander = Expander(self._machine, self._model)
            for number, layer in enumerate(expanded):
                for keys in layer.chunks(span):
                    own = by_mark(keys, Sieve([old]).marks(keys))
                    counts.old[number] += len(own)
                    counts.recounted = added(counts.recounted, expander.count(own))
        return counts

    def _old_by_depth(self, depths: Run, fresh: Run, old: list[int]) -> list[int]:
        """From the old states in each pending run of a flood, to those in each of its layers."""
        search = self._search
        width = self._model.width
        layers = len(search.layers) - search.merged_layers
        if not any(old[: -tuning.layers.RECENT_LAYERS]) or layers == len(old):
            return [0] * (layers - len(old)) + old
        counts = np.zeros(layers, np.int64)
        old_keys = (
            keys for run in itertools.compress(search.pending, old) for keys in _keys_not_in(run, fresh)
        )
        for keys in rebatched(old_keys, min(sum(old), 4 * self._machine.plan.chunk_rows(width + 2)), width):
            bits = (4 * len(keys)).bit_length()
            table = np.full(1 << bits, -1, np.int32)
            list_rows(table, bits, keys, len(keys), width)
            for piece in depths.leaves([]):
                rows = depths.rows_of(piece)
                count_depths(table, bits, keys, width, rows, len(rows), search.merged_layers, counts)
        return self._machine.peers.sum(counts)

    def _correct_layers(self, old: Sequence[int]) -> None:
        """Layers at the end that had only old states are dropped."""
        search = self._search
        for depth, count in enumerate(old, search.merged_layers):
            if count:
                search.layers[depth] -= count
        while search.layers and not search.layers[-1]:
            search.layers.truncate(len(search.layers) - 1)
        self._machine.meter.count_merge(len(search.layers) - search.merged_layers, old)
        search.merged_layers = len(search.layers)

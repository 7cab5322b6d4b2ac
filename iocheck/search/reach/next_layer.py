"""Adding pending layers to a search. There are three ways to make one.

- `flood`, for many thin layers at once, in a hash table.
- `buckets`, for a layer of a model with a batch function.
- `expansion`, by external sorting. It serves every model, and alone reports findings.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import intersection
from iocheck.extmem.runs.run import Run, total
from iocheck.extmem.runs.sifting import sifted
from iocheck.extmem.runs.sweeper import Sets
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.merge_policies import LayerCounts, ask, merge_always, merge_auto, states_at_risk
from iocheck.search.model import DEADLOCK, ERROR, NARROW, Batch, Model, NarrowKeys
from iocheck.search.reach.buckets import Buckets, Slices, slice_merging
from iocheck.search.reach.cross_check import checked_batch
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import expand, state_cost
from iocheck.search.reach.flood import FREE, Leeway, as_runs, back_level_heads, flood, is_thin
from iocheck.search.reach.search_state import Goal, Search, layer_output


class LayerMaker:
    """Each method makes its long calls first, and only then changes the search."""

    def __init__(self, machine: Machine, model: Model, goal: Goal, search: Search) -> None:
        self._machine = machine
        self._model = model
        self._goal = goal
        self._search = search
        self._buckets: Buckets | None = None
        self._epoch = search.epoch
        # The transitions before this epoch, which say nothing of how long its vector code would serve.
        self._earlier_work = 0
        # The bytes that making the pending layers has read.
        self._bytes_read = 0

    @property
    def state_cost(self) -> int:
        """Roughly the nanoseconds that expanding a state takes now."""
        search = self._search
        degree = 1 + search.transitions // (1 + search.states + total(search.pending[:-1]))
        if not self._buckets:
            return state_cost(self._model, degree)
        size = self._model.key_bytes
        successor = tuning.costs.BUCKET_SUCCESSOR.of(size) + self._buckets.batch.successor_cost
        return tuning.costs.BUCKET_STATE.of(size) + degree * successor

    def is_merge_due(self) -> bool:
        search = self._search
        is_wanted = self._machine.peers.any(ask(self._goal.policy, self._counts()))
        return (
            is_wanted
            or not search.pending[-1].count
            or (search.ride is not None and len(search.ride.found) > 0)
            or len(search.pending) >= tuning.merges.MOST_PENDING_LAYERS
            # A flood begins after a merge.
            or self._floods_after(search.pending[-2:])
        )

    def _counts(self) -> LayerCounts:
        search = self._search
        return LayerCounts(
            depth=len(search.layers) - 1,
            layer_states=search.pending[-1].count,
            pending_layers=len(search.pending),
            pending_states=total(search.pending),
            pending_bytes_read=0 if self._machine.plan.codes_briefly else self._bytes_read,
            visited_states=search.states,
            visited_bytes=sum(run.stored_bytes for run in search.merged_runs),
            state_cost=self.state_cost,
            merge_cost=search.rhythm.merge_cost,
            window=search.rhythm.window,
        )

    def add_sources(self, stage: Stage, sources: Sequence[Run]) -> None:
        candidates = stage.call("sources", reduce_to, sources)
        self._add(stage, candidates, total(sources), known=[])

    def add_thin_layers(self) -> bool:
        """Flood as many as the policy lets be pending. Returns whether there were any.

        There are none while layers are pending, as in a search that was resumed between two of them.
        """
        search = self._search
        model = self._model
        if search.pending or not self._floods_after(search.recent):
            return False
        self._follow_epoch()
        leeway = self._leeway
        found = flood(self._machine, model, self._batch(), search.recent, leeway, self._goal.watch | ERROR)
        if not found.sizes:
            # The frontier needs more room, or has something to report.
            return False
        self._expect_keys(len(found.keys))
        depth = len(search.layers)
        returned = search.returned
        if returned is not None:
            returned = [*returned, back_level_heads(self._machine, model, found)]
        ride = self._goal.rider.over_flood(self._machine, search.ride, found) if self._goal.rider else None
        made = as_runs(self._machine, found, depth, search.log.output(model) if search.log else None)
        search.pending = made.parts
        search.depths = made.depths
        search.returned = returned
        search.ride = ride
        if search.log and made.logged:
            search.log.extend(model, made.logged)
        search.layers.extend(found.sizes)
        search.count(found.counts)
        self._machine.meter.add_layers(depth, found.sizes, found.transitions)
        return True

    def add_next_layer(self, stage: Stage) -> None:
        """Or note a finding in the frontier. Raises `NarrowKeys`."""
        self._follow_epoch()
        self._expect_keys(self._search.last_layers[-1].held)
        if not self._search.pending:
            self._bytes_read = 0
        read_before = self._machine.disk.traffic.bytes_read
        if slices := stage.call("buckets", self._in_buckets):
            self._add_slices(stage, slices)
        else:
            self._look_for_misfit()
            self._add_by_sorting(stage)
        self._bytes_read += self._machine.disk.traffic.bytes_read - read_before

    def _in_buckets(self, stage: Stage) -> Slices | None:
        model = self._model
        batch = self._batch() if self._buckets or self._may_use_buckets() else None
        if batch and not (self._buckets and self._buckets.batch.function == batch.function):
            self._buckets = Buckets(self._machine, model.width, model.fields(model.epoch), batch)
        if not self._buckets:
            return None
        stop_at_deadlock = bool(self._goal.watch & DEADLOCK)
        search = self._search
        if self._goal.forgets:
            # No merge would find what slips through, so all layers are asked as strictly as pending ones.
            return self._buckets.expand(stage, [], search.last_layers, stop_at_deadlock)
        return self._buckets.expand(stage, search.recent, search.pending, stop_at_deadlock)

    def _may_use_buckets(self) -> bool:
        # Buckets skip steps, and drop old successors unseen.
        if self._goal.every_edge or self._search.returned is not None:
            return False
        words = self._machine.peers.least(self._machine.sort_words)
        return (
            self._model.always_batches or words >= tuning.layers.LEAST_BUCKET_MEMORY_KEYS * self._model.width
        )

    def _add_slices(self, stage: Stage, slices: Slices) -> None:
        if slices.made == 1:
            self._add_whole(stage, slices.runs, slices.counts.transitions)
        else:
            search = self._search
            # Slices lack only the states of the resident layers.
            known = [
                run
                for run in (search.pending if self._is_merge_next else search.last_layers)
                if not run.is_resident
            ]
            tag_bits = self._buckets.tag_bits if self._buckets else 0
            runs = slices.runs
            if len(runs) > self._machine.plan.fan_in:
                # They may come from a process with more memory.
                merging = slice_merging(self._machine, self._model.width, tag_bits)
                runs = stage.call("reduce", reduce_to, runs, merging=merging)
            self._add(stage, runs, slices.counts.transitions, known, tag_bits)
        self._search.count(slices.counts)

    def _look_for_misfit(self) -> None:
        """Where buckets have declined a layer. Sorting would come to it only after the states before it."""
        with self._machine.peers.together():
            if self._buckets and len(keys := self._buckets.flagged):
                flags = Expander(self._machine, self._model).describe(keys).flags
                if len(narrow := np.flatnonzero(flags & NARROW)):
                    raise NarrowKeys(keys[narrow[:1]])

    def _add_by_sorting(self, stage: Stage) -> None:
        search = self._search
        known = search.last_layers
        frontier = known[-1]
        found = stage.call(
            "expand",
            expand,
            self._model,
            [frontier],
            frontier.shape,
            watch=self._goal.watch,
            cost=self.state_cost,
        )
        if found.finding:
            search.finding = found.finding.flag
            search.witness = np.array([found.finding.key], np.int64)
            if search.finding == DEADLOCK:
                # Any old state of this layer is no deadlock, or the search would have ended there.
                search.deadlocks += found.counts.deadlocks
            return
        returned = search.returned_with(stage, intersection, found.runs, known)
        self._add(stage, found.runs, found.counts.transitions, known)
        search.returned = returned
        search.count(found.counts)

    def _add(
        self, stage: Stage, candidates: list[Run], generated: int, known: Sequence[Run], tag_bits: int = 0
    ) -> None:
        """The candidates become pending, less those of `known`. No other pending layer may have any."""
        outputs = [layer_output(self._model), *self._log_outputs]
        layer, *logged = stage.call("layer", sifted, Sets(candidates, known, tag_bits), outputs).runs
        self._append(stage, layer, logged, generated)

    def _add_whole(self, stage: Stage, runs: list[Run], generated: int) -> None:
        """The one run is the layer already."""
        (layer,) = runs
        logged = stage.call("log", sifted, Sets(runs), self._log_outputs).runs if self._search.log else []
        self._append(stage, layer, logged, generated)

    @property
    def _log_outputs(self) -> list[Output]:
        """For the next layer, if the search keeps a log."""
        search = self._search
        return [search.log.output(self._model)._replace(value=len(search.layers))] if search.log else []

    def _append(self, stage: Stage, layer: Run, logged: Sequence[Run], generated: int) -> None:
        search = self._search
        rider = self._goal.rider
        search.ride = stage.call("ride", rider.over_layer, search.ride, layer) if rider else None
        if search.log:
            search.log.extend(self._model, logged[0])
        self._machine.meter.add_layers(len(search.layers), [layer.count], [generated])
        search.pending.append(layer)
        search.layers.extend([layer.count])
        search.show_progress(self._machine.meter)

    @property
    def _is_merge_next(self) -> bool:
        """Whether one is sure to follow the layer that is being made."""
        search = self._search
        policy = self._goal.policy
        if self._goal.forgets:
            return False
        return policy is merge_always or (
            policy is merge_auto and len(search.pending) + 1 >= search.rhythm.window
        )

    @property
    def _leeway(self) -> Leeway:
        if self._goal.forgets:
            return FREE
        rhythm = self._search.rhythm
        return Leeway(rhythm.window, states_at_risk(rhythm.merge_cost, self.state_cost))

    def _floods_after(self, layers: Sequence[Run]) -> bool:
        # Any other policy has to be asked after each layer.
        is_free = self._goal.policy is merge_auto or self._goal.forgets
        if not is_free or self._model.always_batches or self._goal.every_edge:
            return False
        return is_thin(self._machine, self._model, layers, self._search.layers, self._leeway)

    def _batch(self) -> Batch | None:
        work = self._search.transitions - self._earlier_work
        return checked_batch(self._machine, self._model, work, self._search.last_layers)

    def _expect_keys(self, count: int) -> None:
        """Each has a byte for its tag."""
        self._machine.expect_runs(tuning.layers.LAYER_COPIES * count * (self._model.key_bytes + 1))

    def _follow_epoch(self) -> None:
        if self._epoch != self._search.epoch:
            self._epoch = self._search.epoch
            self._earlier_work = self._search.transitions
            self._buckets = None

"""External breadth-first search with sorted delayed duplicate detection and merge omissions.

Invariant: the runs of `visited` are disjoint and hold exactly the states of the merged layers. A
*pending* layer has not been compared with them yet. It holds every state of its depth, and perhaps
old ones, whose successors are old too. So a merge can make the layers and counts exact.

I/O: sort(|E|) for the candidates, scan(|V|) for each merge, and O(scan(|V|) log |V|) to keep the
runs few. Sources: Korf 2004; Barnat, Brim, Šimeček and Weber 2008.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial

import numpy as np

from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.runs.compaction import reduce_to, tidy, to_disk
from iocheck.extmem.runs.listing import Listing
from iocheck.extmem.runs.passes import added, difference, intersection, sweep, transform, waves
from iocheck.extmem.runs.run import Run, Shape, Span, total
from iocheck.extmem.runs.sieve import Sieve, by_mark, unmarked_labels
from iocheck.extmem.runs.sink import Output, Sink
from iocheck.extmem.runs.sorter import Sorted, sort, spare_words
from iocheck.extmem.runs.streams import keys_of, merged
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import DEADLOCK, ERROR, Batch, Model, NarrowKeys, Viewer, tally_count
from iocheck.search.reach.buckets import Buckets
from iocheck.search.reach.cross_check import checked_batch
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import expand, state_cost
from iocheck.search.reach.flood import as_runs, flood, is_thin
from iocheck.search.reach.layers import LayerLog
from iocheck.search.reach.native_merge import merge_natively
from iocheck.search.reach.policy import LAYER_COPIES, MergePolicy, is_spill_too_dear, rows_worth_tidying

_RECENT_LAYERS = 2
_TIDY_RATIO = 2
# With less memory for each worker, buckets would take a layer in many slices, and read more than sorted runs do.
_LEAST_BUCKET_WORDS = 1 << 17
# In nanoseconds, for each word of a key.
_BUCKET_STATE_COST, _BUCKET_EDGE_COST = 15, 6


class Task(StrEnum):
    """What a search does next. The values are stored in checkpoints."""

    START = "start"
    FLOOD = "flood"
    EXPAND = "expand"
    MERGE = "merge"
    TIDY = "tidy"
    PAUSE = "pause"
    DONE = "done"


@stored("Search")
@dataclass
class Search:
    """A search, under way or done. The frontier is the last of `recent` and `pending`."""

    epoch: int
    log: LayerLog | None
    visited: list[Run] = field(default_factory=list)
    recent: list[Run] = field(default_factory=list)
    pending: list[Run] = field(default_factory=list)
    # After a flood the first pending runs hold several layers, and this gives the keys' depths, in any order.
    depths: Run | None = None
    layers: PackedIntegers = field(default_factory=PackedIntegers)
    merged_layers: int = 0
    transitions: int = 0
    deadlocks: int = 0
    policy: MergePolicy = field(default_factory=MergePolicy)
    task: Task = Task.START
    widenings_cost: int = 0
    complete: bool = False
    finding: int = 0
    witness: Words | None = None
    # If they are wanted: the states that came again as successors, which include the heads of back-level edges.
    returned: list[Run] | None = None
    # The model's tallies. A search that an earlier release began has none.
    fired: Words | None = None

    def __post_init__(self) -> None:
        self.task = Task(self.task)

    @property
    def states(self) -> int:
        return total(self.visited)

    def reopen(self) -> None:
        """After a finding: the last layer is to be expanded again, by a model that no longer flags it."""
        self.finding, self.witness, self.task = 0, None, Task.TIDY

    def count(self, transitions: int, deadlocks: int, fired: Sequence[int] | Words, sign: int = 1) -> None:
        self.transitions += sign * transitions
        self.deadlocks += sign * deadlocks
        if self.fired is not None and len(fired):
            self.fired += sign * np.asarray(fired)


@dataclass(frozen=True)
class Goal:
    """What a search is for.

    It ends early at a state with a flag in `watch`, or when `pause`, called after each merge, returns
    True. `pause` may raise `NarrowKeys`. It does not enter `excluded`, which must hold all its own successors
    unless no merge is omitted and `every_edge` is taken. With `back_level`, it notes the states that return.
    """

    keep_layers: bool = False
    omit_merges: bool = True
    watch: int = 0
    excluded: Sequence[Run] = ()
    pause: Callable[[Step, Search], bool] | None = None
    every_edge: bool = False
    back_level: bool = False


def breadth_first(step: Step, model: Model, sources: Sequence[Run], goal: Goal) -> Search:
    """Visit all that the sources reach."""
    log, returned = LayerLog() if goal.keep_layers else None, list[Run]() if goal.back_level else None
    search = step.state(
        lambda: Search(model.epoch, log, returned=returned, fired=np.zeros(tally_count(model), np.int64))
    )
    tasks = _Tasks(step, model, goal, search)
    doing: dict[Task, Callable[[], None]] = {
        Task.START: partial(tasks.start, sources),
        Task.FLOOD: tasks.flood,
        Task.EXPAND: tasks.expand,
        Task.MERGE: tasks.merge,
        Task.TIDY: tasks.tidy,
        Task.PAUSE: tasks.pause,
    }
    if search.layers:
        tasks.show_progress()
    while search.task is not Task.DONE:
        if search.epoch != model.epoch:
            tasks.recode()
        else:
            doing[search.task]()
        step.advance()
        if not goal.back_level:
            search.returned = None
        step.safe_point()
        step.machine.make_room_for(search.layers)
    if not search.finding:
        search.recent = []
    step.machine.expect_runs(None)
    return search


class _Tasks:
    """Each task makes its long calls first, and only then changes the search."""

    def __init__(self, step: Step, model: Model, goal: Goal, search: Search) -> None:
        self.step, self.machine, self.model, self.goal, self.search = step, step.machine, model, goal, search
        self._buckets: Buckets | None = None
        self._listings: dict[Run, Listing] = {}
        # The transitions before this epoch, which say nothing of how long its vector code would serve.
        self._earlier_work = 0
        self._read_for_pending = self._read_before = 0

    @property
    def keys(self) -> Output:
        return Output(Shape(self.model.width))

    @property
    def _visited_keys(self) -> Output:
        return self.keys._replace(on_disk=True, cached=True)

    @property
    def cost(self) -> int:
        search = self.search
        degree = 1 + search.transitions // (1 + search.states + total(search.pending[:-1]))
        return (
            (_BUCKET_STATE_COST + _BUCKET_EDGE_COST * degree) * self.model.width
            if self._buckets
            else state_cost(self.model, degree)
        )

    @property
    def _known_layers(self) -> list[Run]:
        return [*self.search.recent, *self.search.pending]

    def show_progress(self) -> None:
        """A pending layer may hold old states, so only the merged ones count."""
        self.machine.meter.reached(self.search.states, f"layer {len(self.search.layers):,}")

    def _batch(self) -> Batch | None:
        work = self.search.transitions - self._earlier_work
        return checked_batch(self.machine, self.model, work, self._known_layers)

    def _is_thin(self, layers: Sequence[Run]) -> bool:
        return is_thin(self.machine, self.model, layers, self.search.layers, self.search.policy.window)

    @property
    def _is_plain(self) -> bool:
        """Floods and buckets skip steps, or drop old successors unseen."""
        return self.goal.every_edge or self.search.returned is not None

    def _floods_after(self, layers: Sequence[Run]) -> bool:
        return self._is_thin(layers) and not (self.model.always_batches or self._is_plain)

    def _returned_with(
        self, find: Callable[..., Run], runs: Sequence[Run], others: Sequence[Run]
    ) -> list[Run] | None:
        if self.search.returned is None:
            return None
        more = self.step.call("returned", find, runs, others, self.keys)
        return self.step.call("all returned", tidy, [*self.search.returned, more], _TIDY_RATIO)

    def _expect_keys(self, count: int) -> None:
        self.machine.expect_runs(LAYER_COPIES * count * (8 * self.model.width + 1))

    def start(self, sources: Sequence[Run]) -> None:
        self.add_layer(self.step.call("sources", reduce_to, sources), total(sources), [])
        self.search.task = Task.MERGE

    def expand(self) -> None:
        """Make the next layer."""
        search, model = self.search, self.model
        frontier = (search.pending or search.recent)[-1]
        self._expect_keys(frontier.held)
        self._read_for_pending *= bool(search.pending)
        self._read_before = self.machine.disk.traffic.bytes_read
        if made := self._expand_in_buckets():
            transitions, deadlocks, slices, *fired = made.counts
            # Slices are sifted only through what is in RAM.
            known = [run for run in self._known_layers if slices > 1 and not run.is_resident]
            self._end_layer(
                self.add_layer(made.runs, transitions, known, slices == 1), transitions, deadlocks, fired
            )
            return
        try:
            found = self.step.call(
                "expand", expand, model, [frontier], frontier.shape, watch=self.goal.watch, cost=self.cost
            )
        except NarrowKeys as narrow:
            self._widen(narrow.key)
            return
        if found.findings:
            search.finding, search.witness = found.findings[0][0], np.array([found.findings[0][1:]], np.int64)
            # Any old state of this layer is no deadlock, or the search would have ended there.
            search.deadlocks += found.deadlocks * (search.finding == DEADLOCK)
            search.task = Task.MERGE if search.pending else Task.DONE
            return
        returned = self._returned_with(intersection, found.runs, self._known_layers)
        layer, search.returned = self.add_layer(found.runs, found.transitions, self._known_layers), returned
        self._end_layer(layer, found.transitions, found.deadlocks, found.fired)

    def _expand_in_buckets(self) -> Sorted | None:
        step = self.step
        # A resumed run goes on in the way that it began this layer.
        if "buckets" in step.results or "expand" in {*step.results, *step.children}:
            return step.results.get("buckets")
        if not (self._buckets or self._is_plain):
            model, words = self.model, self.machine.peers.least(self.machine.sort_words)
            suits = model.always_batches or words >= _LEAST_BUCKET_WORDS * model.width
            if suits and (batch := self._batch()):
                self._buckets = Buckets(self.machine, model.width, model.fields(model.epoch), batch)
        layers, stops = (self.search.recent, self.search.pending), bool(self.goal.watch & DEADLOCK)
        return step.call("buckets", self._buckets.expand, *layers, stops) if self._buckets else None

    def _end_layer(self, layer: Run, transitions: int, deadlocks: int, fired: list[int]) -> None:
        search = self.search
        search.count(transitions, deadlocks, fired)
        self._read_for_pending += self.machine.disk.traffic.bytes_read - self._read_before
        due = search.policy.is_due(len(search.pending), total(search.pending), self.cost)
        due |= self.machine.peers.any(is_spill_too_dear(self._read_for_pending, search.visited))
        due |= not (self.goal.omit_merges and layer.count) or self._floods_after(search.pending[-2:])
        search.task = Task.MERGE if due else Task.EXPAND

    def add_layer(
        self, candidates: list[Run], generated: int, known: Sequence[Run], ready: bool = False
    ) -> Run:
        """The candidates become pending, less those of `known`. No other pending layer may have any.

        If `ready`, they are the layer already, as one run. That must not change when a run is resumed.
        """
        search, depth = self.search, len(self.search.layers)

        def task(span: Span, layer: Sink, log: Sink | None = None) -> None:
            sieve = Sieve(known)
            for keys in merged(candidates, span):
                new = sieve.absent(keys)
                if not ready:
                    layer.push(new)
                if log:
                    log.push_with_value(new, depth)

        if search.log or not ready:
            outputs = [self.keys, search.log.output(self.model)] if search.log else [self.keys]
            layer, *logged = self.step.call(
                "layer", sweep, candidates, 10 * self.model.width, outputs, task
            ).runs
        layer = candidates[0] if ready else layer
        if search.log:
            search.log.extend(self.model, logged[0])
        search.pending.append(layer)
        search.layers.extend([layer.count])
        self.machine.meter.add_layers(depth, [layer.count], [generated])
        self.show_progress()
        return layer

    def flood(self) -> None:
        """Make as many thin layers as the policy lets be pending."""
        search, machine, model, depth = self.search, self.machine, self.model, len(self.search.layers) - 1
        if not self._is_thin(search.recent):
            # The process that chose this task had more memory.
            search.task = Task.EXPAND
            return
        allowed = search.policy.window, search.policy.allowance(self.cost)
        found = flood(machine, model, self._batch(), search.recent, *allowed, self.goal.watch | ERROR)
        if not found.sizes:
            # The frontier needs more room, or has something to report.
            search.task = Task.EXPAND
            return
        self._expect_keys(len(found.keys))
        log = search.log.output(model) if search.log else None
        search.pending, search.depths, logged = as_runs(machine, found, depth + 1, _RECENT_LAYERS, log)
        if search.log and logged:
            search.log.extend(model, logged)
        search.layers.extend(found.sizes)
        machine.meter.add_layers(depth + 1, found.sizes, found.transitions)
        search.count(sum(found.transitions), found.deadlocks, found.fired)
        search.task = Task.MERGE

    def merge(self) -> None:
        """Compare the pending layers with the visited states, and undo what the old ones among them counted."""
        search, step, width = self.search, self.step, self.model.width
        known = [*self.goal.excluded, *search.visited]
        if (batch := self.model.batch()) and "split" not in step.results:
            merge_natively(step.child("split"), batch, search.pending, known, self._listings)
        is_done = "split" in step.children and (begun := step.child("split").value) and begun.low is None
        is_left = self.machine.peers.any(not is_done)
        pending = step.call("reduce", reduce_to, search.pending) if is_left else search.pending
        old_keys, layers = self.keys.opened(self.machine), len(search.pending)

        def split(span: Span, fresh: Sink, frontier: Sink) -> list[int]:
            sieve, found = Sieve(known), Sink(self.machine, old_keys)
            for keys in merged(pending, span):
                marks = sieve.marks(keys)
                fresh.push(new := by_mark(keys, marks, False))
                if len(new) < len(keys):
                    found.push(by_mark(keys, marks))
            old, stale = found.close(), 0
            for keys, labels in search.pending[-1].labelled(span):
                marks = Sieve([old]).marks(keys)
                frontier.push(new := by_mark(keys, marks, False), unmarked_labels(labels, marks))
                stale += len(keys) - len(new)
            earlier, counts = self._recount(old, span) if old.held > stale else ([0] * (layers - 1), [0, 0])
            return [sieve.work, *counts[:2], *earlier, stale, *counts[2:]]

        cost = 10 * width + min(search.policy.merge_cost // (total(pending) + 1), 10_000)
        swept = step.call("split", sweep, pending, cost, [self.keys._replace(on_disk=True), self.keys], split)
        (fresh, frontier), (work, transitions, deadlocks, *rest) = swept.runs, swept.counts
        stale, fired = rest[:layers], rest[layers:]
        search.returned = self._returned_with(difference, pending, [fresh])
        if search.depths:
            stale = self._stale_by_depth(search.depths, fresh, stale)
        self._end_merge(fresh, frontier, stale, work)
        search.count(transitions, deadlocks, fired, -1)

    def _recount(self, old: Run, span: Span) -> tuple[list[int], list[int]]:
        """The old states in each pending run but the last, and the transitions, deadlocks and firings that they added."""
        expander, numbers, counts = Expander(self.machine, self.model), [], [0, 0]
        for layer in self.search.pending[:-1]:
            numbers.append(0)
            for keys in layer.chunks(span):
                stale = by_mark(keys, Sieve([old]).marks(keys))
                counts, numbers[-1] = added(counts, expander.count(stale)), numbers[-1] + len(stale)
        return numbers, counts

    def _stale_by_depth(self, depths: Run, fresh: Run, stale: list[int]) -> list[int]:
        """From the old states in each pending run of a flood, to those in each of its layers."""
        search, width = self.search, self.model.width
        layers = len(search.layers) - search.merged_layers
        if not any(stale[:-_RECENT_LAYERS]) or layers == len(stale):
            return [0] * (layers - len(stale)) + stale
        counts = np.zeros(layers, np.int64)
        for chunk in depths.stretches(0, min(depths.held, 4 * self.machine.plan.chunk_rows(width + 3))):
            sort(chunk, np.empty(len(chunk) * spare_words(width + 1), np.int64))
            old = by_mark(chunk, Sieve([fresh]).marks(keys_of(chunk, width)), False)
            counts += np.bincount(old[:, -1] - search.merged_layers, minlength=layers)
        return self.machine.peers.sum(counts)

    def _end_merge(self, fresh: Run, frontier: Run, stale: list[int], work: int) -> None:
        search = self.search
        if search.visited:
            # An old state is expanded, and then once more for the recount.
            search.policy.learn(len(stale), work, sum(stale[:-1]) * self.cost * 3 // 2)
        for depth, count in enumerate(stale, search.merged_layers):
            if count:
                search.layers[depth] -= count
        while search.layers and not search.layers[-1]:
            search.layers.truncate(len(search.layers) - 1)
        self.machine.meter.count_merge(len(search.layers) - search.merged_layers, stale)
        search.visited.append(fresh)
        search.recent = [*search.recent, *search.pending[:-1], frontier][-_RECENT_LAYERS:]
        search.pending, search.depths, search.merged_layers = [], None, len(search.layers)
        search.complete = not frontier.count
        search.task = Task.DONE if search.finding else Task.TIDY
        self.show_progress()

    def tidy(self) -> None:
        search = self.search
        worth = 0 if search.complete else rows_worth_tidying(search.layers)
        # What follows a search with layers needs the RAM.
        how = to_disk if search.complete else partial(tidy, ratio=_TIDY_RATIO, worth=worth)
        if self.goal.keep_layers or not search.complete:
            search.visited = self.step.call("tidy", how, search.visited, output=self._visited_keys)
        self._forget_dead_runs()
        search.task = Task.DONE if search.complete else Task.PAUSE

    def _forget_dead_runs(self) -> None:
        live = {*self.goal.excluded, *self.search.visited}
        self._listings = {run: listing for run, listing in self._listings.items() if run in live}

    def pause(self) -> None:
        search, goal = self.search, self.goal
        try:
            enough = goal.pause and self.step.call("pause", goal.pause, search)
        except NarrowKeys as narrow:
            self._widen(narrow.key)
            return
        self._forget_dead_runs()
        if enough:
            search.task = Task.DONE
        else:
            search.task = (
                Task.FLOOD if goal.omit_merges and self._floods_after(search.recent) else Task.EXPAND
            )

    def _widen(self, key: Words) -> None:
        """Keys get more room to grow as rewriting them comes to cost more passes over what is visited."""
        search = self.search
        search.widenings_cost += search.states
        slack = search.widenings_cost // (2 * search.states + 500_000) + self.model.epoch // 32
        with self.machine.meter.phase("widen", total([*search.visited, *search.pending])):
            self.model.widen(key, self._scan, slack)
        self.machine.peers.check_same("keys", self.model.snapshot())

    def _scan(self, viewer: Viewer) -> None:
        runs = [*self.search.visited, *self.search.pending]

        def work(_: int, span: Span) -> None:
            for run in runs:
                for keys in run.chunks(span):
                    viewer.add(keys)

        self.machine.meter.next_pass_covers(total(runs))
        for wave in waves(self.machine, runs, 5 * self.model.width, []):
            self.machine.pool.map(work, wave)
            self.machine.meter.show()
        for keys in filter(len, self.machine.peers.rows(viewer.extremes())):
            viewer.add(keys)

    def recode(self) -> None:
        """Rewrite every run for the wider keys. Their order is the same, so nothing is sorted."""
        search, recode = self.search, partial(self.model.recode, epoch=self.search.epoch)

        def rewrite(step: Step, run: Run, output: Output) -> Run:
            self.machine.meter.next_pass_covers(run.count)
            return transform(step, [run], output, recode, 30)

        def rewritten(name: str, runs: list[Run], output: Output) -> list[Run]:
            return [self.step.call(f"{name} {i}", rewrite, run, output) for i, run in enumerate(runs)]

        with self.machine.meter.phase("widen", total([*search.visited, *search.recent, *search.pending])):
            search.returned, search.visited, search.recent, search.pending = (
                search.returned and rewritten("returned", search.returned, self.keys),
                rewritten("visited", search.visited, self._visited_keys),
                rewritten("recent", search.recent, self.keys),
                rewritten("pending", search.pending, self.keys),
            )
        search.epoch, self._earlier_work = self.model.epoch, search.transitions
        self._buckets, self._listings = None, {}

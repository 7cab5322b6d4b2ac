"""Searches from many *pivots* at once, each for an accepting cycle through its own.

Each search has a priority, and a state keeps and passes on only the greatest that reaches it, with a mark if that
came through an accepting state. A pivot that gets its own priority back, marked, is on an accepting cycle.

Invariant: the table holds each accepting cycle through a pivot that the region has, within one *class*. At a fixed
point all states of such a cycle have the same priority, greater than their own, and the mark; or none has a priority. So the
priority is their class in the next pass, and unmarked states and pivots that were not overrun are dropped.

If all pivots started at once, a state would rise about log V times in each of about log V passes. So a pass starts a
random sample, which grows from pass to pass while the classes shrink, as in the incremental components of Blelloch,
Gu, Shun and Sun 2016. A class that fits in the buffer is finished there, so about log(V/M) passes go through the disk.
Priorities are hashes, new for each pass; two that are equal by chance only cost a false alarm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from iocheck import tuning
from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import sweep, transform
from iocheck.extmem.runs.run import BY_NUMBER, Key, Run, Shape, Span
from iocheck.extmem.runs.set_kernels import SET
from iocheck.extmem.runs.sink import Sink
from iocheck.extmem.runs.sorter import resorted
from iocheck.extmem.runs.streams import Lookup, keys_of, merged, selected, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words
from iocheck.search.cycles.propagation.iterations import OfferPolicy, Propagation, hashes, iterate
from iocheck.search.cycles.propagation.region import Region
from iocheck.search.cycles.propagation.small import finish_small_classes, room
from iocheck.search.cycles.propagation.thin import leap
from iocheck.search.reach.expander import Expander

# A value is a class, a priority and a mark, from the top down.
_CLASS_SHIFT = 42
_PRIORITY_AND_MARK = (1 << _CLASS_SHIFT) - 1
_LOT_BITS = 48


@stored("Passes", OnMove.KEEP_WITHOUT_CALLS, renamed={"propagation": "waves"})
@dataclass
class Passes:
    """`propagation` is None between passes. `closed` has pivots that got their own priority back."""

    pivots: Run
    table: Run
    propagation: Propagation | None = None
    closed: list[Key] = field(default_factory=list)
    count: int = 0
    edges: int = 0


def search_from(stage: Stage, region: Region, pivots: Run, all_accept: bool) -> Words | None:
    """An accepting cycle, if a pivot is on one. `all_accept` says that every pivot is accepting."""
    if not pivots.count:
        return None
    state = stage.state_from("begin", lambda own: Passes(pivots, region.table(own, 1 << _CLASS_SHIFT)))
    while state.pivots.count and state.table.count:
        this = _Pass(stage, region, state, all_accept or region.view.is_weak)
        if state.closed:
            if (cycle := stage.call("cycle", region.cycle_near, np.array([min(state.closed)]))) is not None:
                return cycle
            this.end()
        elif state.edges + (state.propagation.edges if state.propagation else 0) > region.budget:
            return None
        elif state.propagation is None:
            this.begin()
        elif state.propagation.frontier.count:
            this.iterate(state.propagation)
        else:
            state.pivots, state.table = stage.call("refine", this.refined, state.propagation)
            this.end()
        stage.advance()
    return None


class _Pass:
    """Each method makes its long calls first, and only then changes the state."""

    def __init__(self, stage: Stage, region: Region, state: Passes, is_marked: bool) -> None:
        """`is_marked` says that every search has its mark from the start."""
        self._stage = stage
        self._region = region
        self._state = state
        self._is_marked = is_marked
        self._width = region.view.width
        self._sample = tuning.cycles.FIRST_SAMPLE * tuning.cycles.SAMPLE_GROWTH ** min(state.count, 64)

    def _priorities(self, rows: Words) -> Words:
        """What each state would offer as a pivot, with the mark and without a class."""
        return hashes(rows, self._width, 2 * self._state.count, tuning.cycles.PRIORITY_BITS) << 1 | 1

    def _is_drawn(self, rows: Words, pivots: Run) -> NDArray[np.bool_]:
        lots = hashes(rows, self._width, 2 * self._state.count + 1, _LOT_BITS)
        return lots <= (min(self._sample, pivots.count) << _LOT_BITS) // max(pivots.count, 1)

    def _mark(self, rows: Words) -> None:
        if not self._is_marked:
            keys = keys_of(rows, self._width)
            rows[:, -1] |= Expander(self._stage.machine, self._region.view).acceptance(keys) != 0

    def begin(self) -> None:
        """Finish the small classes, and start the searches in the others."""
        stage = self._stage
        state = self._state
        pivots = state.pivots
        table = state.table
        edges = 0
        # Until the first pass has ended, all states are in one class.
        if state.count or stage.call("fits", lambda own: table.count <= room(own.machine, self._region)):
            by_class = stage.call(
                "by class", resorted, [table], Shape(self._width + 1, SET, BY_NUMBER), self._class_first
            )
            small = stage.call("small", finish_small_classes, self._region, by_class)
            if small.closed is not None:
                state.closed = small.closed.tolist()
                return
            pivots, table = stage.call("large", self._large_part, small.large)
            edges = small.edges

        def offers(keys: Words) -> Words:
            keys = keys[self._is_drawn(keys, pivots)]
            classes = Lookup([table]).values(keys)
            priorities = self._priorities(keys) if self._is_marked else self._priorities(keys) - 1
            rows = selected(with_value(keys, classes | priorities), classes)
            self._mark(rows)
            return rows

        seeds = stage.call("seeds", transform, [pivots], Output(table.shape), offers, tuning.costs.SEED)
        state.pivots = pivots
        state.table = table
        state.propagation = Propagation([table], seeds, edges=edges)

    def _class_first(self, rows: Words) -> Words:
        keys = keys_of(rows, self._width)
        return np.column_stack(
            [rows[:, -1] >> _CLASS_SHIFT << 1 | Lookup([self._state.pivots]).values(keys), keys]
        )

    def _large_part(self, stage: Stage, classes: list[int]) -> list[Run]:
        def kept(rows: Words, _: NDArray[np.bool_]) -> Words:
            return np.where(np.isin(rows[:, -1] >> _CLASS_SHIFT, classes), rows[:, -1], 0)

        return self._revalued(stage, [self._state.table] if classes else [], kept)

    def iterate(self, propagation: Propagation) -> None:
        state = self._state

        def note(rows: Words) -> None:
            closed = rows[rows[:, -1] & _PRIORITY_AND_MARK == self._priorities(rows)]
            propagation.noted += closed[:1, : self._width].tolist()

        def arrive(rows: Words) -> None:
            self._mark(rows)
            note(rows)

        stage = self._stage
        view = self._region.view
        detail = f"pass {state.count + 1}, {state.pivots.count:,} to test"
        risen = leap(stage, view, propagation, _CLASS_SHIFT, not self._is_marked, detail)
        if risen is None:
            iterate(stage, view, propagation, OfferPolicy(arrive, class_shift=_CLASS_SHIFT), detail)
        else:
            note(risen)
        state.closed = [key for keys in stage.machine.peers.gather(propagation.noted) for key in keys]

    def refined(self, stage: Stage, propagation: Propagation) -> list[Run]:
        pivots = self._state.pivots

        def classes(rows: Words, is_pivot: NDArray[np.bool_]) -> Words:
            got = rows[:, -1] & _PRIORITY_AND_MARK
            stays = np.where(got == 0, self._sample < pivots.count, got & 1 == 1)
            stays &= ~(is_pivot & self._is_drawn(rows, pivots)) | (got > self._priorities(rows))
            new = ((got >> 1) % ((1 << tuning.cycles.CLASS_BITS) - 1) + 1) << _CLASS_SHIFT
            return np.where(stays, np.where(got == 0, rows[:, -1], new), 0)

        return self._revalued(
            stage, stage.call("reduce", reduce_to, [*propagation.settled, *propagation.risen]), classes
        )

    def _revalued(
        self, stage: Stage, runs: list[Run], change: Callable[[Words, NDArray[np.bool_]], Words]
    ) -> list[Run]:
        """The pivots and the table, with new values. `change` gets rows and which are pivots, and drops one with a 0."""
        old = self._state.pivots

        def task(span: Span, pivots: Sink, table: Sink) -> None:
            lookup = Lookup([old])
            for rows in merged(runs, span):
                is_pivot = lookup.values(keys := keys_of(rows, self._width)) != 0
                table.push(selected(with_value(keys, values := change(rows, is_pivot)), values))
                pivots.push(selected(keys, np.where(is_pivot, values, 0)))

        return stage.call(
            "classes",
            sweep,
            runs,
            tuning.costs.REVALUE,
            [Output(old.shape), Output(self._state.table.shape)],
            task,
        ).runs

    def end(self) -> None:
        state = self._state
        state.edges += state.propagation.edges if state.propagation else 0
        state.count += 1
        state.propagation = None
        state.closed = []

"""Searches from many *pivots* at once, each for an accepting cycle through its own.

Each search has a rank, and a state keeps and passes on only the greatest that reaches it, with a mark if that
came through an accepting state. A pivot that gets its own rank back, marked, is on an accepting cycle.

Invariant: the table holds each accepting cycle through a pivot that the region has, within one *class*. At a fixed
point all states of such a cycle have the same rank, greater than their own, and the mark; or none has a rank. So the
rank is their class in the next pass, and unmarked states and pivots that were not outranked are dropped.

If all pivots started at once, a state would rise about log V times in each of about log V passes. So a pass starts a
random sample, which grows from pass to pass while the classes shrink, as in the incremental components of Blelloch,
Gu, Shun and Sun 2016. A class that fits in the buffer is finished there, so about log(V/M) passes go through the disk.
Ranks are hashes, new for each pass; two that are equal by chance only cost a false alarm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import sweep, transform
from iocheck.extmem.runs.run import BY_NUMBER, Key, Run, Shape, Span
from iocheck.extmem.runs.set_kernels import SET
from iocheck.extmem.runs.sink import Output, Sink
from iocheck.extmem.runs.sorter import resorted
from iocheck.extmem.runs.streams import Prober, keys_of, merged, selected, with_value
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.spreading.region import Region
from iocheck.search.cycles.spreading.small import finish_small_classes, room
from iocheck.search.cycles.spreading.waves import Rule, Waves, hashes, next_wave
from iocheck.search.reach.expander import Expander

# A value is a class, a rank and a mark, from the top down.
_CLASS_SHIFT, _CLASS_BITS = 42, 21
_RANK_BITS = 41
_RANK_AND_MARK = (1 << _CLASS_SHIFT) - 1
_FIRST_SAMPLE, _SAMPLE_GROWTH = 64, 16
_LOT_BITS = 48


@stored("Passes")
@dataclass
class Passes:
    """`waves` is None between passes. `closed` has pivots that got their own rank back."""

    pivots: Run
    table: Run
    waves: Waves | None = None
    closed: list[Key] = field(default_factory=list)
    count: int = 0
    edges: int = 0


def search_from(step: Step, region: Region, pivots: Run, all_accept: bool) -> Words | None:
    """An accepting cycle, if a pivot is on one. `all_accept` says that every pivot is accepting."""
    if step.value is None:
        if not pivots.count:
            return None
        step.value = Passes(pivots, step.call("table", region.table, 1 << _CLASS_SHIFT))
        step.advance()
    state: Passes = step.value
    while state.pivots.count and state.table.count:
        this = _Pass(step, region, state, all_accept or region.view.weak)
        if state.closed:
            if (cycle := step.call("cycle", region.cycle_near, np.array([min(state.closed)]))) is not None:
                return cycle
            this.end()
        elif state.edges + (state.waves.edges if state.waves else 0) > region.budget:
            return None
        elif state.waves is None:
            this.begin()
        elif state.waves.frontier.count:
            this.wave(state.waves)
        else:
            state.pivots, state.table = step.call("refine", this.refined, state.waves)
            this.end()
        step.advance()
    return None


class _Pass:
    """Each method makes its long calls first, and only then changes the state."""

    def __init__(self, step: Step, region: Region, state: Passes, is_marked: bool) -> None:
        """`is_marked` says that every search has its mark from the start."""
        self._step, self._region, self._state, self._is_marked = step, region, state, is_marked
        self._width = region.view.width
        self._sample = _FIRST_SAMPLE * _SAMPLE_GROWTH ** min(state.count, 64)

    def _ranks(self, rows: Words) -> Words:
        """What each state would offer as a pivot, with the mark and without a class."""
        return hashes(rows, self._width, 2 * self._state.count, _RANK_BITS) << 1 | 1

    def _is_drawn(self, rows: Words, pivots: Run) -> NDArray[np.bool_]:
        lots = hashes(rows, self._width, 2 * self._state.count + 1, _LOT_BITS)
        return lots <= (min(self._sample, pivots.count) << _LOT_BITS) // max(pivots.count, 1)

    def _mark(self, rows: Words) -> None:
        if not self._is_marked:
            keys = keys_of(rows, self._width)
            rows[:, -1] |= Expander(self._step.machine, self._region.view).acceptance(keys) != 0

    def begin(self) -> None:
        """Finish the small classes, and start the searches in the others."""
        step, state = self._step, self._state
        pivots, table, edges = state.pivots, state.table, 0
        # Until the first pass has ended, all states are in one class.
        if state.count or step.call("fits", lambda own: table.count <= room(own.machine, self._region)):
            by_class = step.call(
                "by class", resorted, [table], Shape(self._width + 1, SET, BY_NUMBER), self._class_first
            )
            small = step.call("small", finish_small_classes, self._region, by_class)
            if small.closed is not None:
                state.closed = small.closed.tolist()
                return
            pivots, table = step.call("large", self._large_part, small.large)
            edges = small.edges

        def offers(keys: Words) -> Words:
            keys = keys[self._is_drawn(keys, pivots)]
            classes = Prober([table]).values(keys)
            rows = selected(with_value(keys, classes | self._ranks(keys) - (not self._is_marked)), classes)
            self._mark(rows)
            return rows

        seeds = step.call("seeds", transform, [pivots], Output(table.shape), offers, 20)
        state.pivots, state.table, state.waves = pivots, table, Waves([table], seeds, edges=edges)

    def _class_first(self, rows: Words) -> Words:
        keys = keys_of(rows, self._width)
        return np.column_stack(
            [rows[:, -1] >> _CLASS_SHIFT << 1 | Prober([self._state.pivots]).values(keys), keys]
        )

    def _large_part(self, step: Step, classes: list[int]) -> list[Run]:
        def kept(rows: Words, _: NDArray[np.bool_]) -> Words:
            return rows[:, -1] * np.isin(rows[:, -1] >> _CLASS_SHIFT, classes)

        return self._revalued(step, [self._state.table] if classes else [], kept)

    def wave(self, waves: Waves) -> None:
        state = self._state

        def arrive(rows: Words) -> None:
            self._mark(rows)
            waves.noted += rows[rows[:, -1] & _RANK_AND_MARK == self._ranks(rows)][:1, : self._width].tolist()

        detail = f"pass {state.count + 1}, {state.pivots.count:,} to test"
        next_wave(self._step, self._region.view, waves, Rule(arrive, class_shift=_CLASS_SHIFT), detail)
        state.closed = [key for keys in self._step.machine.peers.gather(waves.noted) for key in keys]

    def refined(self, step: Step, waves: Waves) -> list[Run]:
        pivots = self._state.pivots

        def classes(rows: Words, is_pivot: NDArray[np.bool_]) -> Words:
            got = rows[:, -1] & _RANK_AND_MARK
            stays = np.where(got == 0, self._sample < pivots.count, got & 1 == 1)
            stays &= ~(is_pivot & self._is_drawn(rows, pivots)) | (got > self._ranks(rows))
            new = ((got >> 1) % ((1 << _CLASS_BITS) - 1) + 1) << _CLASS_SHIFT
            return np.where(got == 0, rows[:, -1], new) * stays

        return self._revalued(step, step.call("reduce", reduce_to, [*waves.settled, *waves.risen]), classes)

    def _revalued(
        self, step: Step, runs: list[Run], change: Callable[[Words, NDArray[np.bool_]], Words]
    ) -> list[Run]:
        """The pivots and the table, with new values. `change` gets rows and which are pivots, and drops one with a 0."""
        old = self._state.pivots

        def task(span: Span, pivots: Sink, table: Sink) -> None:
            prober = Prober([old])
            for rows in merged(runs, span):
                is_pivot = prober.values(keys := keys_of(rows, self._width)) != 0
                table.push(selected(with_value(keys, values := change(rows, is_pivot)), values))
                pivots.push(selected(keys, values * is_pivot))

        return step.call(
            "classes", sweep, runs, 80, [Output(old.shape), Output(self._state.table.shape)], task
        ).runs

    def end(self) -> None:
        state = self._state
        state.edges, state.count = state.edges + (state.waves.edges if state.waves else 0), state.count + 1
        state.waves, state.closed = None, []

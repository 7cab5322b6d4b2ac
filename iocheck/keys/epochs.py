"""The layouts that the keys of a search have had."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iocheck.keys.layout import Layout, ValueSpan
from iocheck.native.jit import Words


class LayoutHistory:
    """Only what changed is kept of each, since a model with many slots may widen hundreds of times.

    A change is a row: the first slot, the number of slots, and their new span.
    """

    def __init__(self, kinds: Words, changes: Sequence[Sequence[Sequence[int]]] = ()) -> None:
        self._kinds = kinds
        self._changes = [np.array(rows, np.int64).reshape(-1, 4) for rows in changes]
        self._earlier: dict[int, Layout] = {}
        self.current = self._rebuilt(self.last)

    @property
    def last(self) -> int:
        return len(self._changes) - 1

    def begin(self, spans: Sequence[ValueSpan]) -> None:
        old = self.current
        self.current = Layout(self._kinds, spans)
        new = self.current.bounds
        changed = (new != old.bounds).any(axis=1)
        breaks = np.append(True, (new[1:] != new[:-1]).any(axis=1) | (changed[1:] != changed[:-1]))
        firsts = np.flatnonzero(breaks)
        stretches = np.column_stack([firsts, np.diff(firsts, append=len(new)), new[firsts]])
        self._earlier = {self.last: old}
        self._changes.append(stretches[changed[firsts]])

    def layout(self, epoch: int) -> Layout:
        if epoch == self.last:
            return self.current
        if (layout := self._earlier.get(epoch)) is None:
            self._earlier = {epoch: (layout := self._rebuilt(epoch))}
        return layout

    def _rebuilt(self, epoch: int) -> Layout:
        bounds = np.tile(np.array([0, 1], np.int64), (len(self._kinds), 1))
        for rows in self._changes[: epoch + 1]:
            counts = rows[:, 1]
            slots = np.repeat(rows[:, 0] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
            bounds[slots] = np.repeat(rows[:, 2:], counts, axis=0)
        return Layout(self._kinds, bounds)

    def to_json(self) -> list[list[list[int]]]:
        return [rows.tolist() for rows in self._changes]

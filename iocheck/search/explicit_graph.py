"""An explicit graph as a `Model`: a key is a node's number."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from iocheck.errors import InternalError
from iocheck.native import jit
from iocheck.native.intrinsics import bytes_at, words_at
from iocheck.native.jit import Bytes, Words, kernel
from iocheck.search.model import DEADLOCK, FLAGS, LABELS, MORE, NO_TALLIES, Batch, Movers, Scan

_INDPTR, _INDICES, _MARKS = 1, 2, 3
_PAGE_ROWS = 64


@kernel()
def graph_successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    node = key[0]
    ws[FLAGS] = bytes_at(ws[_MARKS])[node]
    if page == LABELS:
        return 0
    indptr, indices = words_at(ws[_INDPTR]), words_at(ws[_INDICES])
    start, end = indptr[node] + page * _PAGE_ROWS, indptr[node + 1]
    count = min(end - start, _PAGE_ROWS)
    for i in range(count):
        out[i] = indices[start + i]
    ws[FLAGS] |= MORE * (start + count < end) | DEADLOCK * (count == 0)
    return count


class ExplicitGraph:
    """Compressed sparse rows in RAM. They must be well formed: native code trusts them."""

    width = 1
    page_rows = _PAGE_ROWS
    effort = 30
    epoch = 0
    weak = False
    always_batches = False
    tallies = NO_TALLIES
    propositions = 0

    def __init__(
        self, indptr: Words, indices: Words, initial: Words, marks: Bytes, has_property: bool
    ) -> None:
        """`marks` has each node's flags."""
        self.function = jit.address_of(graph_successors)
        self.has_property = has_property
        self.marks = marks
        self._indptr, self._indices = (
            np.ascontiguousarray(indptr, np.int64),
            np.ascontiguousarray(indices, np.int64),
        )
        self._initial = np.unique(initial).astype(np.int64)[:, None]

    def successors(self, node: int) -> Words:
        return self._indices[self._indptr[node] : self._indptr[node + 1]]

    def workspace(self) -> Words:
        return np.array(
            [0, self._indptr.ctypes.data, self._indices.ctypes.data, self.marks.ctypes.data], np.int64
        )

    def specialise(self, work: int, is_sound: Callable[[Batch], bool]) -> None:
        """A graph's successors are only looked up."""

    def batch(self) -> None:
        return None

    def observe(self, keys: Words, seen: Words) -> None:
        """A graph has no propositions."""

    def movers(self) -> Movers:
        raise InternalError("a graph has no processes")

    def initial(self) -> Words:
        return self._initial

    def cycle_view(self) -> ExplicitGraph:
        return self

    def widen(self, key: Words, scan: Scan, slack: int) -> None:
        raise InternalError("a node's number always fits in a key")

    def recode(self, keys: Words, epoch: int) -> Words:
        return keys

    def fields(self, epoch: int) -> Words:
        return np.array([[0, 1, bit, 0, 1] for bit in reversed(range(63))], np.int64)

    def snapshot(self) -> Any:
        return None

    def restore(self, snapshot: Any) -> None:
        """A graph's keys never change."""

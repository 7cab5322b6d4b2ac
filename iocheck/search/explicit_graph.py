"""An explicit graph as a `Model`: a key is a node's number."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.native import jit
from iocheck.native.intrinsics import bytes_at, words_at
from iocheck.native.jit import Bytes, Words, kernel
from iocheck.native.records import as_words, offsets
from iocheck.search.model import ACCEPTANCE_PAGE, DEADLOCK, FLAGS, MORE, Acceptance, Model


class _Workspace(NamedTuple):
    flags: int
    # Addresses.
    indptr: int
    indices: int
    marks: int


_WS = offsets(_Workspace)
_PAGE_ROWS = 64


@kernel()
def graph_successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    node = key[0]
    ws[FLAGS] = bytes_at(ws[_WS.marks])[node]
    if page == ACCEPTANCE_PAGE:
        return 0
    indptr = words_at(ws[_WS.indptr])
    indices = words_at(ws[_WS.indices])
    start = indptr[node] + page * _PAGE_ROWS
    end = indptr[node + 1]
    count = min(end - start, _PAGE_ROWS)
    for i in range(count):
        out[i] = indices[start + i]
    if start + count < end:
        ws[FLAGS] |= MORE
    if count == 0:
        ws[FLAGS] |= DEADLOCK
    return count


class ExplicitGraph:
    """Compressed sparse rows in RAM. They must be well formed: native code trusts them."""

    width = 1
    page_rows = _PAGE_ROWS
    effort = tuning.costs.GRAPH_NODE

    def __init__(self, indptr: Words, indices: Words, initial: Words, marks: Bytes) -> None:
        """`marks` has each node's flags."""
        self.function = jit.address_of(graph_successors)
        self.marks = marks
        self._indptr = np.ascontiguousarray(indptr, np.int64)
        self._indices = np.ascontiguousarray(indices, np.int64)
        self._initial = np.unique(initial).astype(np.int64)[:, None]

    def successors(self, node: int) -> Words:
        return self._indices[self._indptr[node] : self._indptr[node + 1]]

    def workspace(self) -> Words:
        return as_words(
            _Workspace(
                flags=0,
                indptr=self._indptr.ctypes.data,
                indices=self._indices.ctypes.data,
                marks=self.marks.ctypes.data,
            )
        )

    def initial(self) -> Words:
        return self._initial

    def as_model(self, has_property: bool) -> Model:
        model: Model = Model(self, Acceptance(cycle_view=lambda: model) if has_property else None)
        return model

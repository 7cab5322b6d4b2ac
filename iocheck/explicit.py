"""An explicit graph as a `Model`: a key is a node's number."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from iocheck.errors import InternalError
from iocheck.model import ACCEPTING, DEADLOCK, FLAGS, LABELS, MORE
from iocheck.native import jit
from iocheck.native.intrinsics import words_at
from iocheck.native.jit import Words, kernel

_INDPTR, _INDICES, _ACCEPTING = 1, 2, 3
_PAGE_ROWS = 64


@kernel()
def graph_successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    node = key[0]
    ws[FLAGS] = ACCEPTING * ((words_at(ws[_ACCEPTING])[node >> 6] >> (node & 63)) & 1)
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

    def __init__(self, indptr: Words, indices: Words, initial: Words, accepting: np.ndarray | None) -> None:
        self.function = jit.address_of(graph_successors)
        self.has_property = accepting is not None
        bits = np.zeros(len(indptr) // 64 * 8 + 8, np.uint8)
        if accepting is not None:
            packed = np.packbits(accepting, bitorder="little")
            bits[: len(packed)] = packed
        self._arrays: list[np.ndarray] = [
            np.ascontiguousarray(indptr, np.int64),
            np.ascontiguousarray(indices, np.int64),
            bits,
        ]
        self._initial = np.unique(initial).astype(np.int64)[:, None]

    def workspace(self) -> Words:
        return np.array([0, *(array.ctypes.data for array in self._arrays)], np.int64)

    def initial(self) -> Words:
        return self._initial

    def cycle_view(self) -> ExplicitGraph:
        return self

    def widen(self, key: Words, known: Iterable[Words] | None) -> None:
        raise InternalError("a node's number always fits in a key")

    def recode(self, keys: Words, epoch: int) -> Words:
        return keys

    def snapshot(self) -> Any:
        return None

    def restore(self, snapshot: Any) -> None:
        """A graph's keys never change."""

"""The early check: look for an accepting cycle in a part of the product that fits in RAM.

The part is the states nearest the start, and random dives of several depths beyond them. A cycle
in it is a cycle of the product; finding none proves nothing. I/O: none.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles import probe_kernels as kernels
from iocheck.search.cycles.probe_kernels import EDGE_COUNT, MISFIT, NODES
from iocheck.search.model import Model, NarrowKeys, page_buffer

# Equal shares of the edges go to about this many short, middling and long dives.
_DIVES = (2000, 150, 12)
_WORK_ARRAYS = 5
_EDGES_PER_ROOT = 32
# The edges that may be added, once a cycle is known, to look for a shorter one.
_SHORTENING_EDGES = 300_000
# So that a stop need not wait long for a probe.
_MOST_NANOSECONDS = 2_000_000_000


@stored("Lasso")
@dataclass
class Lasso:
    """The last key of `stem` is accepting. `cycle` leads from a successor of it back to it."""

    stem: Words
    cycle: Words


# From some of the accepting states that are on cycles, to a lasso that starts in one of them.
Sequel = Callable[[Words], Lasso | None]


def _bytes_per_edge(model: Model) -> int:
    """There is room for a node for every edge: its key, hash slots, record and work arrays."""
    return 8 * model.width + 4 * (1 + 4 + kernels.RECORD + _WORK_ARRAYS)


def most_edges(machine: Machine, model: Model) -> int:
    """The size of the largest probe, with a fifth of the memory left to shorten its cycle."""
    return min(machine.lendable * 4 // 5 // _bytes_per_edge(model), _MOST_NANOSECONDS // (200 + model.effort))


class _Graph:
    def __init__(self, model: Model, room: int) -> None:
        bits = (2 * room).bit_length()
        self.keys = np.empty((room, model.width), np.int64)
        self.work = np.empty((_WORK_ARRAYS, room), np.int32)
        table, edges, records = (
            np.full(1 << bits, -1, np.int32),
            np.empty(room, np.int32),
            np.empty(room * kernels.RECORD, np.int32),
        )
        self._arrays: list[np.ndarray] = [
            self.keys,
            model.workspace(),
            page_buffer(model),
            table,
            edges,
            records,
        ]
        sizes = [model.function, model.width, 0, room, 0, bits, 0]
        self.native = np.array([*sizes, *(array.ctypes.data for array in self._arrays)], np.int64)

    def spread(self, nodes: range, limit: int, closing: bool = False) -> int:
        self.work[0] = -1
        return kernels.spread(
            self.native, nodes.start, nodes.stop, limit, closing, self.work[0], self.work[1]
        )

    def path_to(self, node: int) -> Words:
        """By the parents that the last `spread` left."""
        path = [node]
        while (parent := int(self.work[0, path[-1]])) >= 0:
            path.append(parent)
        return self.keys[path[::-1]]


def probe(
    machine: Machine,
    model: Model,
    edges: int,
    seed: int,
    roots: Words | None = None,
    go_on: Sequel | None = None,
) -> Lasso | None:
    """Explore about `edges` edges from the roots, or the initial states. Raises `NarrowKeys`.

    The lasso is the shortest through its state within them, unless `go_on` finds it.
    """
    # A sequel needs memory too.
    most = machine.lendable // _bytes_per_edge(model) // (2 if go_on else 1)
    room, edges = min(edges + _SHORTENING_EDGES, most), min(edges, most)
    initial = (model.initial() if roots is None else roots)[: edges // 2]
    if not len(initial):
        return None
    with machine.lending(room * _bytes_per_edge(model)):
        return _search(_Graph(model, room), initial, edges, seed, go_on)


def _search(graph: _Graph, initial: Words, edges: int, seed: int, go_on: Sequel | None) -> Lasso | None:
    native, roots, share = graph.native, range(len(initial)), edges // (1 + len(_DIVES))
    kernels.add_roots(native, initial, len(initial))
    graph.spread(roots, share)
    starts = int(native[NODES])
    for dives in _DIVES:
        depth = max(share // (4 * dives), 30_000 // (dives + 30))
        if not native[MISFIT]:
            kernels.dive(
                native, starts, depth, int(native[EDGE_COUNT]) + share, seed * 7919 + depth, graph.work[0]
            )
    graph.work[0, : native[NODES]] = 0
    if not kernels.mark_cycles(native, *graph.work):
        if native[MISFIT]:
            raise NarrowKeys(graph.keys[native[MISFIT] - 1, None])
        return None
    nearest_first = graph.work[1, : graph.spread(roots, 0)]
    if go_on:
        cyclic = nearest_first[graph.work[-1][nearest_first] != 0]
        cyclic = cyclic[:: _EDGES_PER_ROOT * len(cyclic) // edges + 1]
        if not (rest := go_on(keys := graph.keys[cyclic])):
            return None
        head = graph.path_to(int(cyclic[(keys == rest.stem[0]).all(axis=1)][0]))
        return Lasso(np.concatenate([head[:-1], rest.stem]), rest.cycle)
    node = int(nearest_first[np.argmax(graph.work[-1][nearest_first])])
    last = graph.spread(range(node, node + 1), len(graph.keys), closing=True)
    cycle = np.concatenate([graph.path_to(last)[1:], graph.keys[node, None]])
    graph.spread(roots, 0)
    return Lasso(graph.path_to(node), cycle)

"""The early check: look for an accepting cycle in a part of the product that fits in RAM.

The part is the states nearest the start, and random dives of several depths beyond them. A cycle
in it is a cycle of the product; finding none proves nothing. I/O: none.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.native.jit import Words, address_in
from iocheck.native.records import as_words
from iocheck.search.cycles import probe_kernels as kernels
from iocheck.search.cycles.probe_kernels import GRAPH
from iocheck.search.cycles.results import Lasso
from iocheck.search.model import Model, NarrowKeys

_WORK_ARRAYS = 5


# From some of the accepting states that are on cycles, to a lasso that starts in one of them.
Sequel = Callable[[Words], Lasso | None]


def _bytes_per_edge(model: Model) -> int:
    """There is room for a node for every edge: its key, hash slots, record and work arrays."""
    return 8 * model.width + 4 * (1 + 4 + kernels.NODE_INTS + _WORK_ARRAYS)


def most_edges(machine: Machine, model: Model) -> int:
    """The size of the largest probe, with a fifth of the memory left to shorten its cycle."""
    return min(
        machine.lendable * 4 // 5 // _bytes_per_edge(model),
        tuning.cycles.MOST_PROBE_NANOSECONDS // (tuning.costs.PROBE_EDGE + model.successors.effort),
    )


class _Graph:
    def __init__(self, model: Model, room: int) -> None:
        bits = (2 * room).bit_length()
        self.keys = np.empty((room, model.width), np.int64)
        self.work = np.empty((_WORK_ARRAYS, room), np.int32)
        self._workspace = model.successors.workspace()
        self._page = model.page_buffer()
        self._table = np.full(1 << bits, -1, np.int32)
        self._edges = np.empty(room, np.int32)
        self._records = np.empty(room * kernels.NODE_INTS, np.int32)
        self.native = as_words(
            kernels.Graph(
                function=model.successors.function,
                width=model.width,
                room=room,
                table_bits=bits,
                keys=address_in(self.keys),
                workspace=address_in(self._workspace),
                page=address_in(self._page),
                table=address_in(self._table),
                edges=address_in(self._edges),
                records=address_in(self._records),
            )
        )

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
    room = min(edges + tuning.cycles.SHORTENING_EDGES, most)
    edges = min(edges, most)
    initial = (model.successors.initial() if roots is None else roots)[: edges // 2]
    if not len(initial):
        return None
    with machine.lending(room * _bytes_per_edge(model)):
        return _search(_Graph(model, room), initial, edges, seed, go_on)


def _search(graph: _Graph, initial: Words, edges: int, seed: int, go_on: Sequel | None) -> Lasso | None:
    native = graph.native
    roots = range(len(initial))
    share = edges // (1 + len(tuning.cycles.DIVES))
    kernels.add_roots(native, initial, len(initial))
    graph.spread(roots, share)
    starts = int(native[GRAPH.nodes])
    for dives in tuning.cycles.DIVES:
        depth = max(share // (4 * dives), 30_000 // (dives + 30))
        if not native[GRAPH.narrow]:
            kernels.dive(
                native,
                starts,
                depth,
                int(native[GRAPH.edge_count]) + share,
                seed * 7919 + depth,
                graph.work[0],
            )
    graph.work[0, : native[GRAPH.nodes]] = 0
    if not kernels.mark_cycles(native, *graph.work):
        if native[GRAPH.narrow]:
            raise NarrowKeys(graph.keys[native[GRAPH.narrow] - 1, None])
        return None
    nearest_first = graph.work[1, : graph.spread(roots, 0)]
    if go_on:
        cyclic = nearest_first[graph.work[-1][nearest_first] != 0]
        cyclic = cyclic[:: tuning.cycles.PROBE_EDGES_PER_ROOT * len(cyclic) // edges + 1]
        if not (rest := go_on(keys := graph.keys[cyclic])):
            return None
        head = graph.path_to(int(cyclic[(keys == rest.stem[0]).all(axis=1)][0]))
        return Lasso(np.concatenate([head[:-1], rest.stem]), rest.cycle)
    node = int(nearest_first[np.argmax(graph.work[-1][nearest_first])])
    last = graph.spread(range(node, node + 1), len(graph.keys), closing=True)
    cycle = np.concatenate([graph.path_to(last)[1:], graph.keys[node, None]])
    graph.spread(roots, 0)
    return Lasso(graph.path_to(node), cycle)

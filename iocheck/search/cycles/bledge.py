"""BLEDGE (back-level edges).

The edge that leaves a cycle's deepest state leads to the same breadth-first layer or an earlier one. So its head shows
up as an old state when that layer's successors are merged, and by then the whole cycle is expanded. A nested search
from the head tests whether an accepting state lies on a way back to it.

Invariant: each accepting cycle among the expanded states passes through a head that has not been tested yet.

The paper tests after every layer, and ends a search when it has passed more back-level edges than there are. Here a
test is put off until the work has grown by a factor, since each one scans the states. Its searches run together as
sorted iterations, and one that a greater priority overran is repeated; see `propagation.pivots`. Omitted merges add
some heads of no such edge, which does no harm.

I/O of a test: O(sort(E) log(V/M)) in expectation. Sources: Barnat, Brim and Chaloupka 2003 and 2005.
"""

from __future__ import annotations

from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.search.cycles.propagation.pivots import search_from
from iocheck.search.cycles.propagation.region import Region


def find_by_back_level_edges(stage: Stage, region: Region) -> Words | None:
    """Test the heads that the search has found since the last test."""
    # A search that began under another algorithm noted none, and the accepting states serve as well.
    heads = [region.accepting] if region.search.returned is None else region.search.returned
    with stage.machine.meter.phase("bledge"):
        if region.accepting.count and (united := stage.call("heads", reduce_to, heads, 1)):
            return stage.call("nested", search_from, region, united[0], all_accept=False)
    return None

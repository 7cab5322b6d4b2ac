"""MAP (maximal accepting predecessors).

Each accepting state has a priority, and every state learns the greatest among its accepting ancestors. One that is its
own closes a cycle. Invariant: a state on a cycle has learnt a greater priority than its own, and the same as the rest of
its cycle. So the others stop being accepting, and the next pass stays among states that learnt the same.

The paper lets all accepting states start at once, in a fixed order. On disk each rise costs a sort, so
`propagation.pivots` starts growing random samples. On the fly, the passes begin anew on the layers so far, with a budget.

I/O: O(sort(E) log(V/M)) in expectation, and for each iteration the blocks of the table that it touches.
Sources: Brim, Černá, Moravec and Šimša 2004; Barnat, Brim and Šimeček 2007.
"""

from __future__ import annotations

from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.search.cycles.propagation.pivots import search_from
from iocheck.search.cycles.propagation.region import Region


def find_by_map(stage: Stage, region: Region) -> Words | None:
    with stage.machine.meter.phase("map"):
        return search_from(stage, region, region.accepting, all_accept=True)

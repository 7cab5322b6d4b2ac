"""External breadth-first search with sorted delayed duplicate detection and merge omissions.

Invariant: the runs of `visited` and `lagging` are disjoint and hold exactly the states of the merged layers. A
*pending* layer has not been compared with them yet. It holds every state of its depth, and perhaps
old ones, whose successors are old too. So a merge can make the layers and counts exact.

I/O: sort(|E|) for the candidates, scan(|V|) for each merge, and O(scan(|V|) log |V|) to keep the
runs few. Sources: Korf 2004; Barnat, Brim, Šimeček and Weber 2008.
"""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.extmem.runs.run import Run
from iocheck.extmem.stages import Stage
from iocheck.search.model import Model
from iocheck.search.reach.lagging import catch_up
from iocheck.search.reach.merge import Merger
from iocheck.search.reach.next_layer import LayerMaker
from iocheck.search.reach.search_state import Goal, Search
from iocheck.search.reach.widening import with_widening


def breadth_first(stage: Stage, model: Model, sources: Sequence[Run], goal: Goal) -> Search:
    """Visit all that the sources reach."""
    search = stage.state(lambda: Search.begin(model, goal))
    search_on(stage, model, sources, goal, search)
    return search


def search_on(stage: Stage, model: Model, sources: Sequence[Run], goal: Goal, search: Search) -> None:
    """As `breadth_first`, for a search that is part of the caller's state."""
    maker = LayerMaker(stage.machine, model, goal, search)
    merger = Merger(stage.machine, model, goal, search)

    def add_pending_layers(own: Stage) -> None:
        if not search.layers:
            maker.add_sources(own, sources)
        elif not maker.add_thin_layers():
            maker.add_next_layer(own)
            own.advance()
            while not (search.finding or maker.is_merge_due()):
                own.safe_point()
                maker.add_next_layer(own)
                own.advance()

    def has_enough(own: Stage) -> bool:
        return goal.pause is not None and goal.pause(own, search)

    if search.layers:
        search.show_progress(stage.machine.meter)
    while True:
        stage.run("expand", with_widening(model, goal, search, add_pending_layers))
        stage.machine.make_room_for(search.layers)
        if search.pending:
            if search.lagging:
                stage.run("catch up", lambda own: catch_up(own, model, search, only_due=True))
            stage.run("merge", lambda own: merger.merge(own, maker.state_cost))
        if search.finding:
            break
        stage.run("compact", merger.compact_visited)
        if search.complete or stage.run("pause", with_widening(model, goal, search, has_enough)):
            search.recent = []
            search.ride = None
            break
        if not goal.back_level:
            # A search that began under another algorithm may have noted them.
            search.returned = None
        stage.advance()
    stage.machine.expect_runs(None)

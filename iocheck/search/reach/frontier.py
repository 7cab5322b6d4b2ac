"""Frontier search: breadth-first search of an undirected graph, without a visited set.

Invariant: `recent` has the last two layers. A neighbour of a state lies one layer before it at the earliest, so
the successors of the last layer, less those two layers, are exactly the next.

I/O: sort(|E|), and no merge. The method is Korf's.
"""

from __future__ import annotations

import random
from collections.abc import Sequence

import numpy as np

from iocheck import tuning
from iocheck.errors import InputError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run, held, total
from iocheck.extmem.stages import Stage
from iocheck.search.model import Model
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion_kernels import find_one_way_step
from iocheck.search.reach.next_layer import LayerMaker
from iocheck.search.reach.search_state import Goal, Search


def search_frontier(stage: Stage, model: Model, sources: Sequence[Run], goal: Goal, search: Search) -> None:
    """As `bfs.search_on`, for a model whose keys never widen."""
    machine = stage.machine
    maker = LayerMaker(machine, model, goal, search)

    def add_layers(own: Stage) -> None:
        if not search.layers:
            maker.add_sources(own, sources)
        elif not maker.add_thin_layers():
            maker.add_next_layer(own)
        _check_inverses(machine, model, search)
        _pass_on(machine, search)

    # After a move to other ranks, it is not known which had the earlier states.
    unowned = search.passed - machine.peers.sum([search.passed_here])[0]
    search.passed_here += unowned if machine.peers.rank == 0 else 0
    while not (search.complete or search.finding):
        stage.run("expand", add_layers)
        machine.make_room_for(search.layers)
        if goal.pause and not search.complete:
            stage.call("pause", goal.pause, search)
        stage.advance()
    search.recent = []
    machine.expect_runs(None)


def _pass_on(machine: Machine, search: Search) -> None:
    """Count the new layers, which are exact as they are, and forget all but the last two."""
    if not search.pending:
        return
    made = len(search.layers) - search.merged_layers
    search.complete = not search.pending[-1].count
    if search.complete:
        search.layers.truncate(len(search.layers) - 1)
    machine.meter.count_merge(len(search.layers) - search.merged_layers, [0] * made, is_needed=False)
    search.merged_layers = len(search.layers)
    search.passed += total(search.pending)
    search.passed_here += held(search.pending)
    search.recent = search.last_layers[-2:]
    search.pending = []
    search.depths = None
    search.show_progress(machine.meter)


def _check_inverses(machine: Machine, model: Model, search: Search) -> None:
    """On a sample of the new states.

    A step without an inverse may bring states back for ever. It then recurs too, so some sample will have it.
    """
    steps = model.successors.page_rows**2
    size = max(1, min(tuning.layers.MOST_INVERSE_STATES, tuning.layers.MOST_INVERSE_STEPS // steps))
    chance = random.Random(len(search.layers))
    expander = Expander(machine, model)
    step = np.empty((2, model.width), np.int64)
    is_found = False
    for run in search.pending:
        if run.held and not is_found:
            start = min(max(0, chance.randrange(1 - size, run.held)), max(0, run.held - size))
            keys = next(run.stretches(start, size))
            is_found = bool(find_one_way_step(*expander.native, model.page_buffer(), keys, len(keys), step))
    if len(found := machine.peers.first_rows(step if is_found else step[:0])):
        assert model.undirected is not None
        source, target = map(model.undirected.shown, found)
        raise InputError(
            f"the space is not undirected: a step leads from {source} to {target}, and none leads back"
        )

"""A round of OWCTY with the predecessor counts in RAM, behind a perfect hash, and the frontiers on disk.

A count above 0 is also the mark of a reached state, so reaching and counting are one pass.

A counter that fills up stays full, so its state outlives the round. That keeps the result exact for
any in-degree: a state is only ever peeled when it has no predecessor, and the next round counts
afresh among the survivors, with wider counters if there is room.

I/O of a round: each state enters two frontiers, O(sort(|V|)).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from iocheck import tuning
from iocheck.extmem.hashing.perfect_hash import PerfectHash
from iocheck.extmem.lazy_array import Table
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Run, Shape, total
from iocheck.extmem.runs.sorter import Sorter, sort_from
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles import marks_kernels as kernels
from iocheck.search.cycles.owcty import Round
from iocheck.search.model import Model, StepCounts
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import batch_for, state_cost

COUNTER_BITS = (4, 8, 16, 32)


def counter_bytes(states: int, bits: int) -> int:
    return 8 * (states * bits // 64 + 1)


@stored("Counters")
@dataclass
class Counters:
    """`stuck` says that a full counter has missed a change."""

    bits: int
    values: Table
    stuck: bool = False


@stored("Wavefront")
@dataclass
class Frontier:
    frontier: list[Run]
    done: int = 0
    layers: int = 0


def semi_external_round(stage: Stage, accepting: Run, model: Model, table: PerfectHash, bits: int) -> Round:
    """`table` must hold all that the accepting states reach."""
    counters = stage.state(
        lambda: Counters(bits, Table(np.zeros(counter_bytes(table.count, bits) // 8, np.int64)))
    )
    meter = stage.machine.meter
    peers = stage.machine.peers
    keys = Shape(model.width)
    native = table.native()
    (hashed,) = peers.sum([table.count])

    def adjusted(states: Words, change: int, marked: bool = True) -> Words:
        """Change the states' counters, and return those that `kernels.adjust` picks."""
        out = np.empty(states.shape, np.int64)
        indices = np.empty(kernels.ADJUST_WORDS, np.int64)
        values = counters.values.write()
        log_bits = counters.bits.bit_length() - 1
        result = kernels.adjust(
            native, values, log_bits, states, len(states), model.width, change, marked, out, indices
        )
        count, stuck = divmod(result, 2)
        if stuck:
            counters.stuck = True
        return out[:count]

    def seeds(stage: Stage, change: int, marked: bool, on_disk: bool = False) -> Run:
        adjust = partial(adjusted, change=change, marked=marked)
        return transform(stage, [accepting], Output(keys, on_disk), adjust, tuning.costs.COUNTER)

    def spread(stage: Stage, first: Sequence[Run], change: int) -> None:
        """Change the counters of all successors, and go on from those that leave or reach 0."""
        state = stage.state(lambda: Frontier(list(first)))

        def successors(states: Words) -> Iterator[Words]:
            return Expander(stage.machine, model).edges(states, batch)

        def produce(targets: Words, sorter: Sorter) -> StepCounts:
            sorter.add(adjusted(targets, change))
            return StepCounts(transitions=len(targets))

        while total(state.frontier):
            batch = batch_for(stage.machine, model, state.frontier)
            meter.next_pass_covers(total(state.frontier))
            following = stage.call(
                "layer",
                sort_from,
                state.frontier,
                state_cost(model),
                keys,
                produce,
                StepCounts(),
                via=successors,
            )
            state.done += total(state.frontier)
            state.layers += 1
            state.frontier = following.runs
            stage.advance()
            meter.add_layers(state.layers, [total(following.runs)], [following.counts.transitions])
            meter.reached(state.done)

    # The accepting states count as their own predecessors for now, so that none is reached again.
    with meter.phase("count", hashed):
        stage.call("seed", seeds, 1, False)
        stage.call("count", spread, [accepting], 1)
    with meter.phase("peel", hashed):
        stage.call("peel", spread, [stage.call("orphans", seeds, -1, True)], -1)
        return Round(stage.call("survivors", seeds, 0, False, True), exact=not peers.any(counters.stuck))

"""The successors of sets of states."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Key, Run, Shape, total
from iocheck.extmem.runs.set_kernels import SUM
from iocheck.extmem.runs.sorter import Sorter, sort_from
from iocheck.extmem.runs.streams import keys_of, selected
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import (
    ERROR,
    NARROW,
    Batch,
    Model,
    NarrowKeys,
    StepCounts,
)
from iocheck.search.reach.cross_check import checked_batch
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion_kernels import CURSOR


def state_cost(model: Model, degree: int | None = None) -> int:
    """Roughly the nanoseconds to expand a state and sort its successors."""
    return model.successors.effort + (degree or tuning.costs.USUAL_DEGREE) * tuning.costs.SUCCESSOR.of(
        model.key_bytes
    )


def batch_for(machine: Machine, model: Model, sources: Sequence[Run]) -> Batch | None:
    """The model's batch function, if the sources alone make it pay or it is there already."""
    return checked_batch(machine, model, tuning.costs.USUAL_DEGREE * total(sources), sources)


@stored("Finding")
@dataclass(order=True)
class Finding:
    """A flag that was watched for, and a state that has it. The least is the one to report."""

    flag: int
    key: Key


@stored("Expansion")
@dataclass
class Expansion:
    runs: list[Run] = field(default_factory=list)
    counts: StepCounts = field(default_factory=StepCounts)
    finding: Finding | None = None


def expand(
    stage: Stage,
    model: Model,
    sources: Sequence[Run],
    shape: Shape,
    *,
    watch: int = 0,
    weight: int = 1,
    cost: int | None = None,
) -> Expansion:
    """The successors of the sources' rows, sorted into a few runs of `shape`.

    For a `SUM` shape, each comes with `weight` times the number of steps that lead to it.
    A state with a flag in `watch` is noted. Raises `NarrowKeys`.
    """
    machine = stage.machine
    state = stage.state(Expansion)
    expanders: dict[int, Expander] = {}
    lock = threading.Lock()
    # Edges are only counted among states that were expanded before, so there is nothing to watch for.
    batch = batch_for(machine, model, sources) if shape.combine == SUM else None

    def produce(rows: Words, sorter: Sorter) -> StepCounts:
        if batch:
            expander = Expander(machine, model)
            for successors in expander.edges(rows, batch):
                sorter.add(successors)
            return StepCounts(transitions=int(expander.cursor[CURSOR.transitions]))
        if sorter.worker not in expanders:
            expanders[sorter.worker] = Expander(machine, model)
            if shape.combine != SUM:
                most = machine.plan.chunk_rows(shape.width)
                expanders[sorter.worker].drop_repeats(
                    min(most, tuning.costs.USUAL_DEGREE * total(sources)), shape.width
                )
        expander = expanders[sorter.worker]
        wanted = watch | NARROW | ERROR
        cursor = expander.cursor
        cursor[:] = expander.tallies[:] = 0
        while cursor[CURSOR.row] < len(rows):
            cursor[CURSOR.filled] = sorter.filled
            flags = expander.fill(rows, sorter.rows, sorter.room, wanted)
            sorter.filled = int(cursor[CURSOR.filled])
            if flags & NARROW:
                raise NarrowKeys(rows[cursor[CURSOR.row], None, : model.width])
            if flags & ~watch:
                raise InternalError("a state failed when it was expanded a second time")
            if flags:
                finding = Finding(flags & -flags, rows[cursor[CURSOR.row]].tolist())
                with lock:
                    state.finding = min(state.finding or finding, finding)
                # Only a finding that would be reported before this one is still of interest.
                wanted &= (finding.flag - 1) | NARROW
            if sorter.filled > sorter.room:
                sorter.flush()
        return StepCounts(
            int(cursor[CURSOR.transitions]), int(cursor[CURSOR.deadlocks]), expander.tallies.tolist()
        )

    with machine.peers.together():
        result = stage.call(
            "sort",
            sort_from,
            sources,
            cost or state_cost(model),
            shape,
            produce,
            StepCounts(),
            slack=model.successors.page_rows,
            weight=weight,
        )
    findings = machine.peers.gather(state.finding and vars(state.finding))
    return Expansion(
        result.runs, result.counts, min((Finding(**own) for own in findings if own), default=None)
    )


def accepting_states(stage: Stage, model: Model, runs: Sequence[Run], counted: bool = False) -> Run:
    """The accepting states among the keys of the runs. With `counted`, they are the phase's progress."""

    def keep(rows: Words) -> Words:
        keys = keys_of(rows, model.width)
        return selected(keys, Expander(stage.machine, model).acceptance(keys))

    few = stage.call("reduce", reduce_to, runs)
    stage.machine.meter.next_pass_covers(total(few) if counted else 0)
    return stage.call("select", transform, few, Output(Shape(model.width), on_disk=True), keep)

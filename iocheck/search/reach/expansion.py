"""The successors of sets of states."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Key, Run, Shape, total
from iocheck.extmem.runs.set_kernels import SUM
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.runs.sorter import Sorter, sort_from
from iocheck.extmem.runs.streams import keys_of, selected
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import (
    ERROR,
    NARROW,
    Batch,
    Model,
    NarrowKeys,
)
from iocheck.search.reach.cross_check import checked_batch
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion_kernels import DEADLOCKS, FILLED, ROW, TRANSITIONS

_SUCCESSOR_COST = 12


def state_cost(model: Model, degree: int = 4) -> int:
    """Roughly the nanoseconds to expand a state and sort its successors."""
    return model.effort + degree * _SUCCESSOR_COST * model.width


def batch_for(machine: Machine, model: Model, sources: Sequence[Run]) -> Batch | None:
    """The model's batch function, if the sources alone make it pay or it is there already."""
    return checked_batch(machine, model, 4 * total(sources), sources)


@stored("Expansion")
@dataclass
class Expansion:
    """A finding is a flag that was watched for, followed by the key of a state that has it."""

    runs: list[Run] = field(default_factory=list)
    transitions: int = 0
    deadlocks: int = 0
    findings: list[Key] = field(default_factory=list)
    fired: list[int] = field(default_factory=list)


def expand(
    step: Step,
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
    machine, state = step.machine, step.state(Expansion)
    expanders: dict[int, Expander] = {}
    lock = threading.Lock()
    # Edges are only counted among states that were expanded before, so there is nothing to watch for.
    batch = batch_for(machine, model, sources) if shape.rule == SUM else None

    def produce(rows: Words, sorter: Sorter) -> list[int]:
        if batch:
            expander = Expander(machine, model)
            for successors in expander.edges(rows, batch):
                sorter.add(successors)
            return [int(expander.cursor[TRANSITIONS]), 0]
        if sorter.worker not in expanders:
            expanders[sorter.worker] = Expander(machine, model)
            if shape.rule != SUM:
                most = machine.plan.chunk_rows(shape.width)
                expanders[sorter.worker].drop_repeats(min(most, 4 * total(sources)), shape.width)
        expander, wanted = expanders[sorter.worker], watch | NARROW | ERROR
        cursor = expander.cursor
        cursor[:] = expander.tallies[:] = 0
        while cursor[ROW] < len(rows):
            cursor[FILLED] = sorter.filled
            flags = expander.fill(rows, sorter.rows, sorter.room, wanted)
            sorter.filled = int(cursor[FILLED])
            if flags & NARROW:
                raise NarrowKeys(rows[cursor[ROW], None, : model.width])
            if flags & ~watch:
                raise InternalError("a state failed when it was expanded a second time")
            if flags:
                with lock:
                    state.findings = [min([*state.findings, [flags & -flags, *rows[cursor[ROW]].tolist()]])]
                # Only a finding that would be reported before this one is still of interest.
                wanted &= (flags & -flags) - 1 | NARROW
            if sorter.filled > sorter.room:
                sorter.flush()
        return [int(cursor[TRANSITIONS]), int(cursor[DEADLOCKS]), *expander.tallies.tolist()]

    with machine.peers.together():
        result = step.call(
            "sort",
            sort_from,
            sources,
            cost or state_cost(model),
            shape,
            produce,
            slack=model.page_rows,
            weight=weight,
        )
    transitions, deadlocks, *fired = result.counts or (0, 0)
    findings = sorted(filter(None, machine.peers.gather(min(state.findings, default=None))))
    return Expansion(result.runs, transitions, deadlocks, findings[:1], fired)


def accepting_states(step: Step, model: Model, runs: Sequence[Run], counted: bool = False) -> Run:
    """The accepting states among the keys of the runs. With `counted`, they are the phase's progress."""

    def keep(rows: Words) -> Words:
        keys = keys_of(rows, model.width)
        return selected(keys, Expander(step.machine, model).acceptance(keys))

    few = step.call("reduce", reduce_to, runs)
    step.machine.meter.next_pass_covers(total(few) * counted)
    return step.call("select", transform, few, Output(Shape(model.width), on_disk=True), keep)

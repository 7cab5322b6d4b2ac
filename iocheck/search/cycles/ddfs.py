"""Semi-external double depth-first search.

The first search lists the accepting states in post-order. The second looks for a cycle through each
in that order, and never enters a state twice: the first listed state that lies on a cycle has no
state of that cycle marked by the searches before it.

RAM: the hash and one bit a state. I/O: O(scan(|E|)) for the stack and O(scan(|V|)) for the list.
Sources: Courcoubetis, Vardi, Wolper and Yannakakis 1992; Edelkamp, Sanders and Šimeček 2008.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.hashing.perfect_hash import PerfectHash
from iocheck.extmem.lazy_array import Table
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.sink import Output, joined, run_of
from iocheck.extmem.runs.stack import Stack
from iocheck.extmem.runs.streams import with_value
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles import marks_kernels as kernels
from iocheck.search.cycles.marks_kernels import CYCLE, FAULT, HEIGHT, LISTED, SEED, VISITED
from iocheck.search.model import Model
from iocheck.search.reach.expander import Expander


def mark_bytes(states: int) -> int:
    return 8 * (states // 64 + 1)


@stored("DepthFirst")
@dataclass
class DepthFirst:
    """`position` counts the initial states, or the seeds, that have been started on."""

    marks: Table
    stack: Stack
    post_order: Run
    seed: Words
    position: int = 0
    visited: int = 0


def _start(step: Step, model: Model, table: PerfectHash) -> DepthFirst:
    marks = Table(np.zeros(mark_bytes(table.count) // 8, np.int64))
    stack = Stack.empty(step.machine, model.width + 1, model.page_rows + 2)
    return DepthFirst(
        marks, stack, Run(step.machine, Shape(model.width)), np.zeros((1, model.width), np.int64)
    )


def _checked(status: int) -> int:
    if status == FAULT:
        raise InternalError("a state failed when it was expanded a second time")
    return status


def double_dfs(step: Step, model: Model, table: PerfectHash) -> Words | None:
    """An accepting state on a cycle, if there is one. `table` must hold every reachable state."""
    with step.machine.meter.phase("first-dfs", table.count):
        seeds = step.call("first", _first_search, model, table)
    with step.machine.meter.phase("second-dfs", seeds.count):
        return step.call("second", _second_search, model.cycle_view(), table, seeds)


def _first_search(step: Step, model: Model, table: PerfectHash) -> Run:
    machine, state = step.machine, step.state(lambda: _start(step, model, table))
    stack, expander, initial = state.stack, Expander(machine, model), model.initial()
    listed = np.empty((machine.plan.chunk_rows(model.width), model.width), np.int64)
    cursor = np.array([0, 0, 0, state.visited], np.int64)

    def flush() -> None:
        output = Output(state.post_order.shape, True, state.post_order.file)
        state.post_order = joined(state.post_order, [run_of(machine, output, [listed[: cursor[LISTED]]])])
        cursor[LISTED] = 0

    while stack.refill() or state.position < len(initial):
        if not stack.height:
            root = initial[state.position, None]
            stack.rows[:1], stack.height, state.position = (
                with_value(root, table.indices(root)),
                1,
                state.position + 1,
            )
        stack.make_room(machine)
        cursor[HEIGHT] = stack.height
        marked = table.native(), state.marks.write()
        _checked(
            kernels.list_in_post_order(
                *expander.native, *marked, stack.rows, stack.room, listed, len(listed), cursor
            )
        )
        stack.height, state.visited = int(cursor[HEIGHT]), int(cursor[VISITED])
        if cursor[LISTED] == len(listed):
            flush()
        machine.meter.reached(state.visited)
        step.safe_point(flush)
    flush()
    if state.visited != table.count:
        raise InternalError(f"depth-first search found {state.visited} states, not {table.count}")
    return state.post_order


def _second_search(step: Step, model: Model, table: PerfectHash, post_order: Run) -> Words | None:
    machine, state = step.machine, step.state(lambda: _start(step, model, table))
    stack, expander, cursor = state.stack, Expander(machine, model), np.zeros(4, np.int64)
    batches = post_order.stretches(state.position, machine.plan.chunk_rows(model.width))
    seeds = state.seed[:0]
    while stack.refill() or state.position < post_order.count:
        if not len(seeds):
            seeds = next(batches, seeds)
        stack.make_room(machine)
        cursor[[HEIGHT, SEED]] = stack.height, 0
        marked, below = (table.native(), state.marks.write()), bool(stack.spilled)
        status = kernels.seek_cycles(
            *expander.native, *marked, stack.rows, stack.room, seeds, len(seeds), state.seed, below, cursor
        )
        if _checked(status) == CYCLE:
            return state.seed
        stack.height, state.position, seeds = (
            int(cursor[HEIGHT]),
            state.position + int(cursor[SEED]),
            seeds[cursor[SEED] :],
        )
        machine.meter.reached(state.position)
        step.safe_point()
    return None

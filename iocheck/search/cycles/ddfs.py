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
from iocheck.extmem.runs.sink import joined, run_of
from iocheck.extmem.runs.stack import Stack
from iocheck.extmem.runs.streams import with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.native.records import as_words
from iocheck.search.cycles import marks_kernels as kernels
from iocheck.search.cycles.marks_kernels import CURSOR, CYCLE, FAULT, Cursor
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


def _start(stage: Stage, model: Model, table: PerfectHash) -> DepthFirst:
    marks = Table(np.zeros(mark_bytes(table.count) // 8, np.int64))
    stack = Stack.empty(stage.machine, model.width + 1, model.successors.page_rows + 2)
    return DepthFirst(
        marks, stack, Run(stage.machine, Shape(model.width)), np.zeros((1, model.width), np.int64)
    )


def _checked(status: int) -> int:
    if status == FAULT:
        raise InternalError("a state failed when it was expanded a second time")
    return status


def double_dfs(stage: Stage, model: Model, table: PerfectHash) -> Words | None:
    """An accepting state on a cycle, if there is one. `table` must hold every reachable state."""
    with stage.machine.meter.phase("first-dfs", table.count):
        seeds = stage.call("first", _first_search, model, table)
    with stage.machine.meter.phase("second-dfs", seeds.count):
        return stage.call("second", _second_search, model.cycle_view(), table, seeds)


def _first_search(stage: Stage, model: Model, table: PerfectHash) -> Run:
    machine = stage.machine
    state = stage.state(lambda: _start(stage, model, table))
    stack = state.stack
    expander = Expander(machine, model)
    initial = model.successors.initial()
    listed = np.empty((machine.plan.chunk_rows(model.width), model.width), np.int64)
    cursor = as_words(Cursor(visited=state.visited))

    def flush() -> None:
        output = Output(state.post_order.shape, True, state.post_order.file)
        state.post_order = joined(
            state.post_order, [run_of(machine, output, [listed[: cursor[CURSOR.listed]]])]
        )
        cursor[CURSOR.listed] = 0

    while stack.refill() or state.position < len(initial):
        if not stack.height:
            root = initial[state.position, None]
            stack.rows[:1] = with_value(root, table.indices(root))
            stack.height = 1
            state.position += 1
        stack.make_room(machine)
        cursor[CURSOR.height] = stack.height
        marked = table.native(), state.marks.write()
        _checked(
            kernels.list_in_post_order(
                *expander.native, *marked, stack.rows, stack.room, listed, len(listed), cursor
            )
        )
        stack.height = int(cursor[CURSOR.height])
        state.visited = int(cursor[CURSOR.visited])
        if cursor[CURSOR.listed] == len(listed):
            flush()
        machine.meter.reached(state.visited)
        stage.safe_point(flush)
    flush()
    if state.visited != table.count:
        raise InternalError(f"depth-first search found {state.visited} states, not {table.count}")
    return state.post_order


def _second_search(stage: Stage, model: Model, table: PerfectHash, post_order: Run) -> Words | None:
    machine = stage.machine
    state = stage.state(lambda: _start(stage, model, table))
    stack = state.stack
    expander = Expander(machine, model)
    cursor = as_words(Cursor())
    batches = post_order.stretches(state.position, machine.plan.chunk_rows(model.width))
    seeds = state.seed[:0]
    while stack.refill() or state.position < post_order.count:
        if not len(seeds):
            seeds = next(batches, seeds)
        stack.make_room(machine)
        cursor[:] = Cursor(height=stack.height)
        marked = (table.native(), state.marks.write())
        below = bool(stack.spilled)
        status = kernels.seek_cycles(
            *expander.native, *marked, stack.rows, stack.room, seeds, len(seeds), state.seed, below, cursor
        )
        if _checked(status) == CYCLE:
            return state.seed
        stack.height = int(cursor[CURSOR.height])
        state.position += int(cursor[CURSOR.seed])
        seeds = seeds[cursor[CURSOR.seed] :]
        machine.meter.reached(state.position)
        stage.safe_point()
    return None

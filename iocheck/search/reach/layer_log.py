"""The breadth-first layers on disk, from which shortest paths are read without parent pointers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.runs.run import Piece, Run, Shape, agreed
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sink import joined
from iocheck.extmem.runs.streams import keys_of, members
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.reach import expansion_kernels as kernels
from iocheck.search.reach.expander import Expander

_NOWHERE = 1 << 62


class Logged(NamedTuple):
    """Keys, and the depth of each."""

    keys: Words
    depths: Words


class LogRun(NamedTuple):
    """A run of the log, and the epoch of its keys."""

    epoch: int
    run: Run


class LogBlock(NamedTuple):
    part: LogRun
    piece: Piece

    @property
    def first_depth(self) -> int:
        return self.piece.first[-1]

    def read(self, model: Model) -> Logged:
        rows = self.part.run.rows_of(self.piece)
        return Logged(model.recode(keys_of(rows, rows.shape[1] - 1), self.part.epoch), rows[:, -1].copy())


@stored("LayerLog")
@dataclass
class LayerLog:
    """Rows of a key and its depth, in order of depth, in one run for each epoch of the keys.

    A layer is logged before it is merged, so it may repeat older states. They do no harm:
    a state at depth d has no parent at a true depth below d - 1.
    """

    epochs: list[int] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)

    @property
    def parts(self) -> list[LogRun]:
        return list(map(LogRun, self.epochs, self.runs))

    def output(self, model: Model) -> Output:
        file = self.runs[-1].file if self.epochs[-1:] == [model.epoch] else None
        return Output(Shape(model.width, MAX), on_disk=True, file=file)

    def extend(self, model: Model, rows: Run) -> None:
        if self.epochs[-1:] == [model.epoch]:
            self.runs[-1:] = agreed(rows.machine, [joined(self.runs[-1], [rows])])
        elif rows.count:
            self.epochs.append(model.epoch)
            self.runs.append(rows)

    def forwards(self) -> Iterator[LogBlock]:
        return (LogBlock(part, piece) for part in self.parts for piece in part.run.leaves([]))

    def backwards(self) -> Iterator[LogBlock]:
        return (
            LogBlock(part, piece) for part in reversed(self.parts) for piece in part.run.leaves_backwards()
        )


class Shallowest(NamedTuple):
    """A checkpoint holds it as a list, so callers make it anew from what `Stage.call` gives."""

    key: Words
    depth: int


@stored("Scan")
@dataclass
class LogCursor:
    """The first `blocks` blocks of the log are done with."""

    blocks: int = 0


def shallowest(stage: Stage, model: Model, log: LayerLog, marks: Callable[[Words], Words]) -> Shallowest:
    """A state of least depth among those that `marks` gives a mark."""
    state = stage.state(LogCursor)
    peers = stage.machine.peers
    done = 0
    blocks = itertools.islice(log.forwards(), state.blocks, None)
    none = np.empty((0, model.width), np.int64)
    found = Shallowest(none, _NOWHERE)
    least = _NOWHERE
    is_busy = True
    while True:
        block = next(blocks, None) if is_busy else None
        if block is None or block.first_depth >= least:
            is_busy = False
        else:
            keys, depths = block.read(model)
            if len(hits := np.flatnonzero(marks(keys))):
                found = Shallowest(keys[hits[:1]], int(depths[hits[0]]))
                is_busy = False
            else:
                state.blocks += 1
                done += len(keys)
                stage.machine.meter.reached(done, f"looking in layer {depths[-1]:,}")
        found_at, busy = peers.all_gather(found.depth, is_busy)
        least = min(found_at)
        if not any(busy):
            break
        stage.safe_point()
    if least == _NOWHERE:
        raise InternalError("a visited state is in no layer")
    return Shallowest(peers.first_rows(found.key if found.depth == least else none), least)


@stored("WalkBack")
@dataclass
class WalkBack:
    """`path` is known from `depth` on, and the last `blocks` blocks of the log are done with."""

    path: Words
    depth: int
    blocks: int = 0


def path_to(stage: Stage, model: Model, log: LayerLog, goal: Words, depth: int | None = None) -> Words:
    """A shortest path from the first layer to `goal`, whose depth may be known. I/O: two scans at most."""
    if depth is None:
        found = stage.call("depth", shallowest, model, log, lambda keys: (keys == goal).all(axis=1))
        depth = Shallowest._make(found).depth
    # The keys, their copy in a lasso, and for each a reference to its transitions.
    stage.machine.set_aside(f"a trace of {depth:,} steps", (depth + 1) * (2 * goal.nbytes + 16))
    state = stage.state(lambda: WalkBack(np.repeat(goal, depth + 1, axis=0), depth))
    expander = Expander(stage.machine, model)
    peers = stage.machine.peers
    done = 0
    blocks = itertools.islice(log.backwards(), state.blocks, None)
    block = next(blocks, None)
    logged = None
    while state.depth:
        reached = before = state.depth
        if block and block.first_depth < before:
            keys, depths = logged = logged or block.read(model)
            above = int(depths.searchsorted(before))
            reached = kernels.walk_back(*expander.native, keys, depths, above, state.path, before)
        # A parent may be at any rank, and the one that has come furthest tells the others.
        (all_reached,) = peers.all_gather(reached)
        state.depth = min(all_reached)
        is_mine = all_reached.index(state.depth) == peers.rank
        if state.depth < before:
            stretch = state.path[state.depth : before]
            stretch[:] = peers.first_rows(stretch if is_mine else stretch[:0])
        # A block that has just failed to give a parent is done with, unless it reaches further back.
        is_tried = is_mine or state.depth == before
        deepest_wanted = state.depth - 2 if is_tried else state.depth - 1
        is_spent = block is not None and block.first_depth > deepest_wanted
        if block and is_spent:
            state.blocks += 1
            done += block.piece.count
            block = next(blocks, None)
            logged = None
        stage.machine.meter.reached(done, f"{depth - state.depth:,} of {depth:,} steps")
        if not stage.safe_point(is_busy=is_spent) and state.depth == before:
            raise InternalError("a state has no parent in the layer before it")
    return state.path


def shortened(
    stage: Stage, name: str, model: Model, log: LayerLog, visited: Sequence[Run], path: Words
) -> Words:
    """A path from an initial state, with a shortest way to the last of its states that has been visited."""
    known = int(np.flatnonzero(stage.machine.peers.sum(members(visited, path)))[-1])
    head = stage.call(name, path_to, model, log, path[known, None])
    return np.concatenate([head, path[known + 1 :]])

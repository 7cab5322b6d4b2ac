"""The breadth-first layers on disk, from which shortest paths are read without parent pointers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.runs.run import Piece, Run, Shape, agreed
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sink import Output, joined
from iocheck.extmem.runs.streams import keys_of
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import Model
from iocheck.search.reach import expansion_kernels as kernels
from iocheck.search.reach.expander import Expander

_NOWHERE = 1 << 62


@stored("LayerLog")
@dataclass
class LayerLog:
    """Rows of a key and its depth, in order of depth, in one run for each epoch of the keys.

    A layer is logged before it is merged, so it may repeat older states. They do no harm:
    a state at depth d has no parent at a true depth below d - 1.
    """

    epochs: list[int] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)

    def output(self, model: Model) -> Output:
        file = self.runs[-1].file if self.epochs[-1:] == [model.epoch] else None
        return Output(Shape(model.width, MAX), on_disk=True, file=file)

    def extend(self, model: Model, rows: Run) -> None:
        if self.epochs[-1:] == [model.epoch]:
            self.runs[-1:] = agreed(rows.machine, [joined(self.runs[-1], [rows])])
        elif rows.count:
            self.epochs.append(model.epoch)
            self.runs.append(rows)

    def forwards(self, model: Model, skip: int = 0) -> Iterator[tuple[Words, Words]]:
        """The keys and depths of each block after the first `skip`."""
        for epoch, run in zip(self.epochs, self.runs, strict=True):
            for piece in run.leaves([]):
                if (skip := skip - 1) < 0:
                    yield _columns(model, epoch, run.rows_of(piece))

    def backwards(self) -> Iterator[tuple[int, Run, Piece]]:
        """Each block, with its epoch and run."""
        for epoch, run in reversed(list(zip(self.epochs, self.runs, strict=True))):
            yield from ((epoch, run, piece) for piece in run.leaves_backwards())


def _columns(model: Model, epoch: int, rows: Words) -> tuple[Words, Words]:
    return model.recode(keys_of(rows, rows.shape[1] - 1), epoch), rows[:, -1].copy()


@stored("Scan")
@dataclass
class Scan:
    blocks: int = 0


def shallowest(
    stage: Stage, model: Model, log: LayerLog, marks: Callable[[Words], Words]
) -> tuple[Words, int]:
    """A state of least depth among those that `marks` gives a mark, and that depth."""
    state = stage.state(Scan)
    peers = stage.machine.peers
    done = 0
    blocks = log.forwards(model, state.blocks)
    found = np.empty((0, model.width), np.int64)
    least = _NOWHERE
    depth = _NOWHERE
    is_busy = True
    while True:
        if is_busy := is_busy and (block := next(blocks, None)) is not None and block[1][0] < least:
            keys, depths = block
            if len(hits := np.flatnonzero(marks(keys))):
                found = keys[hits[:1]]
                depth = int(depths[hits[0]])
                is_busy = False
            else:
                state.blocks += 1
                stage.machine.meter.reached(done := done + len(keys), f"looking in layer {depths[-1]:,}")
        found_at, busy = peers.all_gather(depth, is_busy)
        least = min(found_at)
        if not any(busy):
            break
        stage.safe_point()
    if least == _NOWHERE:
        raise InternalError("a visited state is in no layer")
    return peers.first_rows(found[: int(depth == least)]), least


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
        _, depth = stage.call("depth", shallowest, model, log, lambda keys: (keys == goal).all(axis=1))
    # The keys, their copy in a lasso, and for each a reference to its transitions.
    stage.machine.set_aside(f"a trace of {depth:,} steps", (depth + 1) * (2 * goal.nbytes + 16))
    state = stage.state(lambda: WalkBack(np.repeat(goal, depth + 1, axis=0), depth))
    expander = Expander(stage.machine, model)
    peers = stage.machine.peers
    done = 0
    blocks = itertools.islice(log.backwards(), state.blocks, None)
    block = next(blocks, None)
    columns = None
    while state.depth:
        reached = before = state.depth
        if block and block[2].first[-1] < before:
            epoch, run, piece = block
            keys, depths = columns = columns or _columns(model, epoch, run.rows_of(piece))
            above = int(depths.searchsorted(before))
            reached = kernels.walk_back(*expander.native, keys, depths, above, state.path, before)
        # A parent may be at any rank, and the one that has come furthest tells the others.
        (all_reached,) = peers.all_gather(reached)
        state.depth = min(all_reached)
        is_mine = all_reached.index(state.depth) == peers.rank
        if state.depth < before:
            stretch = state.path[state.depth : before]
            stretch[:] = peers.first_rows(stretch if is_mine else stretch[:0])
        is_tried = is_mine or state.depth == before
        if is_spent := block is not None and block[2].first[-1] >= state.depth - is_tried:
            state.blocks = state.blocks + 1
            done = done + block[2].count
            block = next(blocks, None)
            columns = None
        stage.machine.meter.reached(done, f"{depth - state.depth:,} of {depth:,} steps")
        if not stage.safe_point(is_busy=is_spent) and state.depth == before:
            raise InternalError("a state has no parent in the layer before it")
    return state.path

"""Keeping a collection of runs short, by merging the small ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Run
from iocheck.extmem.runs.set_kernels import SET
from iocheck.extmem.runs.sifting import sifted
from iocheck.extmem.runs.sweeper import Sets
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored


@stored("Compaction", OnMove.KEEP)
@dataclass
class Compaction:
    """`merging` is the number of runs, the last ones, whose merge is under way."""

    runs: list[Run]
    merging: int = 0


class Merging(NamedTuple):
    """How many runs a pass takes, if not the plan's usual number. Brief runs keep `tag_bits` of their tags."""

    fan_in: int = 0
    is_brief: bool = False
    tag_bits: int = 0

    def most(self, machine: Machine) -> int:
        return self.fan_in or machine.plan.fan_in


USUAL = Merging()


def _united(stage: Stage, runs: Sequence[Run], output: Output, tag_bits: int) -> Run:
    if output.shape.combine == SET:
        return sifted(stage, Sets(runs, tag_bits=tag_bits), [output]).runs[0]
    return transform(stage, runs, output, lambda rows: rows)


def _merge_while_chosen(
    stage: Stage,
    runs: Sequence[Run],
    choose: Callable[[list[Run]], int],
    output: Output | None,
    merging: Merging = USUAL,
) -> list[Run]:
    state = stage.state(lambda: Compaction([run for run in runs if run.count]))
    if state.merging > merging.most(stage.machine):
        # A process with more memory began it.
        state.merging = 0
        stage.advance()
    while True:
        if not state.merging:
            state.runs.sort(key=lambda run: -run.count)
            state.merging = min(choose(state.runs), merging.most(stage.machine))
            if not state.merging:
                return state.runs
        shape = state.runs[0].shape
        into = output or Output(shape, brief=merging.is_brief)
        union = stage.call("merge", _united, state.runs[-state.merging :], into, merging.tag_bits)
        state.runs[-state.merging :] = [union] if union.count else []
        state.merging = 0
        stage.advance()


def compact(
    stage: Stage,
    runs: Sequence[Run],
    ratio: int,
    output: Output | None = None,
    worth: float = math.inf,
    merging: Merging = USUAL,
) -> list[Run]:
    """Merge until no run has `ratio` times its rows in smaller runs, or twice that if they are more than `worth`.

    That leaves O(ratio log n) runs, and rewrites a row O(log n / log ratio) times in its life.
    """

    def choose(runs: list[Run]) -> int:
        smaller = 0
        chosen = 0
        for number, run in enumerate(reversed(runs), 1):
            if smaller >= ratio * run.count * (1 if smaller + run.count <= worth else 2):
                chosen = number
            smaller += run.count
        return chosen

    return _merge_while_chosen(stage, runs, choose, output, merging)


def reduce_to(
    stage: Stage,
    runs: Sequence[Run],
    most: int | None = None,
    on_disk: bool = False,
    merging: Merging = USUAL,
) -> list[Run]:
    """Merge until at most `most` runs are left: by default, as many as one pass can merge."""
    limit = most or merging.most(stage.machine)
    output = Output(runs[0].shape, on_disk=True) if runs and on_disk else None
    return _merge_while_chosen(
        stage, runs, lambda runs: len(runs) - limit + 1 if len(runs) > limit else 0, output, merging
    )


def to_disk(stage: Stage, runs: Sequence[Run], output: Output) -> list[Run]:
    """Merge the runs that have rows in RAM, and any smaller ones, into an output on disk."""

    def choose(runs: list[Run]) -> int:
        held = [not run.is_on_disk for run in runs]
        return stage.machine.peers.most(len(runs) - held.index(True) if any(held) else 0)

    return _merge_while_chosen(stage, runs, choose, output)

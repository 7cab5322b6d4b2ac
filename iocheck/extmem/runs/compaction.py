"""Keeping a collection of runs short, by merging the small ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from iocheck.extmem.runs.passes import transform, united_briefly
from iocheck.extmem.runs.run import Run
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored


@stored("Compaction", OnMove.KEEP)
@dataclass
class Compaction:
    """`merging` is the number of runs, the last ones, whose merge is under way."""

    runs: list[Run]
    merging: int = 0


def _merge_while_chosen(
    stage: Stage,
    runs: Sequence[Run],
    choose: Callable[[list[Run]], int],
    output: Output | None,
    tag_bits: int = 0,
) -> list[Run]:
    state = stage.state(lambda: Compaction([run for run in runs if run.count]))
    while True:
        if not state.merging:
            state.runs.sort(key=lambda run: -run.count)
            state.merging = min(choose(state.runs), stage.machine.plan.fan_in)
            if not state.merging:
                return state.runs
        into = output or Output(state.runs[0].shape)
        chosen = state.runs[-state.merging :]
        if tag_bits:
            union = stage.call("merge", united_briefly, chosen, tag_bits)
        else:
            union = stage.call("merge", transform, chosen, into, lambda rows: rows)
        state.runs[-state.merging :] = [union] if union.count else []
        state.merging = 0
        stage.advance()


def compact(
    stage: Stage,
    runs: Sequence[Run],
    ratio: int,
    output: Output | None = None,
    worth: float = math.inf,
    tag_bits: int = 0,
) -> list[Run]:
    """Merge until no run has `ratio` times its rows in smaller runs, or twice that if they are more than `worth`.

    That leaves O(ratio log n) runs, and rewrites a row O(log n / log ratio) times in its life.
    With `tag_bits` the runs are brief, and keep their tags.
    """

    def choose(runs: list[Run]) -> int:
        smaller = 0
        chosen = 0
        for number, run in enumerate(reversed(runs), 1):
            if smaller >= ratio * run.count * (1 if smaller + run.count <= worth else 2):
                chosen = number
            smaller += run.count
        return chosen

    return _merge_while_chosen(stage, runs, choose, output, tag_bits)


def reduce_to(
    stage: Stage, runs: Sequence[Run], most: int | None = None, on_disk: bool = False, tag_bits: int = 0
) -> list[Run]:
    """Merge until at most `most` runs are left: by default, as many as one pass can merge."""
    limit = most or stage.machine.plan.fan_in
    output = Output(runs[0].shape, on_disk) if runs else None
    return _merge_while_chosen(
        stage, runs, lambda runs: len(runs) - limit + 1 if len(runs) > limit else 0, output, tag_bits
    )


def to_disk(stage: Stage, runs: Sequence[Run], output: Output) -> list[Run]:
    """Merge the runs that have rows in RAM, and any smaller ones, into an output on disk."""

    def choose(runs: list[Run]) -> int:
        held = [not run.is_on_disk for run in runs]
        return stage.machine.peers.most(len(runs) - held.index(True) if any(held) else 0)

    return _merge_while_chosen(stage, runs, choose, output)

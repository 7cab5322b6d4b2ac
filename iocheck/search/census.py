"""What the visited states say of a model: how often its transitions fire, and which propositions ever change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iocheck import tuning
from iocheck.extmem.counts import added, over_ranks
from iocheck.extmem.runs.passes import counting_sweep
from iocheck.extmem.runs.run import Run, Span, total
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.model import SEEN_BOTH, SEEN_FALSE, SEEN_TRUE, Model, Propositions, StepCounts
from iocheck.search.reach.expander import Expander


def count_firings(stage: Stage, model: Model, states: Sequence[Run]) -> Words:
    """For a search that did not count them on its way. I/O: scan(|V|)."""
    zero = StepCounts(fired=[0] * model.tally_count)

    def task(span: Span) -> StepCounts:
        expander = Expander(stage.machine, model)
        counts = zero
        for keys in (keys for run in states for keys in run.chunks(span)):
            counts = added(counts, expander.count(keys))
        return counts

    stage.machine.meter.next_pass_covers(total(states))
    return np.array(
        counting_sweep(stage, states, model.successors.effort, [], task, zero).counts.fired, np.int64
    )


@stored("Sightings")
@dataclass
class Sightings:
    """For each proposition, a number that is not 0 if it has been false, and one if it has been true."""

    false: list[int]
    true: list[int]

    @classmethod
    def of(cls, seen: Words) -> Sightings:
        return cls((seen & SEEN_FALSE).tolist(), (seen & SEEN_TRUE).tolist())

    @property
    def seen(self) -> Words:
        return np.where(self.false, SEEN_FALSE, 0) + np.where(self.true, SEEN_TRUE, 0)


def proposition_values(stage: Stage, propositions: Propositions, states: Sequence[Run]) -> list[int]:
    """For each proposition, which of `SEEN_FALSE` and `SEEN_TRUE` hold.

    I/O: none if the keys in the runs' indexes show both for all, and otherwise a scan as far as is needed.
    """
    seen = np.zeros(propositions.count, np.int64)

    def task(span: Span) -> Sightings:
        own = seen.copy()
        chunks = (keys for run in states for keys in run.chunks(span))
        while (own != SEEN_BOTH).any() and (keys := next(chunks, None)) is not None:
            propositions.observe(keys, own)
        # If another worker's update is lost here, its counts still have it.
        seen[:] |= own
        return Sightings.of(own)

    ends = [key for run in states for piece in run.pieces for key in (piece.first, piece.last)]
    propositions.observe(np.array(ends, np.int64), seen)
    seen |= over_ranks(stage.machine.peers, Sightings.of(seen)).seen
    if (seen != SEEN_BOTH).any():
        with stage.machine.meter.phase("vacuity", total(states)):
            stage.machine.meter.next_pass_covers(total(states))
            seen |= counting_sweep(
                stage, states, tuning.costs.OBSERVE, [], task, Sightings.of(seen)
            ).counts.seen
    return seen.tolist()

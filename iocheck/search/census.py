"""What the visited states say of a model: how often its transitions fire, and which propositions ever change."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iocheck.extmem.runs.passes import added, sweep
from iocheck.extmem.runs.run import Run, Span, total
from iocheck.extmem.steps import Step
from iocheck.native.jit import Words
from iocheck.search.model import SEEN_BOTH, SEEN_FALSE, SEEN_TRUE, Model, tally_count
from iocheck.search.reach.expander import Expander

_OBSERVING_COST = 15


def count_firings(step: Step, model: Model, states: Sequence[Run]) -> Words:
    """For a search that did not count them on its way. I/O: scan(|V|)."""

    def task(span: Span) -> list[int]:
        expander, counts = Expander(step.machine, model), [0] * (2 + tally_count(model))
        for keys in (keys for run in states for keys in run.chunks(span)):
            counts = added(counts, expander.count(keys))
        return counts[2:]

    step.machine.meter.next_pass_covers(total(states))
    return np.array(sweep(step, states, model.effort, [], task).counts, np.int64)


def proposition_values(step: Step, model: Model, states: Sequence[Run]) -> list[int]:
    """For each proposition, which of `SEEN_FALSE` and `SEEN_TRUE` hold.

    I/O: none if the keys in the runs' indexes show both for all, and otherwise a scan as far as is needed.
    """
    seen, marks = np.zeros(model.propositions, np.int64), np.array([SEEN_FALSE, SEEN_TRUE])

    def as_counts(values: Words) -> list[int]:
        return (values[:, None] & marks).ravel().tolist()

    def add(counts: list[int]) -> None:
        seen[:] |= (np.reshape(counts, (-1, 2)) != 0) @ marks

    def task(span: Span) -> list[int]:
        own = seen.copy()
        chunks = (keys for run in states for keys in run.chunks(span))
        while (own != SEEN_BOTH).any() and (keys := next(chunks, None)) is not None:
            model.observe(keys, own)
        # If another worker's update is lost here, its counts still have it.
        seen[:] |= own
        return as_counts(own)

    ends = [key for run in states for piece in run.pieces for key in (piece.first, piece.last)]
    model.observe(np.array(ends, np.int64), seen)
    add(step.machine.peers.sum(as_counts(seen)))
    if (seen != SEEN_BOTH).any():
        with step.machine.meter.phase("vacuity", total(states)):
            step.machine.meter.next_pass_covers(total(states))
            add(sweep(step, states, _OBSERVING_COST, [], task).counts)
    return seen.tolist()

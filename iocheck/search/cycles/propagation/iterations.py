"""Propagating values to a fixed point, in sorted iterations.

Invariant: each state that has risen has offered its value to its successors, or is in the frontier. A state
that the table lacks takes no offer, which keeps the values inside a region.

I/O of an iteration: sort(offers), the blocks of the table that they touch, and O(log V) rewrites of each rise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs.compaction import compact
from iocheck.extmem.runs.passes import sweep
from iocheck.extmem.runs.run import Key, Run, Shape, Span, total
from iocheck.extmem.runs.sink import Sink
from iocheck.extmem.runs.streams import Lookup, merged
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.propagation import kernels
from iocheck.search.model import Model
from iocheck.search.reach.expansion import expand

_NO_CLASSES = 63


class OfferPolicy(NamedTuple):
    """An offer must have the bits from `class_shift` up that the state has, and exceed its value with `slack` set.

    `arrive` changes the rows of states that rise in place, and `offers` makes from those the rows that they offer.
    """

    arrive: Callable[[Words], None] | None = None
    offers: Callable[[Words], Words] | None = None
    class_shift: int = _NO_CLASSES
    slack: int = 0


@stored("Waves", local_fields=["noted"])
@dataclass
class Propagation:
    """A state's value is its greatest in `settled` and `risen`. The frontier's are still to be offered.

    `noted` is for the keys that a policy wants to remember.
    """

    settled: list[Run]
    frontier: Run
    risen: list[Run] = field(default_factory=list)
    noted: list[Key] = field(default_factory=list)
    count: int = 0
    edges: int = 0
    done: int = 0


def hashes(rows: Words, width: int, seed: int, bits: int) -> Words:
    """Of the keys with which the rows begin. None is 0."""
    out = np.empty(len(rows), np.int64)
    kernels.hash_keys(rows, len(rows), width, rows.shape[1], seed, bits, out)
    return out


def iterate(stage: Stage, model: Model, propagation: Propagation, policy: OfferPolicy, detail: str) -> None:
    """It changes `propagation` at its very end, and then the caller must `advance`."""
    machine = stage.machine
    shape = propagation.frontier.shape
    width = model.width
    # The greatest offer may be of the wrong class, so with classes all are kept.
    kept = shape if policy.class_shift == _NO_CLASSES else Shape(width + 1)
    table = [*propagation.settled, *propagation.risen]

    def take(span: Span, risen: Sink, frontier: Sink | None = None) -> None:
        for rows in filter(len, _rises(found.runs, span, table, policy)):
            if policy.arrive:
                policy.arrive(rows)
            risen.push(rows)
            if frontier and policy.offers:
                frontier.push(policy.offers(rows))

    machine.meter.next_pass_covers(propagation.frontier.count)
    found = stage.call("expand", expand, model, [propagation.frontier], kept)
    work = tuning.costs.OFFER * total(found.runs) + tuning.costs.TABLE_ROW * total(table)
    cost = min(work // propagation.frontier.count, tuning.costs.MOST_ITERATION_PER_KEY)
    made = stage.call(
        "take", sweep, [propagation.frontier], cost, [Output(shape)] * (2 if policy.offers else 1), take
    ).runs
    propagation.risen = stage.call("compact", compact, [*propagation.risen, made[0]], 2)
    propagation.done += propagation.frontier.count
    propagation.frontier = made[-1]
    propagation.count += 1
    propagation.edges = propagation.edges + found.counts.transitions + tuning.cycles.ITERATION_EDGES
    machine.meter.add_layers(propagation.count, [propagation.frontier.count], [found.counts.transitions])
    machine.meter.count_merge(1)
    machine.meter.reached(propagation.done, detail)


def _rises(offered: Sequence[Run], span: Span, table: Sequence[Run], policy: OfferPolicy) -> Iterator[Words]:
    """The states in the span that take an offer, each with its best."""
    width = table[0].shape.key_width
    lookup = Lookup(table)
    padding = [0] * (offered[0].shape.key_width - width) if offered else []
    held = np.empty((0, width + 1), np.int64)
    for offers in merged(offered, Span(span.low and span.low + padding, span.high and span.high + padding)):
        keys = np.empty((len(offers), width), np.int64)
        out = np.empty((1 + len(offers), width + 1), np.int64)
        values = lookup.values(keys[: kernels.offered_keys(offers, len(offers), width, keys)])
        if count := kernels.rises(
            offers, len(offers), width, values, policy.class_shift, policy.slack, out[1:]
        ):
            # A state's offers may go on in the next chunk, so the last row waits.
            is_kept = len(held) and (held[0, :width] != out[1, :width]).any()
            out[: len(held)] = held
            held = out[count : count + 1].copy()
            yield out[0 if is_kept else 1 : count]
    yield held

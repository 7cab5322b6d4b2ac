"""Spreading values to a fixed point, in sorted waves.

Invariant: each state that has risen has offered its value to its successors, or is in the frontier. A state
that the table lacks takes no offer, which keeps the values inside a region.

I/O of a wave: sort(offers), the blocks of the table that they touch, and O(log V) rewrites of each rise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from iocheck.extmem.runs.compaction import tidy
from iocheck.extmem.runs.passes import sweep
from iocheck.extmem.runs.run import Key, Run, Shape, Span, total
from iocheck.extmem.runs.sink import Output, Sink
from iocheck.extmem.runs.streams import Prober, merged
from iocheck.extmem.steps import Step
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.spreading import kernels
from iocheck.search.model import Model
from iocheck.search.reach.expansion import expand

# What even the smallest wave takes, counted in edges.
_WAVE_EDGES = 10_000
_NO_CLASSES = 63


class Rule(NamedTuple):
    """An offer must have the bits from `class_shift` up that the state has, and exceed its value with `slack` set.

    `arrive` changes the rows of states that rise in place, and `offers` makes from those the rows that they offer.
    """

    arrive: Callable[[Words], None] | None = None
    offers: Callable[[Words], Words] | None = None
    class_shift: int = _NO_CLASSES
    slack: int = 0


@stored("Waves")
@dataclass
class Waves:
    """A state's value is its greatest in `settled` and `risen`. The frontier's are still to be offered.

    `noted` is for the keys that a rule wants to remember.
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


def next_wave(step: Step, model: Model, waves: Waves, rule: Rule, detail: str) -> None:
    """It changes `waves` at its very end, and then the caller must `advance`."""
    machine, shape, width = step.machine, waves.frontier.shape, model.width
    # The greatest offer may be of the wrong class, so with classes all are kept.
    kept = shape if rule.class_shift == _NO_CLASSES else Shape(width + 1)
    table = [*waves.settled, *waves.risen]

    def take(span: Span, risen: Sink, frontier: Sink | None = None) -> None:
        for rows in filter(len, _rises(found.runs, span, table, rule)):
            if rule.arrive:
                rule.arrive(rows)
            risen.push(rows)
            if frontier and rule.offers:
                frontier.push(rule.offers(rows))

    machine.meter.next_pass_covers(waves.frontier.count)
    found = step.call("expand", expand, model, [waves.frontier], kept)
    cost = min((30 * total(found.runs) + 3 * total(table)) // waves.frontier.count, 50_000)
    made = step.call(
        "take", sweep, [waves.frontier], cost, [Output(shape)] * (2 if rule.offers else 1), take
    ).runs
    waves.risen = step.call("tidy", tidy, [*waves.risen, made[0]], 2)
    waves.done, waves.frontier = waves.done + waves.frontier.count, made[-1]
    waves.count, waves.edges = waves.count + 1, waves.edges + found.transitions + _WAVE_EDGES
    machine.meter.add_layers(waves.count, [waves.frontier.count], [found.transitions])
    machine.meter.count_merge(1)
    machine.meter.reached(waves.done, detail)


def _rises(offered: Sequence[Run], span: Span, table: Sequence[Run], rule: Rule) -> Iterator[Words]:
    """The states in the span that take an offer, each with its best."""
    width, prober = table[0].shape.key_width, Prober(table)
    padding = [0] * (offered[0].shape.key_width - width) if offered else []
    held = np.empty((0, width + 1), np.int64)
    for offers in merged(offered, Span(span.low and span.low + padding, span.high and span.high + padding)):
        keys, out = np.empty((len(offers), width), np.int64), np.empty((1 + len(offers), width + 1), np.int64)
        values = prober.values(keys[: kernels.offered_keys(offers, len(offers), width, keys)])
        if count := kernels.rises(offers, len(offers), width, values, rule.class_shift, rule.slack, out[1:]):
            # A state's offers may go on in the next chunk, so the last row waits.
            is_kept = len(held) and (held[0, :width] != out[1, :width]).any()
            out[: len(held)], held = held, out[count : count + 1].copy()
            yield out[0 if is_kept else 1 : count]
    yield held

"""The steps that an asynchronous system can take, what each reads and writes, and so which of them commute.

Two independent steps cannot enable or disable each other, and lead to the same state in either order.
"""

from __future__ import annotations

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

from iocheck.dve.system import Channel, Constant, Element, Expression, System, Transition, Variable, parts

# A transition that acts alone, or a sender and a receiver.
Joint = tuple[Transition, ...]
# The bit for whether any process is committed. Slot n has bit n + 1.
_COMMITMENT = 1


class Footprint(NamedTuple):
    """Two sets of bits. A computed index counts as its whole array."""

    reads: int = 0
    writes: int = 0

    def is_independent_of(self, other: Footprint) -> bool:
        return not (self.writes & (other.reads | other.writes) or self.reads & other.writes)


def joint_steps(system: System) -> Iterator[Joint]:
    """In the order of their last process."""
    transitions = [t for process in system.processes for t in process.transitions]
    earlier: dict[tuple[Channel, bool], list[Transition]] = defaultdict(list)
    for transition in transitions:
        sync = transition.sync
        if sync is None or not transition.is_rendezvous:
            yield (transition,)
            continue
        for partner in earlier[sync.channel, not sync.sends]:
            if partner.process is not transition.process:
                yield (transition, partner) if sync.sends else (partner, transition)
        earlier[sync.channel, sync.sends].append(transition)


def united(footprints: Iterable[Footprint]) -> Footprint:
    return reduce(lambda a, b: Footprint(a.reads | b.reads, a.writes | b.writes), footprints, Footprint())


def footprint(step: Joint) -> Footprint:
    return united(map(_footprint_of, step))


def watched(system: System) -> Footprint:
    """That of the property's automaton, which moves in every step. A step independent of this is invisible to it."""
    if not (automaton := system.automaton):
        return Footprint()
    return Footprint(
        _read_by(transition.guard for transition in automaton.transitions), _whole(automaton.control)
    )


def _footprint_of(transition: Transition) -> Footprint:
    sync, process = transition.sync, transition.process
    targets = [*(sync.targets if sync else ()), *(target for target, _ in transition.effects)]
    values = [*(sync.values if sync else ()), *(value for _, value in transition.effects)]
    reads = _whole(process.control) | _read_by([transition.guard, *values, *(t.subscript for t in targets)])
    writes = _union(map(_place, targets)) | _whole(process.control) * (transition.source != transition.target)
    if sync and sync.channel.length:
        writes |= _union(map(_whole, (sync.channel.length, *sync.channel.queues)))
    was, will_be = (state in process.committed for state in (transition.source, transition.target))
    return Footprint(reads | _COMMITMENT * (not was), writes | _COMMITMENT * (was != will_be))


def _union(bits: Iterable[int]) -> int:
    return reduce(operator.or_, bits, 0)


def _whole(variable: Variable) -> int:
    return 0 if variable.const else ((1 << len(variable.initial)) - 1) << variable.slot + 1


def _place(element: Element) -> int:
    variable, index = element.variable, element.subscript
    if isinstance(index, Constant) and 0 <= index.value < len(variable.initial) and not variable.const:
        return 1 << variable.slot + index.value + 1
    return _whole(variable)


def _read_by(expressions: Iterable[Expression]) -> int:
    everything = itertools.chain.from_iterable(map(parts, expressions))
    return _union(_place(part) for part in everything if isinstance(part, Element))

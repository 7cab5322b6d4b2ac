"""The steps that an asynchronous system can take, what each reads and writes, and so which of them commute.

Two independent steps cannot enable or disable each other, and lead to the same state in either order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from iocheck.bits import union
from iocheck.dve.system import (
    Chain,
    Channel,
    Constant,
    Element,
    Expression,
    Operation,
    Process,
    System,
    Transition,
    Variable,
    parts,
)

# A transition that acts alone, or a sender and a receiver.
Joint = tuple[Transition, ...]
# The bit for whether any process is committed. Slot n has bit n + 1.
_COMMITMENT = 1


class Footprint(NamedTuple):
    """`reads` and `writes` are sets of bits. A computed index counts as its whole array.

    A test of a process's state is kept apart, as a slot and a value: only entering or leaving that state changes it.
    """

    reads: int = 0
    writes: int = 0
    tests: frozenset[tuple[int, int]] = frozenset()
    changes: frozenset[tuple[int, int]] = frozenset()

    def is_independent_of(self, other: Footprint) -> bool:
        clash = self.writes & (other.reads | other.writes) or self.reads & other.writes
        return not clash and self.tests.isdisjoint(other.changes) and self.changes.isdisjoint(other.tests)


def joint_steps(system: System) -> Iterator[Joint]:
    """In the order of their last process."""
    earlier: dict[tuple[Channel, bool], list[Transition]] = defaultdict(list)
    for transition in system.transitions:
        sync = transition.sync
        if sync is None or not transition.is_rendezvous:
            yield (transition,)
            continue
        for partner in earlier[sync.channel, not sync.sends]:
            if partner.process is not transition.process:
                yield (transition, partner) if sync.sends else (partner, transition)
        earlier[sync.channel, sync.sends].append(transition)


def united(footprints: Iterable[Footprint]) -> Footprint:
    reads, writes, tests, changes = zip(Footprint(), *footprints, strict=True)
    return Footprint(union(reads), union(writes), frozenset().union(*tests), frozenset().union(*changes))


def footprint(step: Joint) -> Footprint:
    return united(map(_footprint_of, step))


def watched(system: System) -> Footprint:
    """That of the property's automaton, which moves in every step. A step independent of this is invisible to it."""
    if not (automaton := system.automaton):
        return Footprint()
    moves = _moving(automaton, range(len(automaton.states)))
    return united([_reading(transition.guard for transition in automaton.transitions), moves])


def _footprint_of(transition: Transition) -> Footprint:
    sync, process = transition.sync, transition.process
    targets = [*(sync.targets if sync else ()), *(target for target, _ in transition.effects)]
    values = [*(sync.values if sync else ()), *(value for _, value in transition.effects)]
    read = _reading([transition.guard, *values, *(target.subscript for target in targets)])
    ends = {transition.source, transition.target}
    writes = union(map(_place, targets))
    if sync and sync.channel.length:
        writes |= union(map(_whole, (sync.channel.length, *sync.channel.queues)))
    was, will_be = (state in process.committed for state in (transition.source, transition.target))
    own = Footprint(
        _whole(process.control) | _COMMITMENT * (not was), writes | _COMMITMENT * (was != will_be)
    )
    return united([read, own, _moving(process, ends) if len(ends) > 1 else Footprint()])


def _moving(process: Process, states: Iterable[int]) -> Footprint:
    changes = frozenset((process.control.slot, state) for state in states)
    return Footprint(writes=_whole(process.control), changes=changes)


def _whole(variable: Variable) -> int:
    return 0 if variable.const else ((1 << len(variable.initial)) - 1) << variable.slot + 1


def _place(element: Element) -> int:
    variable, index = element.variable, element.subscript
    if isinstance(index, Constant) and 0 <= index.value < len(variable.initial) and not variable.const:
        return 1 << variable.slot + index.value + 1
    return _whole(variable)


def _reading(expressions: Iterable[Expression]) -> Footprint:
    reads, tests = 0, set()
    for expression in expressions:
        for part in parts(expression, lambda part: _tested_state(part) is None):
            if tested := _tested_state(part):
                tests.add(tested)
            elif isinstance(part, Element):
                reads |= _place(part)
    return Footprint(reads, tests=frozenset(tests))


def _tested_state(expression: Expression) -> tuple[int, int] | None:
    match expression:
        case Chain(Element(variable), (Operation("==", Constant(state)),)) if variable.is_control:
            return variable.slot, state
    return None

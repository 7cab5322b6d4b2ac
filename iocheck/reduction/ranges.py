"""The values that each slot may have: anywhere, and for a process's locals at each of its locations."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence

from iocheck import tuning
from iocheck.core import values as sets
from iocheck.core.expressions import Constant, Element, Expression
from iocheck.core.normal_form import operands_of, slot_of
from iocheck.core.system import Step, System
from iocheck.core.values import Values
from iocheck.core.variables import Type
from iocheck.core.work import TooLarge, Work
from iocheck.reduction.execution import Execution, Ranges, at_sources


def reachable_ranges(system: System, steps: Sequence[Step], work: Work) -> Ranges:
    """Where the fixed point is too far away, they are the declared ones. Later executions spend `work`."""
    ranges = Ranges(system, Work(tuning.analyses.RANGES_WORK))
    try:
        _FixedPoint(ranges, steps).find()
    except TooLarge:
        return declared_ranges(system, work)
    ranges.work = work
    return ranges


def declared_ranges(system: System, work: Work) -> Ranges:
    """Each variable may have any value of its type, and each process may be anywhere."""
    ranges = Ranges(system, work)
    ranges.anywhere = [
        sets.between(0, own.bound - 1) if own.bound else range(own.type.low, own.type.high + 1)
        for own in ranges.variables
    ]
    for process in system.processes:
        slot = process.control.slot
        ranges.locals |= {(slot, own): {slot: frozenset([own])} for own in range(len(process.locations))}
    return ranges


def _numbers_in(condition: Expression) -> Iterator[int]:
    """Those that it computes with, or compares with."""
    inner = operands_of(condition)
    if isinstance(condition, Element) and slot_of(condition) is None:
        inner = [condition.subscript]
    for part in inner:
        if isinstance(part, Constant):
            yield part.value
        else:
            yield from _numbers_in(part)


class _FixedPoint:
    def __init__(self, ranges: Ranges, steps: Sequence[Step]) -> None:
        self._ranges = ranges
        self._steps = steps
        system = ranges.system
        numbers = {variable.length for variable in system.stored} | {0}
        for rule in system.rules:
            for condition in ranges.normal(rule).conditions:
                numbers.update(_numbers_in(condition))
        for process in system.processes:
            slots = [slot for variable in process.stored for slot in variable.slots]
            for state in system.initial_states:
                known = ranges.locals.setdefault(
                    (slots[0], state[slots[0]]), dict.fromkeys(slots, sets.NOTHING)
                )
                for slot in slots:
                    known[slot] = sets.joined(known[slot], frozenset([state[slot]]))
        # A range grows in leaps, to the numbers that guards compare with.
        self._stops = sorted({number + beside for number in numbers for beside in (-1, 0, 1)})
        # What has changed in this round: the slots, as bits, and the locations.
        self._grown = 0
        self._entered = set(ranges.locals)

    def find(self) -> None:
        ranges = self._ranges
        looked_at = [0] * len(self._steps)
        while self._grown or self._entered:
            grown = self._grown
            entered = self._entered
            self._grown = 0
            self._entered = set()
            ranges.work.spend(len(self._steps) // 4)
            for number, step in enumerate(self._steps):
                places = [(rule.process.control.slot, rule.source) for rule in step]
                is_due = looked_at[number] & grown or any(p in entered or p in self._entered for p in places)
                if is_due and (run := at_sources(ranges, step)):
                    conditions = (own for rule in step for own in ranges.normal(rule).conditions)
                    if all(map(run.assume, conditions)) and run.take(step):
                        self._record(step, run)
                    looked_at[number] = run.looked_at

    def _record(self, step: Step, run: Execution) -> None:
        ranges = self._ranges
        for slot in (*run.writes, *run.enqueued):
            old = ranges.anywhere[slot]
            ranges.anywhere[slot] = self._widened(old, run.known[slot], ranges.variables[slot].type)
            if ranges.anywhere[slot] != old:
                self._grown |= 1 << slot
        for rule in step:
            control = rule.process.control.slot
            slots = ranges.locals[control, rule.source]
            known = ranges.locals.setdefault((control, rule.target), dict.fromkeys(slots, sets.NOTHING))
            ranges.work.spend(len(slots) // 4)
            for slot, old in known.items():
                if (new := self._widened(old, run.known[slot], ranges.variables[slot].type)) != old:
                    known[slot] = new
                    self._entered.add((control, rule.target))

    def _widened(self, old: Values, more: Values, kind: Type) -> Values:
        new = old if old == more else sets.joined(old, more)
        if new == old or not (old and isinstance(new, range)):
            return new
        stops = [kind.low, *self._stops, kind.high]
        (low, high) = sets.bounds(old)
        if new[0] < low:
            low = max(kind.low, stops[bisect.bisect_right(self._stops, new[0])])
        if new[-1] > high:
            high = min(kind.high, stops[bisect.bisect_left(self._stops, new[-1]) + 1])
        return range(low, high + 1)

"""The values that each slot may have: anywhere, and for a process's locals at each of its locations."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

from iocheck.dve.independence import Joint
from iocheck.dve.system import Process, System, Type
from iocheck.ltl.normal_form import TooLarge, Work
from iocheck.reduction import values as sets
from iocheck.reduction.execution import Execution, Setting, at_sources
from iocheck.reduction.terms import parts
from iocheck.reduction.values import Values

_WORK = 600_000


def invariants(system: System, steps: Sequence[Joint], work: Work) -> Setting:
    """Where the fixed point is too far away, a variable may have any value of its type."""
    setting = Setting(system, Work(_WORK))
    try:
        _Spreading(setting, steps).run()
    except TooLarge:
        _assume_anything(setting)
    setting.work = work
    return setting


def _own_slots(process: Process) -> list[int]:
    return [slot for variable in process.variables if not variable.const for slot in variable.slots]


def _assume_anything(setting: Setting) -> None:
    system = setting.system
    setting.anywhere = [range(v.type.low, v.type.high + 1) for v in setting.variables]
    for channel in system.channels:
        if channel.length:
            setting.anywhere[channel.length.slot] = sets.between(0, channel.capacity)
    for process in system.processes:
        slot, states = process.control.slot, range(len(process.states))
        setting.anywhere[slot] = sets.between(0, states[-1])
        setting.locals |= {(slot, state): {slot: frozenset([state])} for state in states}


class _Spreading:
    def __init__(self, setting: Setting, steps: Sequence[Joint]) -> None:
        self._setting, self._steps = setting, steps
        system = setting.system
        numbers = {len(variable.initial) for variable in system.stored} | {0}
        for process in system.processes:
            for transition in process.transitions:
                for condition in setting.code(transition).conditions:
                    numbers.update(
                        n
                        for part in parts(condition)
                        for n in part[1:]
                        if part[0] != "slot" and isinstance(n, int)
                    )
            slots = [process.control.slot, *_own_slots(process)]
            setting.locals[slots[0], process.control.initial[0]] = {s: setting.anywhere[s] for s in slots}
        # A range grows in leaps, to the numbers that guards compare with.
        self._stops = sorted({number + step for number in numbers for step in (-1, 0, 1)})
        self._grown, self._entered = 0, set(setting.locals)

    def run(self) -> None:
        setting, looked_at = self._setting, [0] * len(self._steps)
        while self._grown or self._entered:
            grown, entered, self._grown, self._entered = self._grown, self._entered, 0, set()
            setting.work.spend(len(self._steps) // 4)
            for number, step in enumerate(self._steps):
                places = [(t.process.control.slot, t.source) for t in step]
                is_due = looked_at[number] & grown or any(p in entered or p in self._entered for p in places)
                if is_due and (run := at_sources(setting, step)):
                    conditions = (own for transition in step for own in setting.code(transition).conditions)
                    if all(map(run.assume, conditions)) and run.take(step):
                        self._record(step, run)
                    looked_at[number] = run.looked_at

    def _record(self, step: Joint, run: Execution) -> None:
        setting = self._setting
        queues = [q.slot for t in step if t.sync and t.sync.sends for q in t.sync.channel.queues]
        for slot in (*run.writes, *queues):
            old = setting.anywhere[slot]
            setting.anywhere[slot] = self._widened(old, run.known[slot], setting.variables[slot].type)
            self._grown |= (setting.anywhere[slot] != old) << slot
        for transition in step:
            control = transition.process.control.slot
            place, slots = (control, transition.target), setting.locals[control, transition.source]
            known = setting.locals.setdefault(place, dict.fromkeys(slots, sets.NOTHING))
            setting.work.spend(len(slots) // 4)
            for slot, old in known.items():
                if (new := self._widened(old, run.known[slot], setting.variables[slot].type)) != old:
                    known[slot] = new
                    self._entered.add(place)

    def _widened(self, old: Values, more: Values, kind: Type) -> Values:
        new = old if old == more else sets.joined(old, more)
        if new == old or not (old and isinstance(new, range)):
            return new
        stops, (low, high) = [kind.low, *self._stops, kind.high], sets.bounds(old)
        if new[0] < low:
            low = max(kind.low, stops[bisect.bisect_right(self._stops, new[0])])
        if new[-1] > high:
            high = min(kind.high, stops[bisect.bisect_left(self._stops, new[-1]) + 1])
        return range(low, high + 1)

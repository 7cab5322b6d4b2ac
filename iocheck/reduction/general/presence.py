"""What a process that starts others can know of which exist, so that each is known to get its own arguments."""

from __future__ import annotations

from iocheck.core import values as sets
from iocheck.core.system import Process
from iocheck.reduction.general.computing import Context, Known
from iocheck.reduction.general.trials import Trials


class Presence:
    def __init__(self, context: Context, trials: Trials) -> None:
        self._trials = trials
        self._context = context
        self._mortal = [own for own in context.cells.system.processes if own.start is not None]
        self._leaving = {own: [rule for rule in own.rules if rule.target == 0] for own in self._mortal}
        self._lasting: dict[object, Known] = {}

    def _others(self, process: Process) -> list[Process]:
        is_starter = process in self._context.cells.starting
        return [own for own in self._mortal if own is not process] if is_starter else []

    def slots_for(self, process: Process) -> list[int]:
        return [own.control.slot for own in self._others(process)]

    def lasting(self, process: Process, known: Known) -> Known:
        """Of what is known, whether others exist, where that stays so while this process rests."""
        facts: Known = {}
        for other in self._others(process):
            locations = known.get(other.control.slot)
            if locations == sets.FALSE:
                facts[other.control.slot] = locations
            elif locations and 0 not in locations:
                facts[other.control.slot] = range(1, len(other.locations))
        if not facts:
            return facts
        self._context.work.spend(len(facts) // 4)
        is_present = known.get(process.control.slot) != sets.FALSE
        key = process, is_present, *facts.items()
        if key not in self._lasting:
            self._lasting[key] = self._stable(process, is_present, facts)
        return self._lasting[key]

    def _stable(self, process: Process, is_present: bool, facts: Known) -> Known:
        own: Known = {process.control.slot: range(1, len(process.locations))} if is_present else {}
        size = -1
        while size != len(facts):
            size = len(facts)
            # The youngest leave first.
            for other in reversed(self._others(process)):
                if other.control.slot in facts and self._may_change(other, process, facts | own):
                    del facts[other.control.slot]
        return facts

    def _may_change(self, other: Process, resting: Process, facts: Known) -> bool:
        self._context.work.spend(1 + len(facts) // 16)
        if facts[other.control.slot] == sets.FALSE:
            starters = self._context.cells.starters[other]
            return any(own is not resting and facts.get(own.control.slot) != sets.FALSE for own in starters)
        return any(self._trials.of(rule, facts).if_ready is not None for rule in self._leaving[other])

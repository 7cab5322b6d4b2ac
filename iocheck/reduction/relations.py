"""The analysis of independence: which cases may change which conditions, and so which conflict.

A set of cases has a bit for each.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from iocheck.core import values as sets
from iocheck.core.bits import members, union
from iocheck.core.expressions import Chain, Constant, Expression, Operation, parts
from iocheck.core.normal_form import mentions, slot_of
from iocheck.core.system import Places
from iocheck.reduction.cases import Case, filled_in
from iocheck.reduction.execution import OTHER, Execution, Kind, Ranges


def _is_longer(condition: Expression, most_parts: int) -> bool:
    computed = (part for part in parts(condition) if not isinstance(part, Constant))
    return next(itertools.islice(computed, most_parts, None), None) is not None


class Relations:
    """`conditions` numbers them, and `needs` has each case's."""

    def __init__(
        self, ranges: Ranges, cases: Sequence[Case], vacancies: Mapping[Places, Expression], most_parts: int
    ) -> None:
        """A condition with more parts, constants aside, is taken to change whenever what it reads is written."""
        self._ranges = ranges
        self.cases = cases
        self.conditions: dict[Expression, int] = {}
        self.needs = [
            [self.conditions.setdefault(c, len(self.conditions)) for c in case.conditions] for case in cases
        ]
        self._needers = [0] * len(self.conditions)
        self._readers: dict[int, int] = defaultdict(int)
        self.writers: dict[int, int] = defaultdict(int)
        self._alike: dict[tuple[int, Kind], int] = defaultdict(int)
        for number, case in enumerate(cases):
            ranges.work.spend(len(case.writes) + case.reads.bit_count())
            for condition in self.needs[number]:
                self._needers[condition] |= 1 << number
            for slot in members(case.reads):
                self._readers[slot] |= 1 << number
            for slot, kind in case.writes.items():
                self.writers[slot] |= 1 << number
                if kind != OTHER:
                    self._alike[slot, kind] |= 1 << number
        vacant = {condition: places for places, condition in vacancies.items()}
        changes = [
            self._vacating(vacant[c]) if c in vacant else self.changers(c, roughly=_is_longer(c, most_parts))
            for c in self.conditions
        ]
        self.enablers = [own for own, _ in changes]
        self._disablers = [own for _, own in changes]
        self._disabled: list[list[int]] = [[] for _ in cases]
        for condition, disablers in enumerate(self._disablers):
            for number in members(disablers):
                self._disabled[number].append(condition)

    def _vacating(self, places: Places) -> tuple[int, int]:
        """As `changers`, for the condition that no process is at those places."""
        leaving = 0
        entering = 0
        for number, case in enumerate(self.cases):
            for rule in case.step:
                was_there = places.has(rule.process, rule.source)
                will_be_there = places.has(rule.process, rule.target)
                if was_there and not will_be_there:
                    leaving |= 1 << number
                elif will_be_there and not was_there:
                    entering |= 1 << number
        return leaving, entering

    def changers(self, condition: Expression, roughly: bool = False) -> tuple[int, int]:
        """The cases that may make it true, and those that may make it false."""
        anywhere = Execution(self._ranges, {})
        anywhere.value(condition)
        writers = union(self.writers.get(slot, 0) for slot in members(anywhere.reads))
        if roughly:
            return writers, writers
        enablers = disablers = 0
        for number in members(writers):
            enables, disables = self._changes(self.cases[number], condition)
            enablers |= enables << number
            disablers |= disables << number
        return enablers, disablers

    def _changes(self, case: Case, condition: Expression) -> tuple[bool, bool]:
        before = Execution(self._ranges, case.before)
        after = Execution(self._ranges, case.after)
        was = before.truths(condition)
        will_be = after.truths(condition)
        enables = 0 in was and 1 in will_be and condition not in case.conditions
        disables = 1 in was and 0 in will_be
        if (enables or disables) and len(was) + len(will_be) > 2:
            match condition:
                case Chain(place, (Operation("<" | "<=" | ">" | ">=" as comparison, Constant()),)) if (
                    slot := slot_of(place)
                ) is not None and slot in case.drift:
                    towards = (case.drift[slot] > 0) == (comparison in (">", ">="))
                    return enables and towards, disables and not towards
            rest = filled_in(condition, before)
            if rest == filled_in(condition, after) and not mentions(rest, case.writes):
                return False, False
        return enables, disables

    def surely_disables(self, number: int) -> Iterator[int]:
        """Those of a case's own conditions that are false after it."""
        case = self.cases[number]
        for condition, own in zip(case.conditions, self.needs[number], strict=True):
            if (
                self._disablers[own] >> number & 1
                and Execution(self._ranges, case.after).truths(condition) == sets.FALSE
            ):
                yield own

    def conflicts(self, number: int) -> list[int]:
        """As sets that many cases share."""
        case = self.cases[number]
        groups = [self._disablers[condition] for condition in self.needs[number]]
        groups += [self._needers[condition] for condition in self._disabled[number]]
        groups += [self.writers.get(slot, 0) for slot in members(case.reads)]
        for slot, kind in case.writes.items():
            groups += [self._readers.get(slot, 0), self.writers[slot] & ~self._alike[slot, kind]]
        self._ranges.work.spend(len(groups))
        return groups

    def influences(self, number: int) -> int:
        """The cases that conflict with this one, or that may enable it."""
        return union(
            [*self.conflicts(number), *(self.enablers[condition] for condition in self.needs[number])]
        )

"""Which cases may change which conditions, and so which conflict. A set of cases is a bit for each."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

from iocheck.bits import bits_of, members, union
from iocheck.reduction import values as sets
from iocheck.reduction.cases import Case, filled_in
from iocheck.reduction.execution import OTHER, Execution, Kind, Setting
from iocheck.reduction.terms import Term, mentions, parts

# A longer condition is dear to compute for each case, and seldom tells anything.
_MOST_PARTS = 48


def _is_long(condition: Term) -> bool:
    return next(itertools.islice(parts(condition), _MOST_PARTS, None), None) is not None


class Relations:
    """`conditions` numbers them, and `needs` has each case's."""

    def __init__(self, setting: Setting, cases: Sequence[Case], free: Term) -> None:
        self._setting, self.cases = setting, cases
        self.conditions: dict[Term, int] = {}
        self.needs = [
            [self.conditions.setdefault(c, len(self.conditions)) for c in case.conditions] for case in cases
        ]
        self._needers = [0] * len(self.conditions)
        self._readers: dict[int, int] = defaultdict(int)
        self.writers: dict[int, int] = defaultdict(int)
        self._alike: dict[tuple[int, Kind], int] = defaultdict(int)
        for number, case in enumerate(cases):
            setting.work.spend(len(case.writes) + case.reads.bit_count())
            for condition in self.needs[number]:
                self._needers[condition] |= 1 << number
            for slot in members(case.reads):
                self._readers[slot] |= 1 << number
            for slot, kind in case.writes.items():
                self.writers[slot] |= 1 << number
                self._alike[slot, kind] |= (kind != OTHER) << number
        changes = [
            self._commitment() if c == free else self.changers(c, roughly=_is_long(c))
            for c in self.conditions
        ]
        self.enablers, self._disablers = [own for own, _ in changes], [own for _, own in changes]
        self._disabled: list[list[int]] = [[] for _ in cases]
        for condition, disablers in enumerate(self._disablers):
            for number in members(disablers):
                self._disabled[number].append(condition)

    def _commitment(self) -> tuple[int, int]:
        moves = [
            (number, t.source in t.process.committed, t.target in t.process.committed)
            for number, case in enumerate(self.cases)
            for t in case.step
        ]
        return bits_of(n for n, was, will in moves if was > will), bits_of(
            n for n, was, will in moves if was < will
        )

    def changers(self, condition: Term, roughly: bool = False) -> tuple[int, int]:
        """The cases that may make it true, and those that may make it false."""
        anywhere = Execution(self._setting, {})
        anywhere.value(condition)
        writers = union(self.writers.get(slot, 0) for slot in members(anywhere.reads))
        if roughly:
            return writers, writers
        enablers = disablers = 0
        for number in members(writers):
            enables, disables = self._changes(self.cases[number], condition)
            enablers, disablers = enablers | enables << number, disablers | disables << number
        return enablers, disablers

    def _changes(self, case: Case, condition: Term) -> tuple[bool, bool]:
        before, after = Execution(self._setting, case.before), Execution(self._setting, case.after)
        was, will_be = before.truths(condition), after.truths(condition)
        enables = 0 in was and 1 in will_be and condition not in case.conditions
        disables = 1 in was and 0 in will_be
        if (enables or disables) and len(was) + len(will_be) > 2:
            match condition:
                case ("<" | "<=" | ">" | ">=" as comparison, ("slot", slot), int()) if slot in case.drift:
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
                and Execution(self._setting, case.after).truths(condition) == sets.FALSE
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
        self._setting.work.spend(len(groups))
        return groups

"""The cases of a system's steps, and its faults."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from iocheck.core import values as sets
from iocheck.core.analysis import cannot_fail
from iocheck.core.expressions import TRUE, Constant, Element, Expression, binary
from iocheck.core.normal_form import conjuncts, junction, negated, normalised, substituted
from iocheck.core.system import Places, Rule, Step
from iocheck.core.values import Values, only
from iocheck.reduction.execution import OTHER, Execution, Kind, Ranges, at_sources


@dataclass(eq=False)
class Case:
    """A step, in those states where all `conditions` hold. A fault has no step.

    `before` and `after` say more than the ranges do, of the states around it. `reads` are those of its bodies.
    Each end of a queue counts as a slot that is written, beyond the real ones.
    """

    step: Step
    conditions: list[Expression]
    before: dict[int, Values]
    reads: int = 0
    may_fail: bool = True
    after: dict[int, Values] = field(default_factory=dict)
    writes: dict[int, Kind] = field(default_factory=dict)
    drift: dict[int, int] = field(default_factory=dict)


def filled_in(expression: Expression, run: Execution) -> Expression:
    """With each slot that has one value replaced by that."""
    return substituted(expression, lambda slot: only(run.of(slot)))


class Splitter:
    def __init__(self, ranges: Ranges) -> None:
        self._ranges = ranges
        # For each set that rules yield to, the condition that no process is there.
        self.vacancies: dict[Places, Expression] = {
            places: junction(
                "and", (negated(process.is_at(location)) for process, location in places.members)
            )
            for places in ranges.system.place_sets
        }

    def _readiness(self, rules: Sequence[Rule]) -> list[Expression]:
        vacancies = (self.vacancies[rule.yields_to] for rule in rules if rule.yields_to)
        return [*(rule.process.is_at(rule.source) for rule in rules), *vacancies]

    def _assumed(self, run: Execution, wanted: Iterable[Expression]) -> list[Expression] | None:
        """Conditions that hold together where those wanted do. None if that is nowhere."""
        kept = []
        for expression in wanted:
            for condition in conjuncts(filled_in(expression, run)):
                if run.truths(condition) != sets.TRUE:
                    kept.append(condition)
                if not run.assume(condition):
                    return None
        return kept

    def cases(self, step: Step, most: int, pins: Sequence[Expression] = ()) -> Iterator[Case]:
        """At most so many, by the values of slots that index arrays. There are none if the step is never enabled."""
        ranges = self._ranges
        if not (guards := at_sources(ranges, step)):
            return
        own = self._assumed(guards, [*pins, *(c for rule in step for c in ranges.normal(rule).conditions)])
        if own is None:
            return
        effect = Execution(ranges, dict(guards.known))
        succeeds = effect.take(step)
        for slot in (*guards.indexing, *effect.indexing):
            if 1 < len(values := guards.of(slot)) <= most:
                variable = ranges.variables[slot]
                place = Element(variable, Constant(slot - variable.slot))
                for value in sorted(values):
                    yield from self.cases(
                        step, most // len(values), [*pins, binary(place, "==", Constant(value))]
                    )
                return
        conditions = list(dict.fromkeys(self._readiness(step) + own))
        case = Case(step, conditions, guards.known, effect.reads, effect.may_fail, after=guards.known)
        if succeeds:
            case.after = effect.known
            case.writes = effect.writes
            case.drift = effect.drift
            for length, sign in effect.queue_ends:
                case.writes[len(ranges.variables) + 2 * length.slot + (sign > 0)] = OTHER
        yield case

    def faults(self) -> Iterator[Case]:
        system = self._ranges.system
        for process in system.processes:
            for rule in process.rules:
                yield from self._failing_guard(rule)
            for location, condition, _ in process.assertions:
                if (known := self._ranges.locals.get((process.control.slot, location))) is not None:
                    yield from self._broken(known, [process.is_at(location)], normalised(condition))
        for invariant in system.invariants:
            yield from self._broken({}, [TRUE], normalised(invariant.condition))

    def _failing_guard(self, rule: Rule) -> Iterator[Case]:
        # What comes after the last conjunct that may fail has no bearing on whether one does.
        guard = list(rule.guard)
        while guard and cannot_fail(guard[-1]):
            guard.pop()
        if guard and (run := at_sources(self._ranges, [rule])):
            yield from self._failing(run, self._readiness([rule]), junction("and", map(normalised, guard)))

    def _failing(self, run: Execution, where: list[Expression], expression: Expression) -> Iterator[Case]:
        run.value(expression)
        if run.may_fail:
            yield Case((), where, run.known, run.reads)

    def _broken(self, known: dict[int, Values], where: list[Expression], check: Expression) -> Iterator[Case]:
        yield from self._failing(Execution(self._ranges, dict(known)), where, check)
        run = Execution(self._ranges, dict(known))
        if (own := self._assumed(run, conjuncts(negated(check)))) is not None:
            yield Case((), list(dict.fromkeys(where + own)), run.known)

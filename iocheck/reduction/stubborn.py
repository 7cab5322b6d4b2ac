"""From a system to the tables by which native code chooses a stubborn set in each state. See docs/soundness.md."""

from __future__ import annotations

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from iocheck import tuning
from iocheck.core.analysis import reads_automaton
from iocheck.core.bits import bits_of, members, union
from iocheck.core.expressions import Expression
from iocheck.core.normal_form import normalised, truth
from iocheck.core.system import Process, Step, System, possible_steps
from iocheck.core.work import TooLarge, Work
from iocheck.reduction.cases import Case, Splitter
from iocheck.reduction.errors import Unreduced
from iocheck.reduction.execution import Execution, Ranges
from iocheck.reduction.proviso import cycles_of_cases
from iocheck.reduction.ranges import reachable_ranges
from iocheck.reduction.relations import Relations
from iocheck.reduction.stuttering import require_stutter_invariance
from iocheck.text import limits

T = TypeVar("T")


class Entry(NamedTuple):
    """For one case. `needs` are its conditions, and `conflicts` sets of cases.

    `step` is a place in `Reduction.steps`, or None for a fault.
    """

    step: int | None
    needs: list[int]
    conflicts: list[int]


class Reduction(NamedTuple):
    """`cases` are in the order in which they are left out, and `enablers` has a set of them for each condition.

    Unless `may_reduce`, any two cases that can be enabled together conflict.
    """

    steps: list[Step]
    conditions: list[Expression]
    enablers: list[int]
    cases: list[Entry]
    may_reduce: bool

    def digest(self) -> str:
        """Reductions of one system that have the same digest give the same graph."""
        sets = [*self.enablers, *(union(case.conflicts) for case in self.cases)]
        text = repr([list(map(hex, sets)), [(case.step, case.needs) for case in self.cases]])
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def reduction_of(system: System, *, keep_faults: bool, is_invariant: bool = False) -> Reduction:
    """`is_invariant` says that the automaton is known to be blind to stuttering. Raises `Unreduced`."""
    if system.lockstep:
        raise Unreduced("the processes all move at once, as in 'system sync'")
    if automaton := system.automaton:
        if reads_automaton(system):
            raise Unreduced("the system reads its property process")
        if automaton.assertions:
            raise Unreduced("the property process has assertions")
        if not is_invariant:
            require_stutter_invariance(automaton)
    try:
        return _analysed(system, keep_faults)
    except TooLarge:
        raise Unreduced("the model is too large for its analysis") from None


def _few(items: Iterable[T]) -> list[T]:
    listed = list(itertools.islice(items, limits.REDUCED_CASES + 1))
    if len(listed) > limits.REDUCED_CASES:
        raise TooLarge
    return listed


def _analysed(system: System, keep_faults: bool) -> Reduction:
    steps = _few(possible_steps(system))
    ranges = reachable_ranges(system, steps, Work(tuning.analyses.REDUCTION_WORK))
    splitter = Splitter(ranges)
    # Later cases are left out first, so that the same processes go first in neighbouring states.
    of_steps = (case for step in steps for case in splitter.cases(step, tuning.analyses.MOST_CASES_OF_A_STEP))
    cases = _few(itertools.chain(of_steps, splitter.faults() if keep_faults else ()))[::-1]
    relations = Relations(ranges, cases, splitter.vacancies, tuning.analyses.MOST_CONDITION_PARTS)
    conditions = _few(relations.conditions)
    groups = [relations.conflicts(number) for number in range(len(cases))]
    together, apart = _process_mates(cases)
    visible = _visible(ranges, relations, system.automaton) if system.automaton else 0
    if goals := visible | bits_of(n for n, case in enumerate(cases) if case.may_fail and keep_faults):
        invisible = [number for number, case in enumerate(cases) if case.step and not visible >> number & 1]
        # A case with many rivals is seldom taken alone, so making it sticky costs little.
        invisible.sort(key=lambda number: (union(groups[number]) & ~together[number]).bit_count())
        sticky = visible | bits_of(invisible) & ~cycles_of_cases(relations, invisible).never_cycling(
            invisible
        )
        for number in members(sticky):
            groups[number].append(goals | sticky if visible >> number & 1 else goals)
    places = {step: place for place, step in enumerate(steps)}
    entries = [
        Entry(places.get(case.step), relations.needs[n], _covering(groups[n], ~(apart[n] | 1 << n)))
        for n, case in enumerate(cases)
    ]
    real = bits_of(number for number, case in enumerate(cases) if case.step)
    may_reduce = any(real & ~(union(groups[n]) | apart[n] | 1 << n) for n in members(real))
    return Reduction(steps, conditions, relations.enablers, entries, may_reduce)


def _visible(ranges: Ranges, relations: Relations, automaton: Process) -> int:
    visible = 0
    for guard in dict.fromkeys(truth(normalised(rule.condition)) for rule in automaton.rules):
        run = Execution(ranges, {})
        run.value(guard)
        if run.may_fail:
            raise Unreduced("computing the property may fail, as by an index out of range")
        visible |= union(relations.changers(guard))
    return visible


def _process_mates(cases: Sequence[Case]) -> tuple[list[int], list[int]]:
    """For each case, those that share a process with it, and those that need such a process elsewhere."""
    moving: dict[Process, int] = defaultdict(int)
    leaving: dict[tuple[Process, int], int] = defaultdict(int)
    for number, case in enumerate(cases):
        for rule in case.step:
            moving[rule.process] |= 1 << number
            leaving[rule.process, rule.source] |= 1 << number
    return (
        [union(moving[t.process] for t in case.step) for case in cases],
        [union(moving[t.process] & ~leaving[t.process, t.source] for t in case.step) for case in cases],
    )


def _covering(groups: Iterable[int], matters: int) -> list[int]:
    """Few of the groups, with all their members that matter."""
    chosen = []
    for group in sorted(set(groups), key=lambda own: (-(own & matters).bit_count(), own)):
        if group & matters:
            chosen.append(group)
            matters &= ~group
    return chosen

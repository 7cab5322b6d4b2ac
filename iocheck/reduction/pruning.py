"""Which steps need not be taken from a state, given one that led to it (Bošnački, Elkind, Genest and Peled 2007).

Steps fall into numbered classes, and a state's tag is the class of a step that led to it. It skips each lower
class that is independent of its tag.

No state is lost, or found later. Let s = t(p) be at depth d, let it skip u, and let u(s) be at depth d + 1.
Then u(s) = t(u(p)), and u(p) is at depth d. There t is taken, or skipped for a tag yet higher than t, which
cannot go on for ever. If u failed in s, it would have failed in p. In a product, neither may change a guard of
the automaton, or read its location, so that it can take the same two rules along both ways.

Two steps are independent here if they do not conflict, and neither may enable the other.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.analysis import reads_automaton
from iocheck.core.bits import union
from iocheck.core.normal_form import normalised, truth
from iocheck.core.system import Step, System
from iocheck.core.work import TooLarge, Work
from iocheck.reduction.cases import Splitter
from iocheck.reduction.ranges import declared_ranges
from iocheck.reduction.relations import Relations

# A tag has six bits, and 0 stands for none.
MOST_CLASSES = 62


class Pruning(NamedTuple):
    """`tags` has each step's class, and `skippers` the tags that skip a class, where there are any."""

    tags: list[int]
    skippers: dict[int, list[int]]


def no_pruning(steps: Sequence[Step]) -> Pruning:
    return Pruning([0] * len(steps), {})


def plan_pruning(system: System, steps: Sequence[Step]) -> Pruning:
    if reads_automaton(system):
        return no_pruning(steps)
    try:
        return _planned(system, steps)
    except TooLarge:
        return no_pruning(steps)


def _planned(system: System, steps: Sequence[Step]) -> Pruning:
    count = min(len(steps), MOST_CLASSES)
    tags = {step: 1 + number * count // len(steps) for number, step in enumerate(steps)}
    ranges = declared_ranges(system, Work(tuning.analyses.PRUNING_WORK))
    splitter = Splitter(ranges)
    cases = [case for step in steps for case in splitter.cases(step, most=1)]
    relations = Relations(ranges, cases, splitter.vacancies, tuning.analyses.MOST_PRUNING_CONDITION_PARTS)
    # For each class, its cases and those that influence one of them.
    own = dict.fromkeys(range(1, count + 1), 0)
    influences = dict(own)
    for number, case in enumerate(cases):
        own[tags[case.step]] |= 1 << number
        influences[tags[case.step]] |= relations.influences(number)
    rules = system.automaton.rules if system.automaton else []
    guards = {truth(normalised(rule.condition)) for rule in rules}
    visible = union(union(relations.changers(guard)) for guard in guards)
    invisible = [tag for tag in own if own[tag] and not own[tag] & visible]

    def are_independent(a: int, b: int) -> bool:
        return not (own[a] & influences[b] or own[b] & influences[a])

    skippers = {
        lower: [tag for tag in invisible if tag > lower and are_independent(lower, tag)]
        for lower in invisible
    }
    return Pruning(list(tags.values()), {lower: listed for lower, listed in skippers.items() if listed})

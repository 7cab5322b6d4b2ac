"""From a general system to its reduced one, with the tables by which steps are chosen and merged."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.bits import union
from iocheck.core.system import Process, Rule, System
from iocheck.core.work import TooLarge, Work, without_cycle_collection
from iocheck.reduction.general.accesses import Accesses, used_cells
from iocheck.reduction.general.cells import Cells
from iocheck.reduction.general.clearing import Clearing
from iocheck.reduction.general.computing import Computing, Context
from iocheck.reduction.general.footprints import Footprints
from iocheck.reduction.general.liveness import Liveness
from iocheck.reduction.general.points import Point, Points
from iocheck.reduction.general.sequences import Sequences
from iocheck.reduction.general.sticky import Stickiness
from iocheck.reduction.names import DEAD_VARIABLES, MERGING, PARTIAL_ORDER


class RulePlan(NamedTuple):
    """`minds` and `waits` are as in `Footprint`, for a whole step. A receiver always `minds`, and never `waits`."""

    minds: int
    waits: list[int]
    is_sticky: bool
    may_merge: bool


class Choices(NamedTuple):
    """`futures` has for each location what its process may still do. A footprint has at most `bits`."""

    rules: Mapping[Rule, RulePlan]
    futures: Mapping[Process, Sequence[int]]
    bits: int
    is_partial_order: bool


class Plan(NamedTuple):
    """`system` has the slots of the `plain` one, and `origins` the plain rule for each of its own.

    Plans of one system that have the same `digest` give the same graph.
    """

    plain: System
    system: System
    origins: Mapping[Rule, Rule]
    choices: Choices | None
    digest: str


@without_cycle_collection()
def plan_of(system: System, wanted: Collection[str], is_fair: bool, pulse: Callable[[], None]) -> Plan:
    """The reductions of those names must suit the automaton, and fairness if it `is_fair`.

    Raises `TooLarge`. If only the footprints are, the plan has no `choices`.
    """
    cells = Cells(system)
    context = Context(cells, Work(tuning.analyses.LIVENESS_WORK, pulse))
    observed = _observed(context)
    points = Points(context)
    liveness = Liveness(context, points, used_cells(observed), closes_loops=system.automaton is not None)
    clearing = Clearing(cells, points, liveness) if DEAD_VARIABLES in wanted else None
    reduced, origins = _rebuilt(system, points, clearing)
    choices = None
    if MERGING in wanted or PARTIAL_ORDER in wanted:
        work = Work(tuning.analyses.FOOTPRINT_WORK, pulse)
        with suppress(TooLarge):
            planner = _Planner(cells, points, Footprints(cells, points, liveness, observed, is_fair, work))
            choices = Choices(
                {rule: planner.of_rule(origin, MERGING in wanted) for rule, origin in origins.items()},
                dict(zip(reduced.processes, map(planner.futures, system.processes), strict=True)),
                planner.bits,
                PARTIAL_ORDER in wanted,
            )
    return Plan(system, reduced, origins, choices, _digest(liveness if clearing else None, choices))


def _rebuilt(system: System, points: Points, clearing: Clearing | None) -> tuple[System, dict[Rule, Rule]]:
    """It has no rules where a process never is, and each conjunct of a guard stands alone."""
    processes = []
    origins = {}
    for process in system.processes:
        own = replace(process, outgoing=[[] for _ in process.locations])
        processes.append(own)
        for location in sorted({point.location for point in points.of[process]}):
            for origin in process.outgoing[location]:
                body = clearing.body_of(origin) if clearing else origin.body
                rule = replace(origin, process=own, guard=points.guards[origin], body=body)
                own.outgoing[location].append(rule)
                origins[rule] = origin
    return replace(
        system, processes=processes, starts=clearing.starts() if clearing else system.starts
    ), origins


def _digest(liveness: Liveness | None, choices: Choices | None) -> str:
    numbers: list[int] = []
    if liveness:
        for process, outside in liveness.outside.items():
            numbers += [outside, *liveness.at_locations(process)]
    if choices:
        numbers += [choices.is_partial_order, *itertools.chain(*choices.futures.values())]
        for minds, waits, is_sticky, may_merge in choices.rules.values():
            numbers += [minds, *waits, is_sticky, may_merge]
    return hashlib.sha256(" ".join(map(hex, numbers)).encode()).hexdigest()[:16]


def _observed(context: Context) -> Accesses:
    system = context.cells.system
    guards = [own for rule in (system.automaton.rules if system.automaton else ()) for own in rule.guard]
    conditions = [*guards, *system.watched, *system.propositions]
    observer = Computing(context, None, {})
    inputs = [observer.comparison(own).as_value().inputs for own in conditions]
    return observer.needed.union(*inputs)


def automaton_may_fail(system: System) -> bool:
    """Whether computing one of its guards may."""
    observer = Computing(Context(Cells(system), Work(tuning.analyses.LIVENESS_WORK)), None, {})
    try:
        for rule in system.automaton.rules if system.automaton else ():
            observer.value(rule.condition)
    except TooLarge:
        return True
    return observer.may_fail


class _Planner:
    def __init__(self, cells: Cells, points: Points, footprints: Footprints) -> None:
        self.bits = footprints.bits
        self._points = points
        self._footprints = footprints
        sequences = Sequences(points)
        self._futures = sequences.futures(lambda point, number: footprints.of[point][number].does)
        self._minds = sequences.of_steps(lambda point, number: footprints.of[point][number].minds)
        self._is_unfit = sequences.of_steps(self._stops_merging)
        self._resting: dict[Rule, list[tuple[Point, int]]] = {rule: [] for rule in points.guards}
        for point in (own for own in points.all() if not own.has_control):
            for number, edge in enumerate(point.edges):
                self._resting[edge.rule].append((point, number))
        self._deeds = {
            process: union(own.does for point in listed for own in footprints.of[point])
            for process, listed in points.of.items()
        }
        self._sticky = Stickiness(cells, points, sequences, footprints).sticky(self._rivalry)

    def _stops_merging(self, point: Point, number: int) -> int:
        """A merged step must have one way to go, and cannot see `timeout` and its like as a step's first rule does."""
        return point.may_choose or self._footprints.of[point][number].reads_transient

    def _minded(self, rule: Rule) -> int:
        return union(self._minds(point, number) for point, number in self._resting[rule])

    def _rivalry(self, rule: Rule) -> int:
        minds = self._minded(rule)
        return sum(bool(minds & own) for process, own in self._deeds.items() if process is not rule.process)

    def of_rule(self, rule: Rule, merges: bool) -> RulePlan:
        waits = [0] * len(self._points.guards[rule])
        may_merge = merges and rule not in self._sticky
        for point, number in self._resting[rule]:
            footprints = self._footprints.of[point]
            for conjunct, own in enumerate(footprints[number].waits):
                waits[conjunct] |= own
            is_alone = not any(edge.rule.offer for edge in point.edges)
            if (
                not is_alone
                or self._is_unfit(point, number)
                or any(own.reads_transient for own in footprints)
            ):
                may_merge = False
        if rule.receives:
            return RulePlan(
                self._minded(rule) | union(waits), [0] * len(waits), is_sticky=False, may_merge=False
            )
        return RulePlan(
            self._minded(rule), waits, rule in self._sticky, may_merge and bool(self._resting[rule])
        )

    def futures(self, process: Process) -> list[int]:
        futures = [0] * len(process.locations)
        for point in self._points.of[process]:
            if not point.has_control:
                futures[point.location] |= self._futures[point]
        return futures

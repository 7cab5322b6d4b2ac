"""The tables by which generated code chooses stubborn sets, and the steps to merge."""

from __future__ import annotations

import operator
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from iocheck.core.bits import union
from iocheck.core.system import Process, Rule, System
from iocheck.reduction.general.cells import Cells
from iocheck.reduction.general.footprints import Footprints
from iocheck.reduction.general.points import Point, Points
from iocheck.reduction.general.sequences import Sequences
from iocheck.reduction.general.sticky import Stickiness
from iocheck.reduction.names import MERGING, PARTIAL_ORDER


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

    def rivals(self) -> dict[Process, list[Process]]:
        """For each process, the others that may ever do something that it minds."""
        ever = {process: union(listed) for process, listed in self.futures.items()}
        rivals = {}
        for process in ever:
            minds = union(
                own for rule in process.rules for own in (self.rules[rule].minds, *self.rules[rule].waits)
            )
            rivals[process] = [other for other, own in ever.items() if own & minds and other is not process]
        return rivals


class Chooser:
    """It works on the rules and processes of the plain system."""

    def __init__(self, cells: Cells, points: Points, footprints: Footprints) -> None:
        self._points = points
        self._footprints = footprints
        sequences = Sequences(points)
        minds = sequences.of_steps(lambda point, number: footprints.of[point][number].minds)
        futures = sequences.futures(lambda point, number: footprints.of[point][number].does)
        self._is_unfit = sequences.of_steps(self._stops_merging)
        self._resting: dict[Rule, list[tuple[Point, int]]] = {rule: [] for rule in points.guards}
        self._minds = dict.fromkeys(points.guards, 0)
        self._futures = {process: [0] * len(process.locations) for process in points.of}
        # For each process, all that it does itself, and what it may still do wherever it is.
        self._deeds: dict[Process, int] = {}
        self._lasting: dict[Process, int] = {}
        for process, listed in points.of.items():
            resting = [point for point in listed if not point.has_control]
            for point in resting:
                self._futures[process][point.location] |= futures[point]
                for number, edge in enumerate(point.edges):
                    self._resting[edge.rule].append((point, number))
                    self._minds[edge.rule] |= minds(point, number)
            self._deeds[process] = union(own.does for point in listed for own in footprints.of[point])
            self._lasting[process] = reduce(
                operator.and_, (futures[point] for point in resting), self._deeds[process]
            )
        self._sticky = Stickiness(cells, points, sequences, footprints).sticky(self._rivalry)

    def choices(self, reduced: System, origins: Mapping[Rule, Rule], wanted: Collection[str]) -> Choices:
        rules = {rule: self._of_rule(origin, MERGING in wanted) for rule, origin in origins.items()}
        futures = dict(zip(reduced.processes, self._futures.values(), strict=True))
        return Choices(rules, futures, self._footprints.bits, PARTIAL_ORDER in wanted)

    def _stops_merging(self, point: Point, number: int) -> int:
        """A merged step must have one way to go, and cannot see `timeout` and its like as a step's first rule does."""
        return point.may_choose or self._footprints.of[point][number].reads_transient

    def _rivalry(self, rule: Rule, deeds: Mapping[Process, int] | None = None) -> int:
        """The number of other processes with deeds that it minds."""
        minds = self._minds[rule]
        return sum(
            bool(minds & own)
            for process, own in (deeds or self._deeds).items()
            if process is not rule.process
        )

    def _of_rule(self, rule: Rule, merges: bool) -> RulePlan:
        waits = [0] * len(self._points.guards[rule])
        for point, number in self._resting[rule]:
            for conjunct, own in enumerate(self._footprints.of[point][number].waits):
                waits[conjunct] |= own
        if rule.receives:
            return RulePlan(
                self._minds[rule] | union(waits), [0] * len(waits), is_sticky=False, may_merge=False
            )
        is_sticky = rule in self._sticky
        return RulePlan(
            self._minds[rule], waits, is_sticky, merges and not is_sticky and self._may_merge(rule)
        )

    def _may_merge(self, rule: Rule) -> bool:
        # It would be tried in vain as long as that rival exists.
        if self._rivalry(rule, self._lasting):
            return False
        for point, number in self._resting[rule]:
            if any(edge.rule.offer for edge in point.edges) or self._is_unfit(point, number):
                return False
            if any(own.reads_transient for own in self._footprints.of[point]):
                return False
        return bool(self._resting[rule])

"""Where each process can be, and what is known there.

A *point* is a location together with the values of the loop counters, so that short loops are unrolled. The process
either *rests* there, and a step may begin, or it has control in the middle of a step. Every run of the system is, for
each process, a path along the edges between its points.
"""

from __future__ import annotations

import heapq
import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck import tuning
from iocheck.core import values as sets
from iocheck.core.components import components
from iocheck.core.system import Process, Rule
from iocheck.core.values import Values
from iocheck.reduction.general.computing import Context, Known
from iocheck.reduction.general.counters import Counter, counters_of
from iocheck.reduction.general.effects import Effect, joined
from iocheck.reduction.general.presence import Presence
from iocheck.reduction.general.trials import Trials


class Edge(NamedTuple):
    """A rule that is tested at a point. It has no `target` if it cannot be taken from there."""

    rule: Rule
    effect: Effect
    target: Point | None
    # Whether other rules yield to it.
    leads: bool


@dataclass(eq=False)
class Point:
    process: Process
    location: int
    has_control: bool
    known: Known
    edges: list[Edge] = field(default_factory=list)
    # Where it rests if it loses control for want of a move, and whether it may have several moves instead.
    blocked: Point | None = None
    may_choose: bool = False
    follows_rendezvous: bool = False

    def followers(self) -> Iterator[Point]:
        yield from (edge.target for edge in self.edges if edge.target)
        if self.blocked:
            yield self.blocked


class Points:
    """`of` has those of each process that can exist. It begins at one of its `entries`, which may mean that it is absent."""

    def __init__(self, context: Context) -> None:
        system = context.cells.system
        trials = Trials(context)
        self.guards = trials.guards
        self.of: dict[Process, list[Point]] = {process: [] for process in system.processes}
        self.entries: dict[Process, list[Point]] = {}
        presence = Presence(context, trials)
        known: dict[Process, dict[int, Known]] = {process: {} for process in system.processes}
        for process in system.processes:
            slots = [*context.cells.scalars[process], *presence.slots_for(process)]
            for state in system.initial_states:
                if process.start is None or state[process.control.slot]:
                    _enter(known[process], process, {slot: frozenset([state[slot]]) for slot in slots})
        waiting = deque(process for process in system.processes if known[process])
        while waiting:
            process = waiting.popleft()
            self.entries[process], self.of[process] = _Unrolling(context, process, trials, presence).all(
                known[process]
            )
            for started, values in (own for edge in edges_of(self.of[process]) for own in edge.effect.starts):
                if _enter(known[started], started, values) and started not in waiting:
                    waiting.append(started)

    def all(self) -> list[Point]:
        return [point for points in self.of.values() for point in points]


def edges_of(points: Sequence[Point]) -> Iterator[Edge]:
    return (edge for point in points for edge in point.edges)


def _enter(entries: dict[int, Known], process: Process, known: Known) -> bool:
    """Returns whether that is news."""
    (location,) = known[process.control.slot]
    old = entries.get(location)
    new = known if old is None else joined(old, known)
    # A range could grow for long.
    entries[location] = {slot: own for slot, own in new.items() if isinstance(own, frozenset)}
    return entries[location] != old


class _Unrolling:
    def __init__(self, context: Context, process: Process, trials: Trials, presence: Presence) -> None:
        self._context = context
        self._process = process
        self._trials = trials
        self._presence = presence
        self._counters = counters_of(process)
        self._counted = {counter.slot for counter in self._counters}
        started = sum(process in starters for starters in context.cells.starters.values())
        self._most_points = (
            min(
                tuning.analyses.SPARE_POINTS,
                tuning.analyses.SPARE_POINTS_OF_ALL // len(context.cells.starters),
            )
            + tuning.analyses.POINTS_PER_LOCATION * len(process.locations)
            + tuning.analyses.POINTS_PER_STARTED_PROCESS * started
        )
        self._points: dict[object, Point] = {}
        # Earlier locations go first, so that a point is seldom expanded again with less known.
        edges = [[rule.target for rule in rules] for rules in process.outgoing]
        self._ranks = {own: rank for rank, listed in enumerate(reversed(components(edges))) for own in listed}
        self._queue: list[tuple[int, int, int, Point]] = []
        self._waiting: set[Point] = set()
        self._serials = itertools.count()

    def all(self, entries: dict[int, Known]) -> tuple[list[Point], list[Point]]:
        """The points of the entries, and all that they reach."""
        while True:
            firsts = [self._point(location, False, known) for location, known in entries.items()]
            while self._waiting and (len(self._points) <= self._most_points or not self._counters):
                point = heapq.heappop(self._queue)[-1]
                self._waiting.remove(point)
                self._expand(point)
            if not self._waiting:
                return firsts, self._kept(_reached(firsts))
            self._counters.remove(max(self._counters, key=self._cost))
            self._points.clear()
            self._queue.clear()
            self._waiting.clear()

    def _kept(self, points: list[Point]) -> list[Point]:
        size = (
            tuning.analyses.ITEMS_OF_AN_EDGE
            + self._context.cells.system.slot_count // tuning.analyses.SLOTS_PER_ITEM
        )
        for point in points:
            self._context.room.spend(size * max(1, len(point.edges)))
            # It has served its purpose.
            point.known = {}
        return points

    def _schedule(self, point: Point) -> None:
        if point not in self._waiting:
            self._waiting.add(point)
            heapq.heappush(
                self._queue, (self._ranks[point.location], point.location, next(self._serials), point)
            )

    def _cost(self, counter: Counter) -> int:
        """The points that have its value, if that is not always the same."""
        points = (own for own in self._points.values() if own.location in counter.locations)
        values = [own.known[counter.slot] for own in points if counter.slot in own.known]
        return len(values) if len(set(values)) > 1 else 0

    def _point(self, location: int, has_control: bool, known: Known) -> Point:
        self._context.work.spend(2 + len(known) // 8)
        if not has_control:
            known = self._context.cells.of_process(self._process, known) | self._presence.lasting(
                self._process, known
            )
        known = known | {self._process.control.slot: frozenset([location])}
        values = [(own.slot, known.get(own.slot)) for own in self._counters if location in own.locations]
        counted = {slot: own for slot, own in values if own and len(own) == 1}
        key = location, has_control, *counted.items()
        point = self._points.get(key)
        if point is None:
            known = {slot: own for slot, own in known.items() if slot in counted or self._may_last(slot, own)}
            point = self._points[key] = Point(self._process, location, has_control, known)
            self._schedule(point)
        else:
            still = {slot: own for slot, own in point.known.items() if _includes(own, known.get(slot))}
            if len(still) < len(point.known):
                point.known = still
                self._schedule(point)
        return point

    def _may_last(self, slot: int, values: Values) -> bool:
        """What is known of an array would mostly have to be given up again, as would the one value of a counter."""
        if slot in self._counted:
            return len(values) > 1
        return self._context.cells.variable_at[slot].length == 1

    def _expand(self, point: Point) -> None:
        rules = self._process.outgoing[point.location]
        leaders = {number for rule in rules for span in rule.yields_to_rules for number in span}
        point.edges = []
        # The numbers of the rules that may begin a move, with what is known if they do; and of those that are sure to.
        movers: dict[int, Known] = {}
        certain: list[int] = []
        may_block = True
        for number, rule in enumerate(rules):
            if any(_yields(rule, other) for other in certain):
                continue
            effect, if_ready, after = self._trials.of(rule, point.known)
            if if_ready is not None and not rule.receives:
                if may_block and not (rule.offer or effect.may_block):
                    before = [rules[other] for other in movers if _yields(rule, other)]
                    may_block = any(own.offer for own in before)
                    certain += [] if before else [number]
                movers[number] = if_ready
            target = None
            # A process that has control begins its moves itself.
            if after is not None and not (rule.receives and point.has_control):
                target = self._point(rule.target, rule.keeps_control and not rule.sends, after)
                target.follows_rendezvous |= rule.offer is not None
            point.edges.append(Edge(rule, effect, target, number in leaders))
        if point.has_control:
            point.blocked = self._point(point.location, False, point.known) if may_block else None
            point.may_choose = self._may_choose(rules, movers)

    def _may_choose(self, rules: Sequence[Rule], movers: dict[int, Known]) -> bool:
        def excludes(one: int, other: int) -> bool:
            return self._trials.of(rules[other], movers[one]).if_ready is None

        if any(rules[number].offer for number in movers):
            return True
        if len(movers) > tuning.analyses.MOST_EXCLUSIVE_OPTIONS:
            return any(sum(map(len, rules[number].yields_to_rules)) < number for number in movers)
        return not all(
            _yields(rules[later], earlier) or excludes(earlier, later) or excludes(later, earlier)
            for later in movers
            for earlier in movers
            if earlier < later
        )


def _yields(rule: Rule, number: int) -> bool:
    return any(number in span for span in rule.yields_to_rules)


def _includes(values: Values, others: Values | None) -> bool:
    return others is not None and (values == others or sets.joined(values, others) == values)


def _reached(firsts: Sequence[Point]) -> list[Point]:
    found = list(dict.fromkeys(firsts))
    seen = set(found)
    for point in found:
        for follower in point.followers():
            if follower not in seen:
                seen.add(follower)
                found.append(follower)
    return found

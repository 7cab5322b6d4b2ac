"""From single edges to whole steps, in which a process keeps control, and to all that a process may still do."""

from __future__ import annotations

from collections.abc import Callable

from iocheck.core.bits import union
from iocheck.core.components import Reach
from iocheck.reduction.general.points import Edge, Point, Points, edges_of

# Some bits for the edge of that number at a point.
Measure = Callable[[Point, int], int]


class Sequences:
    def __init__(self, points: Points) -> None:
        self._all = points.all()
        self._entries = points.entries
        self._numbers = {point: number for number, point in enumerate(self._all)}
        # Then a process that has sent may be sent to in the same step.
        self._has_relays = any(
            edge.rule.sends for edge in edges_of([own for own in self._all if own.has_control])
        )
        following = ((self._next(point.edges[n]) for n in self._within_a_step(point)) for point in self._all)
        self._steps = Reach([[own for own in listed if own is not None] for listed in following])

    def _within_a_step(self, point: Point) -> list[int]:
        """The numbers of its edges that a step may go on with."""
        return [n for n, edge in enumerate(point.edges) if point.has_control or edge.rule.receives]

    def _next(self, edge: Edge) -> int | None:
        goes_on = edge.target and (edge.target.has_control or (edge.rule.sends and self._has_relays))
        return self._numbers[edge.target] if edge.target and goes_on else None

    def of_steps(self, measure: Measure) -> Measure:
        """For an edge, the union over all that its process may do in a step that begins with it."""
        own = [union(measure(point, n) for n in self._within_a_step(point)) for point in self._all]
        later = self._steps.unions(own)

        def whole(point: Point, number: int) -> int:
            following = self._next(point.edges[number])
            return measure(point, number) | (0 if following is None else later[following])

        return whole

    def futures(self, measure: Measure) -> dict[Point, int]:
        """For a point, the union over all that its process may still do, and those that it may start."""

        def following(point: Point) -> list[int]:
            started = (process for edge in point.edges for process, _ in edge.effect.starts)
            entries = (entry for process in started for entry in self._entries[process])
            return [self._numbers[own] for own in (*point.followers(), *entries)]

        own = [union(measure(point, number) for number in range(len(point.edges))) for point in self._all]
        return dict(zip(self._all, Reach(list(map(following, self._all))).unions(own), strict=True))

"""Which cells are *live* at each point: their values may still decide a guard, a check, an error or what is observed.

A store to a dead cell keeps nothing live. Sets of cells are bits.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from iocheck.core.bits import bits_of, union
from iocheck.core.components import components, is_cyclic
from iocheck.core.system import Process
from iocheck.core.variables import Variable
from iocheck.reduction.general.accesses import Kind, used_cells
from iocheck.reduction.general.cells import bits_of_cells
from iocheck.reduction.general.computing import Context
from iocheck.reduction.general.effects import Flow
from iocheck.reduction.general.points import Edge, Point, Points, edges_of


class _Transfer(NamedTuple):
    """From what is live after an edge to what is before it. `flows` are pairs of the written and the used cells."""

    target: Point | None
    used: int
    overwritten: int
    flows: list[tuple[int, int]]


class Liveness:
    """With `closes_loops`, a variable that may feed on itself stays live, so that its true value repeats in a lasso."""

    def __init__(self, context: Context, points: Points, observed: int, closes_loops: bool) -> None:
        cells = context.cells
        self._context = context
        self._points = points
        # They are never cleared.
        self.kept = observed | cells.structural | cells.transient
        self._feeding = self._feeding_on_themselves() if closes_loops else set()
        self.at: dict[Point, int] = dict.fromkeys(points.all(), 0)
        # For each process, what is live wherever others can see it, and what they or an observer may need.
        self.exposed = dict.fromkeys(points.of, 0)
        self.outside: dict[Process, int] = {}
        # What is exposed for several.
        self.shared = 0
        transfers = {point: list(map(self._transfer, point.edges)) for point in self.at}
        while changed := self._spread():
            for process in changed:
                self._solve(process, transfers)

    def _feeding_on_themselves(self) -> set[Variable]:
        variable_at = self._context.cells.variable_at
        sources: dict[Variable, set[Variable]] = defaultdict(set)
        for edge in edges_of(self._points.all()):
            for flow in (own for own in edge.effect.flows if not own.is_move):
                sources[flow.variable].update(
                    variable_at[own.cell] for own in flow.inputs if own.kind == Kind.USES
                )
        numbers = {variable: number for number, variable in enumerate(sources)}
        edges = [[numbers[own] for own in listed if own in numbers] for listed in sources.values()]
        cyclic = {number for own in components(edges) if is_cyclic(own, edges) for number in own}
        return {variable for variable, number in numbers.items() if number in cyclic}

    def _transfer(self, edge: Edge) -> _Transfer:
        effect = edge.effect
        used = used_cells(effect.needed) | union(used_cells(own.inputs) for own in effect.conjuncts)
        used |= union(used_cells(flow.inputs) for flow in effect.flows if self._feeds(flow))
        flows = [(bits_of(flow.cells), used_cells(flow.inputs)) for flow in effect.flows]
        return _Transfer(edge.target, used, effect.overwritten, [own for own in flows if own[1] & ~used])

    def _feeds(self, flow: Flow) -> bool:
        return flow.variable in self._feeding and not flow.is_move

    def _spread(self) -> list[Process]:
        """Returns the processes for which more is needed outside."""
        once = 0
        twice = 0
        for cells in self.exposed.values():
            twice |= once & cells
            once |= cells
        self.shared = twice
        before = self.outside
        self.outside = {process: self.kept | twice | (once & ~own) for process, own in self.exposed.items()}
        return [process for process, own in self.outside.items() if own != before.get(process)]

    def _solve(self, process: Process, transfers: dict[Point, list[_Transfer]]) -> None:
        points = self._points.of[process]
        outside = self.outside[process]
        leading_to: dict[Point, list[Point]] = defaultdict(list)
        for point in points:
            for follower in point.followers():
                leading_to[follower].append(point)
        # A process that has left may be started again, with new variables of its own.
        entries = self._points.entries.get(process, []) if self._context.cells.starters[process] else []
        for entry in entries:
            leading_to[entry] += (point for point in points if point.location == 0)
        own_cells = bits_of_cells(process.stored)
        waiting = dict.fromkeys(points)
        while waiting:
            point, _ = waiting.popitem()
            self._context.work.spend(1 + len(point.edges) // 4)
            live = self.at[point.blocked] if point.blocked else 0
            if point.location == 0:
                live |= union(self.at[entry] for entry in entries) & ~own_cells
            for target, used, overwritten, flows in transfers[point]:
                after = self.at[target] if target else 0
                live |= used | (after & ~overwritten)
                for written, inputs in flows:
                    if written & (after | outside):
                        live |= inputs
            if live != self.at[point]:
                self.at[point] = live
                waiting |= dict.fromkeys(leading_to[point])
        self.exposed[process] = union(self.at[point] for point in points if _is_exposed(point))

    def live_flows(self, process: Process, edge: Edge) -> list[Flow]:
        wanted = self.outside[process] | (self.at[edge.target] if edge.target else 0)
        return [flow for flow in edge.effect.flows if bits_of(flow.cells) & wanted]

    def at_locations(self, process: Process) -> list[int]:
        live = [0] * len(process.locations)
        for point in self._points.of[process]:
            live[point.location] |= self.at[point]
        return live


def _is_exposed(point: Point) -> bool:
    """Whether another process can act while this one is there, or has just come from there or to there."""
    return not point.has_control or point.follows_rendezvous or any(edge.rule.offer for edge in point.edges)

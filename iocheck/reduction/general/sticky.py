"""The rules that are never merged into a step, and never taken without all others.

A rule is *sticky* if a step that begins with it is visible or starts a process. So many more are that the other steps
form no cycle of states. A step begins with its sender, so a receiver's reasons to be sticky are its senders'.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from iocheck import tuning
from iocheck.core.bits import bits_of, members, union
from iocheck.core.system import Process, Rule
from iocheck.core.work import Work
from iocheck.reduction.general.accesses import Access, Kind
from iocheck.reduction.general.cells import Cells
from iocheck.reduction.general.footprints import Footprints
from iocheck.reduction.general.points import Edge, Point, Points, edges_of
from iocheck.reduction.general.sequences import Measure, Sequences
from iocheck.reduction.proviso import Cycles


class Stickiness:
    """Sets of rules are bits, by their places in `rules`. Those are the ones with which a step may begin."""

    def __init__(self, cells: Cells, points: Points, sequences: Sequences, footprints: Footprints) -> None:
        self._cells = cells
        self._points = points
        self._sequences = sequences
        self._footprints = footprints
        self._resting = {
            process: [point for point in listed if not point.has_control]
            for process, listed in points.of.items()
        }
        self._edges: dict[Rule, list[tuple[Point, int]]] = defaultdict(list)
        for point in (own for listed in self._resting.values() for own in listed):
            for number, edge in enumerate(point.edges):
                if edge.effect.may_be_ready:
                    self._edges[edge.rule].append((point, number))
        self.rules = list(self._edges)
        self._channels: dict[Access, int] = {}
        self._senders = _inverted(self._of_steps(self._channel_bits(Kind.SENDS)))
        self._received = self._of_rules(self._channel_bits(Kind.RECEIVES))

    def _of_rules(self, measure: Measure) -> list[int]:
        return [union(measure(*own) for own in edges) for edges in self._edges.values()]

    def _of_steps(self, measure: Measure) -> list[int]:
        return self._of_rules(self._sequences.of_steps(measure))

    def _channel_bits(self, kind: Kind) -> Measure:
        def measure(point: Point, number: int) -> int:
            accesses = self._footprints.of[point][number].channels
            channels = (own.as_kind(Kind.SENDS) for own in accesses if own.kind == kind)
            return bits_of(self._channels.setdefault(own, len(self._channels)) for own in channels)

        return measure

    def _senders_to(self, number: int) -> int:
        return union(self._senders[channel] for channel in members(self._received[number]))

    def _forced(self) -> int:
        def is_forced(point: Point, number: int) -> int:
            effect = point.edges[number].effect
            return bool(effect.starts) or effect.may_outgrow or self._footprints.of[point][number].is_visible

        forced = bits_of(number for number, own in enumerate(self._of_steps(is_forced)) if own)
        new = forced
        while new:
            new = union(map(self._senders_to, members(new))) & ~forced
            forced |= new
        return forced

    def sticky(self, rivalry: Callable[[Rule], int]) -> set[Rule]:
        """A rule with more `rivalry` is seldom taken alone anyway, so it is the one to cut a cycle at."""
        forced = self._forced()
        receivers = bits_of(number for number, rule in enumerate(self.rules) if rule.receives) & ~forced
        free = bits_of(range(len(self.rules))) & ~forced
        flows = (flow for edge in edges_of(self._points.all()) for flow in edge.effect.flows)
        growing = {flow.cells[0] for flow in flows if flow.growth}
        raises = self._of_steps(_moved(growing, 1))
        lowers = self._of_steps(_moved(growing, -1))
        dependants = self._dependants(_inverted(raises), _inverted(lowers))
        for number in members(receivers):
            dependants[self._senders_to(number)] |= 1 << number
        sizes = {process: len(listed) for process, listed in self._resting.items()}
        cycles = Cycles(self._moves(), sizes, dependants, Work(tuning.analyses.GENERAL_PROVISO_WORK))
        lengths = bits_of(length.slot for length in self._cells.lengths)
        # A process waits for its messages anyway, so to stop before one costs the least.
        wishes = sorted(
            members(free & ~receivers),
            key=lambda number: (
                rivalry(self.rules[number]),
                bool(lowers[number] & lengths),
                bool(raises[number] & lengths),
            ),
        )
        loose = cycles.never_cycling(wishes, given=receivers)
        return {rule for number, rule in enumerate(self.rules) if not loose >> number & 1}

    def _dependants(self, raisers: Mapping[int, int], lowerers: Mapping[int, int]) -> dict[int, int]:
        """On a cycle, a counter goes down as far as up, and so does the length of a queue."""
        dependants: dict[int, int] = defaultdict(int)
        for number, listed in enumerate(self._edges.values()):
            needed = [next(_restorers(point.edges[n], raisers, lowerers), None) for point, n in listed]
            if None not in needed:
                dependants[union(filter(None, needed))] |= 1 << number
        return dependants

    def _moves(self) -> dict[Process, dict[tuple[int, int], int]]:
        """For each pair of a process's resting points, the rules that begin a step from one to the other."""
        places = {point: place for listed in self._resting.values() for place, point in enumerate(listed)}

        def end(point: Point, number: int) -> int:
            target = point.edges[number].target
            resting = target.blocked if target and target.has_control else target
            return 1 << places[resting] if resting else 0

        ends = self._sequences.of_steps(end)
        moves: dict[Process, dict[tuple[int, int], int]] = defaultdict(lambda: defaultdict(int))
        for number, listed in enumerate(self._edges.values()):
            for point, edge in listed:
                for place in members(ends(point, edge)):
                    moves[point.process][places[point], place] |= 1 << number
        return moves


def _moved(cells: set[int], direction: int) -> Measure:
    """Those of the cells that may change that way."""

    def measure(point: Point, number: int) -> int:
        flows = (own for own in point.edges[number].effect.flows if own.growth * direction >= 0)
        return bits_of(cell for flow in flows for cell in flow.cells if cell in cells)

    return measure


def _inverted(sets: Sequence[int]) -> Mapping[int, int]:
    """For each member, the places of the sets that have it."""
    holders: dict[int, int] = defaultdict(int)
    for number, own in enumerate(sets):
        for member in members(own):
            holders[member] |= 1 << number
    return holders


def _restorers(edge: Edge, raisers: Mapping[int, int], lowerers: Mapping[int, int]) -> Iterator[int]:
    """For each cell that the edge is sure to change, the rules that may change it back."""
    for flow in edge.effect.flows:
        if flow.growth and flow.is_certain:
            yield (lowerers if flow.growth > 0 else raisers)[flow.cells[0]]

"""For each edge, what it does that other processes may mind, and what it minds that they do.

A *footprint* has a bit for each group of accesses that nothing tells apart.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from iocheck import tuning
from iocheck.core import values as sets
from iocheck.core.bits import union
from iocheck.core.system import Port, Process
from iocheck.core.values import Values
from iocheck.core.work import Work
from iocheck.reduction.general.accesses import (
    NO_ACCESSES,
    RENDEZVOUS_KINDS,
    Access,
    Accesses,
    Kind,
    opposites,
    rivals,
    used_cells,
)
from iocheck.reduction.general.cells import Cells
from iocheck.reduction.general.effects import Conjunct, Flow
from iocheck.reduction.general.liveness import Liveness
from iocheck.reduction.general.points import Edge, Point, Points, edges_of

# Addresses that differ by a multiple of this count as one.
_ADDRESSES = 256


class Footprint(NamedTuple):
    """`does` covers testing the rule and firing it. While the rule is ready, no step may overtake it that does what it
    `minds`. While a conjunct is false, only a step that does what that `waits` for can change anything about the rule.
    """

    does: int
    minds: int
    waits: list[int]
    is_visible: bool
    reads_transient: bool
    # Where it sends or receives.
    channels: Accesses


class _Deeds(NamedTuple):
    """As `Footprint`, before the accesses have bits. `awaited` are the accesses whose rivals a conjunct waits for."""

    done: Accesses
    # Those of them that are the writes of leaving.
    parting: Accesses
    relied_on: Accesses
    awaited: list[Accesses]


class _Deed(NamedTuple):
    """No process whose `birth` is later than `latest` can be overtaken by it."""

    access: Access
    latest: float = math.inf


class Footprints:
    """With `is_exact`, a step conflicts with all that it may enable, too. `bits` is the length of a footprint."""

    def __init__(
        self, cells: Cells, points: Points, liveness: Liveness, observed: Accesses, is_exact: bool, room: Work
    ) -> None:
        self._cells = cells
        self._room = room
        # This gives up at once where each guard looks at all processes.
        room.spend(sum(len(own.inputs) for edge in edges_of(points.all()) for own in edge.effect.conjuncts))
        self._liveness = liveness
        self._is_exact = is_exact
        self._ports: dict[Port, int] = {}
        # The others are 0 or the same whenever a step begins, as far as anyone can tell.
        self._lasting = (liveness.kept | union(liveness.exposed.values())) & ~cells.transient
        self._tests = _tests_by_cell(points, observed)
        self._broken: dict[object, list[Access]] = {}
        deeds = {point: [self._deeds(point, edge) for edge in point.edges] for point in points.all()}
        self._doers: dict[Access, set[tuple[Process, _Deed]]] = defaultdict(set)
        for point, listed in deeds.items():
            for deed in {deed for own in listed for deed in self._lasting_deeds(point.process, own)}:
                self._doers[deed.access].add((point.process, deed))
        self._minded: dict[tuple[Process, Accesses], frozenset[_Deed]] = {}
        for point, listed in deeds.items():
            for accesses in (own for one in listed for own in (one.relied_on, *one.awaited)):
                self._mind(point.process, accesses)
        self._bit_of, self.bits = _numbered(self._minded.values())
        visible = frozenset(rival for access in observed for rival in rivals(access))
        self.of = {
            point: [
                self._footprint(point.process, edge, own, visible)
                for edge, own in zip(point.edges, listed, strict=True)
            ]
            for point, listed in deeds.items()
        }

    def _lasting_deeds(self, process: Process, deeds: _Deeds) -> Iterator[_Deed]:
        for access in filter(self._is_lasting, deeds.done):
            yield _Deed(access, process.birth) if access in deeds.parting else _Deed(access)

    def _is_lasting(self, access: Access) -> bool:
        if access.kind in RENDEZVOUS_KINDS:
            return True
        return access.kind != Kind.USES and bool(self._lasting >> access.cell & 1)

    def _deeds(self, point: Point, edge: Edge) -> _Deeds:
        effect = edge.effect
        accesses = set(effect.needed)
        flows = self._liveness.live_flows(point.process, edge)
        writes = frozenset(access for flow in flows for access in self._writes(flow))
        accesses.update(writes, self._rendezvous(point, edge), *(flow.inputs for flow in flows))
        refusals: set[Access] = set()
        awaited = []
        failing = NO_ACCESSES
        for conjunct in effect.conjuncts:
            accesses.update(conjunct.inputs, conjunct.needs if 1 in conjunct.truths else ())
            refusals.update(_refusal(conjunct))
            if conjunct.may_fail:
                failing |= conjunct.inputs
            awaited.append(
                failing | conjunct.inputs | _refusal(conjunct) if 0 in conjunct.truths else NO_ACCESSES
            )
        self._room.spend(len(accesses) + sum(map(len, awaited)))
        # That a rule is not ready matters where a step then ends, its own or a sender's, and where another may then go.
        refusal_counts = point.has_control or edge.leads or edge.rule.receives or self._is_exact
        done = frozenset(accesses | refusals if refusal_counts else accesses)
        leaves = point.process.start is not None and edge.rule.target == 0
        return _Deeds(
            done,
            writes if leaves else NO_ACCESSES,
            done if point.has_control else frozenset(accesses),
            awaited,
        )

    def _writes(self, flow: Flow) -> Iterator[Access]:
        # Nobody reads a message without a test of the length, so a store behind the last one matters only by that.
        if flow.variable.in_queue and not flow.is_move:
            return
        for cell in flow.cells:
            yield Access(flow.kind, cell)
            if cell in self._tests:
                yield from self._breaks(flow, cell)

    def _breaks(self, flow: Flow, cell: int) -> list[Access]:
        key = cell, flow.kind, flow.old, flow.new, flow.growth
        if key not in self._broken:
            self._room.spend(len(self._tests[cell]))
            is_addition = flow.kind == Kind.CHANGES and flow.variable not in self._cells.owners
            tests = (own for own in self._tests[cell] if _may_break(flow, own, is_addition))
            self._broken[key] = [own.as_kind(Kind.BREAKS) for own in tests]
        return self._broken[key]

    def _rendezvous(self, point: Point, edge: Edge) -> Iterator[Access]:
        if edge.rule.sends:
            yield from self._at_port(Kind.SENDS, edge)
            if point.has_control or self._is_exact:
                yield from self._at_port(Kind.LOOKS, edge)
        elif edge.rule.receives:
            yield from self._at_port(Kind.RECEIVES, edge)
        resting = edge.target.blocked if edge.target and edge.target.has_control else edge.target
        for later in resting.edges if resting else ():
            if later.rule.receives:
                yield from self._at_port(Kind.WAITS, later)

    def _at_port(self, kind: Kind, edge: Edge) -> Iterator[Access]:
        assert edge.rule.offer is not None
        port = self._ports.setdefault(edge.rule.offer.port, len(self._ports))
        addresses = edge.effect.addresses
        for address in addresses if len(addresses) < _ADDRESSES else range(_ADDRESSES):
            yield Access(kind, port, address % _ADDRESSES)

    def _mind(self, process: Process, accesses: Accesses) -> None:
        if (process, accesses) not in self._minded:
            self._minded[process, accesses] = frozenset(
                deed
                for access in accesses
                for rival in rivals(access)
                for doer, deed in self._doers.get(rival, ())
                if doer is not process and process.birth <= deed.latest
            )
            self._room.spend(len(self._minded[process, accesses]) // 2)

    def _bits(self, deeds: Iterable[_Deed]) -> int:
        return union(self._bit_of.get(deed, 0) for deed in deeds)

    def _footprint(self, process: Process, edge: Edge, deeds: _Deeds, visible: Accesses) -> Footprint:
        # A dead value that is not cleared is still in the state.
        used = used_cells(deeds.done) | union(used_cells(flow.inputs) for flow in edge.effect.flows)
        return Footprint(
            does=self._bits(self._lasting_deeds(process, deeds)),
            minds=self._bits(self._minded[process, deeds.relied_on]),
            waits=[self._bits(self._minded[process, own]) for own in deeds.awaited],
            is_visible=not visible.isdisjoint(deeds.done),
            reads_transient=bool(used & self._cells.transient),
            channels=frozenset(own for own in deeds.done if own.kind in (Kind.SENDS, Kind.RECEIVES)),
        )


def _refusal(conjunct: Conjunct) -> Accesses:
    """What its being false relies on, beside its inputs."""
    return opposites(conjunct.needs) if 0 in conjunct.truths else NO_ACCESSES


def _tests_by_cell(points: Points, observed: Accesses) -> Mapping[int, Sequence[Access]]:
    accesses = set(observed)
    for edge in edges_of(points.all()):
        effect = edge.effect
        accesses.update(effect.needed, *(flow.inputs for flow in effect.flows))
        for conjunct in effect.conjuncts:
            accesses.update(conjunct.inputs, conjunct.needs, _refusal(conjunct))
    tests = defaultdict(list)
    for access in accesses:
        if access.kind == Kind.NEEDS:
            tests[access.cell].append(access)
    return tests


def _may_break(flow: Flow, test: Access, is_addition: bool) -> bool:
    constant = frozenset([test.constant])

    def may_hold(values: Values, comparison: str) -> bool:
        return bool(sets.narrowed(values, comparison, constant))

    opposite = sets.OPPOSITE[test.comparison]
    if not is_addition:
        return may_hold(flow.old, test.comparison) and may_hold(flow.new, opposite)
    # Additions commute, so what is known of the value may not hold in the other order.
    if not flow.variable.bound or abs(flow.growth) != 1:
        return True
    lengths = range(flow.variable.bound)
    return any(
        may_hold(frozenset([old]), test.comparison) and may_hold(frozenset([old + flow.growth]), opposite)
        for old in (test.constant, test.constant - flow.growth)
        if old in lengths and old + flow.growth in lengths
    )


def _numbered(minded: Iterable[frozenset[_Deed]]) -> tuple[dict[_Deed, int], int]:
    """Deeds that are always minded together share a bit. So do others, if there are very many."""
    holders: dict[_Deed, list[int]] = defaultdict(list)
    for number, deeds in enumerate(dict.fromkeys(minded)):
        for deed in deeds:
            holders[deed].append(number)
    groups: dict[tuple[int, ...], int] = {}
    most = tuning.analyses.MOST_FOOTPRINT_BITS
    bits = {own: 1 << groups.setdefault(tuple(holders[own]), len(groups)) % most for own in sorted(holders)}
    return bits, min(len(groups), most)

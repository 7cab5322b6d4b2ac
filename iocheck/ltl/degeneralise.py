"""From an automaton whose cycles have several duties, to one with accepting states."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

from iocheck.core.bits import members
from iocheck.core.components import components
from iocheck.core.work import Work
from iocheck.ltl.buchi import Buchi, Edge

# Alternatives, each the bit sets of the atoms that must be true and false.
Guard = Sequence[tuple[int, int]]
ANY: Guard = [(0, 0)]


class Fairness(NamedTuple):
    """Each edge of the cycle passes `lasting`, and each of `recurring` is passed by some edge."""

    lasting: Guard = ANY
    recurring: Sequence[Guard] = ()


class _Place(NamedTuple):
    """`way` is the index of a way to be fair, or None before one is chosen. `level` duties are done."""

    state: int
    way: int | None
    level: int


def degeneralised(
    edges: list[list[tuple[Edge, int]]], fairness_of: Callable[[int], list[Fairness]], work: Work
) -> Buchi:
    """Each edge has the untils that it puts off. All states of a component must have the same ways to be fair."""
    home: dict[int, _Component] = {}
    for states in components([[edge.target for edge, _ in out] for out in edges]):
        inside = set(states)
        inner = [put_off for state in states for edge, put_off in edges[state] if edge.target in inside]
        accepts = bool(inner) and not reduce(operator.and_, inner)
        untils = list(members(reduce(operator.or_, inner, 0)))
        home |= dict.fromkeys(states, _Component(untils, fairness_of(states[0]) if accepts else []))
    places = [home[0].entered(0)]
    numbers = {places[0]: 0}
    result = []
    accepting = set()
    for place in places:
        own = home[place.state]
        outgoing = []
        if own.accepts(place):
            accepting.add(numbers[place])
        for edge, put_off in edges[place.state]:
            moves = (
                own.moves(place, edge, put_off) if home[edge.target] is own else own.exits(place, edge, home)
            )
            for target, true, false in moves:
                work.spend(20)
                if target not in numbers:
                    numbers[target] = len(places)
                    places.append(target)
                outgoing.append(Edge(numbers[target], true, false))
        result.append(outgoing)
    return Buchi(result, frozenset(accepting))


_Move = tuple[_Place, int, int]


class _Component:
    """A counter goes through its untils and then through what must recur, of which an edge tests only one."""

    def __init__(self, untils: list[int], ways: list[Fairness]) -> None:
        self._untils = untils
        self._ways = ways
        self._has_choice = len(ways) != 1 or ways[0].lasting != ANY

    def _top(self, way: int) -> int:
        return len(self._untils) + len(self._ways[way].recurring)

    def entered(self, state: int) -> _Place:
        return _Place(state, None, 0) if self._has_choice else _Place(state, 0, self._top(0))

    def accepts(self, place: _Place) -> bool:
        return place.way is not None and place.level == self._top(place.way)

    def exits(self, place: _Place, edge: Edge, home: dict[int, _Component]) -> Iterator[_Move]:
        if place.way is None or not self._has_choice:
            yield home[edge.target].entered(edge.target), edge.true, edge.false

    def moves(self, place: _Place, edge: Edge, put_off: int) -> Iterator[_Move]:
        if place.way is None:
            yield place._replace(state=edge.target), edge.true, edge.false
            for number, way in enumerate(self._ways):
                yield from _guarded(_Place(edge.target, number, self._top(number)), edge, way.lasting, ANY)
            return
        way = self._ways[place.way]
        untils = self._untils
        top = self._top(place.way)
        level = place.level % max(top, 1)
        while level < len(untils) and not put_off >> untils[level] & 1:
            level += 1
        target = _Place(edge.target, place.way, level)
        otherwise = ANY
        if len(untils) <= level < top:
            awaited = way.recurring[level - len(untils)]
            yield from _guarded(target._replace(level=level + 1), edge, way.lasting, awaited)
            otherwise = _opposite(awaited)
        yield from _guarded(target, edge, way.lasting, otherwise)


def _opposite(guard: Guard) -> Guard:
    """Or more, where that would take several alternatives. Waiting longer than needed accepts nothing new."""
    if any((true | false).bit_count() != 1 for true, false in guard):
        return ANY
    trues, falses = (reduce(operator.or_, bits) for bits in zip(*guard, strict=True)) if guard else (0, 0)
    return [(falses, trues)]


def _guarded(target: _Place, edge: Edge, first: Guard, second: Guard) -> Iterator[_Move]:
    for a, b in first:
        for c, d in second:
            if not (true := edge.true | a | c) & (false := edge.false | b | d):
                yield target, true, false

"""Büchi automata, and making them smaller."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from iocheck import tuning
from iocheck.core.components import components, is_cyclic
from iocheck.core.work import Work
from iocheck.text import limits


class Edge(NamedTuple):
    """It needs the tests in the bit set `true` to hold, and those in `false` not to."""

    target: int
    true: int
    false: int

    def covers(self, other: Edge) -> bool:
        """Whether it can be taken whenever `other` can."""
        return not (self.true & ~other.true or self.false & ~other.false)


class Buchi(NamedTuple):
    """State 0 is initial."""

    edges: Sequence[Sequence[Edge]]
    accepting: frozenset[int]

    @property
    def size(self) -> tuple[int, int]:
        return len(self.edges), sum(map(len, self.edges))

    def to_json(self) -> dict[str, Any]:
        return {
            "accepting": sorted(self.accepting),
            "edges": [list(map(list, edges)) for edges in self.edges],
        }

    @classmethod
    def from_json(cls, data: Any) -> Buchi:
        """Raises `ValueError`, `KeyError` or `TypeError` if the data is no automaton."""
        edges = [[Edge(*map(operator.index, edge)) for edge in group] for group in data["edges"]]
        accepting = frozenset(map(operator.index, data["accepting"]))
        named = {0, *accepting, *(edge.target for group in edges for edge in group)}
        if not named <= set(range(len(edges))) or len(edges) > limits.AUTOMATON_STATES:
            raise ValueError("a state is out of range")
        return cls(edges, accepting)


def reduced(automaton: Buchi, work: Work) -> Buchi:
    """An automaton for the same language, by pruning and by direct simulation, until neither helps."""
    while True:
        size = automaton.size
        automaton = _pruned(automaton)
        small = automaton.size[1] <= tuning.analyses.SIMULATION_EDGES
        automaton = _pruned(_by_simulation(automaton, work) if small else _by_bisimulation(automaton, work))
        if automaton.size >= size:
            return automaton


def _renumbered(automaton: Buchi, merged_into: Sequence[int | None]) -> Buchi:
    """The part that is reachable when each state stands for `merged_into[state]`, or with None is gone."""
    order = [merged_into[0] or 0]
    edges = []
    numbers = {order[0]: 0}
    for state in order:
        outgoing = set()
        for target, true, false in automaton.edges[state]:
            if (kept := merged_into[target]) is not None:
                if kept not in numbers:
                    numbers[kept] = len(order)
                    order.append(kept)
                outgoing.add(Edge(numbers[kept], true, false))
        edges.append(sorted(outgoing))
    return Buchi(edges, frozenset(numbers[state] for state in order if state in automaton.accepting))


def _pruned(automaton: Buchi) -> Buchi:
    """Drop the states that reach no accepting cycle. Where every cycle accepts, all states do, to be weak."""
    targets = [[edge.target for edge in edges] for edges in automaton.edges]
    useful: set[int] = set()
    accepting: set[int] = set()
    for members in components(targets):
        if is_cyclic(members, targets) and (marked := automaton.accepting.intersection(members)):
            plain = {state: number for number, state in enumerate(set(members) - marked)}
            inner = [[plain[target] for target in targets[state] if target in plain] for state in plain]
            accepting |= (
                marked if any(is_cyclic(group, inner) for group in components(inner)) else set(members)
            )
            useful.update(members)
        elif any(target in useful for state in members for target in targets[state]):
            useful.update(members)
    kept = [state if state in useful else None for state in range(len(targets))]
    return _renumbered(Buchi(automaton.edges, frozenset(accepting)), kept)


def _by_bisimulation(automaton: Buchi, work: Work) -> Buchi:
    classes = [int(state in automaton.accepting) for state in range(len(automaton.edges))]
    while True:
        work.spend(automaton.size[1])
        first: dict[object, int] = {}
        finer = [
            first.setdefault(
                (classes[state], frozenset((classes[t], yes, no) for t, yes, no in edges)), state
            )
            for state, edges in enumerate(automaton.edges)
        ]
        if len(first) == len(set(classes)):
            return _renumbered(automaton, finer)
        classes = finer


def _by_simulation(automaton: Buchi, work: Work) -> Buchi:
    """Merge states that simulate each other, and drop an edge if another leads to a state that simulates its target."""
    edges = [_joined(outgoing, work) for outgoing in automaton.edges]
    states = range(len(automaton.edges))
    accepting = automaton.accepting
    above = [{q for q in states if q in accepting or p not in accepting} for p in states]

    def answers(mine: Edge, theirs: Edge) -> bool:
        return theirs.target in above[mine.target] and theirs.covers(mine)

    changed = True
    while changed:
        changed = False
        for p in reversed(states):
            work.spend(sum(len(edges[q]) for q in above[p]) * len(edges[p]) // 8)
            able = {q for q in above[p] if all(any(answers(e, f) for f in edges[q]) for e in edges[p])}
            changed = changed or able != above[p]
            above[p] = able
    leader = [min(q for q in above[p] if p in above[q]) for p in states]
    # A state on no cycle may be accepting or not, so it can join one with the same edges.
    targets = [[edge.target for edge in outgoing] for outgoing in edges]
    passing = {members[0] for members in components(targets) if not is_cyclic(members, targets)}
    twins = {frozenset(edges[state]): state for state in states if state not in passing}
    if joining := [state for state in passing if frozenset(edges[state]) in twins]:
        merged = [twins[frozenset(edges[state])] if state in joining else state for state in states]
        return _renumbered(Buchi(edges, accepting), merged)
    for state in states:
        led = {edge._replace(target=leader[edge.target]) for edge in edges[state]}
        edges[state] = sorted(e for e in led if not any(e != f and answers(e, f) for f in led))
    return _renumbered(Buchi(edges, accepting), leader)


def _joined(edges: Iterable[Edge], work: Work) -> list[Edge]:
    """Shorten guards: beside `a & b`, the guard `a & !b & c` for the same target need not say `!b`."""
    result = sorted(set(edges))
    work.spend(len(result) ** 2 // 4)
    for i in range(len(result)):
        for other in result:
            target, true, false = result[i]
            clash = (true & other.false) | (false & other.true)
            if target == other.target and clash.bit_count() == 1:
                shorter = Edge(target, true & ~clash, false & ~clash)
                if Edge(target, other.true & ~clash, other.false & ~clash).covers(shorter):
                    result[i] = shorter
    return result

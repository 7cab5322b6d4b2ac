"""Where an automaton for a negated property makes a violation certain.

A state is *universal* if the automaton accepts from it whatever follows. A word that leads to such a state is a bad
prefix of the property. Source: Kupferman and Vardi 2001.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.components import components, is_cyclic
from iocheck.core.work import TooLarge, Work
from iocheck.ltl.buchi import Buchi, Edge, reduced
from iocheck.ltl.formula import Formula
from iocheck.ltl.propositional import FALSE, TRUE, cases, conjunction, disjunction, is_valid, negation
from iocheck.text import limits


class Guarded(NamedTuple):
    """An edge whose guard is a propositional formula."""

    guard: Formula
    target: int


Edges = Sequence[Sequence[Guarded]]


def literals(edge: Edge, tests: Sequence[Formula]) -> list[Formula]:
    tested = [(n, test) for n, test in enumerate(tests) if (edge.true | edge.false) >> n & 1]
    return [test if edge.true >> n & 1 else negation(test) for n, test in tested]


def guarded_edges(automaton: Buchi, tests: Sequence[Formula]) -> Edges:
    return [
        [Guarded(conjunction(literals(edge, tests)), edge.target) for edge in edges]
        for edges in automaton.edges
    ]


def universal_states(edges: Edges, accepting: Collection[int]) -> dict[int, int]:
    """Universal states, each with the most steps that it needs to get to an accepting one.

    An automaton that always takes the enabled edge to the least of these numbers accepts. They are the states
    from which it wins the Büchi game in which an opponent picks the letters.
    """
    try:
        return _winning(edges, accepting, Work(tuning.analyses.GAME_WORK))
    except TooLarge:
        return {state: 0 for state in accepting if Guarded(TRUE, state) in edges[state]}


def _winning(edges: Edges, accepting: Collection[int], work: Work) -> dict[int, int]:
    @cache
    def is_complete(state: int, chosen: tuple[int, ...]) -> bool:
        return is_valid(disjunction(edges[state][number].guard for number in chosen), work)

    def can_always_enter(state: int, targets: Collection[int]) -> bool:
        work.spend(1 + len(edges[state]) // 4)
        return is_complete(state, tuple(n for n, edge in enumerate(edges[state]) if edge.target in targets))

    candidates = set(range(len(edges)))
    while True:
        distances: dict[int, int] = {}
        found = [state for state in sorted(candidates) if state in accepting]
        found = [state for state in found if can_always_enter(state, candidates)]
        distance = 0
        while found:
            distances |= dict.fromkeys(found, distance)
            distance += 1
            found = [state for state in candidates - distances.keys() if can_always_enter(state, distances)]
        if len(distances) == len(candidates):
            return distances
        candidates = set(distances)


def is_safety(edges: Edges, accepting: Collection[int], universal: Collection[int]) -> bool:
    """Whether every accepting run gets to a universal state, so that every violation has a bad prefix."""
    targets = [
        [edge.target for edge in own if edge.guard != FALSE and edge.target not in universal] for own in edges
    ]
    cyclic = (members for members in components(targets) if is_cyclic(members, targets))
    return not any(state in accepting for members in cyclic for state in members)


def tightened(automaton: Buchi, tests: Sequence[Formula]) -> Buchi:
    """For a safety property, an automaton that enters a universal state at the end of each shortest bad prefix.

    Most do already. That for `G(a -> X b) && G(a -> X !b)` would be one step late, and is made deterministic.
    """
    edges = guarded_edges(automaton, tests)
    universal = universal_states(edges, automaton.accepting)
    if not universal or 0 in universal or not is_safety(edges, automaton.accepting, universal):
        return automaton
    work = Work(tuning.analyses.SUBSET_WORK)
    try:
        subsets = _subsets(edges, universal, work)
        doomed = _doomed(subsets, work)
        if doomed == {_HIT}:
            return automaton
        merged = [[e._replace(target=_HIT) if e.target in doomed else e for e in own] for own in subsets]
        tight = reduced(Buchi(merged, frozenset([_HIT])), work)
    except TooLarge:
        return automaton
    states, transitions = tight.size
    return tight if states <= limits.AUTOMATON_STATES and transitions <= limits.AUTOMATON_EDGES else automaton


# In the subset construction, the one state for all sets that hold a universal state.
_HIT = 1


def _subsets(edges: Edges, universal: Mapping[int, int], work: Work) -> list[list[Edge]]:
    """A complete, deterministic automaton. The bits of its edges stand for atoms."""
    sets = [frozenset([0]), frozenset(universal)]
    numbers = {own: number for number, own in enumerate(sets)}
    result = []
    for states in sets:
        guards: dict[int, list[Formula]] = defaultdict(list)
        for edge in (edge for state in sorted(states) for edge in edges[state]):
            guards[edge.target].append(edge.guard)
        hits = disjunction(guard for target in guards if target in universal for guard in guards[target])
        others = [target for target in guards if target not in universal]
        outgoing = []
        for case in cases([hits, *(disjunction(guards[t]) for t in others)], work, until_first_holds=True):
            is_hit, *enabled = case.values
            after = frozenset(target for target, is_on in zip(others, enabled, strict=True) if is_on)
            if not is_hit and after not in numbers:
                numbers[after] = len(sets)
                sets.append(after)
            outgoing.append(Edge(_HIT if is_hit else numbers[after], case.true, case.false))
        result.append(outgoing)
    return result


def _doomed(subsets: Sequence[Sequence[Edge]], work: Work) -> set[int]:
    """The states from which every path gets to `_HIT`."""
    doomed = {_HIT}
    while True:
        work.spend(sum(map(len, subsets)))
        more = {state for state, edges in enumerate(subsets) if all(e.target in doomed for e in edges)}
        if more <= doomed:
            return doomed
        doomed |= more

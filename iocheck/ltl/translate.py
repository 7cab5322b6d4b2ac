"""A formula to a small Büchi automaton.

The subformulas are the states of a very weak alternating automaton. Sets of them are the states of a
generalised automaton, in which an edge lists the untils that it puts off. A counter for each
component then makes that a plain one. Sources: Gastin and Oddoux 2001; Couvreur 1999.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from iocheck.ltl.buchi import Buchi, Edge, reduced
from iocheck.ltl.components import components
from iocheck.ltl.formula import Formula
from iocheck.ltl.normal_form import TRUE, Nodes, TooLarge, Work
from iocheck.text import limits


class _Choice(NamedTuple):
    """One way to satisfy formulas now. All four are bit sets, two of atoms and two of formulas."""

    true: int = 0
    false: int = 0
    next: int = 0
    put_off: int = 0


def _members(bits: int) -> Iterable[int]:
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1


class _Tableau:
    def __init__(self, nodes: Nodes, work: Work) -> None:
        self.nodes, self.work = nodes, work
        self._choices: dict[int, list[_Choice]] = {}

    def best(self, choices: Iterable[_Choice]) -> list[_Choice]:
        """Drop each choice that asks for all that another does."""
        kept: list[_Choice] = []
        for choice in sorted(set(choices), key=lambda c: (sum(bits.bit_count() for bits in c), c)):
            self.work.spend(4 + len(kept) // 4)
            a, b, c, d = (~bits for bits in choice)
            if all(e & a or f & b or g & c or h & d for e, f, g, h in kept):
                kept.append(choice)
        return kept

    def product(self, groups: Iterable[list[_Choice]]) -> list[_Choice]:
        result = [_Choice()]
        for group in groups:
            self.work.spend(8 * len(result) * len(group))
            pairs = (_Choice(*map(operator.or_, a, b)) for a in result for b in group)
            result = self.best(choice for choice in pairs if not choice.true & choice.false)
        return result

    def conjuncts(self, formula: int) -> int:
        kind, operands = self.nodes.all[formula]
        return sum(1 << part for part in operands) if kind == "&" else 1 << formula

    def choices(self, formula: int) -> list[_Choice]:
        if formula not in self._choices:
            self._choices[formula] = self._expand(formula)
        return self._choices[formula]

    def _expand(self, formula: int) -> list[_Choice]:
        kind, operands = self.nodes.all[formula]
        if kind in "+-":
            return [_Choice(true=1 << operands[0]) if kind == "+" else _Choice(false=1 << operands[0])]
        if kind == "X":
            return [_Choice(next=self.conjuncts(operands[0]))]
        groups = list(map(self.choices, operands))
        if kind == "&":
            return self.product(groups)
        if kind == "|":
            return self.best(choice for group in groups for choice in group)
        left, right = groups
        if kind == "U":
            return self.best(
                [*right, *self.product([left, [_Choice(next=1 << formula, put_off=1 << formula)]])]
            )
        return self.product([right, [*left, _Choice(next=1 << formula)]])

    def essential(self, formulas: int) -> int:
        """Without what a release among them asks for anyway in each step, as G F a does for F a."""
        covered = 0
        for formula in _members(formulas):
            kind, operands = self.nodes.all[formula]
            if kind == "R":
                covered |= self.conjuncts(operands[1])
        return formulas & ~covered


def translate(formula: Formula, *, negated: bool) -> Buchi:
    """An automaton for the words that satisfy the formula, or its negation. Raises `TooLarge`."""
    work = Work()
    nodes = Nodes(work)
    tableau, root = _Tableau(nodes, work), nodes.convert(formula, negated)
    states = [0 if root == TRUE else tableau.essential(tableau.conjuncts(root))]
    numbers, edges = {states[0]: 0}, []
    for state in states:
        outgoing = []
        for true, false, following, put_off in tableau.product(map(tableau.choices, _members(state))):
            target = tableau.essential(following)
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            outgoing.append((Edge(numbers[target], true, false), put_off))
        edges.append(outgoing)
    automaton = reduced(_degeneralised(edges, work), work)
    if automaton.size[0] > limits.AUTOMATON_STATES or automaton.size[1] > limits.AUTOMATON_EDGES:
        raise TooLarge
    return automaton


def _degeneralised(edges: list[list[tuple[Edge, int]]], work: Work) -> Buchi:
    """A state is paired with how many of its component's untils have been fulfilled, in order."""
    home, duties = [0] * len(edges), []
    for number, members in enumerate(components([[edge.target for edge, _ in out] for out in edges])):
        for state in members:
            home[state] = number + 1
        inner = [
            put_off for state in members for edge, put_off in edges[state] if home[edge.target] == number + 1
        ]
        accepts = bool(inner) and not reduce(operator.and_, inner)
        duties.append(list(_members(reduce(operator.or_, inner))) if accepts else None)

    def entered(state: int) -> tuple[int, int]:
        return state, len(duties[home[state] - 1] or ())

    pairs = [entered(0)]
    numbers, result, accepting = {pairs[0]: 0}, [], set()
    for state, level in pairs:
        untils, outgoing = duties[home[state] - 1], []
        if untils is not None and level == len(untils):
            accepting.add(numbers[state, level])
        work.spend(20 * len(edges[state]))
        for edge, put_off in edges[state]:
            pair = entered(edge.target)
            if untils and home[edge.target] == home[state]:
                reached = level % len(untils)
                while reached < len(untils) and not put_off >> untils[reached] & 1:
                    reached += 1
                pair = edge.target, reached
            if pair not in numbers:
                numbers[pair] = len(pairs)
                pairs.append(pair)
            outgoing.append(edge._replace(target=numbers[pair]))
        result.append(outgoing)
    return Buchi(result, frozenset(accepting))

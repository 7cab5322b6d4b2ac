"""A formula to a small Büchi automaton.

The subformulas are the states of a very weak alternating automaton. Sets of them are the states of a
generalised automaton, in which an edge lists the untils that it puts off. A counter for each
component then makes that a plain one. Sources: Gastin and Oddoux 2001; Couvreur 1999.

Guards are conjunctions of literals, which finds the smallest automata but can take exponential work. The *gentle*
translation keeps guards whole, and leaves fairness to the counter (after Babiak et al. 2013).
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.bits import members
from iocheck.core.work import TooLarge, Work
from iocheck.ltl.buchi import Buchi, Edge, reduced
from iocheck.ltl.degeneralise import Fairness, Guard, degeneralised
from iocheck.ltl.fairness import FairNodes
from iocheck.ltl.formula import Formula
from iocheck.ltl.normal_form import TRUE, Nodes
from iocheck.text import limits


class _Choice(NamedTuple):
    """One way to satisfy formulas now. All four are bit sets, two of atoms and two of formulas."""

    true: int = 0
    false: int = 0
    next: int = 0
    put_off: int = 0


class _Tableau:
    def __init__(self, nodes: Nodes, work: Work) -> None:
        self.nodes = nodes
        self.work = work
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
        if kind != "&" and isinstance(self.nodes, FairNodes) and self.nodes.is_fair(formula):
            return [_Choice(next=1 << formula)]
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
        for formula in members(formulas):
            kind, operands = self.nodes.all[formula]
            if kind == "R":
                covered |= self.conjuncts(operands[1])
        return formulas & ~covered

    def fairness(self, formulas: int) -> list[Fairness]:
        if not isinstance(self.nodes, FairNodes):
            return [Fairness()]
        ways = []
        for clause in self.nodes.clauses(members(formulas)):
            lasting = self._guard(clause.lasting)
            recurring = (self._guard([test]) for test in sorted(clause.recurring))
            ways.append(Fairness(lasting, [guard for guard in recurring if not _implies(lasting, guard)]))
        return ways

    def _guard(self, tests: Iterable[int]) -> Guard:
        return [(choice.true, choice.false) for choice in self.product(map(self.choices, sorted(tests)))]


def _implies(first: Guard, second: Guard) -> bool:
    return all(any(not (c & ~a or d & ~b) for c, d in second) for a, b in first)


def translate(formula: Formula, *, negated: bool) -> Buchi:
    """An automaton for the words that satisfy the formula, or its negation. Raises `TooLarge`.

    The bits of its edges stand for the formula's `tests_of`.
    """
    first = None
    with suppress(TooLarge):
        first = translated(formula, negated, gentle=False, steps=tuning.analyses.FIRST_TRANSLATION_WORK)
        if first.size[1] <= tuning.analyses.FEW_AUTOMATON_EDGES:
            return first
    with suppress(TooLarge):
        second = translated(
            formula,
            negated,
            gentle=True,
            steps=tuning.analyses.FIRST_TRANSLATION_WORK if first else limits.TRANSLATION_STEPS // 3,
        )
        if not first or (second.size[0] <= first.size[0] and 2 * second.size[1] <= first.size[1]):
            return second
    return first or translated(formula, negated, gentle=False, steps=limits.TRANSLATION_STEPS)


def translated(formula: Formula, negated: bool, *, gentle: bool, steps: int) -> Buchi:
    work = Work(steps)
    nodes = FairNodes(formula, work) if gentle else Nodes(work)
    tableau = _Tableau(nodes, work)
    root = nodes.convert(formula, negated)
    states = [0 if root == TRUE else tableau.essential(tableau.conjuncts(root))]
    numbers = {states[0]: 0}
    edges = []
    for state in states:
        outgoing = []
        for true, false, following, put_off in tableau.product(map(tableau.choices, members(state))):
            target = tableau.essential(following)
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            outgoing.append((Edge(numbers[target], true, false), put_off))
        edges.append(outgoing)
    automaton = reduced(degeneralised(edges, lambda state: tableau.fairness(states[state]), work), work)
    if automaton.size[0] > limits.AUTOMATON_STATES or automaton.size[1] > limits.AUTOMATON_EDGES:
        raise TooLarge
    return automaton

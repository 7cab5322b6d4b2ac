"""Where a system's property is violated whatever follows."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from iocheck.core.analysis import reads_automaton
from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import JUNCTIONS, Constant, Expression, Unary, joined
from iocheck.core.normal_form import negated, normalised, operands_of, operator_of, truth
from iocheck.core.operators import ModelError
from iocheck.core.system import Invariant, Process, Rule, System
from iocheck.core.variables import State
from iocheck.core.work import TooLarge
from iocheck.ltl import propositional
from iocheck.ltl.formula import Formula
from iocheck.ltl.safety import Edges, Guarded, is_safety, universal_states
from iocheck.text.source import NOWHERE


def guarded_edges_of(automaton: Process) -> Edges:
    """Each comparison in a guard is an atom, which has nothing to do with any other but its opposite."""
    atoms: dict[Expression, Formula] = {}
    numbers = itertools.count()

    def formula(test: Expression) -> Formula:
        if isinstance(test, Constant):
            return propositional.TRUE if test.value else propositional.FALSE
        if operator_of(test) in JUNCTIONS:
            join = propositional.conjunction if operator_of(test) == "and" else propositional.disjunction
            return join(map(formula, operands_of(test)))
        if test not in atoms:
            atoms[test] = Formula("atom", atom=next(numbers))
            atoms[negated(test)] = propositional.negation(atoms[test])
        return atoms[test]

    def guard(rule: Rule) -> Formula:
        try:
            return formula(truth(normalised(rule.condition)))
        except TooLarge:
            return Formula("atom", atom=next(numbers))

    return [[Guarded(guard(rule), rule.target) for rule in outgoing] for outgoing in automaton.outgoing]


class BadPrefixes:
    """A violation is certain in a state of the product if the automaton can go from there to a universal state."""

    def __init__(self, system: System, edges: Edges) -> None:
        assert system.automaton is not None
        self._system = system
        self.automaton = system.automaton
        # Each universal state, with its distance from an accepting one.
        self.universal = universal_states(edges, system.automaton.accepting) if system.stutters else {}
        self.are_all_violations = bool(self.universal) and is_safety(
            edges, system.automaton.accepting, self.universal
        )

    def invariants(self) -> list[Invariant]:
        """They all hold in a state of the product unless a violation is certain there."""
        invariants = []
        for location, outgoing in enumerate(self.automaton.outgoing):
            if guards := [rule.condition for rule in outgoing if rule.target in self.universal]:
                is_certain = joined("and", [self.automaton.is_at(location), joined("or", guards)])
                invariants.append(Invariant(Unary("not", is_certain), NOWHERE))
        return invariants

    def first_on(self, states: Sequence[State]) -> int | None:
        """The first step of a path at which a violation is certain, by any run of the automaton along it."""
        if not self.universal:
            return None
        slot = self.automaton.control.slot
        places = set(self.automaton.control.initial)
        # Then another run of the automaton might not go with this path of the system.
        only_own_run = reads_automaton(self._system)
        for number, state in enumerate(states):
            places = self.targets({state[slot]} if only_own_run else places, state)
            if not places.isdisjoint(self.universal):
                return number
        return None

    def targets(self, places: Iterable[int], state: State) -> set[int]:
        """Where the automaton can go from any of these places, on reading the state."""
        return {rule.target for place in places for rule in self.ready(place, state)}

    def ready(self, place: int, state: State) -> Iterator[Rule]:
        """A guard that fails counts as false."""
        for rule in self.automaton.outgoing[place]:
            with suppress(ModelError):
                if evaluate(rule.condition, state):
                    yield rule

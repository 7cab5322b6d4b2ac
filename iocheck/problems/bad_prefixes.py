"""Where a system's property is violated whatever follows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

from iocheck.dve.analysis import reads_automaton
from iocheck.dve.evaluate import ModelError, evaluate
from iocheck.dve.interpreter import State
from iocheck.dve.system import (
    Chain,
    Constant,
    Element,
    Invariant,
    Operation,
    Process,
    System,
    Transition,
    Unary,
)
from iocheck.ltl import propositional
from iocheck.ltl.formula import Formula
from iocheck.ltl.normal_form import TooLarge
from iocheck.ltl.safety import Edges, Guarded, is_safety, universal_states
from iocheck.reduction.terms import JUNCTIONS, Term, negated, term_of, truth
from iocheck.text.source import NOWHERE


def guarded_edges_of(automaton: Process) -> Edges:
    """Each comparison in a guard is an atom, which has nothing to do with any other but its opposite."""
    atoms: dict[Term, Formula] = {}

    def formula(term: Term) -> Formula:
        if isinstance(term, int):
            return propositional.TRUE if term else propositional.FALSE
        if term[0] in JUNCTIONS:
            join = propositional.conjunction if term[0] == "and" else propositional.disjunction
            return join(map(formula, term[1:]))
        if term not in atoms:
            atoms[term] = Formula("atom", atom=len(atoms) // 2)
            atoms[negated(term)] = propositional.negation(atoms[term])
        return atoms[term]

    def guard(transition: Transition) -> Formula:
        try:
            return formula(truth(term_of(transition.guard)))
        except TooLarge:
            return formula(("!=", ("guard of", transition), 0))

    return [[Guarded(guard(t), t.target) for t in outgoing] for outgoing in automaton.outgoing]


class BadPrefixes:
    """A violation is certain in a state of the product if the automaton can go from there to a universal state."""

    def __init__(self, system: System, edges: Edges) -> None:
        assert system.automaton is not None
        self._system, self._automaton = system, system.automaton
        # Each universal state, with its distance from an accepting one.
        self.universal = universal_states(edges, system.automaton.accepting)
        self.are_all_violations = bool(self.universal) and is_safety(
            edges, system.automaton.accepting, self.universal
        )

    def invariants(self) -> list[Invariant]:
        """They all hold in a state of the product unless a violation is certain there."""
        control, invariants = Element(self._automaton.control, Constant(0), NOWHERE), []
        for state, outgoing in enumerate(self._automaton.outgoing):
            guards = [t.guard for t in outgoing if t.target in self.universal]
            if guards:
                is_any = Chain(Constant(0), tuple(Operation("or", guard, NOWHERE) for guard in guards))
                rest = Operation("==", Constant(state), NOWHERE), Operation("and", is_any, NOWHERE)
                invariants.append(Invariant(Unary("not", Chain(control, rest)), NOWHERE))
        return invariants

    def first_on(self, states: Sequence[State]) -> int | None:
        """The first step of a path at which a violation is certain, by any run of the automaton along it."""
        if not self.universal:
            return None
        slot, places = self._automaton.control.slot, set(self._automaton.control.initial)
        # Then another run of the automaton might not go with this path of the system.
        only_own_run = reads_automaton(self._system)
        for number, state in enumerate(states):
            places = self.targets({state[slot]} if only_own_run else places, state)
            if not places.isdisjoint(self.universal):
                return number
        return None

    def targets(self, places: Iterable[int], state: State) -> set[int]:
        """Where the automaton can go from any of these places, on reading the state."""
        targets = set()
        for transition in (t for place in places for t in self._automaton.outgoing[place]):
            with suppress(ModelError):
                if transition.target not in targets and evaluate(transition.guard, state):
                    targets.add(transition.target)
        return targets

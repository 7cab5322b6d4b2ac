"""A formula or a given automaton over a system, and the process that watches for its violations."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import Chain, Constant, Expression, Operation, Unary
from iocheck.core.operators import ModelError
from iocheck.core.system import Process, Rule, System, control_variable
from iocheck.core.variables import State
from iocheck.core.work import TooLarge
from iocheck.languages.interface import Conditions, ReadFormula, Wording
from iocheck.ltl.buchi import Buchi, Edge
from iocheck.ltl.formula import Formula, has_next, holds_on, premises, tests_of, written
from iocheck.ltl.given import GivenAutomaton
from iocheck.ltl.safety import Edges, guarded_edges, literals, tightened
from iocheck.ltl.translate import translate
from iocheck.problems.propositions import Proposition, premises_of
from iocheck.text import limits
from iocheck.text.source import NOWHERE, SourceError, Token

_OPERATORS = {"&&": "and", "||": "or", "->": "imply", "<->": "==", "xor": "!="}


class Claim:
    """An automaton for the bad runs, over atoms of the system. It may come from a `formula`.

    With `accepting`, a run is also bad if that holds again and again, as long as the automaton can follow it.
    """

    def __init__(
        self,
        read: ReadFormula,
        automaton: Buchi,
        at: Token,
        accepting: Expression | None,
        locations: Sequence[str] = (),
        has_formula: bool = False,
    ) -> None:
        self.formula = read.formula if has_formula else None
        self.translation = automaton
        self.automaton = automaton
        self.accepts_labels = accepting is not None
        self._at = at
        self._tokens = list(read.tokens)
        self._atoms = list(read.atoms)
        self._own_atoms = len(read.atoms)
        self._tests = tests_of(read.formula)
        self._locations = list(locations or (f"q{number}" for number in range(len(automaton.edges))))
        if accepting is not None:
            self._add_accepting(accepting)

    @classmethod
    def of_formula(
        cls, read: ReadFormula, at: Token, automaton: Buchi | None, accepting: Expression | None
    ) -> Claim:
        """`automaton` is the one that a saved trace ran through. Otherwise the formula is translated."""
        try:
            automaton = automaton or tightened(translate(read.formula, negated=True), tests_of(read.formula))
        except TooLarge:
            size = f"{limits.AUTOMATON_STATES:,} states and {limits.AUTOMATON_EDGES:,} transitions"
            raise SourceError(
                at, f"this formula's automaton is too large to build; the limit is {size}"
            ) from None
        return cls(read, automaton, at, accepting, has_formula=True)

    @classmethod
    def of_automaton(
        cls, given: GivenAutomaton, conditions: Conditions, accepting: Expression | None
    ) -> Claim:
        atoms = [conditions.read(text)[0] for text in given.atoms]
        tokens = [
            text.at._replace(kind="comparison", text=" ".join(text.text.split())) for text in given.atoms
        ]
        last = Formula("atom", atom=len(atoms) - 1) if atoms else Formula("true")
        return cls(ReadFormula(last, tokens, atoms), given.automaton, NOWHERE, accepting, given.locations)

    @classmethod
    def of_labels(cls, accepting: Expression) -> Claim:
        following = Buchi([[Edge(0, 0, 0)]], frozenset())
        return cls(ReadFormula(Formula("true"), [], []), following, NOWHERE, accepting, ["watching"])

    def _add_accepting(self, accepting: Expression) -> None:
        """Each state gets an accepting twin, which can be entered in its place where the condition holds."""
        edges, marked = self.automaton
        count = len(edges)
        bit = 1 << len(self._tests)
        self._tests.append(Formula("atom", atom=len(self._atoms)))
        self._atoms.append(accepting)
        self._tokens.append(NOWHERE._replace(kind="reference", text="accept"))
        both = [
            [*own, *(Edge(e.target + count, e.true | bit, e.false) for e in own if e.target not in marked)]
            for own in edges
        ]
        self.automaton = Buchi([*both, *both], marked | frozenset(range(count, 2 * count)))
        self._locations += [f"{name}, accepted" for name in self._locations]

    @property
    def is_blind_to_stuttering(self) -> bool:
        """Whether that is known without a look at the automaton."""
        return self.formula is not None and not has_next(self.formula) and not self.accepts_labels

    def guard_text(self, edge: Edge) -> str:
        return (
            " && ".join(written(test, self._tokens, True) for test in literals(edge, self._tests)) or "true"
        )

    def guarded_edges(self) -> Edges:
        return guarded_edges(self.automaton, self._tests)

    def _test(self, formula: Formula) -> Expression:
        operands = list(map(self._test, formula.operands))
        if not operands:
            return (
                self._atoms[formula.atom]
                if formula.operator == "atom"
                else Constant(int(formula.operator == "true"))
            )
        if formula.operator == "!":
            return Unary("not", operands[0])
        first, *rest = (
            (Unary("not", own) for own in operands) if formula.operator in ("<->", "xor") else operands
        )
        return Chain(first, tuple(Operation(_OPERATORS[formula.operator], own, self._at) for own in rest))

    def propositions(self, system: System, wording: Wording) -> list[Proposition]:
        texts = (" ".join((t.text[1:-1] if t.kind == "quoted" else t.text).split()) for t in self._tokens)
        atoms = self._atoms[: self._own_atoms]
        listed = list(map(Proposition, texts, atoms))
        for premise in premises(self.formula) if self.formula else ():
            listed.append(
                Proposition(" ".join(written(premise, self._tokens).split()), self._test(premise), True)
            )
        return listed + premises_of(atoms, system, wording)

    def process(self, system: System) -> Process:
        """The automaton, under a name that nothing in the system has."""
        name = "LTL_property"
        while name in {own.name for own in system.processes} | {own.name for own in system.variables}:
            name += "_"
        edges = self.automaton.edges
        process = Process(
            name, self._locations, control_variable(name, len(edges), 0), accepting=self.automaton.accepting
        )
        for source, outgoing in enumerate(edges):
            guards = (list(map(self._test, literals(edge, self._tests))) for edge in outgoing)
            process.outgoing.append(
                [
                    Rule(process, source, edge.target, guard)
                    for edge, guard in zip(outgoing, guards, strict=True)
                ]
            )
        return process

    def holds_on(self, states: Sequence[State], loop_start: int) -> bool:
        """Whether the formula itself is true of a lasso, whose last state repeats the one at `loop_start`.

        False if there is no formula, or if the loop passes an `accept` label.
        """
        word = self._word(states)[:-1]
        if self.formula is None or any(letter >> self._own_atoms for letter in word[loop_start:]):
            return False
        return holds_on(self.formula, word, loop_start)

    def may_hold_after(self, states: Sequence[State]) -> bool:
        """Whether the formula itself is true if the last state stays, or if all atoms then turn true, or false."""
        if self.formula is None:
            return False
        word = self._word(states)
        all_true = (1 << len(self._atoms)) - 1
        return any(holds_on(self.formula, [*word, letter], len(word)) for letter in (word[-1], 0, all_true))

    def _word(self, states: Sequence[State]) -> list[int]:
        word = [0] * len(states)
        for position, state in enumerate(states):
            for number, atom in enumerate(self._atoms):
                # The automaton did not ask for an atom that fails, so its value does not matter.
                with suppress(ModelError):
                    word[position] |= bool(evaluate(atom, state)) << number
        return word

    def formula_settings(self, text: str) -> dict[str, Any]:
        """What a trace needs to be replayed by any release, whichever automaton that would make."""
        tested = max((e.true | e.false for edges in self.translation.edges for e in edges), default=0)
        tests = [written(test, self._tokens) for test in self._tests] if tested >> self._own_atoms else []
        return ({"tests": tests} if tests else {}) | {"ltl": text, "automaton": self.translation.to_json()}

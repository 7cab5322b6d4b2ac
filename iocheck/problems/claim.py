"""An LTL formula over a system, and the automaton that it becomes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from iocheck.core.evaluate import ModelError, evaluate
from iocheck.core.expressions import Chain, Constant, Expression, Operation, Unary
from iocheck.core.system import Process, Rule, System, control_variable
from iocheck.core.variables import State
from iocheck.core.work import TooLarge
from iocheck.errors import suggestion
from iocheck.languages.interface import Conditions, Wording
from iocheck.ltl.buchi import Buchi, Edge
from iocheck.ltl.formula import Formula, holds_on, premises, tests_of, written
from iocheck.ltl.parser import parse_formula
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.readings import Notation
from iocheck.ltl.safety import Edges, guarded_edges, literals, tightened
from iocheck.ltl.translate import translate
from iocheck.problems.propositions import Proposition, premises_of
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

_OPERATORS = {"&&": "and", "||": "or", "->": "imply", "<->": "==", "xor": "!="}


class Claim:
    def __init__(self, text: Excerpt, conditions: Conditions, automaton: Buchi | None = None) -> None:
        """`automaton` is the one that a saved trace ran through. Otherwise the formula is translated."""
        self.text = text.text
        self._excerpt = text
        self._conditions = conditions
        self.formula, self._tokens = parse_formula(text, conditions.vocabulary)
        self._atoms = [_meaning(token, conditions) for token in self._tokens]
        self._tests = tests_of(self.formula)
        try:
            self.automaton = automaton or tightened(translate(self.formula, negated=True), self._tests)
        except TooLarge:
            size = f"{limits.AUTOMATON_STATES:,} states and {limits.AUTOMATON_EDGES:,} transitions"
            raise SourceError(
                text.at, f"this formula's automaton is too large to build; the limit is {size}"
            ) from None

    def misreadings(self, origin: str | None) -> Iterator[tuple[Token, str]]:
        """Where the formula means something else to a tool that it may have been written for."""
        notation = Notation(self._excerpt, self._conditions.vocabulary, origin)
        warnings = self._conditions.warnings
        yield from ((self._excerpt.at, note) for note in notation.regroupings())
        for operator in notation.bitwise_operators():
            yield operator, f"'{operator.text}' is logical here, but bitwise in Spin; for that, use quotes"
        for negation, atom in notation.negated_comparisons():
            # The language reads it as Spin does, and warns if that makes a difference.
            known = len(warnings)
            self._conditions.read(Excerpt(atom.source, negation.offset, atom.offset + len(atom.text)))
            differs = any(at.offset == negation.offset for at, _ in warnings[known:])
            del warnings[known:]
            if differs:
                yield (
                    negation,
                    f"this is read as !({atom.text}), but Spin negates only the first operand; add parentheses",
                )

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
        return Chain(
            first, tuple(Operation(_OPERATORS[formula.operator], own, self._excerpt.at) for own in rest)
        )

    def propositions(self, system: System, wording: Wording) -> list[Proposition]:
        texts = (" ".join((t.text[1:-1] if t.kind == "quoted" else t.text).split()) for t in self._tokens)
        listed = list(map(Proposition, texts, self._atoms))
        for premise in premises(self.formula):
            listed.append(
                Proposition(" ".join(written(premise, self._tokens).split()), self._test(premise), True)
            )
        return listed + premises_of(self._atoms, system, wording)

    def process(self, system: System) -> Process:
        """The automaton, under a name that nothing in the system has."""
        name = "LTL_property"
        while name in {own.name for own in system.processes} | {own.name for own in system.variables}:
            name += "_"
        edges = self.automaton.edges
        locations = [f"q{number}" for number in range(len(edges))]
        process = Process(
            name, locations, control_variable(name, len(edges), 0), accepting=self.automaton.accepting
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
        """Whether the formula itself is true of a lasso, whose last state repeats the one at `loop_start`."""
        return holds_on(self.formula, self._word(states)[:-1], loop_start)

    def may_hold_after(self, states: Sequence[State]) -> bool:
        """Whether the formula itself is true if the last state stays, or if all atoms then turn true, or false."""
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

    def settings(self) -> dict[str, Any]:
        """What a trace needs to be replayed by any release, whichever automaton that would make."""
        tested = max((e.true | e.false for edges in self.automaton.edges for e in edges), default=0)
        tests = [written(test, self._tokens) for test in self._tests] if tested >> len(self._atoms) else []
        return ({"tests": tests} if tests else {}) | {
            "ltl": self.text,
            "automaton": self.automaton.to_json(),
        }


def _meaning(atom: Token, conditions: Conditions) -> Expression:
    if atom.kind != "proposition":
        quotes = atom.kind == "quoted"
        return conditions.read(
            Excerpt(atom.source, atom.offset + quotes, atom.offset + len(atom.text) - quotes)
        )[0]
    names = conditions.vocabulary
    if atom.text not in names.definitions and atom.text not in names.macros:
        known = [*names.definitions, *names.macros, *names.variables]
        raise SourceError(atom, f"unknown proposition '{atom.text[:40]}'{suggestion(atom.text, known)}")
    return conditions.proposition(atom)

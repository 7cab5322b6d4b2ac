"""An LTL formula over a DVE model, and the property process that it becomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from iocheck.dve.evaluate import ModelError, evaluate
from iocheck.dve.expressions import parse_expression
from iocheck.dve.interpreter import State
from iocheck.dve.scope import Scope
from iocheck.dve.system import INT, TRUE, Chain, Expression, Operation, Process, Transition, Unary, Variable
from iocheck.errors import suggestion
from iocheck.ltl.buchi import Buchi, Edge
from iocheck.ltl.formula import holds_on
from iocheck.ltl.normal_form import TooLarge
from iocheck.ltl.parser import parse_formula
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.translate import translate
from iocheck.text import limits
from iocheck.text.source import SourceError, Token


class Claim:
    def __init__(
        self, text: Excerpt, definitions: Mapping[str, Excerpt], scope: Scope, automaton: Buchi | None = None
    ) -> None:
        """`automaton` is the one that a saved trace ran through. Otherwise the formula is translated."""
        self.text = text.text
        self.formula, self._tokens = parse_formula(*text, scope.processes)
        self._used = {t.text: definitions[t.text] for t in self._tokens if t.text in definitions}
        self._atoms = [_meaning(token, definitions, scope) for token in self._tokens]
        try:
            self.automaton = automaton or translate(self.formula, negated=True)
        except TooLarge:
            size = f"{limits.AUTOMATON_STATES:,} states and {limits.AUTOMATON_EDGES:,} transitions"
            raise SourceError(
                text.at, f"this formula's automaton is too large to build; the limit is {size}"
            ) from None
        self._name = "LTL_property"
        while self._name in {*scope.processes, *scope.globals}:
            self._name += "_"

    def _literals(self, edge: Edge) -> list[tuple[int, bool]]:
        atoms = range(len(self._atoms))
        return [(atom, bool(edge.true >> atom & 1)) for atom in atoms if (edge.true | edge.false) >> atom & 1]

    def guard_text(self, edge: Edge) -> str:
        return (
            " && ".join("!" * (not true) + self._tokens[atom].text for atom, true in self._literals(edge))
            or "true"
        )

    def _guard(self, edge: Edge) -> Expression:
        literals = [
            (self._atoms[a] if true else Unary("not", self._atoms[a]), a) for a, true in self._literals(edge)
        ]
        rest = tuple(Operation("and", literal, self._tokens[atom]) for literal, atom in literals)
        return Chain(TRUE, rest) if rest else TRUE

    def process(self) -> Process:
        states = [f"q{state}" for state in range(len(self.automaton.edges))]
        process = Process(
            self._name,
            states,
            Variable(self._name, INT, (0,), is_control=True),
            accepting=self.automaton.accepting,
        )
        for state, edges in enumerate(self.automaton.edges):
            process.outgoing.append(
                [Transition(process, state, edge.target, self._guard(edge)) for edge in edges]
            )
        return process

    def holds_on(self, states: Sequence[State], loop_start: int) -> bool:
        """Whether the formula itself is true of a lasso, whose last state repeats the one at `loop_start`."""
        word = [0] * (len(states) - 1)
        for position in range(len(word)):
            state = states[position]
            for number, atom in enumerate(self._atoms):
                # The automaton did not ask for an atom that fails, so its value does not matter.
                with suppress(ModelError):
                    word[position] |= bool(evaluate(atom, state)) << number
        return holds_on(self.formula, word, loop_start)

    def settings(self) -> dict[str, Any]:
        """What a trace needs to be replayed by any release, whichever automaton that would make."""
        return {
            "ltl": self.text,
            "propositions": {name: excerpt.text for name, excerpt in self._used.items()},
            "automaton": self.automaton.to_json(),
        }


def _meaning(atom: Token, definitions: Mapping[str, Excerpt], scope: Scope) -> Expression:
    quotes = atom.kind == "quoted"
    excerpt = Excerpt(atom.source, atom.offset + quotes, atom.offset + len(atom.text) - quotes)
    if atom.kind == "proposition":
        if atom.text not in definitions:
            hint = f'; for the variable, write "{atom.text}" in quotes' if atom.text in scope.globals else ""
            raise SourceError(
                atom, f"unknown proposition '{atom.text}'{suggestion(atom.text, definitions) or hint}"
            )
        excerpt = definitions[atom.text]
    return scope.expression(parse_expression(*excerpt, scope.warnings))

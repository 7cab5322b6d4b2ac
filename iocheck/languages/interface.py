"""What a language provides. All else works on the core's `System`, and asks the language only for words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from iocheck.core.expressions import Expression
from iocheck.core.system import Process, Rule, System
from iocheck.core.variables import State
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.ltl.vocabulary import Vocabulary
from iocheck.text.source import Source, Token

Warnings = list[tuple[Token, str]]


class OwnProperty(NamedTuple):
    """A property that a model's file holds: a formula, or else an automaton of that name.

    The model is read with the default one, if it has any, unless another is asked for.
    """

    name: str
    formula: Excerpt | None = None
    is_default: bool = False


class ModelFile(Protocol):
    """A file that has been parsed. It can be lowered many times."""

    # The report's `language`.
    language: str
    source: Source
    warnings: Warnings
    notes: Sequence[str]
    # Its length, with macros and templates expanded.
    tokens: int
    # The values that `-D` has set, unless the source's text shows them.
    inputs: Mapping[str, Any]
    properties: Sequence[OwnProperty]
    # Whether a check must say which of the properties it is about.
    leaves_choice: bool

    def lowered(
        self, warnings: Warnings, *, overflow_is_error: bool, with_automaton: bool, automaton: str | None
    ) -> Lowered:
        """A system with variables of its own. `automaton` names a property, if not the default. Raises `InputError`."""


class Lowered(Protocol):
    system: System

    @property
    def wording(self) -> Wording: ...

    def conditions(self, definitions: Mapping[str, Definition]) -> Conditions:
        """With these further names, from a property file."""


class Conditions(Protocol):
    """It reads the expressions of invariants and formulas. Both methods raise `SourceError`."""

    vocabulary: Vocabulary
    # The definitions that have been needed so far.
    used: dict[str, Definition]
    # The list that `lowered` was given.
    warnings: Warnings

    def read(self, text: Excerpt) -> tuple[Expression, Token]:
        """The expression, and where it begins."""

    def proposition(self, name: Token) -> Expression:
        """That of a definition or macro of the vocabulary."""


class Transfer(NamedTuple):
    """A rule sends a message or takes one. The `values` are known only to the sender."""

    channel: str
    sends: bool
    values: Sequence[str] = ()


class Wording(Protocol):
    """States and steps in the language's own words. `system` is the lowered one, perhaps with another automaton."""

    def state(self, system: System, state: State) -> dict[str, Any]:
        """As JSON data, for a trace. Each process has an entry of its name, with its location."""

    def text(self, rule: Rule) -> str | None:
        """As it is written, on one line."""

    def clauses(self, rule: Rule) -> list[str]:
        """What it tests and does, in short pieces."""

    def expression(self, expression: Expression) -> str:
        """As text that `Conditions` would read back."""

    def transfer(self, rule: Rule, state: State) -> Transfer | None:
        """For a rule that fires in this state."""

    def why_idle(self, process: Process, state: State) -> str:
        """For a process that has no step."""

    def facts(self, system: System) -> dict[str, Any]:
        """For `iocheck info --json`."""

    def fact_lines(self, facts: Mapping[str, Any]) -> Iterator[str]:
        """The same, for people."""

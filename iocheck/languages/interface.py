"""What a language provides. All else works on the core's `System`, and asks the language only for words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from iocheck.core.expressions import Expression
from iocheck.core.system import Process, Rule, Step, System
from iocheck.core.variables import State
from iocheck.ltl.formula import Formula
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.text.source import Source, Token

if TYPE_CHECKING:
    from iocheck.ltl.given import GivenAutomaton

Warnings = list[tuple[Token, str]]


class OwnProperty(NamedTuple):
    """A property that a file holds: a formula, an automaton, or else a process of that name that is one.

    The model is read with the default one, if it has any, unless another is asked for.
    """

    name: str
    formula: Excerpt | None = None
    is_default: bool = False
    automaton: GivenAutomaton | None = None


class Observed(NamedTuple):
    """An invariant, a formula or an atom, with the definitions that it may use."""

    text: Excerpt
    definitions: Mapping[str, Definition]


class Request(NamedTuple):
    """How a file is to be lowered. A language ignores what it has no use for."""

    overflow_is_error: bool = False
    # Whether a property process becomes the automaton, and its name if it is not the default.
    with_automaton: bool = False
    automaton: str | None = None
    # What will be read as conditions.
    observed: Sequence[Observed] = ()
    has_claim: bool = False
    with_accept_labels: bool = False
    stutters: bool = True
    # That of `Lowered`, if it is not to be the first.
    extent: Any = None


class ModelFile(Protocol):
    """A file that has been parsed. It can be lowered many times."""

    # The report's `language`.
    language: str
    source: Source
    warnings: Warnings
    notes: Sequence[str]
    # Its length, with macros and templates expanded.
    tokens: int
    # The values of `-D`, and those of them that nothing uses.
    defines: Mapping[str, str]
    unused_defines: Sequence[str]
    # All else that decides what the source's text means, as JSON data.
    inputs: Mapping[str, Any]
    properties: Sequence[OwnProperty]
    # Whether a check must say which of the properties it is about.
    leaves_choice: bool
    # Whether a deadlock is a violation unless the user says otherwise.
    finds_deadlocks: bool
    # Whether its users expect a trace soon rather than the shortest.
    takes_any_trace: bool
    has_accept_labels: bool
    # In the language's words, that there is progress again and again. None if it has no such notion.
    progress_formula: str | None

    def lowered(self, warnings: Warnings, request: Request) -> Lowered:
        """A system with variables of its own. Raises `InputError`."""


class Extent(NamedTuple):
    """Which processes a system has, where that can change. `data` is JSON.

    `extended` gives, from such data and what `Outgrown` wanted, data that has it too. A system lowered with that has only
    further slots, at the end.
    """

    data: Any
    extended: Callable[[Any, object], Any]


class Lowered(Protocol):
    system: System
    # It holds in the states that `accept` labels make accepting, if there are any and they were asked for.
    accepting: Expression | None
    extent: Extent | None

    @property
    def wording(self) -> Wording: ...

    def conditions(self, definitions: Mapping[str, Definition]) -> Conditions:
        """With these further names, from a property file."""


class ReadFormula(NamedTuple):
    """For each of its atoms there is a token, with the text, and an expression."""

    formula: Formula
    tokens: Sequence[Token]
    atoms: Sequence[Expression]


class Conditions(Protocol):
    """It reads invariants and formulas, and raises `SourceError`. Warnings go to the list that `lowered` was given."""

    @property
    def used(self) -> Mapping[str, Definition]:
        """The definitions that have been needed so far."""

    def read(self, text: Excerpt) -> tuple[Expression, Token]:
        """The expression, and where it begins."""

    def formula(self, text: Excerpt, origin: str | None, misreadings: Warnings | None) -> ReadFormula:
        """`misreadings` gets the places that mean something else to another tool, such as `origin`, whose file it is in."""


class Transfer(NamedTuple):
    """A rule sends a message or takes one. The `values` are known only to the sender.

    `position` is its place in the channel. Without one, it is sent to the end and taken from the front.
    """

    channel: str
    sends: bool
    values: Sequence[str] = ()
    position: int | None = None


class Effect(NamedTuple):
    """What a rule does, besides changing the state."""

    transfer: Transfer | None = None
    printed: str | None = None


class Wording(Protocol):
    """States and steps in the language's own words. `system` is the lowered one, perhaps with another automaton."""

    def state(self, system: System, state: State) -> dict[str, Any]:
        """As JSON data, for a trace. Each process that exists has an entry of its name, with its location."""

    def text(self, rule: Rule) -> str | None:
        """As it is written, on one line."""

    def clauses(self, rule: Rule) -> list[str]:
        """What it tests and does, in short pieces."""

    def expression(self, expression: Expression) -> str:
        """A premise or an atom, as text that `Conditions` would read back."""

    def effects(self, system: System, step: Step, state: State) -> list[Effect]:
        """For each rule of a step that is taken in this state."""

    def why_idle(self, process: Process, state: State) -> str:
        """For a process that has no step."""

    def facts(self, system: System) -> dict[str, Any]:
        """For `iocheck info --json`."""

    def fact_lines(self, facts: Mapping[str, Any]) -> Iterator[str]:
        """The same, for people."""

"""A model that has been lowered, with its property or invariants. Searches, replays and drawings all start from this."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from iocheck.core.analysis import size_of
from iocheck.core.execute import Outgrown
from iocheck.core.system import Invariant
from iocheck.core.validation import validate
from iocheck.core.variables import State
from iocheck.errors import InputError, InternalError
from iocheck.languages.interface import Lowered, ModelFile, Observed, Request, Warnings
from iocheck.ltl.property_file import Definition
from iocheck.problems.bad_prefixes import BadPrefixes, guarded_edges_of
from iocheck.problems.propositions import Proposition, distinct, premises_of, propositions_of
from iocheck.problems.question import Question
from iocheck.problems.trace import LASSO, NON_PROGRESS
from iocheck.text import limits
from iocheck.text.source import Token

T = TypeVar("T")
_SHOWN_WARNINGS = 20


if TYPE_CHECKING:
    from iocheck.problems.claim import Claim


class AskedInvariant(NamedTuple):
    """`premises` are places in the problem's list of propositions."""

    text: str
    invariant: Invariant
    definitions: dict[str, str]
    premises: range


class SystemProblem:
    def __init__(self, file: ModelFile, question: Question) -> None:
        self.file = file
        self.question = question
        self.name = file.source.name
        warnings = list(file.warnings)
        has_own_property = not (
            question.alone or question.deadlock or question.invariants or question.has_claim
        )
        is_about_system = question.alone or question.deadlock or question.invariants or question.non_progress
        self.lowered = lowered = file.lowered(
            warnings, _request(question, has_own_property, not is_about_system)
        )
        self.system = lowered.system
        rulebook = self.system.rulebook
        drops_goals = bool(question.alone or question.invariants or question.has_claim)
        if rulebook and drops_goals:
            self.system = replace(self.system, rulebook=replace(rulebook, covers=(), recoveries=()))
        self.wording = lowered.wording
        self.conditions = lowered.conditions(question.propositions)
        self.finds_deadlocks = question.deadlock or (
            file.finds_deadlocks and not (question.no_deadlock or question.has_claim)
        )
        self.claim = self._read_claim(warnings)
        if self.claim:
            self.system = replace(self.system, automaton=self.claim.process(self.system))
        self._definitions = _as_texts(self.conditions.used)
        self.propositions: list[Proposition] = []
        self.invariants = self._read_invariants(lowered)
        self._selected: Sequence[int] | None = None
        self.prefixes = self._read_automaton()
        self.system.propositions = [proposition.expression for proposition in self.propositions]
        validate(self.system)
        notes = [*file.notes, *question.notes]
        if not (has_own_property or question.name):
            notes += _left_out(file, is_replaced=question.has_claim and not question.non_progress)
        if file.has_accept_labels and is_about_system:
            notes.append("note: the model's 'accept' labels are set aside")
        if rulebook and drops_goals and (rulebook.covers or rulebook.recoveries):
            notes.append("note: the model's 'cover' and 'liveness' are set aside")
        self.warnings = _shown([*question.warnings, *warnings], notes)

    def _read_claim(self, warnings: Warnings) -> Claim | None:
        question = self.question
        accepting = self.lowered.accepting
        if not question.has_claim and accepting is None:
            return None
        # A run without a formula starts sooner without the translation's modules.
        from iocheck.problems.claim import Claim

        if question.given:
            return Claim.of_automaton(question.given, self.conditions, accepting)
        if question.ltl is None:
            assert accepting is not None
            return Claim.of_labels(accepting)
        misreadings: Warnings = []
        read = self.conditions.formula(
            question.ltl, question.origin, None if question.automaton else misreadings
        )
        warnings[:0] = misreadings
        return Claim.of_formula(read, question.ltl.at, question.automaton, accepting)

    def _read_invariants(self, lowered: Lowered) -> list[AskedInvariant]:
        """They become the system's, whose size is then checked, and their premises the propositions."""
        if self.system.invariants:
            raise InternalError(
                "a model's own invariants belong in its rulebook, or no check would report them"
            )
        readers = [lowered.conditions(own.definitions) for own in self.question.invariants]
        texts = [own.text for own in self.question.invariants]
        self.system.invariants = [
            Invariant(*reader.read(text)) for reader, text in zip(readers, texts, strict=True)
        ]
        self.system.watched = [invariant.condition for invariant in self.system.invariants]
        # In operands.
        self.size = size_of(self.system, limits.TOKENS)
        if self.size > limits.TOKENS:
            raise InputError(
                f"{self.name} has more than the limit of {limits.TOKENS:,} operands, its property included"
            )
        asked = []
        for text, invariant, reader in zip(texts, self.system.invariants, readers, strict=True):
            first = len(self.propositions)
            self.propositions += distinct(premises_of([invariant.condition], self.system, self.wording))
            premises = range(first, len(self.propositions))
            asked.append(AskedInvariant(text.text, invariant, _as_texts(reader.used), premises))
        return asked

    def _read_automaton(self) -> BadPrefixes | None:
        system = self.system
        if system.automaton is None:
            return None
        if self.claim:
            if not self.question.non_progress:
                self.propositions = distinct(self.claim.propositions(system, self.wording))
            return BadPrefixes(system, self.claim.guarded_edges())
        self.propositions = distinct(propositions_of(system, self.wording))
        return BadPrefixes(system, guarded_edges_of(system.automaton))

    def with_invariants(self, numbers: Sequence[int]) -> SystemProblem:
        """Only those. Its states and propositions are the same."""
        own = copy.copy(self)
        own._selected = numbers
        own.invariants = [self.invariants[number] for number in numbers]
        own.system = replace(self.system, invariants=[asked.invariant for asked in own.invariants])
        return own

    def with_fairness(self, is_fair: bool) -> SystemProblem:
        own = copy.copy(self)
        own.question = self.question._replace(fair=is_fair)
        return own

    def with_unmet(self, number: int | None) -> SystemProblem:
        own = copy.copy(self)
        own.question = self.question._replace(unmet=number)
        return own

    def alone(self, beside_claim: bool = False) -> SystemProblem | None:
        """The system without any property. None if it reads its property process, and so has no meaning without it."""
        question = self.question
        own = Question(
            question.overflow,
            question.defines,
            alone=True,
            no_deadlock=self.file.finds_deadlocks and (question.no_deadlock or beside_claim),
            beside_claim=self.file.finds_deadlocks and beside_claim,
            folders=question.folders,
        )
        try:
            return SystemProblem(self.file, own)
        except InputError:
            return None

    def with_extent(self, extent: Any) -> SystemProblem:
        """With all invariants that were read."""
        automaton = self.claim.translation if self.claim and self.question.ltl else None
        return SystemProblem(self.file, self.question._replace(extent=extent, automaton=automaton))

    def grown(self, outgrown: Outgrown) -> SystemProblem:
        extent = self.lowered.extent
        assert extent is not None
        grown = self.with_extent(extent.extended(extent.data, outgrown.wanted))
        return grown if self._selected is None else grown.with_invariants(self._selected)

    def padded(self, state: State) -> State:
        """A state from before the system grew."""
        return state + (0,) * (self.system.slot_count - len(state))

    @property
    def lasso_reason(self) -> str:
        return NON_PROGRESS if self.question.non_progress else LASSO

    @property
    def has_property(self) -> bool:
        return self.system.automaton is not None

    @property
    def property_name(self) -> str | None:
        automaton = self.system.automaton
        return automaton.name if automaton and not self.claim else self.question.name

    @property
    def checked(self) -> list[str]:
        """In words."""
        question = self.question
        checked = ["model errors"]
        if question.non_progress:
            return [*checked, "absence of non-progress cycles"]
        if self.system.has_assertions:
            checked.append("assertions")
        if self.finds_deadlocks:
            checked.append("absence of deadlock")
        if rulebook := self.system.rulebook:
            own = {
                "invariant": rulebook.invariants,
                "cover": rulebook.covers,
                "liveness check": rulebook.recoveries,
            }
            checked += (
                f"the model's {_counted(len(listed), kind)}" for kind, listed in own.items() if listed
            )
        checked += (f"the invariant {_one_line(asked.text)}" for asked in self.invariants)
        if self.claim and self.claim.accepts_labels:
            checked.append("absence of cycles through 'accept' labels")
        if question.ltl:
            name = f" ({question.name})" if question.name else ""
            what = f"property {question.number}{name}," if question.number else "the formula"
            checked.append(f"{what} {_one_line(question.ltl.text)}")
        elif question.given:
            checked.append(f"the {question.given.kind} {question.name or ''}".rstrip())
        elif self.system.automaton and not self.claim:
            checked.append(f"the property process {self.system.automaton.name}")
        return checked

    def named(self, state: State) -> dict[str, Any]:
        """A state as reports show it."""
        return self.wording.state(self.system, state)

    def settings(self) -> dict[str, Any]:
        """How the model was read, as JSON data. `question_of` reads it back."""
        question = self.question
        settings: dict[str, Any] = {
            "overflow": question.overflow,
            "defines": dict(question.defines),
            "deadlock": question.deadlock,
            "invariant": None,
        }
        invariants = [
            {"invariant": asked.text} | ({"propositions": asked.definitions} if asked.definitions else {})
            for asked in self.invariants
        ]
        if invariants:
            settings |= invariants[0] if len(invariants) == 1 else {"invariants": invariants}
        if self.claim and question.ltl:
            settings |= self.claim.formula_settings(question.ltl.text) | {"propositions": self._definitions}
        if question.given:
            settings |= {
                "claim": question.given.to_json(),
                "name": question.name,
                "propositions": self._definitions,
            }
        further = {
            "fair": question.fair,
            "alone": question.alone,
            "property_process": question.watcher,
            "language": self.file.language != "dve" and self.file.language,
            "include": list(question.folders),
            "no_deadlock": question.no_deadlock and self.file.finds_deadlocks,
            "non_progress": question.non_progress,
            "beside_claim": question.beside_claim,
        }
        if question.unmet is not None:
            settings["unmet"] = question.unmet
        return settings | {name: value for name, value in further.items() if value}

    def identity(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.file.source.text.rstrip().encode(errors="replace")).hexdigest()
        derived = ("defines", "automaton", "tests", "include")
        settings = {name: value for name, value in self.settings().items() if name not in derived}
        inputs = self.file.inputs
        return {"model": digest, **settings, **({"inputs": inputs} if inputs else {})}


def growing(problem: SystemProblem, work: Callable[[SystemProblem], T]) -> T:
    """The work, begun anew with a larger system each time that it needs a further process."""
    while True:
        try:
            return work(problem)
        except Outgrown as outgrown:
            problem = problem.grown(outgrown)


def _request(question: Question, with_automaton: bool, with_accept_labels: bool) -> Request:
    texts = question.given.atoms if question.given else [question.ltl] if question.ltl else []
    return Request(
        overflow_is_error=question.overflow == "error",
        with_automaton=with_automaton,
        automaton=question.watcher,
        observed=[*question.invariants, *(Observed(text, question.propositions) for text in texts)],
        has_claim=question.has_claim or question.beside_claim,
        with_accept_labels=with_accept_labels,
        # To stop is no cycle without progress.
        stutters=not question.non_progress,
        extent=question.extent,
    )


def _counted(count: int, noun: str) -> str:
    return noun if count == 1 else f"{count:,} {noun}s"


def _one_line(text: str) -> str:
    return " ".join(map(str.strip, text.splitlines()))


def _left_out(file: ModelFile, is_replaced: bool) -> list[str]:
    fate = "replaced by the formula" if is_replaced else "set aside: this check is about the system alone"
    if file.leaves_choice:
        return [f"note: the model's own properties are {fate}"]
    return [f"note: the property process {own.name} is {fate}" for own in file.properties]


def _as_texts(definitions: Mapping[str, Definition]) -> dict[str, str]:
    return {own.heading(name): own.body.text for name, own in definitions.items()}


def _shown(warnings: Sequence[tuple[Token, str]], notes: Sequence[str]) -> list[str]:
    # All instances of a template get the same ones.
    first = {(at.source.name, at.offset, note): (at, note) for at, note in reversed(warnings)}
    warnings = list(reversed(first.values()))
    lines = [*(at.diagnostic("warning", message) for at, message in warnings[:_SHOWN_WARNINGS]), *notes]
    if len(warnings) > _SHOWN_WARNINGS:
        lines.append(f"note: {len(warnings) - _SHOWN_WARNINGS:,} more warnings are not shown")
    return lines

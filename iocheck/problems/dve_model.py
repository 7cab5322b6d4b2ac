"""A DVE model as a `Subject`."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from iocheck.codegen.compiled import CompiledModel
from iocheck.codegen.reduced.model import ReducedModel
from iocheck.dve import syntax
from iocheck.dve.analysis import always_moves, can_fail, size_of
from iocheck.dve.interpreter import State
from iocheck.dve.reading import ModelFile
from iocheck.dve.resolve import resolve
from iocheck.dve.system import BYTE, Variable
from iocheck.errors import InputError, InternalError
from iocheck.export.formats import Column
from iocheck.ltl.buchi import Buchi
from iocheck.ltl.conditions import Conditions
from iocheck.ltl.formula import has_next
from iocheck.ltl.property_file import Definition, Excerpt, definitions_from
from iocheck.native.jit import Words
from iocheck.options import check_choice
from iocheck.problems.claim import Claim
from iocheck.problems.coverage import Coverage, coverage_of
from iocheck.problems.fairness import Via
from iocheck.problems.memory_needs import dve_needs
from iocheck.problems.propositions import propositions_of
from iocheck.problems.replay import Misfit, first_error, replay
from iocheck.problems.subject import Manner, Subject
from iocheck.problems.trace import Computed, Trace
from iocheck.reduction.rules import Rules, Unreduced, rules_for
from iocheck.search import model as flags
from iocheck.search.model import Model
from iocheck.text import limits
from iocheck.text.source import printable

_SHOWN_WARNINGS = 20


class Question(NamedTuple):
    """What is asked of a model. With `alone`, a property process is left out."""

    overflow: str
    defines: Mapping[str, str]
    deadlock: bool = False
    invariant: Excerpt | None = None
    ltl: Excerpt | None = None
    propositions: Mapping[str, Definition] = {}
    number: int | None = None
    automaton: Buchi | None = None
    alone: bool = False
    # The other properties of the same model that are in memory meanwhile.
    siblings: int = 0
    # A property process other than that of the `system` line.
    watcher: str | None = None
    # The name of a property that the model lists.
    name: str | None = None
    # The tool whose kind of file the formula comes from.
    origin: str | None = None


def question_of(settings: Mapping[str, Any]) -> Question:
    """From the settings that a trace or a saved state space records."""

    def excerpt(name: str) -> Excerpt | None:
        return Excerpt.of(f"--{name}", settings[name]) if settings.get(name) else None

    check_choice("overflow", overflow := settings.get("overflow", "wrap"))
    automaton = Buchi.from_json(settings["automaton"]) if "ltl" in settings else None
    return Question(
        overflow,
        settings["defines"],
        bool(settings.get("deadlock")),
        excerpt("invariant"),
        excerpt("ltl"),
        definitions_from(settings.get("propositions", {})),
        automaton=automaton,
        alone=bool(settings.get("alone")),
        watcher=settings.get("property_process"),
    )


def _watched_by(model: syntax.Model, name: str | None) -> syntax.Model:
    """The model with that property process on its `system` line."""
    if name is None:
        return model
    watcher = next((own for own in model.watchers if own.name.text == name), None)
    if watcher is None:
        raise InputError(f"the model has no property process '{printable(name)}'")
    others = [own for own in model.processes if not (model.property and own.name.text == model.property.text)]
    return replace(model, processes=[*others, watcher], property=watcher.name)


def _one_line(text: str) -> str:
    return " ".join(map(str.strip, text.splitlines()))


def _left_out(model: syntax.Model, is_replaced: bool) -> list[str]:
    fate = "replaced by the formula" if is_replaced else "set aside: this check is about the system alone"
    if model.watchers or model.formulas:
        return [f"note: the model's own properties are {fate}"]
    return [f"note: the property process {model.property.text} is {fate}"] if model.property else []


class DveModel(Subject):
    def __init__(self, file: ModelFile, question: Question) -> None:
        self.name, self.property = file.source.name, question.number
        self._file, self._question = file, question
        warnings, notes = list(file.warnings), list(file.notes)
        own_property = not (question.alone or question.deadlock or question.invariant or question.ltl)
        system, scope = resolve(
            _watched_by(file.syntax, question.watcher),
            warnings,
            overflow_is_error=question.overflow == "error",
            with_property=own_property,
        )
        self.conditions = conditions = Conditions(system, scope, file.syntax.macros, question.propositions)
        self.claim = Claim(question.ltl, conditions, question.automaton) if question.ltl else None
        if self.claim:
            warnings[:0] = [] if question.automaton else list(self.claim.misreadings(question.origin))
            system = replace(system, automaton=self.claim.process(), propositions=self.claim.propositions)
        if question.invariant:
            system.invariant = conditions.read(question.invariant)
        self._definitions = {own.heading(name): own.body.text for name, own in conditions.used.items()}
        if not (own_property or question.name):
            notes += _left_out(file.syntax, is_replaced=bool(question.ltl))
        # All instances of a template get the same ones.
        first = {(at.source.name, at.offset, note): (at, note) for at, note in reversed(warnings)}
        warnings = list(reversed(first.values()))
        self.system, self.has_property, self._size = (
            system,
            system.automaton is not None,
            size_of(system, limits.TOKENS),
        )
        if self._size > limits.TOKENS:
            raise InputError(
                f"{self.name} has more than the limit of {limits.TOKENS:,} operands, its property included"
            )
        if system.automaton and not self.claim:
            system.propositions = propositions_of(system)
        self.warnings = [
            at.diagnostic("warning", message) for at, message in warnings[:_SHOWN_WARNINGS]
        ] + notes
        if len(warnings) > _SHOWN_WARNINGS:
            self.warnings.append(f"note: {len(warnings) - _SHOWN_WARNINGS:,} more warnings are not shown")
        self.watch = flags.ASSERTION | flags.INVARIANT | flags.ERROR | flags.DEADLOCK * question.deadlock
        self.checked = self._checked()
        self.source, self.text = file.source, file.source.text
        self._manner, self._why_unreduced = Manner(), ""
        self._rules: Rules | None = None

    def searched(self, manner: Manner) -> DveModel:
        own, system = copy.copy(self), self.system
        own._manner, own.is_fair = manner, manner.fair
        # Each step of a synchronous system serves every process.
        own.has_unfair_cycles = (
            manner.fair
            and manner.checks
            and self.has_property
            and len(system.processes) > 1
            and not system.synchronous
        )
        try:
            if manner.por and own.has_unfair_cycles:
                raise Unreduced("it does not keep the fair runs that --fair needs")
            if manner.por and self._hides_failures() and not self.alone():
                raise Unreduced("the system reads its property process")
            if manner.por:
                is_invariant = bool(self.claim and not has_next(self.claim.formula))
                own._rules = rules_for(system, keep_faults=manner.checks, is_invariant=is_invariant)
        except Unreduced as why:
            own._why_unreduced = str(why)
        own.is_reduced = own._rules is not None
        return own

    def remarks(self, model: Model) -> list[str]:
        if self._why_unreduced:
            return [f"note: searching without partial order reduction: {self._why_unreduced}"]
        if self.is_reduced and not isinstance(model, ReducedModel):
            return ["note: partial order reduction finds no step to spare, so all are taken"]
        return []

    def _checked(self) -> list[str]:
        system, question, checked = self.system, self._question, ["model errors"]
        if any(process.assertions for process in system.all_processes):
            checked.append("assertions")
        if question.deadlock:
            checked.append("absence of deadlock")
        if question.invariant:
            checked.append(f"the invariant {_one_line(question.invariant.text)}")
        if self.claim:
            name = f" ({question.name})" if question.name else ""
            what = f"property {self.property}{name}," if self.property else "the formula"
            checked.append(f"{what} {_one_line(self.claim.text)}")
        elif system.automaton:
            checked.append(f"the property process {system.automaton.name}")
        return checked

    def settings(self) -> dict[str, Any]:
        question = self._question
        settings = {
            "overflow": question.overflow,
            "defines": dict(question.defines),
            "deadlock": question.deadlock,
        }
        settings["invariant"] = question.invariant.text if question.invariant else None
        return (
            settings
            | (self.claim.settings() if self.claim else {})
            | ({"propositions": self._definitions} if self.claim or self._definitions else {})
            | ({"fair": True} if self.is_fair else {})
            | ({"alone": True} if question.alone else {})
            | ({"property_process": question.watcher} if question.watcher else {})
        )

    def identity(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.text.rstrip().encode(errors="replace")).hexdigest()
        settings = {
            name: value
            for name, value in self.settings().items()
            if name not in ("defines", "automaton", "tests")
        }
        inputs = self._file.syntax.inputs
        return {"model": digest, **settings, **({"inputs": inputs} if inputs else {})}

    def translation(self) -> Any:
        return self.claim.automaton.to_json() if self.claim else None

    def with_translation(self, translation: Any) -> Subject:
        if translation == self.translation():
            return self
        question = self._question._replace(automaton=Buchi.from_json(translation))
        return DveModel(self._file, question).searched(self._manner)

    def _hides_failures(self) -> bool:
        """Whether the system may fail in states that its property keeps out of the product."""
        automaton = self.system.automaton
        return automaton is not None and not always_moves(automaton) and can_fail(self.system)

    def alone(self) -> DveModel | None:
        """The system without any property."""
        try:
            return DveModel(self._file, Question(self._question.overflow, self._question.defines, alone=True))
        except InputError:
            # The system reads its property process, so it has no behaviour without it.
            return None

    def uncovered(self) -> Subject | None:
        alone = self.alone() if self._hides_failures() else None
        return alone and alone.searched(Manner(por=self.is_reduced))

    def coverage(self, fired: Sequence[int]) -> Coverage | None:
        return None if self.is_reduced else coverage_of(self.system, fired)

    def constant_propositions(self, values: Sequence[int]) -> list[dict[str, Any]]:
        seen = zip(self.system.propositions, values, strict=False)
        return [
            {"proposition": text, "value": own == flags.SEEN_TRUE}
            for text, own in seen
            if own != flags.SEEN_BOTH
        ]

    def hides_states(self) -> str:
        automaton = self.system.automaton
        causes = ["the reduction"] * self.is_reduced + ["the property's automaton"] * bool(
            automaton and not always_moves(automaton)
        )
        return " and ".join(causes)

    def memory(self) -> tuple[int, int]:
        return dve_needs(self._file, self.system, self._size, self._question.siblings, self._rules)

    def compile(self, checks: bool, pulse: Callable[[int], None]) -> Model:
        if self._rules and self._rules.may_reduce:
            model = ReducedModel(self.system, self._rules, checks=checks, pulse=pulse)
            if model.spares_steps():
                return model
        return CompiledModel(self.system, checks=checks, pulse=pulse)

    def checker(self, model: Model, pulse: Callable[[int], None]) -> Model | None:
        if not self.system.has_checks:
            return None
        checker = (
            ReducedModel(self.system, self._rules, checks=True, pulse=pulse)
            if self._rules and isinstance(model, ReducedModel)
            else CompiledModel(self.system, checks=True, pulse=pulse)
        )
        checker.restore(model.snapshot())
        return checker

    def columns(self, model: Model) -> list[Column]:
        assert isinstance(model, CompiledModel)
        names = {process.control: process.states for process in self.system.all_processes}

        def column(variable: Variable) -> Column:
            slots, shape = (
                slice(variable.slot, variable.slots.stop),
                (len(variable.initial),) * variable.is_array,
            )
            dtype = "uint8" if variable.type is BYTE else "int16"
            return Column(
                variable.full_name,
                dtype,
                shape,
                lambda keys: model.layout.unpack(keys, slots).reshape(-1, *shape),
                names.get(variable, ()),
            )

        return list(map(column, self.system.stored))

    def replayed(
        self, states: Sequence[State], reason: str, loop_start: int | None, taken: Sequence[Via] | None = None
    ) -> tuple[Trace, list[Via]]:
        """The trace, and the transitions that led to each state. Raises `Misfit` unless they show `reason`."""
        trace, vias = replay(self.system, states, reason, loop_start, self.settings(), taken)
        if self.claim and reason == "accepting-cycle" and self.claim.holds_on(states, loop_start or 0):
            raise Misfit(len(states) - 1, "the formula is true of this lasso")
        return trace, vias

    def explain(
        self, model: Model, path: Words, reason: str, loop_start: int | None, pulse: Callable[[int], None]
    ) -> Trace:
        assert isinstance(model, CompiledModel)
        layout, listeners = model.layout, [pulse]

        def state(number: int) -> State:
            for listener in listeners if number % 256 == 255 else ():
                listener(number)
            return tuple(layout.unpack(path[number : number + 1])[0].tolist())

        states = Computed(len(path), state)
        # A reduced search may have passed a state in which a step that it left out fails.
        if self.is_reduced and (first := first_error(self.system, states)) is not None:
            states, reason, loop_start = Computed(first + 1, state), "model-error", None
        try:
            return self.replayed(states, reason, loop_start)[0]
        except Misfit as misfit:
            raise InternalError(
                f"the interpreter rejects the trace that the search found: {misfit}"
            ) from misfit
        finally:
            # The trace outlives the run.
            listeners.clear()

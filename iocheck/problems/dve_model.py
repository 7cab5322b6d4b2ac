"""A DVE model as a `Subject`."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from iocheck.codegen.compiled import CompiledModel
from iocheck.codegen.reduced.model import ReducedModel
from iocheck.dve import syntax
from iocheck.dve.analysis import always_moves, can_fail, size_of
from iocheck.dve.interpreter import Interpreter, State
from iocheck.dve.reading import ModelFile
from iocheck.dve.resolve import resolve
from iocheck.dve.scope import Scope
from iocheck.dve.system import BYTE, Invariant, System, Variable
from iocheck.errors import InputError, InternalError
from iocheck.export.formats import Column
from iocheck.ltl.buchi import Buchi
from iocheck.ltl.conditions import Conditions
from iocheck.ltl.formula import has_next
from iocheck.ltl.property_file import Definition
from iocheck.native.jit import Words
from iocheck.problems.bad_prefixes import BadPrefixes, guarded_edges_of
from iocheck.problems.claim import Claim
from iocheck.problems.closing import tails
from iocheck.problems.coverage import Coverage, coverage_of
from iocheck.problems.fairness import Via
from iocheck.problems.memory_needs import dve_needs
from iocheck.problems.propositions import (
    Proposition,
    distinct,
    premises_of,
    propositions_of,
    vacuity_warnings,
)
from iocheck.problems.question import Question
from iocheck.problems.replay import Misfit, failed_check, first_error, replay
from iocheck.problems.subject import Manner, Subject
from iocheck.problems.trace import BAD_PREFIX, LASSO, Computed, Trace, chained
from iocheck.reduction.rules import Rules, Unreduced, rules_for
from iocheck.search import model as flags
from iocheck.search.model import Model
from iocheck.text import limits
from iocheck.text.source import Token, printable

_SHOWN_WARNINGS = 20


class _Asked(NamedTuple):
    """An invariant as it was read. `premises` are places in the model's list of propositions."""

    text: str
    invariant: Invariant
    definitions: dict[str, str]
    premises: range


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


class DveModel(Subject):
    def __init__(self, file: ModelFile, question: Question) -> None:
        self.name, self.property = file.source.name, question.number
        self._file, self._question = file, question
        warnings, notes = list(file.warnings), [*file.notes, *question.notes]
        own_property = not (question.alone or question.deadlock or question.invariants or question.ltl)
        system, scope = resolve(
            _watched_by(file.syntax, question.watcher),
            warnings,
            overflow_is_error=question.overflow == "error",
            with_property=own_property,
        )
        self.conditions = Conditions(system, scope, file.syntax.macros, question.propositions)
        self.claim = Claim(question.ltl, self.conditions, question.automaton) if question.ltl else None
        if self.claim:
            warnings[:0] = [] if question.automaton else list(self.claim.misreadings(question.origin))
            system = replace(system, automaton=self.claim.process())
        self._definitions = _as_texts(self.conditions.used)
        self.system, self.has_property = system, system.automaton is not None
        self._propositions: list[Proposition] = []
        self._asked = self._read_invariants(scope)
        if not (own_property or question.name):
            notes += _left_out(file.syntax, is_replaced=bool(question.ltl))
        self.warnings = _shown([*question.warnings, *warnings], notes)
        self.prefixes: BadPrefixes | None = None
        self.property_name = question.name
        if automaton := system.automaton:
            edges = self.claim.guarded_edges() if self.claim else guarded_edges_of(automaton)
            self.prefixes = BadPrefixes(system, edges)
            self._propositions = distinct(
                self.claim.propositions(system) if self.claim else propositions_of(system)
            )
            self.property_name = question.name if self.claim else automaton.name
        system.propositions = [proposition.expression for proposition in self._propositions]
        self.watch = flags.ASSERTION | flags.INVARIANT | flags.ERROR | flags.DEADLOCK * question.deadlock
        self._describe()
        self.source, self.text = file.source, file.source.text
        self._manner, self._why_unreduced = Manner(), ""
        self._rules: Rules | None = None
        self._parts: list[DveModel] = []

    def _read_invariants(self, scope: Scope) -> list[_Asked]:
        """They become the system's, whose size is then checked, and their premises the propositions."""
        system, used = self.system, []
        for text, definitions in self._question.invariants:
            conditions = Conditions(system, scope, self._file.syntax.macros, definitions)
            system.invariants.append(Invariant(*conditions.read(text)))
            used.append(_as_texts(conditions.used))
        self._size = size_of(system, limits.TOKENS)
        if self._size > limits.TOKENS:
            raise InputError(
                f"{self.name} has more than the limit of {limits.TOKENS:,} operands, its property included"
            )
        asked = []
        for (text, _), invariant, texts in zip(
            self._question.invariants, system.invariants, used, strict=True
        ):
            first = len(self._propositions)
            self._propositions += distinct(premises_of([invariant.condition], system))
            asked.append(_Asked(text.text, invariant, texts, range(first, len(self._propositions))))
        return asked

    def _with_invariants(self, asked: list[_Asked]) -> DveModel:
        own = copy.copy(self)
        own._asked, own._parts = asked, []
        own.system = replace(self.system, invariants=[each.invariant for each in asked])
        own._describe()
        return own

    def apart(self) -> list[DveModel]:
        """A problem for each invariant. They can be joined again."""
        return [self._with_invariants([asked]) for asked in self._asked]

    def joined(self, other: Subject) -> DveModel | None:
        if not (isinstance(other, DveModel) and self._asked and other._question is self._question):
            return None
        whole = self._with_invariants(self._asked + other._asked)
        whole._parts = [*self.parts(), *other.parts()]
        return whole

    def parts(self) -> list[DveModel]:
        return self._parts or [self]

    def fault_at(self, model: Model, key: Words) -> str | None:
        assert isinstance(model, CompiledModel)
        return failed_check(Interpreter(self.system), tuple(model.layout.unpack(key)[0].tolist()))

    def searched(self, manner: Manner) -> DveModel:
        own, system = copy.copy(self), self.system
        own._manner, own.is_fair = manner, manner.fair
        own.flags_prefixes = bool(
            manner.prefixes and manner.checks and self.prefixes and self.prefixes.universal
        )
        own.needs_no_cycles = bool(own.flags_prefixes and self.prefixes and self.prefixes.are_all_violations)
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
        if self._parts:
            own._parts = [own._with_invariants(part._asked) for part in self._parts]
        return own

    def remarks(self, model: Model) -> list[str]:
        if self._why_unreduced:
            return [f"note: searching without partial order reduction: {self._why_unreduced}"]
        if self.is_reduced and not isinstance(model, ReducedModel):
            return ["note: partial order reduction finds no step to spare, so all are taken"]
        return []

    def _describe(self) -> None:
        system, question, checked = self.system, self._question, ["model errors"]
        if any(process.assertions for process in system.all_processes):
            checked.append("assertions")
        if question.deadlock:
            checked.append("absence of deadlock")
        checked += (f"the invariant {_one_line(asked.text)}" for asked in self._asked)
        if self.claim:
            name = f" ({question.name})" if question.name else ""
            what = f"property {self.property}{name}," if self.property else "the formula"
            checked.append(f"{what} {_one_line(self.claim.text)}")
        elif system.automaton:
            checked.append(f"the property process {system.automaton.name}")
        self.checked, self.title = checked, checked[-1]

    def settings(self) -> dict[str, Any]:
        question = self._question
        settings: dict[str, Any] = {
            "overflow": question.overflow,
            "defines": dict(question.defines),
            "deadlock": question.deadlock,
            "invariant": None,
        }
        invariants = [
            {"invariant": asked.text} | ({"propositions": asked.definitions} if asked.definitions else {})
            for asked in self._asked
        ]
        if invariants:
            settings |= invariants[0] if len(invariants) == 1 else {"invariants": invariants}
        if self.claim:
            settings |= self.claim.settings() | {"propositions": self._definitions}
        return (
            settings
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
        own = [n for asked in self._asked for n in asked.premises] if self._asked else range(len(values))
        return [
            {"proposition": self._propositions[n].text, "value": values[n] == flags.SEEN_TRUE}
            for n in own
            if n < len(values) and self._propositions[n].is_suspect(values[n])
        ]

    def vacuity_warnings(self, constants: Sequence[Mapping[str, Any]], states: int) -> list[str]:
        automaton, causes = self.system.automaton, []
        if self.is_reduced:
            causes.append("the reduction")
        if automaton and not always_moves(automaton):
            causes.append("the property's automaton")
        name = f"property {self.property}" if self.property else "the property"
        if self._asked:
            name = printable(self.title) if len(self._question.invariants) > 1 else "the invariant"
        return list(vacuity_warnings(constants, name, states, " and ".join(causes)))

    def memory(self) -> tuple[int, int]:
        # The guards that end a bad prefix are compiled once more.
        size = size_of(self._to_compile(), 2 * limits.TOKENS) if self.flags_prefixes else self._size
        return dve_needs(self._file, self.system, size, self._question.siblings, self._rules)

    def _to_compile(self) -> System:
        if self.flags_prefixes and self.prefixes:
            return replace(self.system, invariants=self.prefixes.invariants())
        return self.system

    def compile(self, checks: bool, pulse: Callable[[int], None]) -> Model:
        if self._rules and self._rules.may_reduce:
            model = ReducedModel(self._to_compile(), self._rules, checks=checks, pulse=pulse)
            if model.spares_steps():
                return model
        return CompiledModel(self._to_compile(), checks=checks, pulse=pulse)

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
        certain = self.prefixes.first_on(states) if self.prefixes and reason in (LASSO, BAD_PREFIX) else None
        trace, vias = replay(self.system, states, reason, loop_start, self.settings(), taken, certain)
        if self.claim and reason == LASSO and self.claim.holds_on(states, loop_start or 0):
            raise Misfit(len(states) - 1, "the formula is true of this lasso")
        if (
            self.claim
            and certain is not None
            and self.claim.may_hold_after(Computed(certain + 1, states.__getitem__))
        ):
            raise Misfit(certain, "the formula may still hold after it")
        return trace, vias

    def _closed(self, prefix: Sequence[State]) -> Trace:
        """The trace of a bad prefix: a lasso that begins with it, if a short walk finds one."""
        assert self.prefixes is not None
        trace = self.replayed(prefix, BAD_PREFIX, None)[0]
        for tail in tails(self.system, prefix[-1], self.prefixes.universal, self.is_fair):
            states = chained(prefix, tail.states)
            # A walk that gives every process its turns may still be unfair to one that shares its steps.
            with suppress(Misfit):
                return self.replayed(states, LASSO, len(states) - 1 - tail.loop_length)[0]
        return trace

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
            # A product has no invariants but those that end a bad prefix.
            if self.prefixes and reason == "invariant":
                return self._closed(states)
            return self.replayed(states, reason, loop_start)[0]
        except Misfit as misfit:
            raise InternalError(
                f"the interpreter rejects the trace that the search found: {misfit}"
            ) from misfit
        finally:
            # The trace outlives the run.
            listeners.clear()

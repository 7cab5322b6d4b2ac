"""A `SystemProblem` as a `Subject`: how it is compiled, and what becomes of a search's findings."""

from __future__ import annotations

import builtins
import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from iocheck.codegen.compiled import compiled_model, reduced_model, ruleset_model
from iocheck.codegen.packing import Growth
from iocheck.core.analysis import always_moves, can_fail, may_grow, size_of
from iocheck.core.interpreter import Interpreter
from iocheck.core.symmetry import Symmetry
from iocheck.core.system import System
from iocheck.core.variables import State, Variable
from iocheck.errors import InputError, InternalError
from iocheck.export.formats import Column
from iocheck.ltl.buchi import Buchi
from iocheck.native.jit import Words
from iocheck.problems.cell_columns import cell_columns
from iocheck.problems.closing import closed_trace
from iocheck.problems.coverage import Coverage, coverage_of, listing
from iocheck.problems.memory_needs import analysis_needs, system_needs
from iocheck.problems.propositions import vacuity_warnings
from iocheck.problems.real_runs import RealRun, real_run
from iocheck.problems.reductions import UNFAIR, GeneralReductions
from iocheck.problems.replay import Mismatch, failed_check, first_error, replay
from iocheck.problems.subject import Aims, Found, Reserve, SharedSearch, Subject, reserve_nothing
from iocheck.problems.system_problem import SystemProblem, growing
from iocheck.problems.trace import LASSO, Computed, Trace
from iocheck.reduction.errors import Unreduced
from iocheck.reduction.names import MERGING, PARTIAL_ORDER, SYMMETRY
from iocheck.search import model as flags
from iocheck.search.model import Model, Packing
from iocheck.text import limits
from iocheck.text.source import printable

if TYPE_CHECKING:
    from iocheck.codegen.reduced.code import ReducedCode
    from iocheck.reduction.general.plan import Plan
    from iocheck.reduction.stubborn import Reduction

_DTYPES = {(0, 8): "uint8", (-(2**15), 16): "int16"}
_STEPS_PER_PULSE = 256


def _packing(model: Model) -> Packing:
    assert model.packing is not None, "a compiled system has one"
    return model.packing


def _reduced_code(
    system: System, reduction: Reduction, checks: bool, pulse: Callable[[int], None]
) -> ReducedCode:
    from iocheck.codegen.reduced.code import ReducedCode

    return ReducedCode(system, reduction, checks=checks, pulse=pulse)


def _state_of(model: Model, key: Words) -> State:
    return tuple(_packing(model).unpacker()(key)[0].tolist())


class SystemSubject(Subject):
    def __init__(self, problem: SystemProblem) -> None:
        self.name = problem.name
        self.language = problem.file.language
        self.is_system = True
        self.has_rulesets = problem.system.rulebook is not None
        self.takes_any_trace = problem.file.takes_any_trace
        self.unused_defines = problem.file.unused_defines
        self.text = problem.file.source.text
        self.warnings = problem.warnings
        self.has_property = problem.has_property
        self.property = problem.question.number
        self.property_name = problem.property_name
        self.watch = flags.ASSERTION | flags.INVARIANT | flags.ERROR
        if problem.question.non_progress:
            self.watch = flags.ERROR
        if problem.finds_deadlocks:
            self.watch |= flags.DEADLOCK
        # With all invariants that were read together.
        self._whole = problem
        self._aims = Aims()
        self._reduction: Reduction | None = None
        self._why_unreduced = ""
        # The parts of a subject share these.
        self._general: GeneralReductions | None = None
        self._symmetry: Symmetry | None = None
        self._why_asymmetric = ""
        self._take([range(len(problem.invariants))])

    def _take(self, parts: Sequence[Sequence[int]]) -> None:
        """Be about these invariants of the whole, with a report for each part."""
        problem = self._whole
        if problem.invariants:
            problem = problem.with_invariants([number for part in parts for number in part])
            self.shared = SharedSearch(self._whole, parts, self._selecting)
        self.problem = problem.with_fairness(self._aims.fair)
        self.checked = problem.checked

    def _selecting(self, parts: Sequence[Sequence[int]]) -> SystemSubject:
        own = copy.copy(self)
        own._take(parts)
        return own

    def _with_extent(self, extent: Any) -> SystemSubject:
        current = self._whole.lowered.extent
        if current is None or current.data == extent:
            return self
        own = copy.copy(self)
        own._whole = self._whole.with_extent(extent)
        own._take(self.shared.parts if self.shared else [])
        return own

    def _as_in(self, model: Model) -> SystemSubject:
        """With the processes that the search has come to need."""
        return (
            self._with_extent(_packing(model).snapshot().get("extent"))
            if self._whole.lowered.extent
            else self
        )

    def _growth(self, system_of: Callable[[SystemSubject], System], reserve: Reserve) -> Growth | None:
        extent = self._whole.lowered.extent

        def grown(data: Any) -> System:
            own = self._with_extent(data)
            once, each = own.memory()
            before = self.memory()
            reserve(once - before[0], each - before[1])
            return system_of(own)

        return extent and Growth(extent.data, extent.extended, grown)

    def apart(self) -> list[Subject]:
        """One for each invariant. They can be joined again."""
        return [self._selecting([[number]]) for number in range(len(self._whole.invariants))]

    def fault_at(self, model: Model, key: Words) -> str | None:
        state = _state_of(model, key)
        return growing(
            self._as_in(model).problem, lambda own: failed_check(Interpreter(own.system), own.padded(state))
        )

    def searched(self, aims: Aims) -> SystemSubject:
        own = copy.copy(self)
        own._aims = aims
        own._take(self.shared.parts if self.shared else [])
        system = own.problem.system
        prefixes = own.problem.prefixes
        own.is_fair = aims.fair
        own.flags_prefixes = bool(aims.prefixes and aims.checks and prefixes and prefixes.universal)
        own.needs_no_cycles = bool(own.flags_prefixes and prefixes and prefixes.are_all_violations)
        # In lockstep, each step serves every process.
        may_starve = (system.actor_count > 1 or may_grow(system)) and not system.lockstep
        own.has_unfair_cycles = aims.fair and aims.checks and self.has_property and may_starve
        if system.is_general and not system.rulebook:
            own._general = None if aims.plain else GeneralReductions(own.problem, aims, own.has_unfair_cycles)
            return own
        try:
            own._reduction = own._reduced() if aims.por else None
        except Unreduced as why:
            own._why_unreduced = str(why)
        own.is_reduced = own._reduction is not None
        if system.rulebook:
            own._prepare_rulesets(system)
        return own

    def _prepare_rulesets(self, system: System) -> None:
        if self.has_unfair_cycles and system.actor_count > limits.FAIR_INSTANCES:
            raise InputError(
                f"{self.name} has {system.actor_count:,} rule instances; the limit for --fair is {limits.FAIR_INSTANCES:,}"
            )
        self._symmetry = None if self._aims.plain or SYMMETRY in self._aims.without else Symmetry(system)
        if self.has_unfair_cycles and self._symmetry and self._symmetry.free:
            self._symmetry = None
            self._why_asymmetric = "--fair tells the instances of a rule apart"

    @builtins.property
    def reductions(self) -> list[str]:
        if self._general:
            return list(self._general.names)
        return super().reductions + ([SYMMETRY] if self._symmetry and self._symmetry.free else [])

    def _reduced(self) -> Reduction:
        # A plain run starts sooner without the analysis.
        from iocheck.reduction.stubborn import reduction_of

        if self.problem.system.is_general:
            raise Unreduced(f"there is none for {self.language.capitalize()}")
        if self.has_unfair_cycles:
            raise Unreduced(UNFAIR)
        if self._hides_failures() and not self._alone:
            raise Unreduced("the system reads its property process")
        claim = self.problem.claim
        is_invariant = claim is not None and claim.is_blind_to_stuttering
        return reduction_of(self.problem.system, keep_faults=self._aims.checks, is_invariant=is_invariant)

    def remarks(self, model: Model) -> list[str]:
        remarks = self._symmetry.remarks() if self._symmetry else []
        remarks += self._general.notes if self._general else []
        if self._why_asymmetric:
            remarks.append(f"note: searching without symmetry: {self._why_asymmetric}")
        if self._why_unreduced:
            remarks.append(f"note: searching without partial order reduction: {self._why_unreduced}")
        if self.is_reduced and not model.is_reduced:
            remarks.append("note: partial order reduction finds no step to spare, so all are taken")
        return remarks

    def settings(self) -> dict[str, Any]:
        return self.problem.settings()

    def identity(self) -> dict[str, Any]:
        identity = self.problem.identity()
        if self._general and self._general.wanted:
            identity["reductions"] = self._general.wanted
        return identity | ({"symmetry": True} if self._symmetry else {})

    def translation(self) -> Any:
        return self.problem.claim.translation.to_json() if self.problem.claim else None

    def with_translation(self, translation: Any) -> Subject:
        if translation == self.translation():
            return self
        question = self.problem.question._replace(automaton=Buchi.from_json(translation))
        return SystemSubject(SystemProblem(self.problem.file, question)).searched(self._aims)

    @cached_property
    def _alone(self) -> SystemProblem | None:
        return self.problem.alone(beside_claim=self.problem.question.has_claim)

    def _hides_failures(self) -> bool:
        """Whether the system may fail in states that its property keeps out of the product."""
        system = self.problem.system
        if self.problem.question.non_progress:
            return False
        return system.automaton is not None and not always_moves(system.automaton) and can_fail(system)

    def uncovered(self) -> Subject | None:
        alone = self._alone if self._hides_failures() else None
        aims = self._aims._replace(por=self.is_reduced, fair=False, prefixes=False)
        return SystemSubject(alone).searched(aims) if alone else None

    def may_overrun(self, reason: str) -> bool:
        return (
            reason in ("assertion", "model-error") and MERGING in self.reductions and self._hides_failures()
        )

    def coverage(self, fired: Sequence[int]) -> Coverage | None:
        automaton = self.problem.system.automaton
        # Where an automaton blocks depends on the order of the steps, and on their number.
        is_inexact = (
            automaton and not always_moves(automaton) and {MERGING, PARTIAL_ORDER} & {*self.reductions}
        )
        return None if self.is_reduced or is_inexact else coverage_of(self.problem.system, fired)

    def describe_coverage(self, coverage: Coverage | None) -> list[str]:
        return list(listing(self.problem, coverage)) if coverage else []

    def constant_propositions(self, values: Sequence[int]) -> list[dict[str, Any]]:
        propositions = self.problem.propositions
        invariants = self.problem.invariants
        own = [n for asked in invariants for n in asked.premises] if invariants else range(len(values))
        return [
            {"proposition": propositions[n].text, "value": values[n] == flags.SEEN_TRUE}
            for n in own
            if n < len(values) and propositions[n].is_suspect(values[n])
        ]

    def vacuity_warnings(self, constants: Sequence[Mapping[str, Any]], states: int) -> list[str]:
        automaton = self.problem.system.automaton
        causes = []
        if self.is_reduced:
            causes.append("the reduction")
        if automaton and not always_moves(automaton):
            causes.append("the property's automaton")
        name = f"property {self.property}" if self.property else "the property"
        if self._whole.invariants:
            name = printable(self.title) if len(self._whole.invariants) > 1 else "the invariant"
        return list(vacuity_warnings(constants, name, states, " and ".join(causes)))

    def memory(self) -> tuple[int, int]:
        problem = self.problem
        # The guards that end a bad prefix are compiled once more.
        size = size_of(self._to_compile(), 2 * limits.TOKENS) if self.flags_prefixes else problem.size
        once, each = system_needs(
            problem.file, problem.system, size, problem.question.siblings, self._reduction
        )
        return once + self._analysis_bytes, each

    @builtins.property
    def _analysis_bytes(self) -> int:
        return analysis_needs(self.problem.system) if self._general and self._general.wanted else 0

    def _to_compile(self) -> System:
        if self.flags_prefixes and self.problem.prefixes:
            return replace(self.problem.system, invariants=self.problem.prefixes.invariants())
        return self.problem.system

    def compile(
        self, checks: bool, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model:
        if self._reduction and self._reduction.may_reduce:
            reduced = _reduced_code(self._to_compile(), self._reduction, checks, pulse)
            if reduced.spares_steps():
                return reduced_model(reduced)
        if self.has_rulesets:
            return ruleset_model(self._to_compile(), checks=checks, symmetry=self._symmetry, pulse=pulse)
        growth = self._growth(SystemSubject._to_compile, reserve)
        checks = checks and not self.problem.question.non_progress
        return compiled_model(
            self._to_compile(), checks=checks, pulse=pulse, growth=growth, plan_of=self._plan
        )

    def _plan(self, system: System, pulse: Callable[[], None] = lambda: None) -> Plan | None:
        return self._general.plan(system, pulse) if self._general else None

    def checker(
        self, model: Model, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model | None:
        system = self._as_in(model).problem.system
        if not system.has_checks:
            return None
        if self._reduction and model.is_reduced:
            checker = reduced_model(_reduced_code(system, self._reduction, True, pulse))
        elif self.has_rulesets:
            checker = ruleset_model(system, checks=True, symmetry=self._symmetry, pulse=pulse)
        else:
            growth = self._growth(lambda own: own.problem.system, reserve)
            growth = growth and growth._replace(extent=_packing(model).snapshot()["extent"])
            checker = compiled_model(system, checks=True, pulse=pulse, growth=growth, plan_of=self._plan)
        _packing(checker).restore(_packing(model).snapshot())
        return checker

    def columns(self, model: Model) -> list[Column]:
        system = self._as_in(model).problem.system
        if system.rulebook:
            return cell_columns(system, system.rulebook.memory, _packing(model))
        locations = {process.control: process.locations for process in system.all_processes}

        def column(variable: Variable) -> Column:
            slots = slice(variable.slot, variable.slots.stop)
            shape = (variable.length,) if variable.is_array else ()
            return Column(
                variable.full_name,
                _DTYPES.get((variable.type.low, variable.type.bits), "int32"),
                shape,
                lambda keys: _packing(model).unpacker(slots)(keys).reshape(-1, *shape),
                locations.get(variable, ()),
            )

        return [column(variable) for variable in system.stored if not variable.is_transient]

    def explain(self, model: Model, found: Found, pulse: Callable[[int], None]) -> Trace:
        path, reason, loop_start, unmet = found
        problem = self._as_in(model).problem.with_unmet(unmet)
        reason = problem.lasso_reason if reason == LASSO else reason
        unpack = _packing(model).unpacker()
        listeners = [pulse]

        def state(number: int) -> State:
            for listener in listeners if (number + 1) % _STEPS_PER_PULSE == 0 else ():
                listener(number)
            return tuple(unpack(path[number : number + 1])[0].tolist())

        run = RealRun(Computed(len(path), state), reason, loop_start)
        try:
            if model.classes:
                run = real_run(problem.system, model.classes, *run)
            if plan := self._plan(problem.system):
                from iocheck.problems.unfolding import unfolded

                run = unfolded(plan, problem.prefixes, run, self.has_unfair_cycles)
            skips_steps = bool({MERGING, PARTIAL_ORDER} & {*self.reductions})
            # A step that the search left out may need a further process.
            return growing(problem, lambda own: _trace(own, run, skips_steps))
        except Mismatch as mismatch:
            raise InternalError(
                f"the interpreter rejects the trace that the search found: {mismatch}"
            ) from mismatch
        finally:
            # The trace outlives the run.
            listeners.clear()


def _trace(problem: SystemProblem, run: RealRun, skips_steps: bool) -> Trace:
    found, reason, loop_start = run
    states: Sequence[State] = Computed(len(found), lambda number: problem.padded(found[number]))
    # The search may have passed a state in which a step that it left out fails.
    if skips_steps and (first := first_error(problem.system, states)) is not None:
        return replay(problem, Computed(first + 1, states.__getitem__), "model-error", None).trace
    # Besides the model's own, a product has only the invariants that end a bad prefix.
    if (
        problem.prefixes
        and reason == "invariant"
        and not Interpreter(problem.system).failed_invariant(states[-1])
    ):
        return closed_trace(problem, states)
    return replay(problem, states, reason, loop_start).trace

"""Which reductions suit a check of a system with processes, and their plan."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from iocheck.core.system import Process, System
from iocheck.core.work import TooLarge
from iocheck.problems.memory_needs import analysis_items
from iocheck.problems.subject import Aims
from iocheck.problems.system_problem import SystemProblem
from iocheck.reduction.errors import Unreduced
from iocheck.reduction.names import DEAD_VARIABLES, IN_WORDS, MERGING, PARTIAL_ORDER

# A plain run starts sooner without the analyses.
if TYPE_CHECKING:
    from iocheck.reduction.general.plan import Plan

UNFAIR = "it does not keep the fair runs that --fair needs"
_TOO_LARGE = "the model is too large for the analysis"


class GeneralReductions:
    """The parts of a subject share it. Of those `wanted`, `names` apply, and `notes` say why others do not."""

    def __init__(self, problem: SystemProblem, aims: Aims, is_fair: bool) -> None:
        self.names = [own for own in (PARTIAL_ORDER, MERGING, DEAD_VARIABLES) if own not in aims.without]
        self.notes: list[str] = []
        if aims.shortest and not aims.por:
            self.names = [own for own in self.names if own == DEAD_VARIABLES]
        if aims.saves:
            self._leave_out("--save writes the true value of every variable", DEAD_VARIABLES)
        if is_fair:
            self._leave_out(UNFAIR, PARTIAL_ORDER)
            if problem.system.timeout:
                self._leave_out("with 'timeout' it does not keep the fair runs that --fair needs", MERGING)
        self.wanted = self.names
        self._is_fair = is_fair
        self._is_blind_to_stuttering = problem.claim is not None and problem.claim.is_blind_to_stuttering
        self._universal = problem.prefixes.universal if problem.prefixes else {}
        self._plan: Plan | None = None
        self._planned_slots = 0

    def _leave_out(self, why: str, *names: str) -> None:
        if dropped := [IN_WORDS[own] for own in self.names if own in names]:
            self.names = [own for own in self.names if own not in names]
            what = " or ".join(dropped) if len(dropped) < 3 else "reductions"
            self.notes.append(f"note: searching without {what}: {why}")

    def plan(self, system: System, pulse: Callable[[], None]) -> Plan | None:
        """A system that has grown has more slots. All is decided anew for it, since its claim may now see more."""
        if self.wanted and system.slot_count != self._planned_slots:
            self.names = self.wanted
            self._plan = None
            if system.automaton and {PARTIAL_ORDER, MERGING}.intersection(self.names):
                self._suit_automaton(system, system.automaton)
            if self.names:
                self._plan = self._analysed(system, pulse)
            self._planned_slots = system.slot_count
        return self._plan

    def _suit_automaton(self, system: System, automaton: Process) -> None:
        from iocheck.reduction.general.plan import automaton_may_fail
        from iocheck.reduction.stuttering import reaches_as_soon, require_stutter_invariance

        try:
            if automaton_may_fail(system):
                raise Unreduced("computing the property may fail, as by an index out of range")
            if not self._is_blind_to_stuttering:
                require_stutter_invariance(automaton)
            if not reaches_as_soon(automaton, self._universal):
                self._leave_out("when the claim sees its violation depends on the number of steps", MERGING)
        except Unreduced as why:
            self._leave_out(str(why), PARTIAL_ORDER, MERGING)
        except TooLarge:
            self._leave_out("the property is too large to be proved stutter-invariant", MERGING)

    def _analysed(self, system: System, pulse: Callable[[], None]) -> Plan | None:
        from iocheck.reduction.general.plan import plan_of

        try:
            plan = plan_of(system, self.names, self._is_fair, analysis_items(system), pulse)
        except TooLarge:
            self._leave_out(_TOO_LARGE, *self.names)
            return None
        if plan.choices is None:
            self._leave_out(_TOO_LARGE, PARTIAL_ORDER, MERGING)
        return plan if self.names else None

"""Which reductions suit a check of a system with processes, and their plan."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from iocheck.core.system import System
from iocheck.core.work import TooLarge
from iocheck.problems.subject import Aims
from iocheck.problems.system_problem import SystemProblem
from iocheck.reduction.errors import Unreduced
from iocheck.reduction.names import DEAD_VARIABLES, IN_WORDS, MERGING, PARTIAL_ORDER

# A plain run starts sooner without the analyses.
if TYPE_CHECKING:
    from iocheck.reduction.general.plan import Plan

UNFAIR = "it does not keep the fair runs that --fair needs"


class GeneralReductions:
    """The parts of a subject share it. `names` are those that apply, and `notes` say why others do not."""

    def __init__(self, problem: SystemProblem, aims: Aims, is_fair: bool) -> None:
        self.names = [own for own in (PARTIAL_ORDER, MERGING, DEAD_VARIABLES) if own not in aims.without]
        self.notes: list[str] = []
        self._is_fair = is_fair
        self._plan: Plan | None = None
        if aims.shortest and not aims.por:
            self.names = [own for own in self.names if own == DEAD_VARIABLES]
        if is_fair:
            self._leave_out(UNFAIR, PARTIAL_ORDER)
            if problem.system.timeout:
                self._leave_out("with 'timeout' it does not keep the fair runs that --fair needs", MERGING)
        if problem.system.automaton and {PARTIAL_ORDER, MERGING}.intersection(self.names):
            self._suit_automaton(problem)
        # What was asked for, even if the model turns out to be too large for it.
        self.wanted = list(self.names)

    def _leave_out(self, why: str, *names: str) -> None:
        if dropped := [own for own in self.names if own in names]:
            self.names = [own for own in self.names if own not in names]
            self.notes.append(
                f"note: searching without {' or '.join(map(IN_WORDS.__getitem__, dropped))}: {why}"
            )

    def _suit_automaton(self, problem: SystemProblem) -> None:
        from iocheck.reduction.general.plan import automaton_may_fail
        from iocheck.reduction.stuttering import reaches_as_soon, require_stutter_invariance

        automaton = problem.system.automaton
        assert automaton is not None and problem.claim is not None and problem.prefixes is not None
        if automaton_may_fail(problem.system):
            self._leave_out(
                "computing the property may fail, as by an index out of range", PARTIAL_ORDER, MERGING
            )
        elif not problem.claim.is_blind_to_stuttering:
            try:
                require_stutter_invariance(automaton)
                if not reaches_as_soon(automaton, problem.prefixes.universal):
                    self._leave_out(
                        "when the claim sees its violation depends on the number of steps", MERGING
                    )
            except Unreduced as why:
                self._leave_out(str(why), PARTIAL_ORDER, MERGING)
            except TooLarge:
                self._leave_out("the property is too large to be proved stutter-invariant", MERGING)

    def plan(self, system: System, pulse: Callable[[], None] = lambda: None) -> Plan | None:
        """A system that has grown has more slots, and gets a new one."""
        if self.names and not (self._plan and self._plan.system.slot_count == system.slot_count):
            from iocheck.reduction.general.plan import plan_of

            self._plan = None
            with suppress(TooLarge):
                self._plan = plan_of(system, self.names, self._is_fair, pulse)
            if not (self._plan and self._plan.choices):
                lost = (MERGING, PARTIAL_ORDER) if self._plan else self.names
                self._leave_out("the model is too large for the analysis", *lost)
            if not self.names:
                self._plan = None
        return self._plan

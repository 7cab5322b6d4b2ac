"""A path through a model that grows and shrinks, by the interpreter."""

from __future__ import annotations

import random
from contextlib import suppress
from typing import NamedTuple

from iocheck.dve.evaluate import ModelError
from iocheck.dve.interpreter import Interpreter, Move, State
from iocheck.inspection.automaton_runs import AutomatonRuns
from iocheck.problems.dve_model import DveModel
from iocheck.problems.replay import conclude, failed_check, fault_in
from iocheck.problems.trace import BAD_PREFIX, LASSO, WALK, Trace, certain_at
from iocheck.problems.trace_file import Replayed


class Judgement(NamedTuple):
    """What a walk shows of the property."""

    is_violated: bool
    text: str


class Walk:
    """`path` has each state with the step to it. `ahead` are the steps that were taken back, the next one last."""

    def __init__(self, problem: DveModel, start: Replayed | None = None) -> None:
        self.problem, self._interpreter, self._start = problem, Interpreter(problem.system), start
        self.path: list[Move] = (
            list(zip(start.vias, start.states, strict=True)) if start else [((), problem.system.initial)]
        )
        self.ahead: list[Move] = []
        self._given = list(self.path)
        self._runs = AutomatonRuns(problem.system, problem.prefixes, self.path) if problem.prefixes else None

    @property
    def state(self) -> State:
        return self.path[-1][1]

    def choices(self) -> list[Move]:
        """There are none in a state in which a step fails."""
        with suppress(ModelError):
            return list(self._interpreter.steps(self.state))
        return []

    def fault(self) -> str | None:
        """What is wrong in this state, in words."""
        reason = fault_in(self._interpreter, self.state)
        return conclude(self._interpreter, [self.state], reason, None) if reason else None

    def judgement(self) -> Judgement | None:
        """None if there is no property, or if the walk does not decide it."""
        runs = self._runs
        if runs is None:
            return None
        if (step := runs.violated_at()) is not None:
            return Judgement(True, certain_at(step))
        fault = fault_in(self._interpreter, self.state)
        if fault == "deadlock" and runs.accepting_standstill():
            return Judgement(True, "The system stands still here for ever, and that violates the property.")
        if runs.only_own_run:
            return None
        if fault == "deadlock":
            return Judgement(False, "The property holds on this run, which stands still here for ever.")
        if fault is None and not runs.can_go_on():
            return Judgement(False, "The property holds on every run that begins with this walk.")
        return None

    def take(self, move: Move) -> None:
        if self.ahead and self.ahead.pop() != move:
            self.ahead.clear()
        self.path.append(move)

    def go_to(self, number: int) -> None:
        """Back, or forward again."""
        while len(self.path) - 1 > number:
            self.ahead.append(self.path.pop())
        if self._runs:
            self._runs.forget_from(len(self.path))
        while len(self.path) - 1 < number:
            self.path.append(self.ahead.pop())

    def wander(self, steps: int, chance: random.Random) -> None:
        """It stops early at a fault, at a deadlock, and where the property is decided."""
        system, runs = self.problem.system, self._runs
        for _ in range(steps):
            if failed_check(self._interpreter, self.state):
                return
            if runs and runs.violated_at() == len(self.path) - 1:
                return
            choices = self.choices()
            if not choices and runs and runs.can_go_on() and not fault_in(self._interpreter, self.state):
                runs.reroute()
                self.ahead.clear()
                choices = self.choices()
            if not choices or choices[0][0][0].process is system.automaton:
                return
            # Only `random` is sure to give the same numbers in every version of Python.
            self.take(choices[int(chance.random() * len(choices))])

    def trace(self) -> Trace:
        if self._start and self.path == self._given:
            return self._start.trace
        path, loop_start = self.path, None
        reason = fault_in(self._interpreter, self.state) or WALK
        if self._runs and reason in (WALK, "deadlock"):
            if self._runs.violated_at() == len(path) - 1:
                reason = BAD_PREFIX
            elif reason == "deadlock" and (lasso := self._runs.accepting_standstill()):
                reason, (path, loop_start) = LASSO, lasso
        taken, states = zip(*path, strict=True)
        return self.problem.replayed(states, reason, loop_start, taken)[0]

"""A path through a model that grows and shrinks, by the interpreter."""

from __future__ import annotations

import random
from contextlib import suppress
from typing import NamedTuple

from iocheck.core.interpreter import Interpreter, Successor
from iocheck.core.operators import ModelError
from iocheck.core.variables import State
from iocheck.inspection.automaton_runs import AutomatonRuns
from iocheck.problems.replay import Replayed, conclude, failed_check, fault_in, replay
from iocheck.problems.system_problem import SystemProblem, growing
from iocheck.problems.trace import BAD_PREFIX, LASSO, WALK, Trace, certain_at


class Judgement(NamedTuple):
    """What a walk shows of the property."""

    is_violated: bool
    text: str


class Walk:
    """`path` has each state with the step to it. `ahead` are the steps that were taken back, the next one last."""

    def __init__(self, problem: SystemProblem, start: Replayed | None = None, initial: int = 0) -> None:
        """It goes on from the end of a trace, or else begins in the initial state of that number."""
        self.problem = problem
        self._interpreter = Interpreter(problem.system)
        self._start = start
        if start:
            self.path = list(map(Successor, start.steps, start.states))
        else:
            self.path = [Successor((), problem.system.initial_states[initial])]
        self.ahead: list[Successor] = []
        self._given = list(self.path)
        self._runs = AutomatonRuns(problem.system, problem.prefixes, self.path) if problem.prefixes else None

    @property
    def state(self) -> State:
        return self.path[-1].state

    def choices(self) -> list[Successor]:
        """There are none in a state in which a step fails."""
        with suppress(ModelError):
            return list(self._interpreter.successors(self.state))
        return []

    def fault(self) -> str | None:
        """What is wrong in this state, in words."""
        reason = fault_in(self._interpreter, self.state)
        return conclude(self.problem, [self.state], reason, None) if reason else None

    def _is_stuck(self) -> bool:
        """In a deadlock, or at a valid end."""
        return fault_in(self._interpreter, self.state) in (None, "deadlock") and self._interpreter.is_stuck(
            self.state
        )

    def _stands_still(self) -> bool:
        return self.problem.system.stutters and self._is_stuck()

    def ending(self) -> str:
        """Why there is no step, in a state that has no fault."""
        if self._interpreter.is_stuck(self.state):
            return "No process can move, and this is a valid end state."
        if self.problem.system.rulebook and not self.problem.has_property:
            return "Every step from here breaks an assumption."
        return "The property's automaton has no transition here, so no step is possible."

    def judgement(self) -> Judgement | None:
        """None if there is no property, or if the walk does not decide it."""
        runs = self._runs
        if runs is None:
            return None
        if (step := runs.violated_at()) is not None:
            return Judgement(True, certain_at(step))
        fault = fault_in(self._interpreter, self.state)
        if self._stands_still() and runs.accepting_standstill():
            return Judgement(True, "The system stands still here for ever, and that violates the property.")
        if runs.only_own_run:
            return None
        if self._is_stuck():
            return Judgement(False, "The property holds on this run, which stands still here for ever.")
        if fault is None and not runs.can_go_on():
            return Judgement(False, "The property holds on every run that begins with this walk.")
        return None

    def take(self, move: Successor) -> None:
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
        system = self.problem.system
        runs = self._runs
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
            if not choices or choices[0].step[0].process is system.automaton:
                return
            # Only `random` is sure to give the same numbers in every version of Python.
            self.take(choices[int(chance.random() * len(choices))])

    def wandered(self, steps: int, seed: int) -> Trace:
        self.wander(steps, random.Random(seed))
        # The last state may need a further process too.
        self.choices()
        return self.trace()

    def trace(self) -> Trace:
        if self._start and self.path == self._given:
            return self._start.trace
        path = self.path
        loop_start = None
        reason = fault_in(self._interpreter, self.state) or WALK
        if self._runs and reason in (WALK, "deadlock"):
            if self._runs.violated_at() == len(path) - 1:
                reason = BAD_PREFIX
            elif self._stands_still() and (lasso := self._runs.accepting_standstill()):
                reason = LASSO
                (path, loop_start) = lasso
        taken, states = zip(*path, strict=True)
        return replay(self.problem, states, reason, loop_start, taken).trace


def to_walk_in(problem: SystemProblem, is_property_asked: bool) -> SystemProblem:
    """The system alone, unless a property is asked for."""
    return (problem.alone() if problem.has_property and not is_property_asked else None) or problem


def first_walk(problem: SystemProblem, seed: int, start: Replayed | None = None) -> Walk:
    return Walk(problem, start and start.within(problem), initial=seed % len(problem.system.initial_states))


def random_walk(problem: SystemProblem, steps: int, seed: int) -> Trace:
    def attempt(own: SystemProblem) -> Trace:
        return first_walk(own, seed).wandered(steps, seed)

    return growing(problem, attempt)

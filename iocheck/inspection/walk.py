"""A path through a model that grows and shrinks, by the interpreter."""

from __future__ import annotations

import random
from contextlib import suppress

from iocheck.dve.evaluate import ModelError
from iocheck.dve.interpreter import Interpreter, Move, State
from iocheck.problems.dve_model import DveModel
from iocheck.problems.replay import conclude, failed_check, fault_in
from iocheck.problems.trace import WALK, Trace
from iocheck.problems.trace_file import Replayed


class Walk:
    """`path` has each state with the step to it. `ahead` are the steps that were taken back, the next one last."""

    def __init__(self, problem: DveModel, start: Replayed | None = None) -> None:
        self.problem, self._interpreter, self._start = problem, Interpreter(problem.system), start
        self.path: list[Move] = (
            list(zip(start.vias, start.states, strict=True)) if start else [((), problem.system.initial)]
        )
        self.ahead: list[Move] = []
        self._given = list(self.path)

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

    def take(self, move: Move) -> None:
        if self.ahead and self.ahead.pop() != move:
            self.ahead.clear()
        self.path.append(move)

    def go_to(self, number: int) -> None:
        """Back, or forward again."""
        while len(self.path) - 1 > number:
            self.ahead.append(self.path.pop())
        while len(self.path) - 1 < number:
            self.path.append(self.ahead.pop())

    def wander(self, steps: int, chance: random.Random) -> None:
        """It stops early at a fault, at a deadlock, in which an automaton moves alone, and where that blocks."""
        system = self.problem.system
        for _ in range(steps):
            choices = self.choices()
            if not choices or choices[0][0][0].process is system.automaton:
                return
            if failed_check(self._interpreter, self.state):
                return
            # Only `random` is sure to give the same numbers in every version of Python.
            self.take(choices[int(chance.random() * len(choices))])

    def trace(self) -> Trace:
        if self._start and self.path == self._given:
            return self._start.trace
        taken, states = zip(*self.path, strict=True)
        return self.problem.replayed(states, fault_in(self._interpreter, self.state) or WALK, None, taken)[0]

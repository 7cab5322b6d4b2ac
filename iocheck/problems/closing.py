"""Short walks that close a bad prefix to a lasso."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.execute import Outgrown
from iocheck.core.interpreter import Interpreter, Successor
from iocheck.core.operators import ModelError
from iocheck.core.system import Process, System
from iocheck.core.variables import State
from iocheck.problems.replay import Mismatch, replay
from iocheck.problems.system_problem import SystemProblem
from iocheck.problems.trace import BAD_PREFIX, LASSO, Trace, chained


class Tail(NamedTuple):
    """The states that follow a path. The last is the same as the one `loop_length` steps before it."""

    states: list[State]
    loop_length: int


def closed_trace(problem: SystemProblem, prefix: Sequence[State]) -> Trace:
    """The trace of a bad prefix: a lasso that begins with it, if a short walk finds one."""
    assert problem.prefixes is not None
    trace = replay(problem, prefix, BAD_PREFIX, None).trace
    for tail in _tails(problem.system, prefix[-1], problem.prefixes.universal, problem.question.fair):
        states = chained(prefix, tail.states)
        # A walk that gives every process its turns may still be unfair to one that shares its steps.
        with suppress(Mismatch):
            return replay(problem, states, LASSO, len(states) - 1 - tail.loop_length).trace
    return trace


def _tails(system: System, start: State, universal: Mapping[int, int], fair: bool) -> Iterator[Tail]:
    """From a state in which the automaton can go to a universal one. With `fair`, they give each process its turns."""
    walker = _Walker(system, universal)
    processes = system.processes
    for number in range(tuning.cycles.CLOSING_WALKS):
        if not fair and number < len(processes):
            yield from walker.walk(start, [processes[number]], 0)
        yield from walker.walk(start, processes, number)


class _Walker:
    """The automaton always heads for the nearest accepting state, so every loop has one."""

    def __init__(self, system: System, universal: Mapping[int, int]) -> None:
        assert system.automaton is not None
        self._interpreter = Interpreter(system)
        self._universal = universal
        self._slot = system.automaton.control.slot
        self._successors_left = min(
            tuning.cycles.MOST_CLOSING_SUCCESSORS, tuning.cycles.MOST_CLOSING_VALUES // system.slot_count
        )

    def walk(self, state: State, turns: Sequence[Process], variant: int) -> Iterator[Tail]:
        """The processes of `turns` move in turn, where they can. `variant` picks among the steps of one."""
        states: list[State] = []
        turn = 0
        seen = {(state, turn): 0}
        while len(states) < tuning.cycles.CLOSING_STEPS and (moves := self._moves(state)):
            own, turn = _next_turn(moves, turns, turn)
            closing = [successor for _, successor in own if (successor, turn) in seen]
            state = closing[0] if closing else own[variant % len(own)].state
            states.append(state)
            if closing:
                yield Tail(states, len(states) - seen[state, turn])
                return
            seen[state, turn] = len(states)

    def _moves(self, state: State) -> list[Successor]:
        """There are none where a step fails, or once the walks have had their share."""
        try:
            moves = list(itertools.islice(self._interpreter.successors(state), self._successors_left))
        except (ModelError, Outgrown):
            return []
        self._successors_left -= len(moves)
        places = self._universal.keys() & {successor[self._slot] for _, successor in moves}
        nearest = min(sorted(places), key=self._universal.__getitem__, default=None)
        return [move for move in moves if move.state[self._slot] == nearest]


def _next_turn(moves: list[Successor], turns: Sequence[Process], turn: int) -> tuple[list[Successor], int]:
    """The steps of the first process from `turn` on that has any, and whose turn comes after it."""
    for number in (*range(turn, len(turns)), *range(turn)):
        if own := [move for move in moves if any(rule.process is turns[number] for rule in move.step)]:
            return own, (number + 1) % len(turns)
    return moves, turn

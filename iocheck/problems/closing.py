"""Short walks that close a bad prefix to a lasso."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from iocheck.dve.evaluate import ModelError
from iocheck.dve.interpreter import Interpreter, Move, State
from iocheck.dve.system import Process, System

# The walks of each kind, and the steps of each: enough for a byte to wrap around a few times.
_WALKS, _WALK_STEPS = 8, 1100
# All walks together compute at most so many successors, and so many values in them. That is about a second.
_MOST_SUCCESSORS, _MOST_VALUES = 50_000, 5_000_000


class Tail(NamedTuple):
    """The states that follow a path. The last is the same as the one `loop_length` steps before it."""

    states: list[State]
    loop_length: int


def tails(system: System, start: State, universal: Mapping[int, int], fair: bool) -> Iterator[Tail]:
    """From a state in which the automaton can go to a universal one. With `fair`, they give each process its turns."""
    walker = _Walker(system, universal)
    processes = system.processes
    for number in range(_WALKS):
        if not fair and number < len(processes):
            yield from walker.walk(start, [processes[number]], 0)
        yield from walker.walk(start, processes, number)


class _Walker:
    """The automaton always heads for the nearest accepting state, so every loop has one."""

    def __init__(self, system: System, universal: Mapping[int, int]) -> None:
        assert system.automaton is not None
        self._interpreter, self._universal, self._slot = (
            Interpreter(system),
            universal,
            system.automaton.control.slot,
        )
        self._successors_left = min(_MOST_SUCCESSORS, _MOST_VALUES // len(system.initial))

    def walk(self, state: State, turns: list[Process], variant: int) -> Iterator[Tail]:
        """The processes of `turns` move in turn, where they can. `variant` picks among the steps of one."""
        states: list[State] = []
        turn = 0
        seen = {(state, turn): 0}
        while len(states) < _WALK_STEPS and (moves := self._moves(state)):
            own, turn = _next_turn(moves, turns, turn)
            closing = [successor for _, successor in own if (successor, turn) in seen]
            state = closing[0] if closing else own[variant % len(own)][1]
            states.append(state)
            if closing:
                yield Tail(states, len(states) - seen[state, turn])
                return
            seen[state, turn] = len(states)

    def _moves(self, state: State) -> list[Move]:
        """There are none where a step fails, or once the walks have had their share."""
        try:
            moves = list(itertools.islice(self._interpreter.steps(state), self._successors_left))
        except ModelError:
            return []
        self._successors_left -= len(moves)
        places = self._universal.keys() & {successor[self._slot] for _, successor in moves}
        nearest = min(sorted(places), key=self._universal.__getitem__, default=None)
        return [move for move in moves if move[1][self._slot] == nearest]


def _next_turn(moves: list[Move], turns: list[Process], turn: int) -> tuple[list[Move], int]:
    """The steps of the first process from `turn` on that has any, and whose turn comes after it."""
    for number in (*range(turn, len(turns)), *range(turn)):
        if own := [move for move in moves if any(t.process is turns[number] for t in move[0])]:
            return own, (number + 1) % len(turns)
    return moves, turn

"""All runs of a property's automaton along a path. The path itself follows only one, which may not be the best."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from iocheck.dve.analysis import reads_automaton
from iocheck.dve.evaluate import ModelError, evaluate
from iocheck.dve.interpreter import Move, State
from iocheck.dve.system import System, Transition
from iocheck.problems.bad_prefixes import BadPrefixes


class AutomatonRuns:
    """`path` is changed by its owner, who then calls `forget_from` unless it has only grown."""

    def __init__(self, system: System, prefixes: BadPrefixes, path: list[Move]) -> None:
        assert system.automaton is not None
        self._automaton, self._prefixes, self._path = system.automaton, prefixes, path
        self._slot = system.automaton.control.slot
        # Then another run of the automaton might not go with this path of the system.
        self.only_own_run = reads_automaton(system)
        # Where the automaton can be before it reads each state of the path, and after the last.
        self._places = [frozenset([system.initial[self._slot]])]
        self._violated_at: int | None = None

    def forget_from(self, step: int) -> None:
        del self._places[step + 1 :]
        if self._violated_at is not None and self._violated_at >= step:
            self._violated_at = None

    def _places_before(self, step: int) -> frozenset[int]:
        return frozenset([self._path[step][1][self._slot]]) if self.only_own_run else self._places[step]

    def _catch_up(self) -> None:
        for step in range(len(self._places) - 1, len(self._path)):
            targets = frozenset(self._prefixes.targets(self._places_before(step), self._path[step][1]))
            # The same object, so that a long walk takes little memory.
            self._places.append(self._places[-1] if targets == self._places[-1] else targets)
            if self._violated_at is None and not targets.isdisjoint(self._prefixes.universal):
                self._violated_at = step

    def violated_at(self) -> int | None:
        self._catch_up()
        return self._violated_at

    def can_go_on(self) -> bool:
        self._catch_up()
        return bool(self._places[-1])

    def _enabled(self, place: int, state: State) -> Iterator[Transition]:
        for transition in self._automaton.outgoing[place]:
            with suppress(ModelError):
                if evaluate(transition.guard, state):
                    yield transition

    def _at(self, place: int, state: State) -> State:
        return (*state[: self._slot], place, *state[self._slot + 1 :])

    def _rerouted(self, place: int) -> Iterator[tuple[int, Move]]:
        """The steps to replace, from the last, so that the automaton's run ends in that place."""
        step = len(self._path) - 1
        while self._path[step][1][self._slot] != place:
            via, state = self._path[step]
            sources = sorted(self._places_before(step - 1))
            leading = (t for source in sources for t in self._enabled(source, self._path[step - 1][1]))
            transition = next(t for t in leading if t.target == place)
            yield step, ((*via[:-1], transition), self._at(place, state))
            step, place = step - 1, transition.source

    def reroute(self) -> None:
        """Change to a run that can go on. There must be one."""
        self._catch_up()
        places, state = sorted(self._places_before(len(self._path) - 1)), self._path[-1][1]
        for step, move in list(self._rerouted(next(p for p in places if self._prefixes.targets({p}, state)))):
            self._path[step] = move

    def accepting_standstill(self) -> tuple[list[Move], int] | None:
        """For a path that ends in a deadlock: an accepting lasso that stays there, and where its loop begins."""
        self._catch_up()
        state = self._path[-1][1]
        stems = self._ways({place: [] for place in sorted(self._places_before(len(self._path) - 1))}, state)
        for place in sorted(stems.keys() & self._automaton.accepting):
            if loop := self._ways({t.target: [t] for t in self._enabled(place, state)}, state).get(place):
                taken, path = [*stems[place], *loop], list(self._path)
                for step, move in self._rerouted(taken[0].source):
                    path[step] = move
                path += (((t,), self._at(t.target, state)) for t in taken)
                return path, len(path) - 1 - len(loop)
        return None

    def _ways(self, starts: dict[int, list[Transition]], state: State) -> dict[int, list[Transition]]:
        """A shortest way to each place that the automaton reaches while the state stays the same."""
        ways, waiting = dict(starts), list(starts)
        for place in waiting:
            for transition in self._enabled(place, self._at(place, state)):
                if transition.target not in ways:
                    ways[transition.target] = [*ways[place], transition]
                    waiting.append(transition.target)
        return ways

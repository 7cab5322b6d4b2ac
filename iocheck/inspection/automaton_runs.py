"""All runs of a property's automaton along a path. The path itself follows only one, which may not be the best."""

from __future__ import annotations

from collections.abc import Iterator

from iocheck.core.analysis import reads_automaton
from iocheck.core.interpreter import Successor
from iocheck.core.system import Rule, System
from iocheck.core.variables import State
from iocheck.problems.bad_prefixes import BadPrefixes


class AutomatonRuns:
    """`path` is changed by its owner, who then calls `forget_from` unless it has only grown."""

    def __init__(self, system: System, prefixes: BadPrefixes, path: list[Successor]) -> None:
        assert system.automaton is not None
        self._automaton = system.automaton
        self._prefixes = prefixes
        self._path = path
        self._slot = system.automaton.control.slot
        # Then another run of the automaton might not go with this path of the system.
        self.only_own_run = reads_automaton(system)
        # Where the automaton can be before it reads each state of the path, and after the last.
        self._places = [frozenset(system.automaton.control.initial)]
        self._violated_at: int | None = None

    def forget_from(self, number: int) -> None:
        del self._places[number + 1 :]
        if self._violated_at is not None and self._violated_at >= number:
            self._violated_at = None

    def _places_before(self, number: int) -> frozenset[int]:
        return (
            frozenset([self._path[number].state[self._slot]]) if self.only_own_run else self._places[number]
        )

    def _catch_up(self) -> None:
        for number in range(len(self._places) - 1, len(self._path)):
            targets = frozenset(self._prefixes.targets(self._places_before(number), self._path[number].state))
            # The same object, so that a long walk takes little memory.
            self._places.append(self._places[-1] if targets == self._places[-1] else targets)
            if self._violated_at is None and not targets.isdisjoint(self._prefixes.universal):
                self._violated_at = number

    def violated_at(self) -> int | None:
        self._catch_up()
        return self._violated_at

    def can_go_on(self) -> bool:
        self._catch_up()
        return bool(self._places[-1])

    def _at(self, place: int, state: State) -> State:
        return (*state[: self._slot], place, *state[self._slot + 1 :])

    def _rerouted(self, place: int) -> Iterator[tuple[int, Successor]]:
        """The steps to replace, from the last, so that the automaton's run ends in that place."""
        number = len(self._path) - 1
        while self._path[number].state[self._slot] != place:
            step, state = self._path[number]
            sources = sorted(self._places_before(number - 1))
            leading = (
                own
                for source in sources
                for own in self._prefixes.ready(source, self._path[number - 1].state)
            )
            rule = next(own for own in leading if own.target == place)
            yield number, Successor((*step[:-1], rule), self._at(place, state))
            number -= 1
            place = rule.source

    def reroute(self) -> None:
        """Change to a run that can go on. There must be one."""
        self._catch_up()
        places = sorted(self._places_before(len(self._path) - 1))
        state = self._path[-1].state
        for number, move in list(
            self._rerouted(next(p for p in places if self._prefixes.targets({p}, state)))
        ):
            self._path[number] = move

    def accepting_standstill(self) -> tuple[list[Successor], int] | None:
        """For a path that ends in a deadlock: an accepting lasso that stays there, and where its loop begins."""
        self._catch_up()
        state = self._path[-1].state
        stems = self._ways({place: [] for place in sorted(self._places_before(len(self._path) - 1))}, state)
        for place in sorted(stems.keys() & self._automaton.accepting):
            if loop := self._ways(
                {own.target: [own] for own in self._prefixes.ready(place, state)}, state
            ).get(place):
                taken = [*stems[place], *loop]
                path = list(self._path)
                for number, move in self._rerouted(taken[0].source):
                    path[number] = move
                path += (Successor((own,), self._at(own.target, state)) for own in taken)
                return path, len(path) - 1 - len(loop)
        return None

    def _ways(self, starts: dict[int, list[Rule]], state: State) -> dict[int, list[Rule]]:
        """A shortest way to each place that the automaton reaches while the state stays the same."""
        ways = dict(starts)
        waiting = list(starts)
        for place in waiting:
            for rule in self._prefixes.ready(place, self._at(place, state)):
                if rule.target not in ways:
                    ways[rule.target] = [*ways[place], rule]
                    waiting.append(rule.target)
        return ways

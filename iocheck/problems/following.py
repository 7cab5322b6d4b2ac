"""A run of the automaton along a given run of the system. In the states that are given, its location means nothing."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from iocheck.core.components import components, is_cyclic
from iocheck.core.variables import State
from iocheck.errors import InternalError
from iocheck.problems.bad_prefixes import BadPrefixes
from iocheck.problems.trace import Computed

# A position in the system's run, and a location of the automaton.
_Node = tuple[int, int]


class _Product:
    """Its nodes are numbered in breadth-first order."""

    def __init__(
        self, prefixes: BadPrefixes, states: Sequence[State], after: Callable[[int], int | None]
    ) -> None:
        self._slot = prefixes.automaton.control.slot
        self._states = states
        self.nodes: list[_Node] = [(0, prefixes.automaton.control.initial[0])]
        self.edges: list[list[int]] = []
        numbers = {self.nodes[0]: 0}
        for position, place in self.nodes:
            self.edges.append([])
            if (following := after(position)) is None:
                continue
            for target in sorted(prefixes.targets([place], states[position])):
                if (following, target) not in numbers:
                    numbers[following, target] = len(self.nodes)
                    self.nodes.append((following, target))
                self.edges[-1].append(numbers[following, target])

    def way(self, source: int, target: int) -> list[int]:
        """The nodes after `source` on a shortest path of at least one edge."""
        before: dict[int, int] = {}
        waiting = [source]
        for node in waiting:
            for following in self.edges[node]:
                if following not in before:
                    before[following] = node
                    waiting.append(following)
        way = [target]
        while before[way[-1]] != source:
            way.append(before[way[-1]])
        return way[::-1]

    def stem(self, target: int) -> list[int]:
        return [0, *self.way(0, target)] if target else [0]

    def states_at(self, nodes: Sequence[int]) -> Sequence[State]:
        path = [self.nodes[node] for node in nodes]
        states = self._states
        slot = self._slot

        def state(number: int) -> State:
            position, place = path[number]
            values = list(states[position])
            values[slot] = place
            return tuple(values)

        return Computed(len(path), state)


def followed_to_end(prefixes: BadPrefixes, states: Sequence[State], is_bad_prefix: bool) -> Sequence[State]:
    """A bad prefix ends where the violation is certain."""
    last = len(states) - 1
    product = _Product(prefixes, states, lambda position: position + 1 if position < last else None)
    for node, (position, place) in enumerate(product.nodes):
        if is_bad_prefix:
            is_end = not prefixes.targets([place], states[position]).isdisjoint(prefixes.universal)
        else:
            is_end = position == last
        if is_end:
            return product.states_at(product.stem(node))
    raise _lost()


def followed_round(
    prefixes: BadPrefixes, states: Sequence[State], loop_start: int
) -> tuple[Sequence[State], int]:
    """An accepting lasso, and where its loop starts. That may go round the system's loop several times."""
    last = len(states) - 1
    product = _Product(prefixes, states, lambda position: position + 1 if position + 1 < last else loop_start)
    cyclic = (node for own in components(product.edges) if is_cyclic(own, product.edges) for node in own)
    accepting = [node for node in cyclic if product.nodes[node][1] in prefixes.automaton.accepting]
    if not accepting:
        raise _lost()
    node = min(accepting)
    stem = product.stem(node)
    return product.states_at([*stem, *product.way(node, node)]), len(stem) - 1


def _lost() -> InternalError:
    return InternalError(
        "the property does not follow the trace of the reduced search; search again with --plain"
    )

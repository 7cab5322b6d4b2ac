"""Strongly connected components of a small graph in RAM, such as an automaton."""

from collections.abc import Iterator, Sequence

from iocheck.core.bits import union

Edges = Sequence[Sequence[int]]


def components(edges: Edges) -> list[list[int]]:
    """The components, each after all that it reaches (Gabow's path-based method, without recursion)."""
    position: list[int | None] = [None] * len(edges)
    open_nodes: list[int] = []
    roots: list[int] = []
    found = []
    calls: list[tuple[int | None, Iterator[int]]] = [(None, iter(range(len(edges))))]
    while calls:
        node, successors = calls[-1]
        target = next(successors, None)
        if target is None:
            calls.pop()
            if node is not None and roots[-1] == position[node]:
                found.append(open_nodes[roots.pop() :])
                for _ in found[-1]:
                    position[open_nodes.pop()] = len(edges)
        elif (seen_at := position[target]) is None:
            position[target] = len(open_nodes)
            roots.append(len(open_nodes))
            open_nodes.append(target)
            calls.append((target, iter(edges[target])))
        else:
            while roots and roots[-1] > seen_at:
                roots.pop()
    return found


class Reach:
    def __init__(self, edges: Edges) -> None:
        self._edges = edges
        self._components = components(edges)

    def unions(self, sets: Sequence[int]) -> list[int]:
        """For each node, the union of the sets of all that it reaches, itself included. Sets are bits."""
        unions = list(sets)
        for component in self._components:
            whole = union(unions[other] for node in component for other in (node, *self._edges[node]))
            for node in component:
                unions[node] = whole
        return unions


def is_cyclic(component: Sequence[int], edges: Edges) -> bool:
    return len(component) > 1 or component[0] in edges[component[0]]

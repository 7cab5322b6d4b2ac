"""Sticky steps: enough of them that the others form no cycle of states (Kurshan, Levin, Minea, Peled and Yenigün 1998).

Sets of steps are bits. A step is on no cycle of some steps if its process cannot return by them, or if none of them can
undo what it does.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress

from iocheck import tuning
from iocheck.core.bits import bits_of, union
from iocheck.core.components import components
from iocheck.core.system import Process
from iocheck.core.work import TooLarge, Work
from iocheck.reduction.relations import Relations


class Cycles:
    """Each process has so many places as `sizes` says, and `moves` has the steps from one to another.

    `dependants` has for a set of steps those that cannot come again without one of them.
    """

    def __init__(
        self,
        moves: Mapping[Process, Mapping[tuple[int, int], int]],
        sizes: Mapping[Process, int],
        dependants: Mapping[int, int],
        work: Work,
    ) -> None:
        self._moves = moves
        self._sizes = sizes
        self._dependants = dependants
        self._work = work
        self._off_cycles: dict[tuple[Process, int], int] = {}
        self._movers = {process: union(own.values()) for process, own in moves.items()}

    def never_cycling(self, wishes: Sequence[int], given: int = 0) -> int:
        """Those `given`, which make no cycle alone, and as many of the wishes as can join them, the first ones first."""
        chosen = given
        waiting = [wishes]
        with suppress(TooLarge):
            while waiting:
                some = waiting.pop()
                if not self._core(chosen | bits_of(some)) & ~given:
                    chosen |= bits_of(some)
                elif len(some) > 1:
                    waiting += [some[len(some) // 2 :], some[: len(some) // 2]]
        return chosen

    def _core(self, steps: int) -> int:
        """At least those of the steps that are on a cycle made of them."""
        steps &= union(self._movers.values())
        before = -1
        while steps and steps != before:
            before = steps
            self._work.spend(len(self._dependants) // 4 + len(self._movers))
            for needed, dependants in self._dependants.items():
                if not needed & steps:
                    steps &= ~dependants
            for process, own in self._movers.items():
                steps &= ~self._never_returning(process, own & steps)
        return steps

    def _never_returning(self, process: Process, steps: int) -> int:
        if (process, steps) not in self._off_cycles:
            moves = {move: own for move, own in self._moves[process].items() if own & steps}
            self._work.spend(len(self._moves[process]) + 2 * self._sizes[process])
            edges: list[list[int]] = [[] for _ in range(self._sizes[process])]
            for source, target in moves:
                edges[source].append(target)
            part = {place: number for number, places in enumerate(components(edges)) for place in places}
            returning = union(own for (a, b), own in moves.items() if part[a] == part[b])
            self._off_cycles[process, steps] = union(moves.values()) & ~returning
        return self._off_cycles[process, steps]


def cycles_of_cases(relations: Relations, numbers: Sequence[int]) -> Cycles:
    """A case is undone by restoring a condition that it makes false, or by moving back a variable that it moves."""
    moves: dict[Process, dict[tuple[int, int], int]] = defaultdict(lambda: defaultdict(int))
    drifting: dict[tuple[int, int], int] = defaultdict(int)
    dependants: dict[int, int] = defaultdict(int)
    for number in numbers:
        case = relations.cases[number]
        for rule in case.step:
            moves[rule.process][rule.source, rule.target] |= 1 << number
        for way in case.drift.items():
            drifting[way] |= 1 << number
        for condition in relations.surely_disables(number):
            dependants[relations.enablers[condition]] |= 1 << number
    for (slot, _), cases in drifting.items():
        dependants[relations.writers[slot] & ~cases] |= cases
    sizes = {process: len(process.locations) for process in moves}
    return Cycles(moves, sizes, dependants, Work(tuning.analyses.PROVISO_WORK))

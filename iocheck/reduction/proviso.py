"""Sticky cases: enough of them that the others form no cycle of states (Kurshan, Levin, Minea, Peled and Yenigün 1998).

A case is on no cycle of some cases if its process cannot return by them, if none of them can restore a condition
that it makes false, or if they all move one of its variables the same way.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from iocheck import tuning
from iocheck.core.bits import bits_of, union
from iocheck.core.components import components
from iocheck.core.system import Process
from iocheck.core.work import TooLarge, Work
from iocheck.reduction.relations import Relations


def never_cycling(relations: Relations, wishes: Sequence[int]) -> int:
    """As many of these cases as can do without being sticky, the first ones first."""
    cycles = _Cycles(relations, wishes)
    chosen = 0
    waiting = [wishes]
    with suppress(TooLarge):
        while waiting:
            some = waiting.pop()
            if not cycles.core(chosen | bits_of(some)):
                chosen |= bits_of(some)
            elif len(some) > 1:
                waiting += [some[len(some) // 2 :], some[: len(some) // 2]]
    return chosen


class _Cycles:
    def __init__(self, relations: Relations, numbers: Sequence[int]) -> None:
        self._work = Work(tuning.analyses.PROVISO_WORK)
        self._moves: dict[Process, dict[tuple[int, int], int]] = defaultdict(lambda: defaultdict(int))
        drifting: dict[tuple[int, int], int] = defaultdict(int)
        # For a set of cases, those that cannot come again without one of them.
        self._dependants: dict[int, int] = defaultdict(int)
        for number in numbers:
            case = relations.cases[number]
            for t in case.step:
                self._moves[t.process][t.source, t.target] |= 1 << number
            for way in case.drift.items():
                drifting[way] |= 1 << number
            for condition in relations.surely_disables(number):
                self._dependants[relations.enablers[condition]] |= 1 << number
        for (slot, _), cases in drifting.items():
            self._dependants[relations.writers[slot] & ~cases] |= cases
        self._off_cycles: dict[tuple[Process, int], int] = {}
        self._movers = {process: union(moves.values()) for process, moves in self._moves.items()}

    def core(self, cases: int) -> int:
        """At least those of the cases that are on a cycle made of them."""
        before = -1
        while cases and cases != before:
            before = cases
            self._work.spend(len(self._dependants) // 4 + len(self._movers))
            for needed, dependants in self._dependants.items():
                if not needed & cases:
                    cases &= ~dependants
            for process, own in self._movers.items():
                cases &= ~self._never_returning(process, own & cases)
        return cases

    def _never_returning(self, process: Process, cases: int) -> int:
        if (process, cases) not in self._off_cycles:
            moves = {move: own for move, own in self._moves[process].items() if own & cases}
            self._work.spend(len(self._moves[process]) + 2 * len(process.locations))
            edges: list[list[int]] = [[] for _ in process.locations]
            for source, target in moves:
                edges[source].append(target)
            part = {state: number for number, states in enumerate(components(edges)) for state in states}
            self._off_cycles[process, cases] = union(
                own for (a, b), own in moves.items() if part[a] != part[b]
            )
        return self._off_cycles[process, cases]

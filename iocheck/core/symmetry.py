"""Which values of a system's scalarsets may be exchanged without changing what is checked."""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.core.analysis import routines_of
from iocheck.core.routines import Asymmetry
from iocheck.core.shapes import Named, scalarsets_in
from iocheck.core.system import System
from iocheck.text import limits

_SHOWN_DOUBTS = 3


class Symmetry:
    """`free` has for each scalarset that is reduced the places of the values that may be exchanged.

    The start states need not be symmetric: a state and its renaming have the same futures, up to that renaming.
    `doubts` are loops that may tell free values apart, and `notes` say what is left unreduced, and why.
    """

    def __init__(self, system: System) -> None:
        assert system.rulebook is not None
        self.free: dict[Named, Sequence[int]] = {}
        self.doubts: dict[Named, list[Asymmetry]] = {}
        self.notes: list[str] = []
        # Whether the doubts that are left have been tried on reachable states.
        self.is_sampled = False
        asymmetries = [own for routine in routines_of(system) for own in routine.asymmetries]
        for scalarset in scalarsets_in(system.rulebook.memory.state):
            if scalarset.count > 1:
                self._consider(scalarset, [own for own in asymmetries if own.scalarset is scalarset])

    def _consider(self, scalarset: Named, asymmetries: Sequence[Asymmetry]) -> None:
        name = scalarset.name
        if scalarset.count + sum(map(len, self.free.values())) > limits.SYMMETRIC_VALUES:
            limit = f"at most {limits.SYMMETRIC_VALUES} values are renamed"
            self.notes.append(f"note: the symmetry of {name} is not used: {limit}")
            return
        certain = [own for own in asymmetries if own.is_certain]
        fixed = {own.place for own in certain}
        free = [] if None in fixed else [place for place in range(scalarset.count) if place not in fixed]
        if len(free) < 2:
            first = min(certain, key=lambda own: own.place is not None)
            self.notes.append(first.at.diagnostic("note", f"the symmetry of {name} is not used: {first.why}"))
            return
        if certain:
            others = f"only the other values of {name} are exchanged"
            self.notes.append(certain[0].at.diagnostic("note", f"{certain[0].why}, so {others}"))
        self.free[scalarset] = free
        doubts = {(own.at.source.name, own.at.offset): own for own in asymmetries if not own.is_certain}
        if doubts:
            self.doubts[scalarset] = list(doubts.values())

    def give_up(self, scalarset: Named) -> None:
        """A reachable state has shown that one of its doubts is right."""
        del self.free[scalarset]
        doubts = self.doubts.pop(scalarset)
        self.notes.append(
            f"warning: the model is not symmetric in {scalarset.name}, so that is searched without reduction; "
            f"the cause is {'here' if len(doubts) == 1 else 'among these'}:"
        )
        self.notes += _shown(doubts)

    def remarks(self) -> list[str]:
        remarks = list(self.notes)
        for scalarset, doubts in self.doubts.items():
            remarks.append(
                f"warning: the symmetry of {scalarset.name} is assumed: it held on a sample of the states, but has "
                "no proof; --plain does without it"
            )
            remarks += _shown(doubts)
        return remarks


def _shown(doubts: Sequence[Asymmetry]) -> list[str]:
    lines = [own.at.diagnostic("note", own.why) for own in doubts[:_SHOWN_DOUBTS]]
    if len(doubts) > _SHOWN_DOUBTS:
        lines.append(f"note: {len(doubts) - _SHOWN_DOUBTS:,} more such places are not shown")
    return lines

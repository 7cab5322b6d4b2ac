"""What a rule does that may matter to another process, and which two such accesses conflict."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.values import OPPOSITE


class Kind(IntEnum):
    # The value that a cell had before the rule is used. That only keeps it live.
    USES = 0
    READS = 1
    WRITES = 2
    # A write that commutes with its like: an addition, or one to a variable that only its own process changes.
    CHANGES = 3
    # Of a cell's comparison with a constant: the rule relies on its being true, or may make it false.
    NEEDS = 4
    BREAKS = 5
    # At a rendezvous. A process may also come to wait for a sender, and a sender may look whether one waits.
    SENDS = 6
    RECEIVES = 7
    WAITS = 8
    LOOKS = 9


class Access(NamedTuple):
    """At a rendezvous, `cell` is the number of the port and `constant` the address."""

    kind: Kind
    cell: int
    constant: int = 0
    comparison: str = ""

    def as_kind(self, kind: Kind) -> Access:
        return Access(kind, self.cell, self.constant, self.comparison)


Accesses = frozenset[Access]
NO_ACCESSES: Accesses = frozenset()
RENDEZVOUS_KINDS = (Kind.SENDS, Kind.RECEIVES, Kind.WAITS, Kind.LOOKS)

# What a step that is taken early cannot stand in the steps that it overtakes.
_RIVALS = {
    Kind.USES: (),
    Kind.READS: (Kind.WRITES, Kind.CHANGES),
    Kind.WRITES: (Kind.READS, Kind.WRITES, Kind.CHANGES),
    Kind.CHANGES: (Kind.READS, Kind.WRITES),
    Kind.NEEDS: (Kind.BREAKS,),
    Kind.BREAKS: (Kind.NEEDS,),
    Kind.SENDS: (Kind.RECEIVES,),
    Kind.RECEIVES: (Kind.SENDS,),
    Kind.WAITS: (Kind.LOOKS,),
    Kind.LOOKS: (),
}


def rivals(access: Access) -> list[Access]:
    return [access.as_kind(kind) for kind in _RIVALS[access.kind]]


def opposites(needs: Iterable[Access]) -> Accesses:
    return frozenset(Access(Kind.NEEDS, own.cell, own.constant, OPPOSITE[own.comparison]) for own in needs)


def both(first: Accesses, second: Accesses) -> Accesses:
    """Their union. Many rules share a large set, which then stays one object."""
    return first | second if first and second else first or second


def coarsened(inputs: Accesses) -> Accesses:
    """If there are very many, each comparison counts as a read."""
    if len(inputs) <= tuning.analyses.MOST_EXACT_INPUTS:
        return inputs
    return frozenset(Access(Kind.READS, own.cell) if own.kind == Kind.NEEDS else own for own in inputs)


@lru_cache(1024)
def used_cells(accesses: Accesses) -> int:
    """As bits."""
    cells = 0
    for access in accesses:
        if access.kind == Kind.USES:
            cells |= 1 << access.cell
    return cells

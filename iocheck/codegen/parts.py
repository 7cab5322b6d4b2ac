"""A system's steps and checks, cut into *parts* that each touch few slots: a process, a rendezvous, an instance.

A part function gives the successors of a key by one part:

    count = function(workspace, key, number, out, width)

It returns `IRREGULAR` if the part has something to report there, or more steps than a page holds. It lists in its
`Notes` each slot that it reads or writes, so it does the same to every key that agrees with this one in those.
A state has just the steps of its parts, if none of them is irregular and some step changes the state.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from iocheck.native.jit import Words
from iocheck.native.records import offsets

if TYPE_CHECKING:
    from iocheck.keys.layout import Layout

IRREGULAR = -1
# The numbers of the parts that all systems have. The first has no steps. The next two have the automaton's steps: all,
# and those of its cycles.
CHECKS, WATCH, CYCLE_WATCH, FIRST_OWN = range(4)
NO_PART = -1


class Notes(NamedTuple):
    """`sends` and `receives` have a bit for each offer of a process, which offers that meet have in common.

    Pairs of words follow. The first of pair i says whether slot i has been noted, and the second is the i-th that was.
    """

    noted: int
    sends: int
    receives: int


NOTES = offsets(Notes)
NOTES_WORDS = len(NOTES)


class Part(NamedTuple):
    """A rendezvous comes after its `sender` and `receiver`, which are places in the list of parts."""

    number: int
    sender: int = NO_PART
    receiver: int = NO_PART


class Parts(NamedTuple):
    """`tests` are the numbers of parts that have no steps. Slots up to `noted` may be noted, beyond the state's own."""

    function: int
    workspace: Callable[[Layout], Words]
    tallies: slice
    page_rows: int
    noted: int
    tests: Sequence[int]
    movers: Sequence[Part]

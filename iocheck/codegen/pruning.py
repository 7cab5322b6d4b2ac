"""Which steps need not be taken from a state, given one that led to it (Bošnački, Elkind, Genest and Peled 2007).

Steps fall into numbered classes, and a state's label is the class of a step that led to it. It skips each lower
class that is independent of its label.

No state is lost, or found later. Let s = t(p) be at depth d, let it skip u, and let u(s) be at depth d + 1.
Then u(s) = t(u(p)), and u(p) is at depth d. There t is taken, or skipped for a label yet higher than t, which
cannot go on for ever. If u failed in s, it would have failed in p. In a product, neither may write what the
automaton reads, or read its state, so that it can take the same two transitions along both ways.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from iocheck.dve.independence import Joint, footprint, united, watched
from iocheck.dve.system import System

# A label has six bits, and 0 stands for none.
MOST_CLASSES = 62


class Pruning(NamedTuple):
    """`labels` has each step's class, and `skippers` the labels that skip a class, where there are any."""

    labels: list[int]
    skippers: dict[int, list[int]]


def plan_pruning(system: System, steps: Sequence[Joint]) -> Pruning:
    count = min(len(steps), MOST_CLASSES)
    labels = [1 + number * count // len(steps) for number in range(len(steps))]
    classes = {
        label: united(footprint(step) for step, own in zip(steps, labels, strict=True) if own == label)
        for label in range(1, count + 1)
    }
    seen = watched(system)
    invisible = {label: own for label, own in classes.items() if own.is_independent_of(seen)}
    skippers = {
        lower: [label for label, other in invisible.items() if label > lower and own.is_independent_of(other)]
        for lower, own in invisible.items()
    }
    return Pruning(labels, {lower: listed for lower, listed in skippers.items() if listed})

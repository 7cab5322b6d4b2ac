"""Adding up what tasks and ranks have counted: dataclasses of numbers, lists of numbers, and other such dataclasses."""

from __future__ import annotations

from dataclasses import is_dataclass
from itertools import zip_longest
from typing import Any, TypeVar

from iocheck.extmem.ranks.peers import Peers

C = TypeVar("C")


def added(a: C, b: C) -> C:
    """Field by field. None counts as nothing, and a short list as filled up with zeros."""
    return _added(a, b)


def _added(a: Any, b: Any) -> Any:
    if a is None or b is None:
        return b if a is None else a
    if isinstance(a, int):
        return a + b
    if isinstance(a, list):
        return [x + y for x, y in zip_longest(a, b, fillvalue=0)]
    return type(a)(**{name: _added(value, getattr(b, name)) for name, value in vars(a).items()})


def over_ranks(peers: Peers, counts: C) -> C:
    """The sum of every rank's counts."""
    if counts is None or peers.size == 1:
        return counts
    numbers = {name: value for name, value in vars(counts).items() if isinstance(value, int)}
    sums: dict[str, Any] = dict(zip(numbers, peers.sum(list(numbers.values())), strict=True))
    for name, value in vars(counts).items():
        if name not in numbers:
            sums[name] = over_ranks(peers, value) if is_dataclass(value) else peers.sum(value)
    return type(counts)(**sums)

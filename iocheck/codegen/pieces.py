"""Cutting long lists into pieces, since LLVM's time and memory grow faster than a function does."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from iocheck.codegen.function import Function
from iocheck.dve.system import Expression, parts

T = TypeVar("T")
# In operands, of which an item counts for at least `_ITEM_WEIGHT`.
_PIECE_WEIGHT = 1500
_ITEM_WEIGHT = 10


def weight_of(expressions: Iterable[Expression]) -> int:
    return sum(1 for expression in expressions for _ in parts(expression))


def pieces(items: Sequence[T], weight: Callable[[T], int] = lambda _: 0) -> list[list[T]]:
    cut: list[list[T]] = [[]]
    room = _PIECE_WEIGHT
    for item in items:
        own = max(weight(item), _ITEM_WEIGHT)
        if own > room and cut[-1]:
            cut.append([])
            room = _PIECE_WEIGHT
        cut[-1].append(item)
        room -= own
    return cut


def emit_each(f: Function, cut: list[list[T]], emit: Callable[[Function, T], None]) -> None:
    """Emit the items in `f` or, if there are several pieces, in a function for each, which `f` calls."""
    for piece in cut:
        own = f if len(cut) == 1 else Function(f.context)
        for item in piece:
            emit(own, item)
        if own is not f:
            f.call(own.defined())

"""Cutting long lists into pieces, since LLVM's time and memory grow faster than a function does."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from iocheck import tuning
from iocheck.codegen.scalar.function import Function
from iocheck.core.expressions import Expression, parts

T = TypeVar("T")


def weight_of(expressions: Iterable[Expression]) -> int:
    return sum(1 for expression in expressions for _ in parts(expression))


def pieces(items: Sequence[T], weight: Callable[[T], int] = lambda _: 0) -> list[list[T]]:
    cut: list[list[T]] = [[]]
    room = tuning.code.PIECE_OPERANDS
    for item in items:
        own = max(weight(item), tuning.code.LEAST_ITEM_OPERANDS)
        if own > room and cut[-1]:
            cut.append([])
            room = tuning.code.PIECE_OPERANDS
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

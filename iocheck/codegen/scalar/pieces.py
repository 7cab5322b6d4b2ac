"""Cutting long lists into pieces, since LLVM's time and memory grow faster than a function does."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from iocheck import tuning
from iocheck.codegen.scalar.function import Function
from iocheck.core.expressions import Expression, parts
from iocheck.core.system import Process

T = TypeVar("T")
F = TypeVar("F", bound=Function)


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


def emit_each(f: F, cut: list[list[T]], emit: Callable[[F, T], None]) -> None:
    """Emit the items in `f` or, if there are several pieces, in a function for each, which `f` calls."""
    for piece in cut:
        own = f if len(cut) == 1 else f.helper()
        for item in piece:
            emit(own, item)
        if own is not f:
            f.call(own.defined())


def each_at_location(
    f: Function, process: Process, items: Sequence[tuple[int, T]], emit: Callable[[T, str], None]
) -> None:
    """Emit each item for its location. `emit` may jump to the label that follows its item."""
    if not items:
        return
    groups = {
        location: [item for _, item in group] for location, group in itertools.groupby(items, lambda i: i[0])
    }
    done = f.label()
    for label, group in zip(f.switch(process.control.slot, list(groups), done), groups.values(), strict=True):
        f.enter(label)
        for item in group:
            following = f.label()
            emit(item, following)
            f.do(f"br label %{following}")
            f.enter(following)
        f.do(f"br label %{done}")
    f.enter(done)

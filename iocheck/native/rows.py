"""Kernels' operations on one row of any width, a vector of its words at a time."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from iocheck.native.intrinsics import at
from iocheck.native.jit import Words, helper, intrinsic


def _flipping(lanes: int) -> str:
    kind = f"<{lanes} x i64>"
    return f"""%a = load {kind}, ptr %source, align 8
        %b = load {kind}, ptr %bits, align 8
        %r = xor {kind} %a, %b
        store {kind} %r, ptr %target, align 8
        ret void"""


@intrinsic(_flipping(2))
def _flip_2(target: Words, source: Words, bits: Words) -> None:
    """Two words."""


@intrinsic(_flipping(4))
def _flip_4(target: Words, source: Words, bits: Words) -> None:
    """Four words."""


@intrinsic(_flipping(8))
def _flip_8(target: Words, source: Words, bits: Words) -> None:
    """Eight words."""


@helper
def flip_row(target: Words, source: Words, bits: Words, w: int) -> None:
    """Copy a row to another place, with some bits flipped. The last vector overlaps the one before it."""
    if w == 1:
        target[0] = source[0] ^ bits[0]
    elif w <= 4:
        _flip_2(target, source, bits)
        _flip_2(at(target, w - 2), at(source, w - 2), at(bits, w - 2))
    elif w < 8:
        _flip_4(target, source, bits)
        _flip_4(at(target, w - 4), at(source, w - 4), at(bits, w - 4))
    else:
        for c in range(0, w - 8, 8):
            _flip_8(at(target, c), at(source, c), at(bits, c))
        _flip_8(at(target, w - 8), at(source, w - 8), at(bits, w - 8))

"""Kernels' operations on bitmaps of eight words."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from iocheck.native.jit import Bytes, Words, intrinsic
from iocheck.native.lanes import WORDS, Lanes

_BOTH = f"%a = load {WORDS}, ptr %bitmap, align 8\n %b = load {WORDS}, ptr %others, align 8\n"
_STORE = f"\n store {WORDS} %r, ptr %bitmap, align 8\n ret void"


@intrinsic(f"store {WORDS} zeroinitializer, ptr %bitmap, align 8\n ret void")
def clear_bits(bitmap: Words) -> None:
    """All of them."""


@intrinsic(f"%r = load {WORDS}, ptr %others, align 8{_STORE}")
def copy_bits(bitmap: Words, others: Words) -> None:
    """Into the first."""


@intrinsic(f"{_BOTH} %r = or {WORDS} %a, %b{_STORE}")
def add_bits(bitmap: Words, others: Words) -> None:
    """To the first."""


@intrinsic(f"{_BOTH} %c = and {WORDS} %a, %b\n %r = xor {WORDS} %a, %c{_STORE}")
def remove_bits(bitmap: Words, others: Words) -> None:
    """From the first."""


@intrinsic(
    f"""%a = load {WORDS}, ptr %bitmap, align 8
    %used = icmp ne {WORDS} %a, zeroinitializer
    %bits = bitcast <8 x i1> %used to i8
    %r = zext i8 %bits to i64
    ret i64 %r"""
)
def used_words(bitmap: Words) -> int:
    """A bit for each word that is not 0."""


def _matching_words() -> str:
    v = Lanes(64)
    mask, value = (v.repeated([name], 64) for name in ("%mask", "%value"))
    groups = []
    for group in range(8):
        words = v.let(f"load {v.words}, ptr {v.at('%words', group, 64)}, align 8")
        groups.append(v.cast(v.equal([v.let(f"and {v.words} {words}, {mask}")], [value]), v.flags, "i64"))
    v.do(f"%r = and {WORDS} {v.let(f'load {WORDS}, ptr %bitmap, align 8')}, {v.repeated(groups, 1)}")
    return "\n".join(v.lines) + _STORE


@intrinsic(_matching_words)
def matching_words(bitmap: Words, words: Words, mask: int, value: int) -> None:
    """Keep the bits of those of 512 words that have `value` under the mask."""


@intrinsic(
    """%bytes = load <64 x i8>, ptr %p, align 1
    %byte = trunc i64 %most to i8
    %first = insertelement <64 x i8> poison, i8 %byte, i32 0
    %all = shufflevector <64 x i8> %first, <64 x i8> poison, <64 x i32> zeroinitializer
    %low = icmp ule <64 x i8> %bytes, %all
    %r = bitcast <64 x i1> %low to i64
    ret i64 %r"""
)
def bytes_up_to(p: Bytes, most: int) -> int:
    """A bit for each of 64 bytes that is not greater."""

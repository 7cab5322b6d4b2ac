"""Kernels' operations on eight words that are stored without their leading zero bytes.

Their `sizes` are a number of bytes for each, in four bits. AVX-512 with VBMI2 moves all bytes at once.
"""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from iocheck.native import llvm
from iocheck.native.jit import Bytes, Words, intrinsic
from iocheck.native.lanes import LANES, WORDS, Lanes, constant

_BYTES = "<64 x i8>"
_NIBBLES = constant("i64", range(0, 4 * LANES, 4)).removeprefix(WORDS)


def _is_vectorised() -> bool:
    return llvm.has_feature("avx512vbmi2")


def _kept_bytes(v: Lanes, sizes: str) -> str:
    narrow = v.let(f"trunc {WORDS} {sizes} to <8 x i8>")
    spread = v.shuffled("<8 x i8>", narrow, "poison", (byte // 8 for byte in range(64)))
    return v.let(f"icmp ult {constant('i8', (byte % 8 for byte in range(64)))}, {spread}")


def _packing() -> str:
    v = Lanes()
    if _is_vectorised():
        words, others = (v.let(f"load {WORDS}, ptr {name}, align 8") for name in ("%words", "%others"))
        bits = v.let(f"xor {WORDS} {words}, {others}")
        zeros = v.let(f"call {WORDS} @llvm.ctlz.v8i64({WORDS} {bits}, i1 false)")
        sizes = v.let(f"lshr {WORDS} {v.let(f'sub {WORDS} splat (i64 71), {zeros}')}, splat (i64 3)")
        packed = v.let(
            f"call {_BYTES} @llvm.x86.avx512.mask.compress.v64i8({_BYTES} {v.cast(bits, WORDS, _BYTES)}, "
            f"{_BYTES} zeroinitializer, <64 x i1> {_kept_bytes(v, sizes)})"
        )
        v.do(f"store {_BYTES} {packed}, ptr %data, align 1")
        placed = v.let(f"shl {WORDS} {sizes}, {_NIBBLES}")
        sizes = v.let(f"call i64 @llvm.vector.reduce.or.v8i64({WORDS} {placed})")
    else:
        place = "%data"
        sizes = "0"
        for lane in range(LANES):
            word, other = (v.let(f"load i64, ptr {v.at(name, lane)}") for name in ("%words", "%others"))
            bits = v.let(f"xor i64 {word}, {other}")
            zeros = v.let(f"call i64 @llvm.ctlz.i64(i64 {bits}, i1 false)")
            size = v.let(f"lshr i64 {v.let(f'sub i64 71, {zeros}')}, 3")
            v.do(f"store i64 {bits}, ptr {place}, align 1")
            place = v.let(f"getelementptr i8, ptr {place}, i64 {size}")
            sizes = v.let(f"or i64 {sizes}, {v.let(f'shl i64 {size}, {4 * lane}')}")
    return "\n".join([*v.lines, f"ret i64 {sizes}"])


@intrinsic(_packing)
def pack_differences(words: Words, others: Words, data: Bytes) -> int:
    """Write the bits in which they differ, and return the sizes. It may write all 64 bytes."""


def _unpacking() -> str:
    v = Lanes()
    if _is_vectorised():
        shifted = v.let(f"lshr {WORDS} {v.repeated(['%sizes'], LANES)}, {_NIBBLES}")
        kept = _kept_bytes(v, v.let(f"and {WORDS} {shifted}, splat (i64 15)"))
        spread = v.let(
            f"call {_BYTES} @llvm.masked.expandload.v64i8(ptr %data, <64 x i1> {kept}, {_BYTES} zeroinitializer)"
        )
        v.do(f"store {_BYTES} {spread}, ptr %words, align 8")
    else:
        place = "%data"
        for lane in range(LANES):
            size = v.let(f"and i64 {v.let(f'lshr i64 %sizes, {4 * lane}')}, 15")
            # In two halves, since a shift by 64 bits is undefined.
            half = v.let(f"shl i64 {size}, 2")
            beyond = v.let(f"shl i64 {v.let(f'shl i64 -1, {half}')}, {half}")
            word = v.let(f"load i64, ptr {place}, align 1")
            own = v.let(f"and i64 {word}, {v.let(f'xor i64 {beyond}, -1')}")
            v.do(f"store i64 {own}, ptr {v.at('%words', lane)}")
            place = v.let(f"getelementptr i8, ptr {place}, i64 {size}")
    return "\n".join([*v.lines, "ret void"])


@intrinsic(_unpacking)
def unpack_words(data: Bytes, sizes: int, words: Words) -> None:
    """It may read eight bytes too many."""

"""Sorting and merging a few rows in registers, by networks of comparisons."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from iocheck.native import llvm
from iocheck.native.jit import Words, intrinsic
from iocheck.native.lanes import LARGEST, Columns, Lanes, by_width, constant, register_lanes

WIDEST_SORTED = 2
Order = Callable[[Columns, Columns], tuple[Columns, Columns]]


def _merging(places: range) -> Iterator[tuple[int, int]]:
    if len(places) == 2:
        yield places[0], places[1]
    else:
        yield from (*_merging(places[::2]), *_merging(places[1::2]))
        yield from zip(places[1:-1:2], places[2::2], strict=True)


def _sorting(places: range) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even mergesort, for a power of two."""
    if (half := len(places) // 2) > 0:
        yield from (*_sorting(places[:half]), *_sorting(places[half:]), *_merging(places))


def _sorting_any(places: range) -> Iterator[tuple[int, int]]:
    padded = range(places.start, places.start + (1 << (len(places) - 1).bit_length()))
    return (pair for pair in _sorting(padded) if pair[1] in places)


def _cleaning(places: range) -> Iterator[tuple[int, int]]:
    """What sorts a bitonic sequence."""
    if len(places) % 2:
        yield from _sorting_any(places)
    else:
        low = places[: len(places) // 2]
        high = places[len(places) // 2 :]
        yield from (*zip(low, high, strict=True), *_cleaning(low), *_cleaning(high))


def _traded(v: Lanes, a: Columns, b: Columns, bit: int) -> tuple[Columns, Columns]:
    """The lanes of a whose number has `bit` change places with those of b whose number lacks it."""
    first = [v.size + lane - bit if lane & bit else lane for lane in range(v.size)]
    return v.mixed(a, b, first), v.mixed(a, b, [lane + bit for lane in first])


def _sort_down_lanes(v: Lanes, vectors: list[Columns], ordered: Order) -> None:
    """Afterwards the rows ascend through lane 0 of all vectors, then lane 1, and so on.

    So most comparisons are between whole vectors, and move no lane.
    """

    def compare(pairs: Iterator[tuple[int, int]]) -> None:
        for i, j in pairs:
            vectors[i], vectors[j] = ordered(vectors[i], vectors[j])

    places = range(len(vectors))
    lanes = range(v.size)
    compare(_sorting_any(places))
    for level in range(v.size.bit_length() - 1):
        mirror = [lane ^ (2 << level) - 1 for lane in lanes]
        for i in places[: len(places) // 2]:
            low, high = ordered(vectors[i], v.permuted(vectors[~i], mirror))
            sides = [lane + v.size * (lane >> level & 1) for lane in lanes]
            a = v.mixed(low, high, sides)
            b = v.permuted(v.mixed(high, low, sides), mirror)
            for lower in reversed(range(level)):
                a, b = _traded(v, *ordered(*_traded(v, a, b, 1 << lower)), 1 << lower)
            vectors[i] = a
            vectors[~i] = b
        compare(_cleaning(places))


def _transposed(v: Lanes, vectors: list[Columns]) -> list[Columns]:
    """From the order that `_sort_down_lanes` leaves to that of memory."""
    for bit in (1 << level for level in range(v.size.bit_length() - 1)):
        for i in range(len(vectors)):
            if not i & bit:
                vectors[i], vectors[i + bit] = _traded(v, vectors[i], vectors[i + bit], bit)
    return [vector for lane in range(v.size) for vector in vectors[lane :: v.size]]


class _Doubles:
    """AVX2 has a minimum of doubles, but none of words. These map words, in order, to doubles that are normal."""

    def __init__(self, v: Lanes) -> None:
        self._v = v
        self._kind = f"<{v.size} x double>"

    def _flipped_below(self, word: str, bound: int) -> str:
        v = self._v
        below = v.let(f"icmp slt {v.words} {word}, splat (i64 {bound})")
        return v.let(f"xor {v.words} {word}, {v.let(f'sext {v.flags} {below} to {v.words}')}")

    def encoded(self, row: Columns) -> Columns:
        v = self._v
        return [v.let(f"sub {v.words} {self._flipped_below(row[0], 1 << 62)}, splat (i64 {1 << 61})")]

    def decoded(self, row: Columns) -> Columns:
        v = self._v
        return [self._flipped_below(v.let(f"add {v.words} {row[0]}, splat (i64 {1 << 61})"), 0)]

    def ordered(self, a: Columns, b: Columns) -> tuple[Columns, Columns]:
        v = self._v
        kind = self._kind
        x, y = (v.let(f"bitcast {v.words} {row[0]} to {kind}") for row in (a, b))
        low, high = (
            v.let(f"call {kind} @llvm.x86.avx.{pick}.pd.256({kind} {x}, {kind} {y})")
            for pick in ("min", "max")
        )
        return [v.let(f"bitcast {kind} {low} to {v.words}")], [v.let(f"bitcast {kind} {high} to {v.words}")]


def _small_sort(least: int, most: int, v: Lanes, w: int) -> None:
    v.size = register_lanes() if most % 64 == 0 else 4
    words = v.size * w
    kind = f"<{words} x i64>"
    flags = f"<{words} x i1>"
    suffix = f"v{words}i64.p0"
    starts = range(0, most, v.size)
    limit = v.repeated(["%n"], words)
    vectors = []
    used = []
    for start in starts:
        place = v.at("%source", start, w)
        used.append(v.let(f"icmp slt {constant('i64', (start + i // w for i in range(words)))}, {limit}"))
        masked = f"ptr {place}, i32 8, {flags} {used[-1]}, {kind} splat (i64 {LARGEST})"
        vectors.append(
            v.load(place, w)
            if start < least
            else v.columns_of(v.let(f"call {kind} @llvm.masked.load.{suffix}({masked})"), w)
        )
    if w == 1 and llvm.has_feature("avx2") and not llvm.has_feature("avx512f"):
        doubles = _Doubles(v)
        _sort_down_lanes(v, vectors := list(map(doubles.encoded, vectors)), doubles.ordered)
        vectors = list(map(doubles.decoded, vectors))
    else:
        _sort_down_lanes(v, vectors, v.ordered)
    vectors = _transposed(v, vectors)
    if not least:
        for start, vector, mask in zip(starts, vectors, used, strict=True):
            masked = f"{kind} {v.flattened(vector)}, ptr {v.at('%target', start, w)}, i32 8, {flags} {mask}"
            v.do(f"call void @llvm.masked.store.{suffix}({masked})")
        return
    # Masked stores are slow on some processors, so the last rows are written again instead.
    held = v.local(most * w)
    last = v.let(f"sub i64 %n, {v.size}")
    for start, vector in zip(starts, vectors, strict=True):
        if start < least:
            v.store(v.at("%target", start, w), vector)
        if start + v.size >= least:
            v.store(v.at(held, start, w), vector)
    for start in starts[least // v.size :]:
        place = v.let(f"call i64 @llvm.smin.i64(i64 {start}, i64 {last})")
        v.copy(v.at("%target", place, w), v.at(held, place, w), words)


@intrinsic(by_width(partial(_small_sort, 0, 16), WIDEST_SORTED))
def sort_16(target: Words, source: Words, n: int, w: int) -> int:
    """Sort up to 16 rows. The target may be the source."""


@intrinsic(by_width(partial(_small_sort, 16, 32), WIDEST_SORTED))
def sort_32(target: Words, source: Words, n: int, w: int) -> int:
    """Sort 16 to 32 rows."""


@intrinsic(by_width(partial(_small_sort, 32, 64), 1))
def sort_64(target: Words, source: Words, n: int, w: int) -> int:
    """Sort 32 to 64 rows of one word."""


@intrinsic(by_width(partial(_small_sort, 64, 96), 1))
def sort_96(target: Words, source: Words, n: int, w: int) -> int:
    """Sort 64 to 96 rows of one word."""


@intrinsic(by_width(partial(_small_sort, 96, 128), 1))
def sort_128(target: Words, source: Words, n: int, w: int) -> int:
    """Sort 96 to 128 rows of one word."""


def _unite_step(v: Lanes, w: int) -> str:
    v.size = 4
    least = []
    count = "0"
    for a, b in zip(v.load_eight("%a", w), v.load_eight("%b", w)[::-1], strict=True):
        from_b = v.before(b := v.permuted(b, [3, 2, 1, 0]), a)
        least.append(v.either(from_b, b, a))
        count = v.let(f"add i64 {count}, {v.count(v.bits(from_b))}")
    low, high = v.ordered(*least)
    for bit in (2, 1):
        low, high = v.ordered(*_traded(v, low, high, bit))
    for number, rows in enumerate(_traded(v, *_traded(v, low, high, 1), 2)):
        v.store(v.at("%out", 4 * number, w), rows)
    return count


@intrinsic(by_width(_unite_step))
def unite_eight(a: Words, b: Words, out: Words, w: int) -> int:
    """Write the least eight of eight rows each, and return how many were b's."""

"""Kernels' operations on several rows at once, for rows of up to `WIDEST` words."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from collections.abc import Callable
from functools import partial

from iocheck.native import llvm
from iocheck.native.jit import Words, intrinsic
from iocheck.native.lanes import TRUTHS, WORDS, Lanes, constant

LARGEST = 2**63 - 1
WIDEST = 4
WIDTHS = tuple({"w": w} for w in range(1, WIDEST + 1))
WIDEST_SORTED = 2


def _by_width(write: Callable[[Lanes, int], str | None], widest: int = WIDEST) -> Callable[[], str]:
    """A body with a case for each `%w`, of which a kernel's variant keeps one."""

    def body() -> str:
        v = Lanes()
        v.do(
            f"switch i64 %w, label %other [{' '.join(f'i64 {w}, label %w{w}' for w in range(1, widest + 1))}]"
        )
        for w in range(1, widest + 1):
            v.do(f"w{w}:")
            v.do(f"ret i64 {write(v, w) or 0}")
        return "\n".join([*v.lines, "other:", "unreachable"])

    return body


def _translated(v: Lanes, w: int) -> None:
    kind = f"<{16 * w} x i64>"
    steps = [v.let(f"sub i64 {a}, {b}") for a, b in zip(v.row("%row", w), v.row("%origin", w), strict=True)]
    moved = v.let(f"add {kind} {v.let(f'load {kind}, ptr %source, align 8')}, {v.repeated(steps, 16)}")
    v.do(f"store {kind} {moved}, ptr %target, align 8")


@intrinsic(_by_width(_translated))
def translate_16(target: Words, source: Words, row: Words, origin: Words, w: int) -> int:
    """Copy 16 rows, adding the difference of `row` and `origin` to each."""


def _same_steps(v: Lanes, w: int) -> str:
    def steps(name: str) -> str:
        (earlier,), (later,) = v.load(name, 1), v.load(v.at(name, w), 1)
        return v.let(f"sub {WORDS} {later}, {earlier}")

    return v.bits(v.equal([steps("%a")], [steps("%b")]))


@intrinsic(_by_width(_same_steps))
def same_steps(a: Words, b: Words, w: int) -> int:
    """A bit for each of eight words that differs from the one a row later by as much in a as in b."""


def _among(v: Lanes, w: int) -> str:
    keys, found = v.load("%keys", w), "zeroinitializer"
    for number in range(8):
        found = v.let(f"or {TRUTHS} {found}, {v.equal(keys, v.splat_row('%rows', w, number))}")
    return v.bits(found)


@intrinsic(_by_width(_among))
def among_eight(keys: Words, rows: Words, w: int) -> int:
    """A bit for each of eight keys that is one of eight rows."""


def _is_among(v: Lanes, w: int) -> str:
    rows = 32 if w <= 2 else 16
    kind, whole = f"<{rows * w} x i64>", f"i{rows * w}"
    same = v.let(
        f"icmp eq {kind} {v.let(f'load {kind}, ptr %rows, align 8')}, {v.repeated(v.row('%key', w), rows)}"
    )
    bits, found = (
        v.let(f"bitcast <{rows * w} x i1> {same} to {whole}"),
        str(sum(1 << r * w for r in range(rows)) if w > 1 else -1),
    )
    for c in range(w):
        found = v.let(f"and {whole} {found}, {v.let(f'lshr {whole} {bits}, {c}')}")
    return v.let(f"zext i1 {v.let(f'icmp ne {whole} {found}, 0')} to i64")


@intrinsic(_by_width(_is_among))
def is_among(key: Words, rows: Words, w: int) -> int:
    """Whether the key is one of 32 rows or, if they have over two words, 16."""


@intrinsic(
    _by_width(lambda v, w: v.store("%target", [v.let(f"load <{8 * w} x i64>, ptr %source, align 8")], 8 * w))
)
def copy_eight(target: Words, source: Words, w: int) -> int:
    """Copy eight rows."""


@intrinsic(_by_width(lambda v, w: v.split(v.load("%source", w), "%chosen", "%target")))
def copy_chosen(target: Words, source: Words, chosen: int, w: int) -> int:
    """Copy those of eight rows whose bit is set, and return their number. Eight rows are overwritten."""


@intrinsic(_by_width(lambda v, w: v.bits(v.equal(v.load("%rows", w), v.load(v.at("%rows", w), w)))))
def same_as_next(rows: Words, w: int) -> int:
    """A bit for each of eight rows that equals the one after it."""


def _chosen_bytes() -> str:
    v = Lanes()
    if llvm.has_feature("ssse3"):
        order = v.let(f"load <8 x i8>, ptr {v.at('@orders', '%chosen')}, align 1")
        a, b = (
            v.shuffled("<8 x i8>", x, x, range(16)) for x in (v.let("bitcast i64 %word to <8 x i8>"), order)
        )
        moved = v.let(f"call <16 x i8> @llvm.x86.ssse3.pshuf.b.128(<16 x i8> {a}, <16 x i8> {b})")
        result = v.let(f"bitcast <8 x i8> {v.shuffled('<16 x i8>', moved, 'poison', range(8))} to i64")
    else:
        result = "0"
        for lane in range(7, -1, -1):
            byte = v.let(f"and i64 {v.let(f'lshr i64 %word, {8 * lane}')}, 255")
            longer = v.let(f"or i64 {v.let(f'shl i64 {result}, 8')}, {byte}")
            wanted = v.let(f"trunc i64 {v.let(f'lshr i64 %chosen, {lane}')} to i1")
            result = v.let(f"select i1 {wanted}, i64 {longer}, i64 {result}")
    return "\n".join([*v.lines, f"ret i64 {result}"])


@intrinsic(_chosen_bytes)
def chosen_bytes(word: int, chosen: int) -> int:
    """A word that begins with those of the eight bytes whose bit is set."""


def _within(v: Lanes, w: int) -> str:
    rows = v.load("%rows", w)
    below, under = (v.bits(v.before(rows, v.splat_row("%bounds", w, side))) for side in (0, 1))
    return v.let(f"and i64 {under}, {v.let(f'xor i64 {below}, 255')}")


@intrinsic(_by_width(_within))
def within(rows: Words, bounds: Words, w: int) -> int:
    """A bit for each of eight rows that is from the first of two bounds up to, but not, the second."""


def _merge_step(v: Lanes, w: int) -> str:
    a, b = v.load("%a", w), v.permuted(v.load("%b", w), range(7, -1, -1))
    from_b = v.before(b, a)
    least = [v.either(from_b, b, a)]
    for flip in (4, 2, 1):
        v.exchange(least, flip)
    earlier = [
        v.shuffled(WORDS, p, c, [0, *range(8, 15)])
        for p, c in zip(v.splat_row("%last", w), least[0], strict=True)
    ]
    written = v.split(least[0], v.let(f"xor i64 {v.bits(v.equal(least[0], earlier))}, 255"), "%out")
    for c, column in enumerate(least[0]):
        v.do(f"store i64 {v.let(f'extractelement {WORDS} {column}, i32 7')}, ptr {v.at('%last', c)}")
    return v.let(f"or i64 {v.count(v.bits(from_b))}, {v.let(f'shl i64 {written}, 4')}")


@intrinsic(_by_width(_merge_step))
def merge_eight(a: Words, b: Words, out: Words, last: Words, w: int) -> int:
    """Take the least eight of eight rows each, a's first of two equal ones, and write those that are new.

    `last` is the row taken last, before and after. Returns 16 times the rows written, plus those taken from b.
    """


def _split(v: Lanes, w: int) -> str:
    rows = v.load("%source", w)
    return v.split(rows, v.bits(v.before(rows, v.splat_row("%pivot", w))), "%left", "%right_end")


@intrinsic(_by_width(_split, WIDEST_SORTED))
def split_eight(source: Words, pivot: Words, left: Words, right_end: Words, w: int) -> int:
    """Of eight rows, write those before `pivot` from `left` on and the rest up to `right_end`. Counts the first."""


def _small_sort(count: int, v: Lanes, w: int) -> None:
    kind, truths = f"<{8 * w} x i64>", f"<{8 * w} x i1>"
    suffix, limit, vectors, used = f"v{8 * w}i64.p0", v.repeated(["%n"], 8 * w), [], []
    for number in range(count):
        rows = constant("i64", (8 * number + word // w for word in range(8 * w)))
        used.append(v.let(f"icmp slt {rows}, {limit}"))
        arguments = (
            f"ptr {v.at('%source', number, 8 * w)}, i32 8, {truths} {used[-1]}, {kind} splat (i64 {LARGEST})"
        )
        vectors.append(v.columns_of(v.let(f"call {kind} @llvm.masked.load.{suffix}({arguments})"), w))
    for level in range(1, count.bit_length() + 3):
        for flip in ((1 << level) - 1, *(1 << bit for bit in range(level - 2, -1, -1))):
            v.exchange(vectors, flip)
    for number, columns in enumerate(vectors):
        arguments = f"{kind} {v.flattened(columns)}, ptr {v.at('%target', number, 8 * w)}, i32 8, {truths} {used[number]}"
        v.do(f"call void @llvm.masked.store.{suffix}({arguments})")


@intrinsic(_by_width(partial(_small_sort, 2), WIDEST_SORTED))
def sort_16(target: Words, source: Words, n: int, w: int) -> int:
    """Sort up to 16 rows in registers."""


@intrinsic(_by_width(partial(_small_sort, 4), WIDEST_SORTED))
def sort_32(target: Words, source: Words, n: int, w: int) -> int:
    """Sort up to 32 rows in registers."""


@intrinsic(_by_width(partial(_small_sort, 8), 1))
def sort_64(target: Words, source: Words, n: int, w: int) -> int:
    """Sort up to 64 rows of one word in registers."""


def _pairs() -> str:
    v, sides = Lanes(), []
    for name, lanes in (("a", (i // 8 for i in range(64))), ("b", (i % 8 for i in range(64)))):
        places = (v.at(f"%{name}", v.let(f"mul i64 %{name}_stride, {i}")) for i in range(8))
        words = v.repeated([v.let(f"load i64, ptr {place}") for place in places], 1)
        sides.append(v.shuffled(WORDS, words, "poison", lanes))
    same = v.let(f"icmp eq <64 x i64> {sides[0]}, {sides[1]}")
    v.do(f"ret i64 {v.let(f'bitcast <64 x i1> {same} to i64')}")
    return "\n".join(v.lines)


@intrinsic(_pairs)
def equal_pairs(a: Words, a_stride: int, b: Words, b_stride: int) -> int:
    """Compare eight words with eight others: bit 8i+j says that a[i] equals b[j]."""


@intrinsic(
    """%bytes = load <64 x i8>, ptr %p, align 8
    %used = icmp ne <64 x i8> %bytes, zeroinitializer
    %r = bitcast <64 x i1> %used to i64
    ret i64 %r"""
)
def nonzero_bytes(p: Words) -> int:
    """A bit for each of 64 bytes that is not 0."""

"""Kernels' operations on several rows at once, for rows of up to `WIDEST` words."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from iocheck.native import llvm
from iocheck.native.jit import Words, helper, intrinsic
from iocheck.native.lanes import WIDEST, WORDS, Columns, Lanes, by_width, register_lanes

WIDTHS = tuple({"w": w} for w in range(1, WIDEST + 1))
# The words of the rows among which one key is looked for at a time.
STRIDE_WORDS = 32


def _translated(v: Lanes, w: int) -> None:
    kind = f"<{16 * w} x i64>"
    steps = [v.let(f"sub i64 {a}, {b}") for a, b in zip(v.row("%row", w), v.row("%origin", w), strict=True)]
    moved = v.let(f"add {kind} {v.let(f'load {kind}, ptr %source, align 8')}, {v.repeated(steps, 16)}")
    v.do(f"store {kind} {moved}, ptr %target, align 8")


@intrinsic(by_width(_translated))
def translate_16(target: Words, source: Words, row: Words, origin: Words, w: int) -> int:
    """Copy 16 rows, adding the difference of `row` and `origin` to each."""


def _same_steps() -> str:
    v = Lanes(register_lanes())

    def steps(name: str) -> list[Columns]:
        pairs = zip(v.load_eight(name, 1), v.load_eight(v.at(name, "%w"), 1), strict=True)
        return [[v.let(f"sub {v.words} {later}, {earlier}")] for (earlier,), (later,) in pairs]

    v.do(f"ret i64 {v.bits(*map(v.equal, steps('%a'), steps('%b')))}")
    return "\n".join(v.lines)


@intrinsic(_same_steps)
def same_steps(a: Words, b: Words, w: int) -> int:
    """A bit for each of eight words that differs from the one a row later by as much in a as in b. Any width will do."""


def _among(v: Lanes, w: int) -> str:
    rows = [v.splat_row("%rows", w, number) for number in range(8)]
    return v.bits(*(v.any_of([v.equal(keys, row) for row in rows]) for keys in v.load_eight("%keys", w)))


@intrinsic(by_width(_among))
def among_eight(keys: Words, rows: Words, w: int) -> int:
    """A bit for each of eight keys that is one of eight rows."""


def _is_among(v: Lanes, w: int) -> str:
    key = v.splat_row("%key", w)
    starts = range(0, STRIDE_WORDS // w & -8, v.size)
    found = v.any_of([v.equal(v.load(v.at("%rows", start, w), w), key) for start in starts])
    return v.let(f"zext i1 {v.let(f'icmp ne i64 {v.bits(found)}, 0')} to i64")


@intrinsic(by_width(_is_among))
def is_among(key: Words, rows: Words, w: int) -> int:
    """Whether the key is one of `stride(w)` rows."""


@helper
def stride(w: int) -> int:
    return STRIDE_WORDS // w & -8


@intrinsic(by_width(lambda v, w: v.copy("%target", "%source", 8 * w)))
def copy_eight(target: Words, source: Words, w: int) -> int:
    """Copy eight rows."""


def _copy_chosen(v: Lanes, w: int) -> str:
    count = "0"
    for number, rows in enumerate(v.load_eight("%source", w)):
        own = v.let(f"and i64 {v.let(f'lshr i64 %chosen, {number * v.size}')}, {(1 << v.size) - 1}")
        count = v.let(f"add i64 {count}, {v.split(rows, own, v.at('%target', count, w))}")
    return count


@intrinsic(by_width(_copy_chosen))
def copy_chosen(target: Words, source: Words, chosen: int, w: int) -> int:
    """Copy those of eight rows whose bit is set, and return their number. Eight rows are overwritten."""


@intrinsic(
    by_width(lambda v, w: v.bits(*map(v.equal, v.load_eight("%rows", w), v.load_eight(v.at("%rows", w), w))))
)
def same_as_next(rows: Words, w: int) -> int:
    """A bit for each of eight rows that equals the one after it."""


def _same_above(v: Lanes, w: int) -> str:
    bits = v.repeated(["%bits"], v.size)

    def shifted(name: str) -> list[Columns]:
        return [[*c[:-1], v.let(f"lshr {v.words} {c[-1]}, {bits}")] for c in v.load_eight(name, w)]

    return v.bits(*map(v.equal, shifted("%rows"), shifted(v.at("%rows", w))))


@intrinsic(by_width(_same_above))
def same_as_next_above(rows: Words, w: int, bits: int) -> int:
    """As `same_as_next`, but the last `bits` of a row do not count."""


def _agreeing(v: Lanes, w: int) -> str:
    masks = v.splat_row("%masks", w)

    def masked(columns: Columns) -> Columns:
        return [v.let(f"and {v.words} {column}, {mask}") for column, mask in zip(columns, masks, strict=True)]

    wanted = masked(v.splat_row("%row", w))
    return v.bits(*(v.equal(masked(rows), wanted) for rows in v.load_eight("%rows", w)))


@intrinsic(by_width(_agreeing))
def agreeing(rows: Words, row: Words, masks: Words, w: int) -> int:
    """A bit for each of eight rows that has the same bits as `row` where `masks` has any."""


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
    parts = v.load_eight("%rows", w)
    bounds = [v.splat_row("%bounds", w, side) for side in (0, 1)]
    # The fences are in order, so what is before the first is before the second.
    return v.bits(*(v.let(f"xor {v.flags} {', '.join(v.before(rows, b) for b in bounds)}") for rows in parts))


@intrinsic(by_width(_within))
def within(rows: Words, bounds: Words, w: int) -> int:
    """A bit for each of eight rows that is from the first of two bounds up to, but not, the second."""


def _split(v: Lanes, w: int) -> str:
    pivot = v.splat_row("%pivot", w)
    count = "0"
    for number, rows in enumerate(v.load_eight("%source", w)):
        left = v.at("%left", count, w)
        right_end = v.at(v.at("%right_end", count, w), -number * v.size, w)
        count = v.let(f"add i64 {count}, {v.split(rows, v.bits(v.before(rows, pivot)), left, right_end)}")
    return count


@intrinsic(by_width(_split))
def split_eight(source: Words, pivot: Words, left: Words, right_end: Words, w: int) -> int:
    """Of eight rows, write those before `pivot` from `left` on and the rest up to `right_end`. Counts the first."""


def _pairs() -> str:
    v = Lanes()
    sides = []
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


def _common_bits() -> str:
    v = Lanes()
    both = v.let(f"and {WORDS} {v.load('%a', 1)[0]}, {v.load('%b', 1)[0]}")
    v.store("%out", [both])
    counts = v.let(f"call {WORDS} @llvm.ctpop.v8i64({WORDS} {both})")
    v.do(f"ret i64 {v.let(f'call i64 @llvm.vector.reduce.add.v8i64({WORDS} {counts})')}")
    return "\n".join(v.lines)


@intrinsic(_common_bits)
def common_bits(out: Words, a: Words, b: Words) -> int:
    """Write the bits that two sets of eight words both have, and count them."""

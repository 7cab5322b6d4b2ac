"""Kernels' operations on one row of any width. A wide one is taken a vector at a time, of which the last overlaps."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from collections.abc import Callable

from iocheck.native.intrinsics import MULTIPLIER, shift_right
from iocheck.native.jit import Words, helper, intrinsic
from iocheck.native.lanes import WIDEST, Lanes, register_lanes


def _load(v: Lanes, row: str, word: str | int, lanes: int) -> str:
    return v.let(f"load <{lanes} x i64>, ptr {v.at(row, word)}, align 8")


def _word_by_word(first: str, *further: tuple[str, str]) -> Callable[[], str]:
    """A body that writes to `%target` the row `first`, after each further instruction with its row.

    The end is computed first, so the target may be one of those rows, or lie before them.
    """

    def computed(v: Lanes, word: str | int, lanes: int) -> str:
        value = _load(v, first, word, lanes)
        for instruction, row in further:
            value = v.let(f"{instruction} <{lanes} x i64> {value}, {_load(v, row, word, lanes)}")
        return value

    def store(v: Lanes, value: str, word: str | int, lanes: int) -> None:
        v.do(f"store <{lanes} x i64> {value}, ptr {v.at('%target', word)}, align 8")

    def body() -> str:
        v = Lanes()
        v.do(f"br i1 {v.let('icmp slt i64 %w, 4')}, label %few, label %many\nfew:")
        for word in range(3):
            v.do(f"br i1 {v.let(f'icmp sgt i64 %w, {word}')}, label %word{word}, label %done\nword{word}:")
            store(v, computed(v, word, 1), word, 1)
        v.do("br label %done\nmany:")
        v.do(f"br i1 {v.let('icmp sgt i64 %w, 8')}, label %long, label %short\nshort:")
        last = v.let("sub i64 %w, 4")
        end = computed(v, last, 4)
        store(v, computed(v, 0, 4), 0, 4)
        store(v, end, last, 4)
        v.do("br label %done\nlong:")
        last = v.let("sub i64 %w, 8")
        end = computed(v, last, 8)
        v.do("br label %loop\nloop:\n%word = phi i64 [0, %long], [%next, %loop]\n%next = add i64 %word, 8")
        store(v, computed(v, "%word", 8), "%word", 8)
        v.do(f"br i1 {v.let(f'icmp slt i64 %next, {last}')}, label %loop, label %end\nend:")
        store(v, end, last, 8)
        return "\n".join([*v.lines, "br label %done\ndone:\nret void"])

    return body


@intrinsic(_word_by_word("%source"))
def copy_row(target: Words, source: Words, w: int) -> None:
    """Or any `w` words."""


@intrinsic(_word_by_word("%source", ("xor", "%bits")))
def flip_row(target: Words, source: Words, bits: Words, w: int) -> None:
    """Copy a row, with some bits flipped."""


@intrinsic(_word_by_word("%row", ("sub", "%origin"), ("add", "%source")))
def translate_row(target: Words, source: Words, row: Words, origin: Words, w: int) -> None:
    """Copy a row, adding the difference of `row` and `origin`."""


@intrinsic(_word_by_word("%a", ("xor", "%b"), ("or", "%target")))
def add_differences(target: Words, a: Words, b: Words, w: int) -> None:
    """Set the bits in which two rows differ."""


def _comparing() -> str:
    v = Lanes(register_lanes())

    def order(words: Callable[[str], list[str]]) -> str:
        """`words` gives eight of a row's, in registers."""
        pairs = list(zip(words("%a"), words("%b"), strict=True))
        less, more = (
            v.bits(*(v.let(f"icmp {test} {v.words} {a}, {b}") for a, b in pairs)) for test in ("slt", "sgt")
        )
        first_less, first_more = (
            v.let(f"call i64 @llvm.cttz.i64(i64 {own}, i1 false)") for own in (less, more)
        )
        return v.let(f"sub i64 {first_less}, {first_more}")

    def ends(row: str) -> list[str]:
        halves = [_load(v, row, 0, 4), _load(v, row, v.let("sub i64 %w, 4"), 4)]
        return halves if v.size == 4 else [v.shuffled("<4 x i64>", halves[0], halves[1], range(8))]

    def from_word(row: str) -> list[str]:
        return [_load(v, v.at(row, "%word"), first, v.size) for first in range(0, 8, v.size)]

    v.do(f"br i1 {v.let('icmp sgt i64 %w, 8')}, label %long, label %short\nshort:")
    v.do(f"ret i64 {order(ends)}\nlong:")
    last = v.let("sub i64 %w, 8")
    v.do("br label %loop\nloop:\n%word = phi i64 [0, %long], [%next, %again]")
    found = order(from_word)
    is_known = v.let(f"or i1 {v.let(f'icmp ne i64 {found}, 0')}, {v.let(f'icmp eq i64 %word, {last}')}")
    v.do(f"br i1 {is_known}, label %done, label %again\nagain:")
    v.do(f"%next = call i64 @llvm.smin.i64(i64 {v.let('add i64 %word, 8')}, i64 {last})")
    return "\n".join([*v.lines, f"br label %loop\ndone:\nret i64 {found}"])


@intrinsic(_comparing)
def compare_wide(a: Words, b: Words, w: int) -> int:
    """Negative, 0 or positive, as the first is before, equal to or after the second. They have at least four words."""


@helper
def same_row(a: Words, b: Words, w: int) -> bool:
    if w > WIDEST:
        return compare_wide(a, b, w) == 0
    difference = 0
    for c in range(w):
        difference |= a[c] ^ b[c]
    return difference == 0


@helper
def row_before(a: Words, b: Words, w: int) -> bool:
    """Lexicographic order. Up to eight words, it takes no branch on their values."""
    if w >= WIDEST:
        return compare_wide(a, b, w) < 0
    if w == 1:
        return a[0] < b[0]
    rest = a[1] < b[1]
    if w > 2:
        rest |= (a[1] == b[1]) & (a[2] < b[2])
    return (a[0] < b[0]) | ((a[0] == b[0]) & rest)


@helper
def hash_row(row: Words, w: int) -> int:
    """A quick hash for tables in RAM. Only its upper bits are good."""
    h = 0
    for c in range(w):
        h = (shift_right(h, 32) ^ h ^ row[c]) * MULTIPLIER
    return h

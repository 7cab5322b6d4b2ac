"""Writing LLVM IR on several rows at once, held as a vector for each of their words.

It is correct on any processor, since LLVM splits vectors to suit. Only moving lanes by a computed order
needs the processor's own instructions, which LLVM does not find by itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache

from iocheck.native import llvm

LARGEST = 2**63 - 1
WIDEST = 4
LANES = 8
WORDS = "<8 x i64>"
TRUTHS = "<8 x i1>"
Columns = list[str]


def constant(kind: str, values: Iterable[int]) -> str:
    items = [f"{kind} {value}" for value in values]
    return f"<{len(items)} x {kind}> <{', '.join(items)}>"


def register_lanes() -> int:
    """LLVM splits longer vectors too, but it then narrows and shuffles the result of each comparison."""
    return 8 if llvm.has_feature("avx512f") else 4


def by_width(write: Callable[[Lanes, int], str | None], widest: int = WIDEST) -> Callable[[], str]:
    """A function's body with a case for each `%w`, of which a kernel's variant keeps one."""

    def body() -> str:
        v = Lanes(register_lanes())
        widths = range(1, widest + 1)
        v.do(f"switch i64 %w, label %other [{' '.join(f'i64 {w}, label %w{w}' for w in widths)}]")
        for w in widths:
            v.do(f"w{w}:")
            v.do(f"ret i64 {write(v, w) or 0}")
        return "\n".join([*v.locals, *v.lines, "other:", "unreachable"])

    return body


def _chosen_first(lanes: int, chosen: int) -> list[int]:
    return sorted(range(lanes), key=lambda lane: not chosen >> lane & 1)


@cache
def tables() -> str:
    """What a module needs if it uses `Lanes.split`: for each set of lanes, the order that puts them first."""
    orders = constant("i8", (lane for chosen in range(256) for lane in _chosen_first(8, chosen)))
    halves = constant(
        "i32",
        (2 * lane + half for chosen in range(16) for lane in _chosen_first(4, chosen) for half in (0, 1)),
    )
    return f"@orders = private constant {orders}, align 64\n@halves = private constant {halves}, align 64"


class Lanes:
    """Vectors have `size` lanes."""

    def __init__(self, size: int = LANES) -> None:
        self.size = size
        self.lines: list[str] = []
        self.locals: list[str] = []

    @property
    def words(self) -> str:
        return f"<{self.size} x i64>"

    @property
    def flags(self) -> str:
        return f"<{self.size} x i1>"

    def local(self, words: int) -> str:
        self.locals.append(f"%local{len(self.locals)} = alloca [{words} x i64], align 32")
        return f"%local{len(self.locals) - 1}"

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        self.lines.append(f"%n{len(self.lines)} = {instruction}")
        return f"%n{len(self.lines) - 1}"

    def at(self, pointer: str, index: str | int, words: int = 1) -> str:
        return self.let(f"getelementptr [{words} x i64], ptr {pointer}, i64 {index}")

    def shuffled(self, kind: str, a: str, b: str, lanes: Iterable[int]) -> str:
        return self.let(f"shufflevector {kind} {a}, {kind} {b}, {constant('i32', lanes)}")

    def repeated(self, values: Sequence[str], times: int) -> str:
        kind = f"<{len(values)} x i64>"
        vector = "poison"
        for lane, value in enumerate(values):
            vector = self.let(f"insertelement {kind} {vector}, i64 {value}, i32 {lane}")
        return self.shuffled(kind, vector, "poison", [*range(len(values))] * times)

    def row(self, pointer: str, w: int, first: int = 0) -> list[str]:
        return [self.let(f"load i64, ptr {self.at(pointer, first * w + c)}") for c in range(w)]

    def splat_row(self, pointer: str, w: int, first: int = 0) -> Columns:
        return [self.repeated([word], self.size) for word in self.row(pointer, w, first)]

    def columns_of(self, flat: str, w: int) -> Columns:
        words = self.size * w
        return [self.shuffled(f"<{words} x i64>", flat, "poison", range(c, words, w)) for c in range(w)]

    def load(self, pointer: str, w: int) -> Columns:
        return self.columns_of(self.let(f"load <{self.size * w} x i64>, ptr {pointer}, align 8"), w)

    def load_eight(self, pointer: str, w: int) -> list[Columns]:
        return [self.load(self.at(pointer, first, w), w) for first in range(0, 8, self.size)]

    def flattened(self, columns: Columns, lanes: int = 0) -> str:
        """Row after row."""
        parts = list(columns)
        size = (lanes := lanes or self.size)
        while len(parts) > 1:
            pairs = zip(parts[::2], [*parts[1::2], "poison"], strict=False)
            parts = [self.shuffled(f"<{size} x i64>", a, b, range(2 * size)) for a, b in pairs]
            size = 2 * size
        order = (c * lanes + lane for lane in range(lanes) for c in range(len(columns)))
        return self.shuffled(f"<{size} x i64>", parts[0], "poison", order)

    def store(self, pointer: str, columns: Columns, lanes: int = 0) -> None:
        kind = f"<{(lanes or self.size) * len(columns)} x i64>"
        self.do(f"store {kind} {self.flattened(columns, lanes)}, ptr {pointer}, align 8")

    def copy(self, target: str, source: str, words: int) -> None:
        kind = f"<{words} x i64>"
        self.do(f"store {kind} {self.let(f'load {kind}, ptr {source}, align 8')}, ptr {target}, align 8")

    def mixed(self, a: Columns, b: Columns, lanes: Sequence[int]) -> Columns:
        """The lanes of b are numbered after those of a."""
        return [self.shuffled(self.words, x, y, lanes) for x, y in zip(a, b, strict=True)]

    def permuted(self, columns: Columns, lanes: Sequence[int]) -> Columns:
        return self.mixed(columns, ["poison"] * len(columns), lanes)

    def equal(self, a: Columns, b: Columns) -> str:
        same, *others = (self.let(f"icmp eq {self.words} {x}, {y}") for x, y in zip(a, b, strict=True))
        for other in others:
            same = self.let(f"and {self.flags} {same}, {other}")
        return same

    def before(self, a: Columns, b: Columns) -> str:
        """Lexicographic order."""
        less = self.let(f"icmp slt {self.words} {a[-1]}, {b[-1]}")
        for x, y in zip(a[-2::-1], b[-2::-1], strict=True):
            tied = self.let(f"and {self.flags} {less}, {self.equal([x], [y])}")
            less = self.let(f"or {self.flags} {tied}, {self.let(f'icmp slt {self.words} {x}, {y}')}")
        return less

    def any_of(self, truths: Sequence[str]) -> str:
        kind = self.flags
        doubles = f"<{self.size} x double>"
        if is_wide := llvm.has_feature("avx2") and self.size == 4:
            # Behind a fence they stay as wide as the words that were compared, and need no packing.
            kind = self.words
            wide = (self.let(f"sext {self.flags} {t} to {self.words}") for t in truths)
            fenced = (
                self.let(
                    f"call {doubles} @llvm.arithmetic.fence.v4f64({doubles} {self.cast(t, kind, doubles)})"
                )
                for t in wide
            )
            truths = [self.cast(t, doubles, kind) for t in fenced]
        found = truths[0]
        for other in truths[1:]:
            found = self.let(f"or {kind} {found}, {other}")
        return self.let(f"icmp slt {kind} {found}, zeroinitializer") if is_wide else found

    def cast(self, value: str, kind: str, other: str) -> str:
        return self.let(f"bitcast {kind} {value} to {other}")

    def either(self, truths: str, a: Columns, b: Columns) -> Columns:
        return [
            self.let(f"select {self.flags} {truths}, {self.words} {x}, {self.words} {y}")
            for x, y in zip(a, b, strict=True)
        ]

    def bits(self, *truths: str) -> str:
        """A bit for each lane, one vector after another."""
        number = f"i{self.size}"
        found = "0"
        for place, own in enumerate(truths):
            bits = self.let(f"zext {number} {self.cast(own, self.flags, number)} to i64")
            found = (
                self.let(f"or i64 {found}, {self.let(f'shl i64 {bits}, {place * self.size}')}")
                if place
                else bits
            )
        return found

    def count(self, bits: str) -> str:
        return self.let(f"call i64 @llvm.ctpop.i64(i64 {bits})")

    def split(self, columns: Columns, chosen: str, left: str, right_end: str | None = None) -> str:
        """Write the rows whose bit is set from `left` on, and perhaps the others before `right_end`.

        A vector's room is overwritten at each place. Returns the number of the chosen.
        """
        w = len(columns)
        lanes = min(self.size, register_lanes()) if llvm.has_feature("avx2") else 1
        for first in range(0, self.size, lanes):
            own = self.let(f"and i64 {self.let(f'lshr i64 {chosen}, {first}')}, {(1 << lanes) - 1}")
            moved = self._moved_first(self.permuted(columns, range(first, first + lanes)), own, lanes)
            self.store(left, moved, lanes)
            left = self.at(left, count := self.count(own), w)
            if right_end:
                self.store(start := self.at(right_end, -lanes, w), moved, lanes)
                right_end = self.at(start, count, w)
        return self.count(chosen)

    def _moved_first(self, columns: Columns, chosen: str, lanes: int) -> Columns:
        if lanes == 1:
            return columns
        if lanes == 8:
            order = self.let(f"load <8 x i8>, ptr {self.at('@orders', chosen)}, align 1")
            order = self.let(f"zext <8 x i8> {order} to {WORDS}")
            return [
                self.let(f"call {WORDS} @llvm.x86.avx512.permvar.di.512({WORDS} {c}, {WORDS} {order})")
                for c in columns
            ]
        order = self.let(f"load <8 x i32>, ptr {self.at('@halves', chosen, 4)}, align 32")
        halves = [self.cast(column, "<4 x i64>", "<8 x i32>") for column in columns]
        halves = [
            self.let(f"call <8 x i32> @llvm.x86.avx2.permd(<8 x i32> {h}, <8 x i32> {order})") for h in halves
        ]
        return [self.cast(half, "<8 x i32>", "<4 x i64>") for half in halves]

    def ordered(self, a: Columns, b: Columns) -> tuple[Columns, Columns]:
        """The lesser and the greater row of each lane."""
        if len(a) == 1 and llvm.has_feature("avx512f"):
            operands = f"{self.words} {a[0]}, {self.words} {b[0]}"
            low, high = (
                self.let(f"call {self.words} @llvm.{pick}.v{self.size}i64({operands})")
                for pick in ("smin", "smax")
            )
            return [low], [high]
        less = self.before(a, b)
        return self.either(less, a, b), self.either(less, b, a)

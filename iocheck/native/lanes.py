"""Writing LLVM IR on eight rows at once, held as a vector for each of their words.

It is correct on any processor, since LLVM splits vectors to suit. Only moving lanes by a computed order
needs the processor's own instructions, which LLVM does not find by itself.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

from iocheck.native import llvm

LANES = 8
WORDS, TRUTHS = "<8 x i64>", "<8 x i1>"
Columns = list[str]


def constant(kind: str, values: Iterable[int]) -> str:
    items = [f"{kind} {value}" for value in values]
    return f"<{len(items)} x {kind}> <{', '.join(items)}>"


def _chosen_first(lanes: int, chosen: int) -> list[int]:
    return sorted(range(lanes), key=lambda lane: not chosen >> lane & 1)


@cache
def tables() -> str:
    """What a module needs if it uses `Lanes.split`: for each set of lanes, the order that puts them first."""
    orders = {
        "orders": [lane for chosen in range(256) for lane in _chosen_first(8, chosen)],
        "halves": [
            2 * lane + half for chosen in range(16) for lane in _chosen_first(4, chosen) for half in (0, 1)
        ],
    }
    texts = {name: "".join(f"\\{lane:02x}" for lane in lanes) for name, lanes in orders.items()}
    return "\n".join(
        f'@{name} = private constant [{len(text) // 3} x i8] c"{text}"' for name, text in texts.items()
    )


class Lanes:
    def __init__(self) -> None:
        self.lines: list[str] = []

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
        kind, vector = f"<{len(values)} x i64>", "poison"
        for lane, value in enumerate(values):
            vector = self.let(f"insertelement {kind} {vector}, i64 {value}, i32 {lane}")
        return self.shuffled(kind, vector, "poison", [*range(len(values))] * times)

    def row(self, pointer: str, w: int, first: int = 0) -> list[str]:
        return [self.let(f"load i64, ptr {self.at(pointer, first * w + c)}") for c in range(w)]

    def splat_row(self, pointer: str, w: int, first: int = 0) -> Columns:
        return [self.repeated([word], LANES) for word in self.row(pointer, w, first)]

    def columns_of(self, flat: str, w: int) -> Columns:
        return [self.shuffled(f"<{8 * w} x i64>", flat, "poison", range(c, 8 * w, w)) for c in range(w)]

    def load(self, pointer: str, w: int) -> Columns:
        return self.columns_of(self.let(f"load <{8 * w} x i64>, ptr {pointer}, align 8"), w)

    def flattened(self, columns: Columns, lanes: int = LANES) -> str:
        """Row after row."""
        parts, size = list(columns), lanes
        while len(parts) > 1:
            pairs = zip(parts[::2], [*parts[1::2], "poison"], strict=False)
            parts, size = (
                [self.shuffled(f"<{size} x i64>", a, b, range(2 * size)) for a, b in pairs],
                2 * size,
            )
        order = (c * lanes + lane for lane in range(lanes) for c in range(len(columns)))
        return self.shuffled(f"<{size} x i64>", parts[0], "poison", order)

    def store(self, pointer: str, columns: Columns, lanes: int = LANES) -> None:
        self.do(
            f"store <{lanes * len(columns)} x i64> {self.flattened(columns, lanes)}, ptr {pointer}, align 8"
        )

    def permuted(self, columns: Columns, lanes: Iterable[int]) -> Columns:
        order = list(lanes)
        return [self.shuffled(WORDS, column, "poison", order) for column in columns]

    def equal(self, a: Columns, b: Columns) -> str:
        same, *others = (self.let(f"icmp eq {WORDS} {x}, {y}") for x, y in zip(a, b, strict=True))
        for other in others:
            same = self.let(f"and {TRUTHS} {same}, {other}")
        return same

    def before(self, a: Columns, b: Columns) -> str:
        """Lexicographic order."""
        less = self.let(f"icmp slt {WORDS} {a[-1]}, {b[-1]}")
        for x, y in zip(a[-2::-1], b[-2::-1], strict=True):
            tied = self.let(f"and {TRUTHS} {less}, {self.equal([x], [y])}")
            less = self.let(f"or {TRUTHS} {tied}, {self.let(f'icmp slt {WORDS} {x}, {y}')}")
        return less

    def either(self, truths: str, a: Columns, b: Columns) -> Columns:
        return [
            self.let(f"select {TRUTHS} {truths}, {WORDS} {x}, {WORDS} {y}") for x, y in zip(a, b, strict=True)
        ]

    def bits(self, truths: str) -> str:
        return self.let(f"zext i8 {self.let(f'bitcast {TRUTHS} {truths} to i8')} to i64")

    def truths(self, bits: str) -> str:
        return self.let(f"bitcast i8 {self.let(f'trunc i64 {bits} to i8')} to {TRUTHS}")

    def count(self, bits: str) -> str:
        return self.let(f"call i64 @llvm.ctpop.i64(i64 {bits})")

    def split(self, columns: Columns, chosen: str, left: str, right_end: str | None = None) -> str:
        """Write the rows whose bit is set from `left` on, and perhaps the others before `right_end`.

        Eight rows' room is overwritten at each place. Returns the number of the chosen.
        """
        w = len(columns)
        lanes = 8 if llvm.has_feature("avx512f") else 4 if llvm.has_feature("avx2") else 1
        for first in range(0, LANES, lanes):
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
        order = self.let(
            f"load <8 x i8>, ptr {self.at('@orders' if lanes == 8 else '@halves', chosen)}, align 1"
        )
        if lanes == 8:
            order = self.let(f"zext <8 x i8> {order} to {WORDS}")
            return [
                self.let(f"call {WORDS} @llvm.x86.avx512.permvar.di.512({WORDS} {c}, {WORDS} {order})")
                for c in columns
            ]
        order = self.let(f"zext <8 x i8> {order} to <8 x i32>")
        halves = [self.let(f"bitcast <4 x i64> {column} to <8 x i32>") for column in columns]
        halves = [
            self.let(f"call <8 x i32> @llvm.x86.avx2.permd(<8 x i32> {h}, <8 x i32> {order})") for h in halves
        ]
        return [self.let(f"bitcast <8 x i32> {half} to <4 x i64>") for half in halves]

    def ordered(self, a: Columns, b: Columns) -> tuple[Columns, Columns]:
        """The lesser and the greater row of each lane."""
        if len(a) == 1:
            low, high = (
                self.let(f"call {WORDS} @llvm.{pick}.v8i64({WORDS} {a[0]}, {WORDS} {b[0]})")
                for pick in ("smin", "smax")
            )
            return [low], [high]
        less = self.before(a, b)
        return self.either(less, a, b), self.either(less, b, a)

    def exchange(self, vectors: list[Columns], flip: int) -> None:
        """A stage of a bitonic network: order every row with the one whose position differs by xor `flip`."""
        within = [lane ^ flip & 7 for lane in range(LANES)]
        for number, own in enumerate(vectors):
            partner = number ^ (flip >> 3)
            if partner == number:
                other, upper = self.permuted(own, within), [lane > within[lane] for lane in range(LANES)]
                if len(own) == 1:
                    low, high = (columns[0] for columns in self.ordered(own, other))
                    vectors[number] = [
                        self.shuffled(WORDS, low, high, (i + 8 * upper[i] for i in range(LANES)))
                    ]
                else:
                    sides = constant("i1", map(int, upper))
                    vectors[number] = self.either(
                        self.let(f"xor {sides}, {self.before(own, other)}"), own, other
                    )
            elif partner > number:
                vectors[number], greater = self.ordered(own, self.permuted(vectors[partner], within))
                vectors[partner] = self.permuted(greater, within)

"""Operations on eight words at once. They are portable: LLVM splits vectors to suit the processor."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from collections.abc import Iterable

from iocheck.native import llvm
from iocheck.native.jit import Words, intrinsic

LARGEST = 2**63 - 1
_V = "<8 x i64>"


def _constant(kind: str, values: Iterable[int]) -> str:
    items = [f"{kind} {value}" for value in values]
    return f"<{len(items)} x {kind}> <{', '.join(items)}>"


def _splat(name: str, value: str) -> str:
    return f"""%{name}.one = insertelement {_V} poison, i64 {value}, i32 0
    %{name} = shufflevector {_V} %{name}.one, {_V} poison, <8 x i32> zeroinitializer"""


def _strided(name: str) -> str:
    """IR that loads eight words, `%{name}_stride` apart, into the vector `%{name}.7`."""
    return "\n".join(
        f"""%{name}.i{i} = mul i64 %{name}_stride, {i}
        %{name}.p{i} = getelementptr i64, ptr %{name}, i64 %{name}.i{i}
        %{name}.v{i} = load i64, ptr %{name}.p{i}
        %{name}.{i} = insertelement {_V} {f"%{name}.{i - 1}" if i else "poison"}, i64 %{name}.v{i}, i32 {i}"""
        for i in range(8)
    )


@intrinsic(
    f"""%first = insertelement <2 x i64> poison, i64 %even, i32 0
    %pair = insertelement <2 x i64> %first, i64 %odd, i32 1
    %offsets = shufflevector <2 x i64> %pair, <2 x i64> poison, {_constant("i32", [0, 1] * 4)}
    %old = load {_V}, ptr %source, align 8
    %new = add {_V} %old, %offsets
    store {_V} %new, ptr %target, align 8
    ret void"""
)
def add_eight(target: Words, source: Words, even: int, odd: int) -> None:
    """Copy eight words, adding `even` and `odd` to them alternately."""


@intrinsic(
    f"""{_strided("a")}
    {_strided("b")}
    %left = shufflevector {_V} %a.7, {_V} poison, {_constant("i32", (i // 8 for i in range(64)))}
    %right = shufflevector {_V} %b.7, {_V} poison, {_constant("i32", (i % 8 for i in range(64)))}
    %same = icmp eq <64 x i64> %left, %right
    %r = bitcast <64 x i1> %same to i64
    ret i64 %r"""
)
def equal_pairs(a: Words, a_stride: int, b: Words, b_stride: int) -> int:
    """Compare eight words with eight others: bit 8i+j says that a[i] equals b[j]."""


def _permuted() -> str:
    """IR that puts the lanes of `%words` in `%order`. LLVM does not find the instruction for that by itself."""
    if llvm.has_feature("avx512f"):
        return f"%moved7 = call {_V} @llvm.x86.avx512.permvar.di.512({_V} %words, {_V} %order)"
    return "\n".join(
        f"""%from{i} = extractelement {_V} %order, i32 {i}
        %word{i} = extractelement {_V} %words, i64 %from{i}
        %moved{i} = insertelement {_V} {f"%moved{i - 1}" if i else "poison"}, i64 %word{i}, i32 {i}"""
        for i in range(8)
    )


# For each set of lanes, the order that puts those lanes first.
SPLIT_ORDERS = [sorted(range(8), key=lambda lane: not lanes >> lane & 1) for lanes in range(256)]


@intrinsic(
    f"""%words = load {_V}, ptr %source, align 8
    {_splat("pivots", "%pivot")}
    %small = icmp slt {_V} %words, %pivots
    %byte = bitcast <8 x i1> %small to i8
    %lanes = zext i8 %byte to i64
    %entry = getelementptr {_V}, ptr %orders, i64 %lanes
    %order = load {_V}, ptr %entry, align 8
    {_permuted()}
    store {_V} %moved7, ptr %left, align 8
    store {_V} %moved7, ptr %right, align 8
    %r = call i64 @llvm.ctpop.i64(i64 %lanes)
    ret i64 %r"""
)
def split_eight(source: Words, pivot: int, orders: Words, left: Words, right: Words) -> int:
    """Write eight words to both `left` and `right`, those below `pivot` first. Returns how many are."""


def _network(vectors: int, sorted_span: int, lines: list[str]) -> list[str]:
    """Bitonic merges of `%x0`.., whose spans of `sorted_span` words ascend. Returns the results' names."""
    names = [f"%x{v}" for v in range(vectors)]

    def let(instruction: str) -> str:
        lines.append(f"%n{len(lines)} = {instruction}")
        return f"%n{len(lines) - 1}"

    def flipped(name: str, flip: int) -> str:
        return let(
            f"shufflevector {_V} {name}, {_V} poison, {_constant('i32', (i ^ flip for i in range(8)))}"
        )

    def ordered(a: str, b: str) -> list[str]:
        return [let(f"call {_V} @llvm.{pick}.v8i64({_V} {a}, {_V} {b})") for pick in ("smin", "smax")]

    def exchange(flip: int) -> None:
        """Order every word with the one whose position differs by xor `flip`."""
        for v in range(vectors):
            partner = v ^ (flip >> 3)
            if partner == v:
                low, high = ordered(names[v], flipped(names[v], flip))
                lanes = _constant("i32", (i if i < i ^ flip else 8 + i for i in range(8)))
                names[v] = let(f"shufflevector {_V} {low}, {_V} {high}, {lanes}")
            elif partner > v:
                names[v], high = ordered(names[v], flipped(names[partner], flip & 7))
                names[partner] = flipped(high, flip & 7)

    span = sorted_span
    while span < vectors * 8:
        exchange(2 * span - 1)
        for shift in range(1, span.bit_length()):
            exchange(span >> shift)
        span *= 2
    return names


def _small_sort(vectors: int) -> str:
    lines = [_splat("count", "%n"), _splat("padding", str(LARGEST))]
    for v in range(vectors):
        lines.append(
            f"""%in{v} = icmp sgt {_V} %count, {_constant("i64", range(8 * v, 8 * v + 8)).removeprefix(_V)}
            %from{v} = getelementptr {_V}, ptr %source, i64 {v}
            %x{v} = call {_V} @llvm.masked.load.v8i64.p0(ptr %from{v}, i32 8, <8 x i1> %in{v}, {_V} %padding)"""
        )
    for v, name in enumerate(_network(vectors, 1, lines)):
        lines.append(
            f"""%to{v} = getelementptr {_V}, ptr %target, i64 {v}
            call void @llvm.masked.store.v8i64.p0({_V} {name}, ptr %to{v}, i32 8, <8 x i1> %in{v})"""
        )
    return "\n".join([*lines, "ret void"])


@intrinsic(_small_sort(2))
def sort_16(target: Words, source: Words, n: int) -> None:
    """Sort up to 16 words in registers."""


@intrinsic(_small_sort(4))
def sort_32(target: Words, source: Words, n: int) -> None:
    """Sort up to 32 words in registers."""


@intrinsic(_small_sort(8))
def sort_64(target: Words, source: Words, n: int) -> None:
    """Sort up to 64 words in registers."""

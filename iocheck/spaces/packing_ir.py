"""LLVM IR that packs the slots at `%state` into the key at `%key`, and back, a vector of them at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iocheck.native.jit import Words
from iocheck.spaces.layout import SlotLayout

_LANES = 4


class _Part(NamedTuple):
    """Up to `_LANES` neighbouring slots of one word."""

    word: int
    start: int
    length: int

    @property
    def type(self) -> str:
        return f"<{self.length} x i64>"

    def constant(self, values: Words) -> str:
        return f"<{', '.join(f'i64 {value}' for value in values[self.start :][: self.length])}>"


def _parts(layout: SlotLayout, word: int) -> Iterator[_Part]:
    start, end = np.searchsorted(layout.words, [word, word + 1]).tolist()
    return (_Part(word, first, min(_LANES, end - first)) for first in range(start, end, _LANES))


def unpacking_ir(layout: SlotLayout) -> Iterator[str]:
    for word in range(layout.width):
        yield f"%at.{word} = getelementptr i64, ptr %key, i64 {word}"
        yield f"%word.{word} = load i64, ptr %at.{word}"
        for part in _parts(layout, word):
            n = part.start
            yield f"%one.{n} = insertelement {part.type} poison, i64 %word.{word}, i64 0"
            yield f"%all.{n} = shufflevector {part.type} %one.{n}, {part.type} poison, <{part.length} x i32> zeroinitializer"
            yield f"%down.{n} = lshr {part.type} %all.{n}, {part.constant(layout.shifts)}"
            yield f"%values.{n} = and {part.type} %down.{n}, {part.constant(layout.masks)}"
            yield f"%to.{n} = getelementptr i64, ptr %state, i64 {n}"
            yield f"store {part.type} %values.{n}, ptr %to.{n}, align 8"
    yield "ret void"


def packing_ir(layout: SlotLayout) -> Iterator[str]:
    """It returns whether all values fit. One that does not is negative, or its distance from the greatest is."""
    whole = f"<{_LANES} x i64>"
    misfits = "zeroinitializer"
    for word in range(layout.width):
        fields = "zeroinitializer"
        for part in _parts(layout, word):
            n = part.start
            lanes = ", ".join(f"i32 {min(lane, part.length)}" for lane in range(_LANES))
            yield f"%from.{n} = getelementptr i64, ptr %state, i64 {n}"
            yield f"%values.{n} = load {part.type}, ptr %from.{n}, align 8"
            yield f"%distances.{n} = sub {part.type} {part.constant(layout.sizes - 1)}, %values.{n}"
            yield f"%signs.{n} = or {part.type} %distances.{n}, %values.{n}"
            yield f"%shifted.{n} = shl {part.type} %values.{n}, {part.constant(layout.shifts)}"
            for name in ("signs", "shifted"):
                padded = f"{part.type} %{name}.{n}, {part.type} zeroinitializer, <{_LANES} x i32> <{lanes}>"
                yield f"%{name}.whole.{n} = shufflevector {padded}"
            yield f"%misfits.{n} = or {whole} {misfits}, %signs.whole.{n}"
            yield f"%fields.{n} = or {whole} {fields}, %shifted.whole.{n}"
            misfits = f"%misfits.{n}"
            fields = f"%fields.{n}"
        yield f"%word.{word} = call i64 @llvm.vector.reduce.or.v{_LANES}i64({whole} {fields})"
        yield f"%at.{word} = getelementptr i64, ptr %key, i64 {word}"
        yield f"store i64 %word.{word}, ptr %at.{word}"
    yield f"%negative = icmp slt {whole} {misfits}, zeroinitializer"
    yield f"%bits = bitcast <{_LANES} x i1> %negative to i{_LANES}"
    yield f"%fits = icmp eq i{_LANES} %bits, 0"
    yield "%answer = zext i1 %fits to i64"
    yield "ret i64 %answer"

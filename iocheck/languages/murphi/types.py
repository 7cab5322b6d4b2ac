"""From types as they are written to shapes."""

from __future__ import annotations

from collections.abc import Callable

from iocheck.core.expressions import Constant
from iocheck.core.shapes import BOOLEAN, Array, Bag, Named, Range, Record, Shape, Simple, Union
from iocheck.core.variables import INT32
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.compatibility import type_text
from iocheck.languages.murphi.scope import Callee, Operand, Scope
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

# Later passes take several calls for each level.
_MOST_LEVELS = limits.NESTING // 8


class Types:
    """The names of an enumeration are declared in `scope`. `number` computes a constant."""

    def __init__(self, scope: Scope, number: Callable[[syntax.Expression], int]) -> None:
        self._scope = scope
        self._number = number

    def simple(self, written: syntax.Type) -> Simple:
        shape = self.shape(written)
        if not isinstance(shape, Simple):
            wanted = "a range, an enumeration, a scalarset or a union"
            raise SourceError(written.at, f"expected {wanted}, found {type_text(shape)}")
        return shape

    def shape(self, written: syntax.Type, name: str | None = None) -> Shape:
        """`name` is the one that a declaration gives it."""
        if isinstance(written, syntax.TypeName):
            return self._named(written.at)
        if isinstance(written, syntax.RangeType):
            return self._range(written)
        if isinstance(written, syntax.EnumType):
            labels = [label.text for label in written.labels]
            shown = ", ".join(labels if len(labels) < 5 else [*labels[:3], "..."])
            enumeration = Named(name or f"enum {{{shown}}}", len(labels), labels)
            for place, label in enumerate(written.labels):
                self._scope.declare(label, Operand(enumeration, Constant(place)))
            return enumeration
        if isinstance(written, syntax.ScalarsetType):
            return Named(name or "scalarset", self._positive(written.size, "a scalarset"))
        if isinstance(written, syntax.UnionType):
            return self._union(written)
        return _bounded(self._composite(written), written.at)

    def _composite(self, written: syntax.ArrayType | syntax.MultisetType | syntax.RecordType) -> Shape:
        if isinstance(written, syntax.ArrayType):
            return Array(self.simple(written.indices), self.shape(written.element))
        if isinstance(written, syntax.MultisetType):
            return Bag(self._positive(written.capacity, "a multiset"), self.shape(written.element))
        fields: dict[str, Shape] = {}
        for names, own, _ in written.fields:
            shape = self.shape(own)
            for name in names:
                if name.text in fields:
                    raise SourceError(name, f"this record already has a field '{name.text}'")
                fields[name.text] = shape
        return Record.of(fields)

    def _named(self, name: Token) -> Shape:
        meaning = BOOLEAN if name.kind == "boolean" else self._scope.meaning(name)
        if isinstance(meaning, Operand | Callee):
            raise SourceError(name, f"'{name.text}' is not a type")
        return meaning

    def _range(self, written: syntax.RangeType) -> Range:
        shape = Range(self._number(written.low), self._number(written.high))
        if shape.count < 1:
            raise SourceError(written.at, f"the range {shape.low}..{shape.high} is empty")
        if shape.count > INT32.high:
            raise SourceError(written.at, f"this range has more than the limit of {INT32.high:,} values")
        return shape

    def _positive(self, written: syntax.Expression, what: str) -> int:
        size = self._number(written)
        if not 1 <= size <= limits.STATE_VALUES:
            raise SourceError(
                written.at, f"the size of {what} must be from 1 to {limits.STATE_VALUES:,}, not {size}"
            )
        return size

    def _union(self, written: syntax.UnionType) -> Union:
        parts: list[Named] = []
        for member in written.members:
            shape = self.shape(member)
            if not isinstance(shape, Named | Union):
                raise SourceError(
                    member.at, f"a union has only scalarsets and enumerations, not {type_text(shape)}"
                )
            parts += (part for part, _ in shape.members)
        return Union(list(dict.fromkeys(parts)))


def _bounded(shape: Shape, at: Token) -> Shape:
    if shape.size > limits.STATE_VALUES:
        raise SourceError(at, f"this type has {shape.size:,} values; the limit is {limits.STATE_VALUES:,}")
    if shape.levels > _MOST_LEVELS:
        raise SourceError(at, f"types are nested more deeply than the limit of {_MOST_LEVELS} levels")
    return shape

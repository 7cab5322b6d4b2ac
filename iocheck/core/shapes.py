"""Structured data, laid out in consecutive *cells*.

A simple value takes one cell, which holds its *code*: 0 if it is undefined, and otherwise one more than its place
among the values of its shape.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

UNDEFINED = "undefined"


@dataclass(eq=False)
class Range:
    low: int
    high: int
    size = 1
    levels = 0
    members = ()

    @property
    def count(self) -> int:
        return self.high - self.low + 1

    def value(self, place: int) -> int:
        return self.low + place


@dataclass(eq=False)
class Named:
    """An enumeration or, without `labels`, a scalarset, whose values are interchangeable."""

    name: str
    count: int
    labels: Sequence[str] = ()
    size = 1
    levels = 0

    @property
    def is_scalarset(self) -> bool:
        return not self.labels

    @property
    def members(self) -> Sequence[tuple[Named, int]]:
        return [(self, 0)]

    def value(self, place: int) -> str:
        return self.labels[place] if self.labels else f"{self.name}_{place + 1}"


@dataclass(eq=False)
class Union:
    parts: Sequence[Named]
    size = 1
    levels = 0

    @cached_property
    def count(self) -> int:
        return sum(part.count for part in self.parts)

    @cached_property
    def members(self) -> Sequence[tuple[Named, int]]:
        """Each part, with the place of its first value."""
        members = []
        start = 0
        for part in self.parts:
            members.append((part, start))
            start += part.count
        return members

    def value(self, place: int) -> str:
        return next(part.value(place - start) for part, start in reversed(self.members) if start <= place)


Simple = Range | Named | Union
BOOLEAN = Named("boolean", 2, ("false", "true"))


@dataclass(eq=False)
class Array:
    index: Simple
    element: Shape

    @cached_property
    def size(self) -> int:
        return self.index.count * self.element.size

    @cached_property
    def levels(self) -> int:
        return 1 + self.element.levels


class Field(NamedTuple):
    shape: Shape
    offset: int


@dataclass(eq=False)
class Record:
    fields: dict[str, Field]
    size: int

    @cached_property
    def levels(self) -> int:
        return 1 + max((field.shape.levels for field in self.fields.values()), default=0)

    @classmethod
    def of(cls, shapes: dict[str, Shape]) -> Record:
        record = cls({}, 0)
        for name, shape in shapes.items():
            record.fields[name] = Field(shape, record.size)
            record.size += shape.size
        return record


@dataclass(eq=False)
class Bag:
    """A multiset. Each *entry* is a cell that is 1 if it is occupied, and then an element. A vacant one is all 0.

    In a state the entries are in descending order.
    """

    capacity: int
    element: Shape

    @cached_property
    def stride(self) -> int:
        return 1 + self.element.size

    @property
    def size(self) -> int:
        return self.capacity * self.stride

    @cached_property
    def levels(self) -> int:
        return 1 + self.element.levels


Shape = Simple | Array | Record | Bag
_OCCUPIED = Range(1, 1)


def shapes_in(shape: Shape) -> list[Shape]:
    """It and all that it is made of, the indices of arrays too, each once."""
    found = {shape: None}
    waiting = [shape]
    while waiting:
        outer = waiting.pop()
        inner: Sequence[Shape] = ()
        if isinstance(outer, Array):
            inner = [outer.index, outer.element]
        elif isinstance(outer, Record):
            inner = [field.shape for field in outer.fields.values()]
        elif isinstance(outer, Bag):
            inner = [outer.element]
        elif isinstance(outer, Union):
            inner = outer.parts
        waiting += (own for own in inner if own not in found)
        found |= dict.fromkeys(inner)
    return list(found)


def scalarsets_in(shape: Shape) -> list[Named]:
    return [own for own in shapes_in(shape) if isinstance(own, Named) and own.is_scalarset]


def has_bag(shape: Shape) -> bool:
    return any(isinstance(own, Bag) for own in shapes_in(shape))


class Part(NamedTuple):
    """`family` is its name without the indices."""

    name: str
    family: str
    shape: Simple | Bag
    offset: int


def parts_of(
    shape: Shape, opens_bags: bool, name: str = "", family: str = "", offset: int = 0
) -> Iterator[Part]:
    """Its cells in their order. Unless it `opens_bags`, each of those is one part."""
    if isinstance(shape, Record):
        for label, field in shape.fields.items():
            member = f".{label}" if name else label
            yield from parts_of(
                field.shape, opens_bags, name + member, family + member, offset + field.offset
            )
    elif isinstance(shape, Array):
        for place in range(shape.index.count):
            start = offset + place * shape.element.size
            yield from parts_of(
                shape.element, opens_bags, f"{name}[{shape.index.value(place)}]", family, start
            )
    elif isinstance(shape, Bag) and opens_bags:
        for place in range(shape.capacity):
            start = offset + place * shape.stride
            yield Part(f"{name}{{{place}}}?", f"{family}?", _OCCUPIED, start)
            yield from parts_of(shape.element, True, f"{name}{{{place}}}", family, start + 1)
    else:
        yield Part(name, family, shape, offset)


def shown(shape: Shape, cells: Sequence[int], offset: int) -> int | str:
    """The value that begins at that cell. Only a number is not given as text."""
    if isinstance(shape, Record):
        fields = (
            f"{name}: {shown(own, cells, offset + start)}" for name, (own, start) in shape.fields.items()
        )
        return f"({', '.join(fields)})"
    if isinstance(shape, Array):
        starts = range(offset, offset + shape.size, shape.element.size)
        return f"[{', '.join(str(shown(shape.element, cells, start)) for start in starts)}]"
    if isinstance(shape, Bag):
        occupied = (start for start in range(offset, offset + shape.size, shape.stride) if cells[start])
        return f"{{{', '.join(str(shown(shape.element, cells, start + 1)) for start in occupied)}}}"
    return shape.value(cells[offset] - 1) if cells[offset] else UNDEFINED

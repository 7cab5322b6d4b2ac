"""Which types fit together, and what they are called in a message."""

from __future__ import annotations

from dataclasses import dataclass

from iocheck.core.shapes import Array, Bag, Named, Range, Record, Shape, Union
from iocheck.core.variables import INT32

# The type of a computed number.
INTEGER = Range(INT32.low, INT32.high)


@dataclass(eq=False)
class Entry(Range):
    """The type of a variable that runs through the entries of a multiset, which lies at `path`."""

    bag: Bag
    path: object


def is_number(shape: Shape | None) -> bool:
    return isinstance(shape, Range) and not isinstance(shape, Entry)


def has_symmetry(shape: Shape | None) -> bool:
    """Such values may be compared and returned while they are undefined."""
    return isinstance(shape, Union) or (isinstance(shape, Named) and shape.is_scalarset)


def are_alike(first: Shape, second: Shape, mixed: list[Named] | None = None) -> bool:
    """Whether their cells mean the same. Rumur takes scalarsets of one size for alike; `mixed` is told of those."""
    if first is second:
        return True
    if isinstance(first, Range) and isinstance(second, Range):
        return (first.low, first.high) == (second.low, second.high)
    if isinstance(first, Named) and isinstance(second, Named):
        are_mixed = first.is_scalarset and second.is_scalarset and first.count == second.count
        if are_mixed and mixed is not None:
            mixed += [first, second]
        return are_mixed
    if isinstance(first, Union) and isinstance(second, Union):
        return list(first.parts) == list(second.parts)
    if isinstance(first, Array) and isinstance(second, Array):
        return are_alike(first.index, second.index, mixed) and are_alike(first.element, second.element, mixed)
    if isinstance(first, Bag) and isinstance(second, Bag):
        return first.capacity == second.capacity and are_alike(first.element, second.element, mixed)
    if isinstance(first, Record) and isinstance(second, Record) and list(first.fields) == list(second.fields):
        pairs = zip(first.fields.values(), second.fields.values(), strict=True)
        return all(are_alike(one.shape, other.shape, mixed) for one, other in pairs)
    return False


def type_text(shape: Shape | None) -> str:
    if shape is None:
        return "UNDEFINED"
    if isinstance(shape, Entry):
        return "an entry of a multiset"
    if isinstance(shape, Range):
        return "a number" if shape is INTEGER else f"{shape.low}..{shape.high}"
    if isinstance(shape, Named):
        return shape.name
    if isinstance(shape, Union):
        return f"union {{{', '.join(part.name for part in shape.parts)}}}"
    if isinstance(shape, Array):
        return f"array [{type_text(shape.index)}] of {type_text(shape.element)}"
    if isinstance(shape, Bag):
        return f"multiset [{shape.capacity}] of {type_text(shape.element)}"
    return f"record {{{', '.join(shape.fields)}}}"

"""A bounded queue of messages, as plain variables and statements.

The variables are marked, so that an analysis can know that putting and taking commute.
"""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.core.expressions import Constant, Element, Expression, binary, scalar
from iocheck.core.statements import Assign, Shift, Statement, Store, assign
from iocheck.core.variables import INT16, Type, Variable


class Queue:
    """It has an array for each field of its messages. Free places are 0, so that equal contents are equal states."""

    def __init__(self, name: str, types: Sequence[Type], capacity: int) -> None:
        self.capacity = capacity
        self.length = Variable("length", INT16, (0,), owner=name, bound=capacity + 1)
        self.fields = [
            Variable(f"field{number}", kind, (0,) * capacity, is_array=True, owner=name, in_queue=True)
            for number, kind in enumerate(types)
        ]

    def has_room(self) -> Expression:
        return binary(scalar(self.length), "!=", Constant(self.capacity))

    def has_message(self) -> Expression:
        return binary(scalar(self.length), "!=", Constant(0))

    def put(self, values: Sequence[Expression]) -> list[Statement]:
        """For a rule whose guard has `has_room`."""
        ends = (Element(field, scalar(self.length)) for field in self.fields)
        return [Assign(tuple(map(Store, ends, values))), self._count("+")]

    def take(self, targets: Sequence[Element]) -> list[Statement]:
        """For a rule whose guard has `has_message`."""
        stores = tuple(map(Store, targets, map(scalar, self.fields)))
        shifts = (Shift(field, scalar(self.length)) for field in self.fields)
        return [Assign(stores), *shifts, self._count("-")]

    def _count(self, operator: str) -> Statement:
        return assign(scalar(self.length), binary(scalar(self.length), operator, Constant(1)))

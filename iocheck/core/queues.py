"""A bounded queue of messages, as plain variables and statements.

The variables are marked, so that an analysis can know that putting and taking commute.
"""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.core.expressions import Constant, Element, Expression, binary, scalar
from iocheck.core.statements import Assign, Move, Shift, Statement, Store, assign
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

    def insert(self, position: Expression, values: Sequence[Expression]) -> list[Statement]:
        """As `put`, for a general system. The position and the values must not depend on the queue."""
        behind = binary(scalar(self.length), "-", position)
        moves = (Move(field, binary(position, "+", Constant(1)), position, behind) for field in self.fields)
        places = (Element(field, position) for field in self.fields)
        return [*moves, Assign(tuple(map(Store, places, values))), self._count("+")]

    def remove(self, position: Expression) -> list[Statement]:
        """For a general system. There must be a message at the position, which must not depend on the queue."""
        behind = binary(scalar(self.length), "-", position)
        moves = (Move(field, position, binary(position, "+", Constant(1)), behind) for field in self.fields)
        clearing = (assign(Element(field, scalar(self.length)), Constant(0)) for field in self.fields)
        return [self._count("-"), *moves, *clearing]

    def _count(self, operator: str) -> Statement:
        return assign(scalar(self.length), binary(scalar(self.length), operator, Constant(1)))

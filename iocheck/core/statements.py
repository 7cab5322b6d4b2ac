"""What the body of a rule is made of. Statements run one after another, each in the state that the last left."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from iocheck.core.expressions import Element, Expression
from iocheck.core.variables import Variable


class Store(NamedTuple):
    target: Element
    value: Expression


class Assign(NamedTuple):
    """All indices and values are computed first. Then the stores are made, from left to right."""

    stores: tuple[Store, ...]


class Shift(NamedTuple):
    """The first `length` elements of an array move down by one, and a 0 follows them.

    There must be at least one, and those after them must be 0 already.
    """

    variable: Variable
    length: Expression


Statement = Assign | Shift


def assign(target: Element, value: Expression) -> Assign:
    return Assign((Store(target, value),))


def expressions_in(statement: Statement) -> Iterator[Expression]:
    """The targets of stores are among them."""
    if isinstance(statement, Shift):
        yield statement.length
    else:
        for store in statement.stores:
            yield from store

"""What the body of a rule is made of. Statements run one after another, each in the state that the last left."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, assert_never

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


def stores_in(body: Iterable[Statement]) -> Iterator[Store]:
    """Those of its assignments. A shift brings no new value but 0."""
    for statement in body:
        if isinstance(statement, Assign):
            yield from statement.stores
        elif not isinstance(statement, Shift):
            assert_never(statement)


def expressions_in(statement: Statement) -> Iterator[Expression]:
    """The targets of stores are among them."""
    if isinstance(statement, Shift):
        yield statement.length
    else:
        for store in statement.stores:
            yield from store

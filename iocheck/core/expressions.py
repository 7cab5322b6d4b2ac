"""The one form of expression. `evaluate` gives its meaning."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from iocheck.core.variables import Variable
from iocheck.text.source import NOWHERE, Token

JUNCTIONS = ("and", "or")
# They compute their right operand only if the left does not settle the result.
LOGICAL = (*JUNCTIONS, "imply")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# Their value is 0 or 1.
TRUTH_VALUED = (*LOGICAL, *COMPARISONS)


class Constant(NamedTuple):
    value: int


class Element(NamedTuple):
    """A place to read or write. `at` is where an error about it points to."""

    variable: Variable
    subscript: Expression
    at: Token = NOWHERE


@dataclass(frozen=True)
class Received:
    """A field of the message, in the body of a rule that receives at a port."""

    field: int


class Unary(NamedTuple):
    """The operator is `not`, `-` or `~`."""

    operator: str
    operand: Expression


class Operation(NamedTuple):
    operator: str
    operand: Expression
    at: Token = NOWHERE


class Chain(NamedTuple):
    """`first`, with each operation applied in turn. Being flat keeps a long sum from being a deep tree."""

    first: Expression
    rest: tuple[Operation, ...]


Expression = Constant | Element | Received | Unary | Chain
FALSE = Constant(0)
TRUE = Constant(1)


def scalar(variable: Variable, at: Token = NOWHERE) -> Element:
    return Element(variable, Constant(0), at)


def binary(left: Expression, operator: str, right: Expression, at: Token = NOWHERE) -> Chain:
    return Chain(left, (Operation(operator, right, at),))


def joined(operator: str, operands: Iterable[Expression]) -> Expression:
    """By `and`, `or`, `+` or `*`. There may be no operands."""
    first = TRUE if operator in ("and", "*") else FALSE
    rest = tuple(Operation(operator, operand) for operand in operands)
    return Chain(first, rest) if rest else first


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and everything in it."""
    stack = [expression]
    while stack:
        yield (part := stack.pop())
        if isinstance(part, Element):
            stack.append(part.subscript)
        elif isinstance(part, Unary):
            stack.append(part.operand)
        elif isinstance(part, Chain):
            stack += [part.first, *(operation.operand for operation in part.rest)]


def variables_in(expressions: Iterable[Expression]) -> set[Variable]:
    return {part.variable for own in expressions for part in parts(own) if isinstance(part, Element)}

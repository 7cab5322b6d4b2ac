"""The one form of expression. `evaluate` gives its meaning."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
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


# Only a general system has the expressions from here on.


@dataclass(frozen=True)
class Argument:
    """A value that a function or procedure is given."""

    number: int


@dataclass(eq=False)
class Function:
    """An expression that many others share. It must not apply itself."""

    arity: int
    result: Expression


@dataclass(eq=False)
class Apply:
    """An error in the function that has no place of its own is at `at`."""

    function: Function
    arguments: Sequence[Expression] = ()
    at: Token = NOWHERE


@dataclass(eq=False)
class First:
    """The least number below `limit` of which the function is true, or else `limit`. It goes before the arguments."""

    function: Function
    arguments: Sequence[Expression]
    limit: Expression


@dataclass(eq=False)
class Select:
    """Only the case that is selected is computed."""

    selector: Expression
    cases: Mapping[int, Expression]
    otherwise: Expression


@dataclass(eq=False)
class Bounded:
    """An index into one dimension of an array, which is a model error unless it is below `length`."""

    index: Expression
    length: int
    at: Token


@dataclass(eq=False)
class Failure:
    """Computing it is a model error."""

    message: str
    at: Token = NOWHERE


GeneralExpression = Argument | Apply | First | Select | Bounded | Failure
Expression = Constant | Element | Received | Unary | Chain | GeneralExpression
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


def conditional(condition: Expression, then: Expression, otherwise: Expression) -> Expression:
    if isinstance(condition, Constant):
        return then if condition.value else otherwise
    return Select(condition, {0: otherwise}, then)


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and everything in it, but for the results of functions."""
    stack = [expression]
    while stack:
        yield (part := stack.pop())
        if isinstance(part, Element):
            stack.append(part.subscript)
        elif isinstance(part, Unary):
            stack.append(part.operand)
        elif isinstance(part, Chain):
            stack += [part.first, *(operation.operand for operation in part.rest)]
        elif isinstance(part, Apply):
            stack += part.arguments
        elif isinstance(part, First):
            stack += [*part.arguments, part.limit]
        elif isinstance(part, Select):
            stack += [part.selector, *part.cases.values(), part.otherwise]
        elif isinstance(part, Bounded):
            stack.append(part.index)


def deep_parts(expressions: Iterable[Expression]) -> Iterator[Expression]:
    """Their parts, and once those of each function that they apply."""
    waiting = list(expressions)
    seen: set[Function] = set()
    while waiting:
        for part in parts(waiting.pop()):
            yield part
            if isinstance(part, Apply | First) and part.function not in seen:
                seen.add(part.function)
                waiting.append(part.function.result)


def variables_in(expressions: Iterable[Expression]) -> set[Variable]:
    return {part.variable for part in deep_parts(expressions) if isinstance(part, Element)}

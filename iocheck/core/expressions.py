"""The one form of expression. `evaluate` gives its meaning."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from iocheck.core.routines import Routine
from iocheck.core.shapes import Named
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
    """A value that a function or procedure is given, or a register of a routine."""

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


@dataclass(eq=False)
class Invoke:
    """What a routine returns. Outside routines its arguments are constants, and it must leave the state as it is."""

    routine: Routine
    arguments: Sequence[Expression] = ()


# Only a routine has the expressions from here on. It reaches the state through them alone.


@dataclass(eq=False)
class Load:
    """What the cell at an address holds."""

    address: Expression


@dataclass(eq=False)
class Defined:
    """As `Load`, but 0 is a model error. `text` is how the model writes the cell."""

    address: Expression
    at: Token
    text: str


@dataclass(eq=False)
class Within:
    """The value, which is a model error unless it is from `low` to `high`. `complaint` says so of another."""

    value: Expression
    low: int
    high: int
    at: Token
    complaint: Callable[[int], str]


@dataclass(eq=False)
class Stored:
    """The address, once the value has been put there."""

    address: Expression
    value: Expression


@dataclass(eq=False)
class Bind:
    """The result, once a register has been given the value."""

    register: int
    value: Expression
    result: Expression


@dataclass(eq=False)
class Fold:
    """The term for each value of a register below `count`, joined by `and`, `or` or `+`.

    The first two stop when they are settled. `unordered` has the scalarsets that it runs through, each with its start.
    """

    operator: str
    register: int
    count: Expression
    term: Expression
    unordered: Sequence[tuple[Named, int]] = ()


GeneralExpression = Argument | Apply | First | Select | Bounded | Failure
RoutineExpression = Invoke | Load | Defined | Within | Stored | Bind | Fold
Expression = Constant | Element | Received | Unary | Chain | GeneralExpression | RoutineExpression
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
    """The expression and everything in it, but for the results of functions and the bodies of routines."""
    stack = [expression]
    while stack:
        yield (part := stack.pop())
        if isinstance(part, Element):
            stack.append(part.subscript)
        elif isinstance(part, Unary):
            stack.append(part.operand)
        elif isinstance(part, Chain):
            stack += [part.first, *(operation.operand for operation in part.rest)]
        elif isinstance(part, Constant):
            continue
        elif isinstance(part, Apply | Invoke):
            stack += part.arguments
        elif isinstance(part, First):
            stack += [*part.arguments, part.limit]
        elif isinstance(part, Select):
            stack += [part.selector, *part.cases.values(), part.otherwise]
        elif isinstance(part, Bounded):
            stack.append(part.index)
        elif isinstance(part, Load | Defined):
            stack.append(part.address)
        elif isinstance(part, Within):
            stack.append(part.value)
        elif isinstance(part, Stored):
            stack += [part.address, part.value]
        elif isinstance(part, Bind):
            stack += [part.value, part.result]
        elif isinstance(part, Fold):
            stack += [part.count, part.term]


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

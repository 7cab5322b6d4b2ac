"""The value of an expression, in 32-bit two's complement."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import assert_never

from iocheck.core.expressions import (
    LOGICAL,
    Apply,
    Argument,
    Bounded,
    Chain,
    Constant,
    Element,
    Expression,
    Failure,
    First,
    GeneralExpression,
    Operation,
    Received,
    Select,
    Unary,
)
from iocheck.text.source import NOWHERE, Token

_BINARY: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class ModelError(Exception):
    """The model did something that has no meaning, such as dividing by zero."""

    def __init__(self, at: Token, message: str) -> None:
        super().__init__(message)
        self.at = at


def evaluate(expression: Expression, state: Sequence[int], given: Sequence[int] = ()) -> int:
    """`given` are the fields of a message, or the arguments of a function."""
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Element):
        variable = expression.variable
        index = index_of(expression, state, given)
        return variable.initial[index] if variable.is_constant else state[variable.slot + index]
    if isinstance(expression, Received):
        return given[expression.field]
    if isinstance(expression, Unary):
        value = evaluate(expression.operand, state, given)
        if expression.operator == "not":
            return int(value == 0)
        return _wrap(-value if expression.operator == "-" else ~value)
    if not isinstance(expression, Chain):
        return _evaluate_general(expression, state, given)
    value = evaluate(expression.first, state, given)
    for operation in expression.rest:
        if operation.operator not in LOGICAL:
            value = _apply(operation, value, evaluate(operation.operand, state, given))
        elif (value != 0) == (operation.operator == "or"):
            value = int(operation.operator != "and")
        else:
            value = int(evaluate(operation.operand, state, given) != 0)
    return value


def _evaluate_general(expression: GeneralExpression, state: Sequence[int], given: Sequence[int]) -> int:
    if isinstance(expression, Argument):
        return given[expression.number]
    if isinstance(expression, Apply):
        arguments = [evaluate(argument, state, given) for argument in expression.arguments]
        with placed_at(expression.at):
            return evaluate(expression.function.result, state, arguments)
    if isinstance(expression, First):
        limit = evaluate(expression.limit, state, given)
        arguments = [evaluate(argument, state, given) for argument in expression.arguments]
        test = expression.function.result
        return next((number for number in range(limit) if evaluate(test, state, [number, *arguments])), limit)
    if isinstance(expression, Select):
        case = expression.cases.get(evaluate(expression.selector, state, given), expression.otherwise)
        return evaluate(case, state, given)
    if isinstance(expression, Bounded):
        index = evaluate(expression.index, state, given)
        return _bounded(index, expression.at.text, expression.length, expression.at)
    if isinstance(expression, Failure):
        raise ModelError(expression.at, expression.message)
    assert_never(expression)


@contextmanager
def placed_at(at: Token) -> Iterator[None]:
    """A model error that has no place gets this one."""
    try:
        yield
    except ModelError as error:
        if error.at is NOWHERE:
            error.at = at
        raise


def index_of(element: Element, state: Sequence[int], given: Sequence[int] = ()) -> int:
    index = evaluate(element.subscript, state, given)
    return _bounded(index, element.variable.name, element.variable.length, element.at)


def _bounded(index: int, name: str, length: int, at: Token) -> int:
    if not 0 <= index < length:
        raise ModelError(at, f"index {index} is out of range for {name}[{length}]")
    return index


def _wrap(value: int) -> int:
    return (value + 2**31) % 2**32 - 2**31


def is_defined(symbol: str, right: int) -> bool:
    return right != 0 if symbol in ("/", "%") else symbol not in ("<<", ">>") or 0 <= right < 32


def arithmetic(symbol: str, left: int, right: int) -> int:
    """Any binary operator but the logical ones, where it is defined."""
    if symbol in ("/", "%"):
        quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
        return _wrap(quotient if symbol == "/" else left - quotient * right)
    return _wrap(_BINARY[symbol](left, right))


def _apply(operation: Operation, left: int, right: int) -> int:
    symbol = operation.operator
    if is_defined(symbol, right):
        return arithmetic(symbol, left, right)
    if symbol in ("/", "%"):
        raise ModelError(operation.at, "division by zero" if symbol == "/" else "remainder by zero")
    raise ModelError(operation.at, f"shift by {right}, which is outside 0..31")

"""The value of an expression, in 32-bit two's complement."""

import operator
from collections.abc import Callable, Sequence

from iocheck.core.expressions import LOGICAL, Constant, Element, Expression, Operation, Received, Unary
from iocheck.text.source import Token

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


def evaluate(expression: Expression, state: Sequence[int], message: Sequence[int] = ()) -> int:
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Element):
        variable = expression.variable
        index = index_of(expression, state, message)
        return variable.initial[index] if variable.is_constant else state[variable.slot + index]
    if isinstance(expression, Received):
        return message[expression.field]
    if isinstance(expression, Unary):
        value = evaluate(expression.operand, state, message)
        if expression.operator == "not":
            return int(value == 0)
        return _wrap(-value if expression.operator == "-" else ~value)
    value = evaluate(expression.first, state, message)
    for operation in expression.rest:
        if operation.operator not in LOGICAL:
            value = _apply(operation, value, evaluate(operation.operand, state, message))
        elif (value != 0) == (operation.operator == "or"):
            value = int(operation.operator != "and")
        else:
            value = int(evaluate(operation.operand, state, message) != 0)
    return value


def index_of(element: Element, state: Sequence[int], message: Sequence[int] = ()) -> int:
    index = evaluate(element.subscript, state, message)
    variable = element.variable
    if not 0 <= index < variable.length:
        raise ModelError(element.at, f"index {index} is out of range for {variable.name}[{variable.length}]")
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

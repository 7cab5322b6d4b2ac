"""What the operators compute, in 32-bit two's complement."""

import operator
from collections.abc import Callable

from iocheck.core.expressions import LOGICAL, Operation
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


def unary(symbol: str, value: int) -> int:
    if symbol == "not":
        return int(value == 0)
    return _wrap(-value if symbol == "-" else ~value)


def settled(symbol: str, left: int) -> int | None:
    """The result of a logical operator, if its left operand settles that."""
    if symbol in LOGICAL and (left != 0) == (symbol == "or"):
        return int(symbol != "and")
    return None


def applied(operation: Operation, left: int, right: int) -> int:
    """Where the left operand has not settled it."""
    symbol = operation.operator
    if symbol in LOGICAL:
        return int(right != 0)
    if is_defined(symbol, right):
        return arithmetic(symbol, left, right)
    if symbol in ("/", "%"):
        raise ModelError(operation.at, "division by zero" if symbol == "/" else "remainder by zero")
    raise ModelError(operation.at, f"shift by {right}, which is outside 0..31")

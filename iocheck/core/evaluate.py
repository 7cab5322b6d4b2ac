"""The value of an expression."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import assert_never

from iocheck.core.expressions import (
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
    Invoke,
    Received,
    Select,
    Unary,
)
from iocheck.core.operators import ModelError, applied, settled, unary
from iocheck.core.runner import value_in_state
from iocheck.errors import InternalError
from iocheck.text.source import NOWHERE, Token


def evaluate(expression: Expression, state: Sequence[int], given: Sequence[int] = ()) -> int:
    """`given` are the fields of a message, or the arguments of a function."""
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Element):
        variable = expression.variable
        index = index_of(expression, state, given)
        return variable.initial[index] if variable.is_constant else state[variable.slot + index]
    if isinstance(expression, Chain):
        value = evaluate(expression.first, state, given)
        for operation in expression.rest:
            result = settled(operation.operator, value)
            value = (
                applied(operation, value, evaluate(operation.operand, state, given))
                if result is None
                else result
            )
        return value
    if isinstance(expression, Received):
        return given[expression.field]
    if isinstance(expression, Unary):
        return unary(expression.operator, evaluate(expression.operand, state, given))
    if isinstance(expression, Invoke):
        return value_in_state(expression, state)
    if isinstance(expression, GeneralExpression):
        return _evaluate_general(expression, state, given)
    raise InternalError(f"only a routine may have an expression {type(expression).__name__}")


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

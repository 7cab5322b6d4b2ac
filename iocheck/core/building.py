"""Making the expressions of routines, with constants computed at once."""

from __future__ import annotations

from collections.abc import Callable

from iocheck.core.expressions import LOGICAL, Argument, Bind, Chain, Constant, Expression, Operation, Unary
from iocheck.core.operators import arithmetic, is_defined, settled, unary
from iocheck.core.routines import Routine
from iocheck.text.source import NOWHERE, Token

Operand = Expression | int


def as_expression(operand: Operand) -> Expression:
    return Constant(operand) if isinstance(operand, int) else operand


def combined(left: Operand, operator: str, right: Operand, at: Token = NOWHERE) -> Expression:
    """The operands of a logical operator must be 0 or 1."""
    left = as_expression(left)
    right = as_expression(right)
    if isinstance(left, Constant):
        if operator in LOGICAL:
            result = settled(operator, left.value)
            return right if result is None else Constant(result)
        if isinstance(right, Constant) and is_defined(operator, right.value):
            return Constant(arithmetic(operator, left.value, right.value))
    operation = Operation(operator, right, at)
    return (
        Chain(left.first, (*left.rest, operation)) if isinstance(left, Chain) else Chain(left, (operation,))
    )


def negated(operator: str, operand: Expression) -> Expression:
    return (
        Constant(unary(operator, operand.value))
        if isinstance(operand, Constant)
        else Unary(operator, operand)
    )


def plus(left: Operand, right: Operand) -> Expression:
    """A sum has at most one constant, which comes last."""
    one, first = _split(as_expression(left))
    other, second = _split(as_expression(right))
    constant = arithmetic("+", first, second)
    rest = other if one is None else one
    if one is not None and other is not None:
        rest = combined(one, "+", other)
    if rest is None:
        return Constant(constant)
    return combined(rest, "+", constant) if constant else rest


def _split(expression: Expression) -> tuple[Expression | None, int]:
    """What is not constant of a sum, and the rest."""
    if isinstance(expression, Constant):
        return None, expression.value
    if isinstance(expression, Chain):
        operator, last, _ = expression.rest[-1]
        if operator == "+" and isinstance(last, Constant):
            before = expression.rest[:-1]
            return Chain(expression.first, before) if before else expression.first, last.value
    return expression, 0


def times(expression: Expression, factor: int) -> Expression:
    return expression if factor == 1 else combined(expression, "*", factor)


def sharing(routine: Routine, value: Expression, use: Callable[[Expression], Expression]) -> Expression:
    """What `use` makes of a value that is computed only once."""
    if isinstance(value, Constant | Argument):
        return use(value)
    register = routine.new_register()
    return Bind(register, value, use(Argument(register)))

"""Expressions whose value may not be the one that their author meant."""

import itertools
from collections.abc import Sequence
from contextlib import suppress

from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import (
    COMPARISONS,
    TRUTH_VALUED,
    Chain,
    Constant,
    Element,
    Expression,
    Operation,
    Unary,
)
from iocheck.core.operators import ModelError
from iocheck.languages.dve.expressions import PRECEDENCE

# For these, a x (b y c) is (a x b) y c.
_ASSOCIATIVE = {("+", "-"), *((operator, operator) for operator in ("+", "*", "&", "|", "^", "and", "or"))}


def regrouped_operation(first: Expression, rest: Sequence[Operation]) -> tuple[Operation, Operation] | None:
    """Two operations of one precedence whose value could change if they were grouped to the right, as in DiVinE 3."""
    known = _constant(first, ())
    for _, group in itertools.groupby(rest, lambda operation: PRECEDENCE[operation.operator]):
        operations = list(group)
        pairs = (
            p for p in itertools.pairwise(operations) if (p[0].operator, p[1].operator) not in _ASSOCIATIVE
        )
        left = known
        known = _constant(known, operations)
        if (pair := next(pairs, None)) and (known is None or known != _from_the_right(left, operations)):
            return pair
    return None


def _constant(first: Expression | None, rest: Sequence[Operation]) -> Constant | None:
    if isinstance(first, Constant) and all(isinstance(operation.operand, Constant) for operation in rest):
        with suppress(ModelError):
            return Constant(evaluate(Chain(first, tuple(rest)), ()))
    return None


def _from_the_right(first: Constant | None, rest: Sequence[Operation]) -> Constant | None:
    value = _constant(rest[-1].operand, ())
    for left, operation in reversed(list(zip([first, *(own.operand for own in rest)], rest, strict=False))):
        value = value and _constant(left, [operation._replace(operand=value)])
    return value


def misleading_comparison(negated: Expression, rest: Sequence[Operation]) -> Operation | None:
    """The comparison in `not negated ...rest`, unless `not (negated ...)` has the same value."""
    compared = [number for number, operation in enumerate(rest) if operation.operator in COMPARISONS]
    if compared == [0]:
        operator, right, at = rest[0]
        near = [right.value + step for step in (-1, 0, 1)] if isinstance(right, Constant) else []
        if all(
            evaluate(Chain(Unary("not", Constant(a)), test), ()) != evaluate(Chain(Constant(a), test), ())
            for a in _telling_values(negated, near)
            for test in [(Operation(operator, Constant(b), at),) for b in _telling_values(right, [])]
        ):
            return None
    return rest[compared[0]] if compared else None


def _telling_values(expression: Expression, more: list[int]) -> list[int]:
    """Values that it may have, one at least from each class that a comparison with 0, 1 or `more` tells apart."""
    if isinstance(expression, Constant):
        return [expression.value]
    values = [-2, -1, 0, 1, 2, 3, *more]
    if isinstance(expression, Element):
        return [value for value in values if expression.variable.type.wrap(value) == value]
    is_negation = isinstance(expression, Unary) and expression.operator == "not"
    is_test = isinstance(expression, Chain) and expression.rest[-1].operator in TRUTH_VALUED
    return [0, 1] if is_negation or is_test else values

"""`not x == 2` means `(not x) == 2`. Whether that differs from what was probably meant."""

from collections.abc import Sequence

from iocheck.dve.evaluate import COMPARISONS, TRUTH_VALUED, evaluate
from iocheck.dve.system import Chain, Constant, Element, Expression, Operation, Unary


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
    operator = expression.operator if isinstance(expression, Unary) else expression.rest[-1].operator
    return [0, 1] if operator in ("not", *TRUTH_VALUED) else values

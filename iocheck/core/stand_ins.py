"""Expressions of a general system as flat ones, for an analysis that only needs to know which parts are the same."""

from __future__ import annotations

from iocheck.core.expressions import (
    Apply,
    Argument,
    Bounded,
    Chain,
    Constant,
    Element,
    Expression,
    First,
    Operation,
    Received,
    Select,
    Unary,
    scalar,
)
from iocheck.core.variables import INT32, Variable


class StandIns:
    """Each part that a flat system cannot have becomes a made-up variable, the same wherever it is written alike."""

    def __init__(self) -> None:
        self._variables: dict[object, Variable] = {}

    def flat(self, expression: Expression) -> Expression:
        if isinstance(expression, Constant | Received):
            return expression
        if isinstance(expression, Element):
            return Element(expression.variable, self.flat(expression.subscript))
        if isinstance(expression, Unary):
            return Unary(expression.operator, self.flat(expression.operand))
        if isinstance(expression, Chain):
            rest = tuple(Operation(own.operator, self.flat(own.operand)) for own in expression.rest)
            return Chain(self.flat(expression.first), rest)
        return scalar(self._variables.setdefault(self._identity(expression), Variable("", INT32, (0,))))

    def _identity(self, expression: Expression) -> object:
        flat = self.flat
        if isinstance(expression, Apply):
            return expression.function, *map(flat, expression.arguments)
        if isinstance(expression, First):
            return (
                First,
                flat(expression.function.result),
                *map(flat, [*expression.arguments, expression.limit]),
            )
        if isinstance(expression, Select):
            cases = ((key, flat(case)) for key, case in expression.cases.items())
            return Select, flat(expression.selector), flat(expression.otherwise), *cases
        if isinstance(expression, Bounded):
            return Bounded, flat(expression.index), expression.length
        return (Argument, expression.number) if isinstance(expression, Argument) else expression

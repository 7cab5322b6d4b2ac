"""Expressions rewritten so that they are equal wherever they are written alike. Their failures are kept.

In normal form there are no positions and no `Unary`. A chain is one binary operation, or a *junction*: truth values
joined by `and` alone or by `or` alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence

from iocheck.core.analysis import cannot_fail
from iocheck.core.expressions import (
    COMPARISONS,
    FALSE,
    JUNCTIONS,
    Chain,
    Constant,
    Element,
    Expression,
    Operation,
    Received,
    Unary,
    binary,
    parts,
)
from iocheck.core.operators import arithmetic, is_defined
from iocheck.core.values import MIRRORED, OPPOSITE
from iocheck.core.variables import Variable
from iocheck.core.work import TooLarge

# Normal forms are walked by recursion.
_DEEPEST = 160


def operator_of(expression: Expression) -> str | None:
    return expression.rest[0].operator if isinstance(expression, Chain) else None


def operands_of(expression: Expression) -> list[Expression]:
    if not isinstance(expression, Chain):
        return []
    return [expression.first, *(operation.operand for operation in expression.rest)]


def slot_of(expression: Expression) -> int | None:
    """The slot that the expression reads, if it does just that."""
    if not (isinstance(expression, Element) and isinstance(expression.subscript, Constant)):
        return None
    index = expression.subscript.value
    return expression.variable.slot + index if 0 <= index < expression.variable.length else None


def normalised(expression: Expression, depth: int = 0) -> Expression:
    """Raises `TooLarge`."""
    if isinstance(expression, Constant | Received):
        return expression
    if isinstance(expression, Element):
        return _element(expression.variable, normalised(expression.subscript, depth + 1))
    if isinstance(expression, Unary):
        operand = normalised(expression.operand, depth + 1)
        if expression.operator == "not":
            return negated(operand)
        return folded(Constant(0 if expression.operator == "-" else -1), "-", operand)
    assert isinstance(expression, Chain), "only flat systems are analysed"
    operators = [None, *(operation.operator for operation in expression.rest)]
    depth += sum(own not in JUNCTIONS or own != last for last, own in itertools.pairwise(operators))
    if depth > _DEEPEST:
        raise TooLarge
    operands = [normalised(expression.first, depth)]
    for last, (operator, operand, _) in zip(operators, expression.rest, strict=False):
        if last in JUNCTIONS and operator != last:
            operands = [junction(last, operands)]
        right = normalised(operand, depth)
        if operator in JUNCTIONS:
            operands.append(right)
        elif operator == "imply":
            operands = [junction("or", [negated(operands[0]), right])]
        else:
            operands = [folded(operands[0], operator, right)]
    return junction(expression.rest[-1].operator, operands) if len(operands) > 1 else operands[0]


def _element(variable: Variable, index: Expression) -> Expression:
    if variable.is_constant and isinstance(index, Constant) and 0 <= index.value < variable.length:
        return Constant(variable.initial[index.value])
    return Element(variable, index)


def folded(left: Expression, operator: str, right: Expression) -> Expression:
    if isinstance(left, Constant):
        if isinstance(right, Constant) and is_defined(operator, right.value):
            return Constant(arithmetic(operator, left.value, right.value))
        if operator in COMPARISONS:
            return binary(right, MIRRORED[operator], left)
    if operator == "+" and FALSE in (left, right):
        return right if left == FALSE else left
    return binary(left, operator, right)


def truth(expression: Expression) -> Expression:
    operator = operator_of(expression)
    return expression if operator in JUNCTIONS or operator in COMPARISONS else folded(expression, "!=", FALSE)


def negated(expression: Expression) -> Expression:
    operator = operator_of(expression)
    operands = operands_of(expression)
    if operator in JUNCTIONS:
        return _chain("or" if operator == "and" else "and", list(map(negated, operands)))
    if operator in COMPARISONS:
        return _chain(OPPOSITE[operator], operands)
    return folded(expression, "==", FALSE)


def _chain(operator: str, operands: Sequence[Expression]) -> Chain:
    return Chain(operands[0], tuple(Operation(operator, operand) for operand in operands[1:]))


def junction(operator: str, operands: Iterable[Expression]) -> Expression:
    kept: list[Expression] = []
    settling = Constant(int(operator == "or"))
    for operand in itertools.chain.from_iterable(_split(operator, truth(own)) for own in operands):
        if operand == settling:
            return settling if all(map(cannot_fail, kept)) else _chain(operator, [*kept, settling])
        if not isinstance(operand, Constant):
            kept.append(operand)
    if not kept:
        return Constant(1 - settling.value)
    return _chain(operator, kept) if len(kept) > 1 else kept[0]


def _split(operator: str, expression: Expression) -> Sequence[Expression]:
    return operands_of(expression) if operator_of(expression) == operator else [expression]


def conjuncts(expression: Expression) -> Sequence[Expression]:
    return _split("and", truth(expression))


def mentions(expression: Expression, slots: Collection[int]) -> bool:
    """Whether it names one of the slots, or has a computed index into an array with one."""
    for part in parts(expression):
        if isinstance(part, Element) and not part.variable.is_constant:
            slot = slot_of(part)
            if any(own in part.variable.slots for own in slots) if slot is None else slot in slots:
                return True
    return False


def substituted(expression: Expression, known: Callable[[int], int | None]) -> Expression:
    """With the values filled in that are known of slots."""
    if isinstance(expression, Element):
        place = _element(expression.variable, substituted(expression.subscript, known))
        slot = slot_of(place)
        value = None if slot is None else known(slot)
        return place if value is None else Constant(value)
    operator = operator_of(expression)
    if operator is None:
        return expression
    operands = [substituted(operand, known) for operand in operands_of(expression)]
    return (
        junction(operator, operands) if operator in JUNCTIONS else folded(operands[0], operator, operands[1])
    )

"""Expressions in a normal form that is equal wherever they are written alike. It keeps their failures.

A term is a number, or a tuple: `("slot", n)`; `("item", variable, index)`; `("and", ...)` or `("or", ...)` of
truth values; or a binary operator and its operands. There is no negation.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

from iocheck.dve.analysis import is_safe_operation
from iocheck.dve.evaluate import COMPARISONS, LOGICAL, arithmetic, is_defined
from iocheck.dve.system import Chain, Constant, Element, Expression, Operation, Unary, Variable
from iocheck.ltl.normal_form import TooLarge
from iocheck.reduction.values import MIRRORED, OPPOSITE
from iocheck.text.source import NOWHERE

Term = int | tuple[Any, ...]
JUNCTIONS = ("and", "or")
# Terms are walked by recursion.
_DEEPEST = 160


def term_of(expression: Expression, depth: int = 0) -> Term:
    """Raises `TooLarge`."""
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Element):
        return item(expression.variable, term_of(expression.subscript, depth + 1))
    if isinstance(expression, Unary):
        operand = term_of(expression.operand, depth + 1)
        if expression.operator == "not":
            return negated(operand)
        return binary("-", 0 if expression.operator == "-" else -1, operand)
    operators = [None, *(operation.operator for operation in expression.rest)]
    depth += sum(own not in JUNCTIONS or own != last for last, own in itertools.pairwise(operators))
    if depth > _DEEPEST:
        raise TooLarge
    operands = [term_of(expression.first, depth)]
    for last, (operator, operand, _) in zip(operators, expression.rest, strict=False):
        if last in JUNCTIONS and operator != last:
            operands = [junction(last, operands)]
        right = term_of(operand, depth)
        if operator in JUNCTIONS:
            operands.append(right)
        elif operator in LOGICAL:
            operands = [junction("or", [negated(operands[0]), right])]
        else:
            operands = [binary(operator, operands[0], right)]
    return junction(expression.rest[-1].operator, operands) if len(operands) > 1 else operands[0]


def item(variable: Variable, index: Term) -> Term:
    if isinstance(index, int) and 0 <= index < len(variable.initial):
        return variable.initial[index] if variable.const else ("slot", variable.slot + index)
    return "item", variable, index


def binary(operator: str, left: Term, right: Term) -> Term:
    if isinstance(left, int):
        if isinstance(right, int) and is_defined(operator, right):
            return arithmetic(operator, left, right)
        if operator in COMPARISONS:
            return MIRRORED[operator], right, left
    if operator == "+" and 0 in (left, right):
        return right if left == 0 else left
    return operator, left, right


def truth(term: Term) -> Term:
    is_truth = isinstance(term, tuple) and (term[0] in JUNCTIONS or term[0] in COMPARISONS)
    return term if is_truth else binary("!=", term, 0)


def negated(term: Term) -> Term:
    if isinstance(term, tuple) and term[0] in JUNCTIONS:
        return ("or" if term[0] == "and" else "and", *map(negated, term[1:]))
    if isinstance(term, tuple) and term[0] in COMPARISONS:
        return (OPPOSITE[term[0]], *term[1:])
    return binary("==", term, 0)


def junction(kind: str, operands: Iterable[Term]) -> Term:
    kept: list[Term] = []
    settling = int(kind == "or")
    for operand in itertools.chain.from_iterable(_split(kind, truth(own)) for own in operands):
        if operand == settling:
            return settling if all(map(_cannot_fail, kept)) else (kind, *kept, settling)
        if not isinstance(operand, int):
            kept.append(operand)
    return (kind, *kept) if len(kept) > 1 else kept[0] if kept else 1 - settling


def _split(kind: str, term: Term) -> Sequence[Term]:
    return term[1:] if isinstance(term, tuple) and term[0] == kind else [term]


def conjuncts(term: Term) -> Sequence[Term]:
    return _split("and", truth(term))


def parts(term: Term) -> Iterator[tuple[Any, ...]]:
    """The term and all in it, but for numbers."""
    stack = [term]
    while stack:
        if isinstance(part := stack.pop(), tuple):
            yield part
            stack += part[1:]


def mentions(term: Term, slots: Collection[int]) -> bool:
    """Whether it names one of the slots, or has a computed index into an array with one."""
    return any(
        part[1] in slots
        if part[0] == "slot"
        else not part[1].const and any(s in part[1].slots for s in slots)
        for part in parts(term)
        if part[0] in ("slot", "item")
    )


def _cannot_fail(term: Term) -> bool:
    return all(part[0] != "item" and is_safe_operation(part[0], part[-1]) for part in parts(term))


def substituted(term: Term, known: Callable[[int], int | None]) -> Term:
    """With the values filled in that are known of slots."""
    if isinstance(term, int):
        return term
    kind = term[0]
    if kind == "slot":
        return term if (value := known(term[1])) is None else value
    if kind == "item":
        place = item(term[1], substituted(term[2], known))
        return substituted(place, known) if isinstance(place, tuple) and place[0] == "slot" else place
    operands = [substituted(operand, known) for operand in term[1:]]
    return junction(kind, operands) if kind in JUNCTIONS else binary(kind, *operands)


def expression_of(term: Term, variables: Sequence[Variable]) -> Expression:
    """`variables` has that of each slot."""
    if isinstance(term, int):
        return Constant(term)
    if term[0] == "slot":
        return Element(variables[term[1]], Constant(term[1] - variables[term[1]].slot), NOWHERE)
    if term[0] == "item":
        return Element(term[1], expression_of(term[2], variables), NOWHERE)
    first, *others = [expression_of(operand, variables) for operand in term[1:]]
    rest = tuple(Operation(term[0], operand, NOWHERE) for operand in others)
    return Chain(first.first, first.rest + rest) if isinstance(first, Chain) else Chain(first, rest)

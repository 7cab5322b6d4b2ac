"""What statements and expressions are made of."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from iocheck.languages.promela import syntax
from iocheck.languages.promela.syntax import Action, Declaration, Expression, Reference


def operands_of(expression: Expression) -> Sequence[Expression | None]:
    if isinstance(expression, Reference):
        return [selector.subscript for selector in expression.selectors]
    if isinstance(expression, syntax.Unary):
        return [expression.operand]
    if isinstance(expression, syntax.Chain):
        return [expression.first, *(operation.operand for operation in expression.rest)]
    if isinstance(expression, syntax.Conditional):
        return [expression.condition, expression.then, expression.otherwise]
    if isinstance(expression, syntax.Call):
        return [expression.argument]
    if isinstance(expression, syntax.Poll):
        return [expression.channel, *expression.pattern]
    if isinstance(expression, syntax.Run):
        return expression.arguments
    if isinstance(expression, syntax.Remote):
        return [expression.pid, expression.subscript]
    return []


def parts(expressions: Iterable[Expression | None]) -> Iterator[Expression]:
    """The expressions and everything in them."""
    waiting = list(expressions)
    while waiting:
        if (part := waiting.pop()) is not None:
            yield part
            waiting += operands_of(part)


def targets_of(action: Action) -> list[Reference]:
    if isinstance(action, syntax.Assignment):
        return [action.target] if isinstance(action.target, Reference) else []
    if isinstance(action, syntax.Receive):
        return [item for item in action.pattern if isinstance(item, Reference)]
    return []


def inputs_of(action: Action) -> list[Expression | None]:
    """The expressions that it computes."""
    inputs: list[Expression | None] = [own for target in targets_of(action) for own in operands_of(target)]
    if isinstance(action, syntax.Condition):
        inputs.append(action.expression)
    elif isinstance(action, syntax.Assertion):
        inputs.append(action.condition)
    elif isinstance(action, syntax.Assignment):
        inputs.append(action.value)
    elif isinstance(action, syntax.Send):
        inputs += [action.channel, *action.values]
    elif isinstance(action, syntax.Receive):
        inputs += [action.channel, *(item for item in action.pattern if not isinstance(item, Reference))]
    elif isinstance(action, syntax.Print):
        inputs += action.values
    elif isinstance(action, syntax.SetPriority):
        inputs += [action.pid, action.priority]
    return inputs


def variables_in(expressions: Iterable[Expression | None]) -> set[Declaration]:
    return {part.selectors[0].declaration for part in parts(expressions) if isinstance(part, Reference)}


def run_of(action: Action | None) -> syntax.Run | None:
    """A `run` is a statement, or the value of an assignment."""
    if isinstance(action, syntax.Condition) and isinstance(action.expression, syntax.Run):
        return action.expression
    if isinstance(action, syntax.Assignment) and isinstance(action.value, syntax.Run):
        return action.value
    return None


def leaves_of(declaration: Declaration) -> Iterator[tuple[Declaration, ...]]:
    """The way from a variable to each of its fields that is no record."""
    if isinstance(declaration.type, syntax.Scalar):
        yield (declaration,)
    else:
        for field in declaration.type.fields.values():
            yield from ((declaration, *rest) for rest in leaves_of(field))


def elements_of(reference: Reference) -> Iterator[Reference]:
    """A record field by field, and its arrays element by element. Anything else is itself."""
    record = reference.declaration.type
    if isinstance(record, syntax.Scalar):
        yield reference
        return
    at = reference.selectors[-1].at
    for field in record.fields.values():
        for index in range(field.length or 1):
            selector = syntax.Selector(at, field, syntax.Number(at, index) if field.length else None)
            yield from elements_of(Reference((*reference.selectors, selector)))


def spread(items: Iterable[Expression]) -> list[Expression]:
    """The values of a message or a `run`, with each record spread out."""
    return [own for item in items for own in (elements_of(item) if isinstance(item, Reference) else [item])]

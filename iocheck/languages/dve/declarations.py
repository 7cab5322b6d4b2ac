"""Variables enter a scope, within the limits on a state's size."""

from collections.abc import Container

from iocheck.core.variables import BYTE, INT16, INT32, Variable
from iocheck.languages.dve import syntax
from iocheck.languages.dve.scope import Scope
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

# A template's parameter is never stored, so it has the range of an expression.
TYPES = {"byte": BYTE, "int": INT16, syntax.PARAMETER: INT32}


def fresh(name: Token, taken: Container[str], what: str) -> str:
    if name.text in taken:
        raise SourceError(name, f"{what} '{name.text}' is declared twice")
    return name.text


class Declarations:
    def __init__(self, scope: Scope, overflow_is_error: bool) -> None:
        self._scope = scope
        self._overflow_is_error = overflow_is_error
        self._values = 0

    def size(self, node: syntax.Expression, least: int) -> int:
        size = self._scope.constant(node, "a size")
        if size < least:
            raise SourceError(node.at, f"this size is {size}, but must be at least {least}")
        if size > limits.ARRAY_ELEMENTS - 1 + least:
            raise SourceError(node.at, f"this size is past the limit of {limits.ARRAY_ELEMENTS:,} elements")
        return size

    def count_values(self, at: Token, count: int) -> None:
        self._values += count
        if self._values > limits.STATE_VALUES:
            raise SourceError(at, f"a state has more than the limit of {limits.STATE_VALUES:,} values")

    def variable(self, node: syntax.VariableDeclaration) -> None:
        scope = self._scope
        kind = TYPES[node.type]._replace(wraps=not self._overflow_is_error)
        name = fresh(node.name, scope.locals[scope.inside] if scope.inside else scope.globals, "variable")
        size = 1 if node.size is None else self.size(node.size, 1)
        self.count_values(node.name, size)
        values = [scope.constant(value, "an initial value") for value in node.initial]
        if len(values) > size:
            note = f"'{name}' has {len(values)} initial values for {size}; the surplus is dropped"
            scope.warnings.append((node.initial[size].at, note))
        for value, written in zip(values[:size], node.initial, strict=False):
            if kind.wrap(value) != value:
                note = f"{value} does not fit in {kind.name} '{name}'"
                if self._overflow_is_error:
                    raise SourceError(written.at, note)
                scope.warnings.append((written.at, f"{note}, and wraps to {kind.wrap(value)}"))
        initial = tuple(map(kind.wrap, values[:size])) + (0,) * (size - len(values))
        scope.declare(Variable(name, kind, initial, node.size is not None, node.const, scope.inside))

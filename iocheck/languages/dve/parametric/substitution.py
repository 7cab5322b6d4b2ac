"""Macro calls and instances in an expression become plain DVE."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from iocheck.languages.dve import syntax
from iocheck.languages.dve.scope import Scope, look_up
from iocheck.text import limits
from iocheck.text.cursor import TooLongToRead
from iocheck.text.source import Source, SourceError, Token

# The values of a macro's parameters, or of the variables of loops.
Bindings = Mapping[str, int]


def instance_name(template: Token, keys: Sequence[int]) -> Token:
    return template._replace(text=f"{template.text}({','.join(map(str, keys))})")


def check_arguments(call: Token, given: int, wanted: int) -> None:
    if given != wanted:
        raise SourceError(call, f"'{call.text}' takes {wanted} argument(s), not {given}")


class Substitution:
    """`scope` computes the arguments. While `instance` is set, positions name that instance."""

    def __init__(
        self, macros: Mapping[str, syntax.Macro], scope: Scope, tokens: int = 0, room: int = limits.TOKENS
    ) -> None:
        self._macros = macros
        self._scope = scope
        self.room = room
        self._sizes: dict[str, int] = {}
        self._open = self._depth = 0
        # The parser shares repeated groups, and the entry keeps the node's id its own.
        self._shared: dict[int, tuple[syntax.Expression, syntax.Expression]] = {}
        self.tokens = tokens
        self.instance: Source | None = None

    def spend(self, at: Token, tokens: int, is_last: bool = True) -> None:
        self.tokens += tokens
        if self.tokens > limits.TOKENS:
            raise SourceError(at, f"this expands to more than the limit of {limits.TOKENS:,} tokens")
        if self.tokens > self.room:
            raise TooLongToRead(self.tokens if is_last else limits.TOKENS)

    def placed(self, token: Token) -> Token:
        return Token(token.kind, token.text, self.instance, token.offset) if self.instance else token

    def constant(self, node: syntax.Expression, bindings: Bindings, what: str) -> int:
        return self._scope.constant(self.expression(node, bindings), what)

    def process(self, name: Token, keys: Sequence[syntax.Expression] | None, bindings: Bindings) -> Token:
        if keys is None:
            return self.placed(name)
        return instance_name(self.placed(name), [self.constant(key, bindings, "an argument") for key in keys])

    def expression(self, node: syntax.Expression, bindings: Bindings) -> syntax.Expression:
        at = self.placed(node.at)
        if isinstance(node, syntax.Number):
            return syntax.Number(at, node.value)
        if isinstance(node, syntax.StateTest):
            return syntax.StateTest(self.process(node.at, node.keys, bindings), self.placed(node.state))
        if isinstance(node, syntax.Name) and not node.owner and at.text in bindings:
            if node.subscript:
                raise SourceError(at, f"'{at.text}' is not an array")
            return syntax.Number(at, bindings[at.text])
        is_shareable = isinstance(node, syntax.Infix) and not (self._open or self.instance or bindings)
        if is_shareable and id(node) in self._shared:
            return self._shared[id(node)][1]
        self._depth += 1
        if self._depth > limits.NESTING and (self._open or isinstance(node, syntax.Call)):
            raise _too_deep(at)
        result: syntax.Expression
        if isinstance(node, syntax.Call):
            result = self._called(at, node.arguments, bindings)
        elif isinstance(node, syntax.Name):
            owner = node.owner and self.process(node.owner, node.keys, bindings)
            result = syntax.Name(at, node.subscript and self.expression(node.subscript, bindings), owner)
        elif isinstance(node, syntax.Prefix):
            result = syntax.Prefix(at, self.expression(node.operand, bindings))
        else:
            first = self.expression(node.first, bindings)
            rest = []
            for operator, operand in node.rest:
                rest.append((self.placed(operator), self.expression(operand, bindings)))
            result = syntax.Infix(at, first, rest)
        self._depth -= 1
        if is_shareable:
            self._shared[id(node)] = node, result
        return result

    def _called(
        self, at: Token, arguments: Sequence[syntax.Expression], bindings: Bindings
    ) -> syntax.Expression:
        macro = look_up(self._macros, at, "expression macro")
        check_arguments(at, len(arguments), len(macro.parameters))
        values = [self.constant(argument, bindings, "an argument") for argument in arguments]
        if not self._open:
            self.spend(at, self._size(at, []), is_last=False)
        self._open += 1
        body = self.expression(macro.body, dict(zip(macro.parameters, values, strict=True)))
        self._open -= 1
        return body

    def _size(self, call: Token, callers: list[str]) -> int:
        """The tokens that a call stands for. Every call in a body is expanded, so no condition can end a recursion."""
        name = call.text
        macros = self._macros
        if name in callers:
            chain = " -> ".join([*callers[callers.index(name) :], name])
            raise SourceError(
                call, f"the macro '{name}' is recursive ({chain}), so its expansion does not end"
            )
        if len(callers) > limits.NESTING:
            raise _too_deep(call)
        if name not in self._sizes:
            inner = (self._size(own, [*callers, name]) for own in macros[name].calls if own.text in macros)
            self._sizes[name] = macros[name].tokens + sum(inner)
        return self._sizes[name]


def _too_deep(at: Token) -> SourceError:
    return SourceError(at, f"this expands past the limit of {limits.NESTING} levels of nesting")

"""The parser of DVE expressions."""

import re
from collections import defaultdict, deque
from typing import NamedTuple

from iocheck.languages.dve import syntax
from iocheck.languages.dve.lexer import tokenize
from iocheck.languages.interface import Warnings
from iocheck.text.cursor import Cursor
from iocheck.text.source import SourceError, Token

_LEVELS = ("imply", "or ||", "and &&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %")
PRECEDENCE = {operator: precedence for precedence, level in enumerate(_LEVELS) for operator in level.split()}
# DiVinE 2 gives the operators of each family a single precedence.
_FAMILY = {"or": 1, "||": 1, "and": 1, "&&": 1, "|": 2, "^": 2, "&": 2}
_LONG_GROUP = 32
_FAILING_OPERATORS = ("/", "%", "<<", ">>")
_COMPUTED_INDEX = re.compile(r"\[(?![0-9]+\])")


def _may_fail(text: str) -> bool:
    return any(operator in text for operator in _FAILING_OPERATORS) or bool(_COMPUTED_INDEX.search(text))


class _Group(NamedTuple):
    text: str
    height: int
    expression: syntax.Expression


class ExpressionParser:
    def __init__(self, cursor: Cursor, warnings: Warnings) -> None:
        self.cursor = cursor
        self.warnings = warnings
        self.is_for_divine_3 = False
        self._shares_groups = True
        # The names that were given arguments.
        self.calls: list[Token] = []
        self._groups: dict[str, deque[_Group]] = defaultdict(lambda: deque(maxlen=32))

    def forget_groups(self, share: bool = True) -> None:
        """Text that is expanded many times must not `share` them, or its tokens would not measure that work."""
        self._groups.clear()
        self._shares_groups = share

    def name(self) -> Token:
        return self.cursor.expect("name")

    def expression(self, lowest: int = 0, after: Token | None = None) -> syntax.Expression:
        """Precedence climbing. `after` is the operator whose right operand this is."""
        cursor = self.cursor
        at = self.cursor.next
        cursor.descend(1)
        first = self._operand()
        rest = []
        while (precedence := PRECEDENCE.get(cursor.next.kind, -1)) >= lowest:
            operator = cursor.take()
            if after and _FAMILY.get(after.kind, 0) == _FAMILY.get(operator.kind):
                note = f"'{operator.text}' binds tighter than '{after.text}' here, but not in DiVinE 2"
                self.warnings.append((operator, f"{note}; add parentheses"))
                after = None
            rest.append((operator, self.expression(precedence + 1, operator)))
        cursor.descend(-1)
        return syntax.Infix(at, first, rest) if rest else first

    def reference(self) -> syntax.Expression:
        name = self.name()
        keys = self.arguments()
        if keys is not None:
            self.calls.append(name)
        if self.cursor.accept("."):
            return syntax.StateTest(name, self.name(), keys)
        if self.cursor.accept("->"):
            return syntax.Name(self.name(), self.subscript(), name, keys)
        return syntax.Name(name, self.subscript(), None) if keys is None else syntax.Call(name, keys)

    def arguments(self) -> list[syntax.Expression] | None:
        if not self.cursor.accept("("):
            return None
        self.is_for_divine_3 = True
        self.cursor.descend(1)
        arguments = [] if self.cursor.accept(")") else self.cursor.separated(self.expression, ")")
        self.cursor.descend(-1)
        return arguments

    def subscript(self) -> syntax.Expression | None:
        if not self.cursor.accept("["):
            return None
        expression = self.expression()
        self.cursor.expect("]")
        return expression

    def _operand(self) -> syntax.Expression:
        cursor = self.cursor
        if cursor.next.kind == "name":
            return self.reference()
        if cursor.next.kind == "(":
            return self.group()
        if token := cursor.accept("number"):
            if not token.text.isdigit():
                raise SourceError(token, f"'{token.text[:40]}' is not a decimal number")
            if len(token.text) > 100 or int(token.text) >= 2**31:
                raise SourceError(token, "this number does not fit in 32 bits")
            return syntax.Number(token, int(token.text))
        if token := cursor.accept("true", "false"):
            return syntax.Number(token, int(token.kind == "true"))
        if token := cursor.accept("-", "~", "not", "!"):
            if token.kind == "-" and cursor.next.text == str(2**31):
                return syntax.Number(cursor.take(), -(2**31))
            cursor.descend(1)
            operand = self._operand()
            cursor.descend(-1)
            return syntax.Prefix(token, operand)
        raise cursor.unexpected("an expression")

    def group(self) -> syntax.Expression:
        """A parenthesised expression.

        Macros repeat long ones thousands of times, so a repeat shares the first one's tree.
        One that may fail at run time is not shared, as its error needs its own position.
        """
        cursor = self.cursor
        source = self.cursor.next.source
        start = self.cursor.next.offset
        opening = source.text[start : start + _LONG_GROUP]
        for known in self._groups.get(opening, ()):
            if source.text.startswith(known.text, start):
                cursor.descend(known.height)
                cursor.descend(-known.height)
                cursor.continue_with(tokenize(source, start + len(known.text)))
                return known.expression
        deepest = cursor.deepest
        cursor.deepest = cursor.depth
        calls = len(self.calls)
        cursor.take()
        expression = self.expression()
        end = cursor.expect(")").offset + 1
        is_plain = self._shares_groups and calls == len(self.calls)
        if is_plain and end - start >= _LONG_GROUP and not _may_fail(text := source.text[start:end]):
            self._groups[opening].append(_Group(text, cursor.deepest - cursor.depth, expression))
        cursor.deepest = max(deepest, cursor.deepest)
        return expression

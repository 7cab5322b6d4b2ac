"""Formulas as Spin writes them: Promela's expressions with temporal operators."""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.languages.promela import syntax
from iocheck.languages.promela.cursor import PRECEDENCES, Words
from iocheck.languages.promela.expressions import ExpressionParser
from iocheck.languages.promela.syntax import Expression
from iocheck.languages.promela.uses import parts
from iocheck.languages.promela.words import Word, written
from iocheck.ltl.formula import Formula
from iocheck.text.source import SourceError, Token

_UNARY = {"always": "G", "eventually": "F", "next": "X"}
# From the loosest. All group to the left.
_LEVELS = (
    {"->": "->", "implies": "->", "<->": "<->", "equivalent": "<->"},
    {"||": "||", "\\/": "||"},
    {"&&": "&&", "/\\": "&&"},
    {
        "U": "U",
        "until": "U",
        "stronguntil": "U",
        "W": "W",
        "weakuntil": "W",
        "V": "R",
        "R": "R",
        "release": "R",
        "M": "M",
    },
)
_CONNECTIVES = ("->", "<->", "||", "&&")
_TEMPORAL = tuple("XFGUWRM")


class FormulaParser(ExpressionParser):
    """A word such as `G` or `always` is an operator, unless the model declares it."""

    def __init__(self, cursor: Words, names: syntax.Names) -> None:
        super().__init__(cursor, names)
        self._words: dict[int, Sequence[Word]] = {}
        # They keep their ids from being used again.
        self._made: list[Expression] = []

    def whole(self) -> Expression:
        expression = self._level(0)
        if self.cursor.next.kind != "end":
            raise self.cursor.unexpected("an operator or the end")
        return expression

    def text_of(self, expression: Expression) -> str:
        return written(self._words[id(expression)]).text

    def key_of(self, expression: Expression) -> str:
        return " ".join(word.text for word in self._words[id(expression)])

    def _noted(self, expression: Expression, start: int) -> Expression:
        self._made.append(expression)
        self._words.setdefault(id(expression), self.cursor.since(start))
        return expression

    def _level(self, level: int) -> Expression:
        cursor = self.cursor
        start = cursor.position
        if level == len(_LEVELS):
            return self._noted(self.expression(PRECEDENCES["|"]), start)
        depth = cursor.depth
        cursor.descend(1)
        result = self._level(level + 1)
        operations: list[syntax.Operation] = []
        while operator := _LEVELS[level].get(cursor.next.text):
            if operations and operator not in ("&&", "||"):
                self.warnings.append((cursor.next, "as in Spin, this groups to the left; add parentheses"))
            operations.append(syntax.Operation(cursor.take(), operator, self._level(level + 1)))
            if operator not in ("&&", "||"):
                cursor.descend(1)
                result = self._noted(syntax.Chain(result, (operations[-1],)), start)
        cursor.depth = depth
        if operations and operations[0].operator in ("&&", "||"):
            result = self._noted(syntax.Chain(result, tuple(operations)), start)
        return result

    def _precedence(self) -> int:
        return -1 if self._is_at("<", ">") else super()._precedence()

    def _is_at(self, first: str, second: str) -> bool:
        return (self.cursor.next.kind, self.cursor.ahead().kind) == (first, second)

    def _temporal(self) -> str:
        """Take the next word if it is one unary operator or more."""
        cursor = self.cursor
        text = cursor.next.text
        if self._is_at("[", "]") or self._is_at("<", ">"):
            cursor.take()
            return "G" if cursor.take().kind == "]" else "F"
        if text in self.scope or text in self.names.constants or text in self.names.proctypes:
            return ""
        operators = _UNARY.get(text, text if text and not text.strip("XFG") else "")
        if operators:
            cursor.take()
        return operators

    def operand(self) -> Expression:
        cursor = self.cursor
        start = cursor.position
        at = cursor.next
        operators = self._temporal()
        if not operators:
            return self._noted(super().operand(), start)
        cursor.descend(2 * len(operators))
        result = self._level(len(_LEVELS))
        cursor.descend(-2 * len(operators))
        for operator in reversed(operators):
            result = self._noted(syntax.Unary(at, operator, result), start)
        return result

    def group(self) -> Expression:
        at = self.cursor.next
        with self.inside("(", ")"):
            inner = self._level(0)
            is_implication = isinstance(inner, syntax.Chain) and inner.rest[0].operator == "->"
            if isinstance(inner, syntax.Chain) and is_implication and self.cursor.accept(":"):
                inner = syntax.Conditional(at, inner.first, inner.rest[0].operand, self._level(0))
        return inner


def refuse_temporal(expression: Expression, why: str) -> None:
    for part in parts([expression]):
        operations = (
            part.rest if isinstance(part, syntax.Chain) else [part] if isinstance(part, syntax.Unary) else []
        )
        for operation in operations:
            if operation.operator in _TEMPORAL:
                raise SourceError(operation.at, why)


class Splitter:
    """It parts a formula's logic from its atoms, which it lists."""

    def __init__(self, parser: FormulaParser) -> None:
        self._parser = parser
        self.atoms: list[Expression] = []
        self.tokens: list[Token] = []
        self._numbers: dict[str, int] = {}

    def formula(self, expression: Expression) -> Formula:
        if isinstance(expression, syntax.Number):
            return Formula("true" if expression.value else "false")
        if isinstance(expression, syntax.Unary) and expression.operator in ("!", *_TEMPORAL):
            return Formula(expression.operator, (self.formula(expression.operand),))
        if isinstance(expression, syntax.Chain):
            operators = {own.operator for own in expression.rest}
            if len(operators) == 1 and (operator := min(operators)) in (*_CONNECTIVES, *_TEMPORAL):
                operands = [expression.first, *(own.operand for own in expression.rest)]
                return Formula(operator, tuple(map(self.formula, operands)))
        refuse_temporal(expression, "a temporal formula has no number as its value; add parentheses")
        text = self._parser.text_of(expression)
        # Two parts of one macro may be shown alike, so only the expanded words tell whether atoms are the same.
        key = self._parser.key_of(expression)
        if key not in self._numbers:
            self._numbers[key] = len(self.atoms)
            self.atoms.append(expression)
            kind = "reference" if text.isidentifier() else "comparison"
            self.tokens.append(Token(kind, text, expression.at.source, expression.at.offset))
        return Formula("atom", atom=self._numbers[key])

"""Formulas: Murphi's expressions with temporal operators."""

from __future__ import annotations

from iocheck.languages.interface import Warnings
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.expressions import COMPARISON, LEVELS, ExpressionParser
from iocheck.languages.murphi.lexer import Words
from iocheck.languages.murphi.scope import Callee, Scope
from iocheck.languages.murphi.syntax import Expression

TEMPORAL = tuple("XFGUWRM")
_UNARY = {"always": "G", "eventually": "F", "next": "X"}
_BINARY = {"until": "U", "weakuntil": "W", "release": "R", "V": "R", **{own: own for own in "UWRM"}}
_OPERANDS = ("name", "number", "true", "false", "(", "!", "forall", "exists", "isundefined")


class FormulaParser(ExpressionParser):
    """`<->` binds as `->` does, and `U` and the like between `&` and the comparisons. None of them groups."""

    def __init__(self, cursor: Words, warnings: Warnings, scope: Scope) -> None:
        super().__init__(cursor, warnings)
        self._scope = scope

    def whole(self) -> Expression:
        expression = self.expression()
        self.cursor.skip_semicolons()
        if self.cursor.next.kind != "end":
            raise self.cursor.unexpected("an operator or the end")
        return expression

    def operator(self) -> tuple[str, int]:
        token = self.cursor.next
        if token.kind == "<->":
            return token.kind, LEVELS.index("->")
        if token.kind == "name" and token.text in _BINARY:
            return _BINARY[token.text], LEVELS.index("U")
        return super().operator()

    def operand(self) -> Expression:
        cursor = self.cursor
        start = cursor.taken
        operators = self._temporal()
        if not operators:
            return super().operand()
        with self.nested(2 * len(operators)):
            result = self.binary(COMPARISON)
        for operator in reversed(operators):
            result = syntax.Unary(cursor.since(start), operator, result)
        return result

    def _is_bracket(self, distance: int) -> bool:
        return (self.cursor.ahead(distance).kind, self.cursor.ahead(distance + 1).kind) in (
            ("[", "]"),
            ("<", ">"),
        )

    def _temporal(self) -> str:
        """Take the next word if it is one unary operator or more. A name of the model is one only before an operand."""
        cursor = self.cursor
        if self._is_bracket(0):
            cursor.take()
            return "G" if cursor.take().kind == "]" else "F"
        text = cursor.next.text
        operators = _UNARY.get(text, "" if text.strip("XFG") else text)
        meaning = self._scope.find(text)
        if meaning is not None or text in cursor.declared:
            following = cursor.ahead()
            is_operand = following.kind in _OPERANDS or self._is_bracket(1)
            is_binary = following.text in _BINARY and self._scope.find(following.text) is None
            if not is_operand or is_binary or (isinstance(meaning, Callee) and following.kind == "("):
                return ""
        if operators:
            cursor.take()
        return operators


def is_temporal(expression: Expression) -> bool:
    """Whether a temporal operator stands in it, under logical operators and quantifiers."""
    if isinstance(expression, syntax.Unary):
        return expression.operator in TEMPORAL or is_temporal(expression.operand)
    if isinstance(expression, syntax.Chain):
        operands = [expression.first, *(own.operand for own in expression.rest)]
        return expression.rest[0].operator in TEMPORAL or any(map(is_temporal, operands))
    return isinstance(expression, syntax.Quantified) and is_temporal(expression.body)

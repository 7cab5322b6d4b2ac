"""Parsing expressions and types."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from iocheck.core.variables import INT32
from iocheck.languages.interface import Warnings
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.lexer import Words
from iocheck.languages.murphi.syntax import Expression
from iocheck.text.source import SourceError, Token

# From the loosest. `!` lies just before the comparisons. Only a formula has `U`.
LEVELS = ("->", "||", "&&", "|", "^", "&", "U", "= != < <= > >=", "<< >>", "+ -", "* / %")
PRECEDENCES = {operator: level for level, operators in enumerate(LEVELS) for operator in operators.split()}
COMPARISON = PRECEDENCES["="]
_UNGROUPED = (PRECEDENCES["->"], PRECEDENCES["U"], COMPARISON)
BEGINNINGS = ("name", "number", "true", "false", "(", "!", "-", "+", "~", "forall", "exists", "isundefined")
# What one level of brackets counts towards the limit on nesting, since later passes take several calls for it.
_DEPTH = 4


class ExpressionParser:
    def __init__(self, cursor: Words, warnings: Warnings) -> None:
        self.cursor = cursor
        self.warnings = warnings

    @contextmanager
    def nested(self, depth: int = _DEPTH) -> Iterator[None]:
        self.cursor.descend(depth)
        yield
        self.cursor.descend(-depth)

    def expression(self) -> Expression:
        cursor = self.cursor
        start = cursor.taken
        with self.nested():
            condition = self.binary(0)
            if not cursor.accept("?"):
                return condition
            then = self.expression()
            cursor.expect(":")
            otherwise = self.expression()
        return syntax.Conditional(cursor.since(start), condition, then, otherwise)

    def operator(self) -> tuple[str, int]:
        """The next token as a binary operator, and its level, which is -1 if it is none."""
        return self.cursor.next.kind, PRECEDENCES.get(self.cursor.next.kind, -1)

    def binary(self, lowest: int) -> Expression:
        cursor = self.cursor
        start = cursor.taken
        depth = cursor.depth
        result = self.operand()
        while (level := self.operator()[1]) >= lowest:
            cursor.descend(2)
            operations: list[syntax.Operation] = []
            while self.operator()[1] == level:
                operator = self.operator()[0]
                at = cursor.take()
                if operations and level in _UNGROUPED:
                    raise SourceError(
                        at, f"'{operations[0].at.text}' and '{at.text}' do not group; add parentheses"
                    )
                operations.append(syntax.Operation(at, operator, self.binary(level + 1)))
            result = syntax.Chain(cursor.since(start), result, operations)
        cursor.depth = depth
        return result

    def operand(self) -> Expression:
        cursor = self.cursor
        start = cursor.taken
        if sign := cursor.accept("!", "-", "+", "~"):
            with self.nested(2):
                operand = self.binary(COMPARISON) if sign.kind == "!" else self.operand()
            return syntax.Unary(cursor.since(start), sign.kind, operand)
        if cursor.accept("("):
            inner = self.expression()
            cursor.expect(")")
            return inner
        if number := cursor.accept("number"):
            return syntax.Number(cursor.since(start), self._value_of(number))
        if truth := cursor.accept("true", "false"):
            return syntax.Truth(cursor.since(start), truth.kind == "true")
        if cursor.next.kind in ("forall", "exists"):
            return self._quantified()
        if cursor.word in ("undefined", "isundefined", "ismember", "multisetcount"):
            return self._built_in()
        if cursor.next.kind != "name":
            raise cursor.unexpected("an expression")
        return self.call() if cursor.ahead().kind == "(" else self.designator()

    def _value_of(self, number: Token) -> int:
        text = number.text
        is_hexadecimal = text[:2].lower() == "0x"
        value = int(text, 16 if is_hexadecimal else 10) if len(text) < 40 else INT32.high + 1
        if value > INT32.high:
            raise SourceError(number, f"this number is greater than the limit of {INT32.high:,}")
        if text[0] == "0" and value > 7 and not is_hexadecimal:
            self.warnings.append(
                (number, f"this is {value}, as in CMurphi; to Rumur a leading 0 means octal")
            )
        return value

    def call(self) -> syntax.Call:
        cursor = self.cursor
        start = cursor.taken
        cursor.expect("name")
        cursor.expect("(")
        arguments = [] if cursor.accept(")") else cursor.separated(self.expression, ")")
        return syntax.Call(cursor.since(start), arguments)

    def designator(self) -> syntax.Designator:
        cursor = self.cursor
        start = cursor.taken
        name = cursor.expect("name")
        selectors: list[Token | Expression] = []
        while cursor.next.kind == "." or (cursor.next.kind == "[" and cursor.ahead().kind != "]"):
            if cursor.take().kind == ".":
                selectors.append(cursor.expect("name"))
            else:
                selectors.append(self.expression())
                cursor.expect("]")
        return syntax.Designator(cursor.since(start), name, selectors)

    def _built_in(self) -> Expression:
        cursor = self.cursor
        start = cursor.taken
        word = cursor.word
        if word == "multisetcount":
            return self.matching()
        cursor.take()
        if word == "undefined":
            return syntax.Undefined(cursor.since(start))
        cursor.expect("(")
        operand = self.expression()
        if word == "isundefined":
            cursor.expect(")")
            return syntax.IsUndefined(cursor.since(start), operand)
        cursor.expect(",")
        member = self.type()
        cursor.expect(")")
        return syntax.IsMember(cursor.since(start), operand, member)

    def matching(self) -> syntax.Matching:
        cursor = self.cursor
        start = cursor.taken
        cursor.take()
        cursor.expect("(")
        entry = cursor.new_name()
        cursor.expect(":")
        multiset = self.expression()
        cursor.expect(",", ";")
        condition = self.expression()
        cursor.expect(")")
        return syntax.Matching(cursor.since(start), entry, multiset, condition)

    def _quantified(self) -> Expression:
        cursor = self.cursor
        start = cursor.taken
        keyword = cursor.take()
        quantifiers = self.quantifiers()
        with self.nested(2 * len(quantifiers)):
            body = self.expression()
        cursor.skip_semicolons()
        cursor.close(keyword.kind, keyword)
        for quantifier in reversed(quantifiers):
            body = syntax.Quantified(cursor.since(start), keyword.kind == "forall", quantifier, body)
        return body

    def quantifiers(self) -> list[syntax.Quantifier]:
        """One or more, and then `do`."""
        cursor = self.cursor
        quantifiers: list[syntax.Quantifier] = []
        while not quantifiers or (cursor.next.kind == "name" and cursor.ahead().kind in (":", ":=", ",")):
            names = self.names()
            domain: syntax.Type | syntax.Steps
            if cursor.expect(":", ":=").kind == ":":
                domain = self.type()
            else:
                first = self.expression()
                cursor.expect("to")
                domain = syntax.Steps(
                    first, self.expression(), self.expression() if cursor.accept("by") else None
                )
            quantifiers += (syntax.Quantifier(name, domain) for name in names)
            cursor.skip_semicolons()
        cursor.expect("do")
        return quantifiers

    def names(self) -> list[Token]:
        names = [self.cursor.new_name()]
        while self.cursor.accept(","):
            names.append(self.cursor.new_name())
        return names

    def type(self) -> syntax.Type:
        cursor = self.cursor
        at = cursor.next
        if cursor.word == "real":
            raise SourceError(at, "real numbers are not supported")
        if cursor.word in ("enum", "scalarset", "union", "array", "multiset", "record"):
            with self.nested():
                return self._constructed(cursor.word, cursor.take())
        is_bound = cursor.ahead().kind in ("..", "(", "?", *PRECEDENCES)
        if at.kind == "boolean" or (at.kind == "name" and not is_bound):
            return syntax.TypeName(cursor.take())
        if at.kind not in BEGINNINGS:
            raise cursor.unexpected("a type")
        low = self.expression()
        cursor.expect("..")
        return syntax.RangeType(at, low, self.expression())

    def _constructed(self, word: str, at: Token) -> syntax.Type:
        cursor = self.cursor
        if word == "record":
            fields = []
            while cursor.next.kind == "name" and cursor.ahead().kind in (":", ","):
                names = cursor.separated(lambda: cursor.expect("name"), ":")
                fields.append(syntax.Variables(names, self.type()))
                cursor.skip_semicolons()
            cursor.close("record", at)
            return syntax.RecordType(at, fields)
        if word == "enum":
            cursor.expect("{")
            labels = [cursor.new_name()]
            while cursor.expect(",", "}").kind == "," and not cursor.accept("}"):
                labels.append(cursor.new_name())
            return syntax.EnumType(at, labels)
        if word == "union":
            cursor.expect("{")
            return syntax.UnionType(at, cursor.separated(self.type, "}"))
        if word == "scalarset":
            cursor.expect("(")
            size = self.expression()
            cursor.expect(")")
            return syntax.ScalarsetType(at, size)
        cursor.expect("[")
        extent = self.type() if word == "array" else self.expression()
        cursor.expect("]")
        cursor.expect("of")
        if isinstance(extent, Expression):
            return syntax.MultisetType(at, extent, self.type())
        return syntax.ArrayType(at, extent, self.type())

"""Parsing expressions."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from iocheck.core.operators import arithmetic, is_defined
from iocheck.core.variables import INT32
from iocheck.errors import suggestion
from iocheck.languages.promela import syntax
from iocheck.languages.promela.cursor import PRECEDENCES, Words, character_value
from iocheck.languages.promela.syntax import Expression
from iocheck.languages.promela.words import Word
from iocheck.text.source import SourceError, Token

CHANNEL_TESTS = ("len", "empty", "nempty", "full", "nfull")
_FUNCTIONS = (*CHANNEL_TESTS, "eval", "enabled", "pc_value", "get_priority")
_PREDEFINED = ("_", "_pid", "_nr_pr", "_last", "_priority", "timeout", "np_")
_LITERALS = {"true": 1, "false": 0, "skip": 1}
EMBEDDED_C = ("c_code", "c_expr", "c_decl", "c_state", "c_track")
KEYWORDS = {
    *_FUNCTIONS,
    *_PREDEFINED,
    *_LITERALS,
    *EMBEDDED_C,
    *("active", "proctype", "D_proctype", "init", "never", "ltl", "trace", "notrace", "typedef", "inline"),
    *(
        "bit",
        "bool",
        "byte",
        "short",
        "int",
        "unsigned",
        "pid",
        "mtype",
        "chan",
        "of",
        "hidden",
        "show",
        "local",
    ),
    *(
        "if",
        "fi",
        "do",
        "od",
        "else",
        "break",
        "goto",
        "atomic",
        "d_step",
        "unless",
        "for",
        "select",
        "return",
    ),
    *("run", "assert", "printf", "printm", "xr", "xs", "priority", "provided", "set_priority"),
}


class ExpressionParser:
    def __init__(self, cursor: Words, names: syntax.Names) -> None:
        self.cursor = cursor
        self.names = names
        self.warnings: list[tuple[Token, str]] = []
        self.scope = ChainMap(names.variables)
        # In a body, outside parentheses, a line break ends a statement that is complete.
        self.lines_separate = False

    def is_at_line_break(self) -> bool:
        return self.lines_separate and self.cursor.next.breaks_line

    @contextmanager
    def inside(self, opener: str, closer: str) -> Iterator[None]:
        self.cursor.expect(opener)
        self.cursor.descend(2)
        outer = self.lines_separate
        self.lines_separate = False
        yield
        self.lines_separate = outer
        self.cursor.descend(-2)
        self.cursor.expect(closer)

    def name(self) -> Word:
        word = self.cursor.next
        if word.text in KEYWORDS:
            raise SourceError(word, f"expected a name, found '{word.text}', which is a keyword")
        if word.kind != "name":
            raise self.cursor.unexpected("a name")
        return self.cursor.take()

    def constant(self, what: str, least: int, most: int) -> int:
        expression = self.expression()
        value = constant_value(expression)
        if value is None:
            raise SourceError(expression.at, f"{what} must be a constant")
        if not least <= value <= most:
            raise SourceError(expression.at, f"{what} must be from {least} to {most:,}, not {value:,}")
        return value

    def listed(self) -> list[Expression]:
        expressions = [self.expression()]
        while self.cursor.accept(","):
            expressions.append(self.expression())
        return expressions

    def expression(self, lowest: int = 0) -> Expression:
        cursor = self.cursor
        cursor.descend(1)
        first = self.operand()
        rest = []
        while (precedence := self._precedence()) >= lowest:
            operator = cursor.take()
            rest.append(syntax.Operation(operator, operator.kind, self.expression(precedence + 1)))
        cursor.descend(-1)
        return syntax.Chain(first, tuple(rest)) if rest else first

    def _precedence(self) -> int:
        """Of the next word. Only a minus could also begin a statement."""
        kind = self.cursor.next.kind
        return -1 if kind == "-" and self.is_at_line_break() else PRECEDENCES.get(kind, -1)

    def operand(self) -> Expression:
        cursor = self.cursor
        if sign := cursor.accept("!", "!!", "-", "~"):
            cursor.descend(1)
            operand = syntax.Unary(sign, sign.kind[0], self.operand())
            cursor.descend(-1)
            return syntax.Unary(sign, "!", operand) if sign.kind == "!!" else operand
        if cursor.next.kind == "(":
            return self.group()
        if number := cursor.accept("number"):
            return syntax.Number(number, _value_of(number))
        if character := cursor.accept("character"):
            return syntax.Number(character, character_value(character))
        if cursor.next.kind != "name":
            raise cursor.unexpected("an expression")
        return self.named()

    def group(self) -> Expression:
        at = self.cursor.next
        with self.inside("(", ")"):
            expression = self.expression()
            if self.cursor.accept("->"):
                then = self.expression()
                self.cursor.expect(":")
                expression = syntax.Conditional(at, expression, then, self.expression())
        return expression

    def named(self) -> Expression:
        cursor = self.cursor
        word = cursor.next
        if word.text in self.scope:
            reference = self.reference()
            if cursor.next.kind in ("?", "??") and cursor.ahead().kind == "[":
                is_random = cursor.take().kind == "??"
                with self.inside("[", "]"):
                    pattern = self.pattern()
                return syntax.Poll(word, reference, pattern, is_random)
            return reference
        if word.text in _LITERALS or word.text in self.names.constants:
            return syntax.Number(
                cursor.take(), _LITERALS.get(word.text, self.names.constants.get(word.text, 0))
            )
        if word.text in _PREDEFINED:
            return syntax.Predefined(cursor.take(), word.text)
        if word.text in _FUNCTIONS:
            cursor.take()
            with self.inside("(", ")"):
                argument = self.expression()
            return syntax.Call(word, word.text, argument)
        if word.text == "run":
            return self._run()
        if word.text in self.names.proctypes:
            return self._remote()
        refuse_embedded_c(word)
        if word.text in KEYWORDS:
            raise cursor.unexpected("an expression")
        names = self.names
        known = [*self.scope, *names.constants, *names.inlines, *names.records, *names.proctypes, *KEYWORDS]
        raise SourceError(word, f"'{word.text[:40]}' is not declared{suggestion(word.text, known)}")

    def reference(self) -> syntax.Reference:
        name = self.name()
        if name.text not in self.scope:
            raise SourceError(
                name, f"there is no variable '{name.text[:40]}'{suggestion(name.text, self.scope)}"
            )
        selectors = [self._selector(name, self.scope[name.text])]
        while dot := self.cursor.accept("."):
            record = selectors[-1].declaration.type
            if not isinstance(record, syntax.Record):
                raise SourceError(dot, f"'{selectors[-1].at.text}' is not a record")
            name = self.name()
            if name.text not in record.fields:
                hint = suggestion(name.text, record.fields)
                raise SourceError(name, f"the type '{record.name}' has no field '{name.text[:40]}'{hint}")
            selectors.append(self._selector(name, record.fields[name.text]))
        return syntax.Reference(tuple(selectors))

    def _selector(self, name: Token, declaration: syntax.Declaration) -> syntax.Selector:
        subscript = self._subscript()
        if subscript is not None and declaration.length is None:
            raise SourceError(name, f"'{name.text}' is not an array")
        return syntax.Selector(name, declaration, subscript)

    def _subscript(self) -> Expression | None:
        if self.cursor.next.kind != "[" or self.cursor.ahead().kind == "]":
            return None
        with self.inside("[", "]"):
            return self.expression()

    def pattern(self) -> list[Expression]:
        """Of a receive or a poll. In `c?a(b, c)` the parentheses only stand for a comma."""
        cursor = self.cursor
        items: list[Expression] = []
        while True:
            if cursor.next.kind == "(" and self._has_list_ahead():
                with self.inside("(", ")"):
                    items += self.pattern()
            else:
                items.append(self.expression(PRECEDENCES["<<"]))
            if cursor.next.kind == "(" and not self.is_at_line_break():
                with self.inside("(", ")"):
                    items += self.pattern()
            if not cursor.accept(","):
                return items

    def _has_list_ahead(self) -> bool:
        """Whether the next parentheses have a comma directly in them."""
        depth = 0
        distance = 0
        while (kind := self.cursor.ahead(distance).kind) != "end":
            if kind in ("(", "[", ")", "]"):
                depth += 1 if kind in ("(", "[") else -1
            if depth == 0 or (depth == 1 and kind == ","):
                return depth == 1
            distance += 1
        return False

    def _run(self) -> syntax.Run:
        at = self.cursor.take()
        name = self.name()
        if name.text not in self.names.proctypes:
            hint = suggestion(name.text, self.names.proctypes)
            raise SourceError(name, f"there is no proctype '{name.text[:40]}'{hint}")
        with self.inside("(", ")"):
            arguments = [] if self.cursor.next.kind == ")" else self.listed()
        return syntax.Run(at, name, arguments, self.priority())

    def priority(self) -> int | None:
        if not self.cursor.accept_word("priority"):
            return None
        operand = self.operand()
        value = constant_value(operand)
        if value is None or not 0 < value < 256:
            raise SourceError(operand.at, "a priority must be a constant from 1 to 255")
        return value

    def _remote(self) -> syntax.Remote:
        name = self.cursor.take()
        pid = self._subscript()
        is_label = self.cursor.expect("@", ":").kind == "@"
        member = self.name()
        return syntax.Remote(name, pid, member, is_label, None if is_label else self._subscript())


def refuse_embedded_c(word: Token) -> None:
    if word.text in EMBEDDED_C:
        raise SourceError(word, f"'{word.text}' is embedded C, which iocheck does not run")


def _value_of(number: Token) -> int:
    if not number.text.isdecimal():
        raise SourceError(number, f"'{number.text[:40]}' is no number; Promela has only decimal ones")
    if len(number.text.lstrip("0")) > 10 or int(number.text.lstrip("0") or 0) >= 1 << 32:
        raise SourceError(number, "this number does not fit in 32 bits")
    return INT32.wrap(int(number.text.lstrip("0") or 0))


def constant_value(expression: Expression, known: Mapping[syntax.Declaration, int] = {}) -> int | None:
    """None unless it is made of numbers and known variables alone, and has a value."""
    if isinstance(expression, syntax.Reference):
        return known.get(expression.selectors[0].declaration)
    if isinstance(expression, syntax.Number):
        return expression.value
    if isinstance(expression, syntax.Unary):
        value = constant_value(expression.operand, known)
        if value is None:
            return None
        return {"!": int(value == 0), "-": INT32.wrap(-value), "~": ~value}.get(expression.operator)
    if isinstance(expression, syntax.Conditional):
        value = constant_value(expression.condition, known)
        return (
            None
            if value is None
            else constant_value(expression.then if value else expression.otherwise, known)
        )
    if not isinstance(expression, syntax.Chain):
        return None
    value = constant_value(expression.first, known)
    for _, operator, operand in expression.rest:
        right = constant_value(operand, known)
        if value is None or right is None or operator not in PRECEDENCES or not is_defined(operator, right):
            return None
        if operator in ("&&", "||"):
            value = int(bool(value and right) if operator == "&&" else bool(value or right))
        else:
            value = arithmetic(operator, value, right)
    return value

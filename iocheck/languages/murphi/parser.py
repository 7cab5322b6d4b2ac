"""Parsing statements, declarations and rules."""

from __future__ import annotations

import re
from itertools import pairwise

from iocheck.errors import suggestion
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.expressions import BEGINNINGS, PRECEDENCES, ExpressionParser
from iocheck.languages.murphi.lexer import END, KEYWORDS, SOFT_KEYWORDS
from iocheck.languages.murphi.syntax import Statement
from iocheck.text.source import SourceError, Token

_SECTIONS = ("const", "type", "var")
_PROPERTIES = ("assert", "invariant", "assume", "cover", "liveness")
_ITEMS = (
    *_SECTIONS,
    *_PROPERTIES,
    "procedure",
    "function",
    "rule",
    "startstate",
    "ruleset",
    "alias",
    "choose",
)
_ESCAPES = {"n": "\n", "t": "\t"}


def _text_of(string: Token) -> str:
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), string.text[1:-1])


class Parser(ExpressionParser):
    def model(self) -> list[syntax.Item]:
        items = self._items()
        if self.cursor.next.kind != "end":
            raise self.cursor.unexpected("a declaration, a rule or an invariant", *_ITEMS)
        return items

    def _items(self) -> list[syntax.Item]:
        cursor = self.cursor
        items: list[syntax.Item] = []
        cursor.skip_semicolons()
        while (word := cursor.word) in _ITEMS:
            if word in _SECTIONS:
                items += self._declarations()
            elif word in _PROPERTIES:
                items.append(self._property())
            elif word in ("procedure", "function"):
                items.append(self._routine())
            elif word in ("rule", "startstate"):
                items.append(self._rule())
            else:
                items.append(self._group())
            cursor.skip_semicolons()
        return items

    def _declarations(self) -> list[syntax.Declaration]:
        cursor = self.cursor
        declarations: list[syntax.Declaration] = []
        while section := cursor.accept(*_SECTIONS):
            while cursor.is_declaration():
                names = self.names()
                cursor.expect(":")
                if section.kind == "const":
                    declarations.append(syntax.Constants(names, self.expression()))
                else:
                    declarations.append(
                        (syntax.Types if section.kind == "type" else syntax.Variables)(names, self.type())
                    )
                cursor.skip_semicolons()
            if cursor.ahead().kind == ":" and cursor.next.kind in KEYWORDS:
                raise cursor.unexpected("a name", "name")
            if cursor.word == "name" and cursor.ahead().kind in ("=", ":="):
                raise SourceError(
                    cursor.ahead(), "expected ':' in this declaration, or else 'begin' before it"
                )
        return declarations

    def _body(self, block: str, opening: Token) -> syntax.Body:
        cursor = self.cursor
        declarations = self._declarations()
        if declarations:
            cursor.expect("begin")
        else:
            cursor.accept("begin")
        statements = self._statements()
        cursor.close(block, opening)
        return syntax.Body(declarations, statements)

    def _routine(self) -> syntax.Routine:
        cursor = self.cursor
        keyword = cursor.take()
        name = cursor.new_name()
        cursor.expect("(")
        parameters = []
        while not cursor.accept(")"):
            is_reference = cursor.accept("var") is not None
            names = self.names()
            cursor.expect(":")
            parameters.append(syntax.Variables(names, self.type(), is_reference))
            cursor.skip_semicolons()
        result = self.type() if cursor.accept(":") else None
        cursor.skip_semicolons()
        start = cursor.taken
        body = self._body(keyword.kind, keyword)
        tokens = cursor.since(start)
        inside = tokens.tokens[start : tokens.stop]
        calls_itself = any(own.text == name.text and after.kind == "(" for own, after in pairwise(inside))
        return syntax.Routine(name, parameters, result, body, calls_itself, inside[-1])

    def _name(self) -> str | None:
        string = self.cursor.accept("string")
        return _text_of(string) if string else None

    def _rule(self) -> syntax.Rule:
        cursor = self.cursor
        start = cursor.taken
        keyword = cursor.take()
        is_start = keyword.kind == "startstate"
        following = cursor.ahead().kind
        is_number = cursor.next.kind == "number" and following not in (*PRECEDENCES, "?", "==>")
        has_priority = not is_start and (is_number or (cursor.next.kind == "name" and following == "string"))
        priority = self.operand() if has_priority else None
        name = self._name()
        guard = None
        if not is_start and self._has_guard():
            guard = self.expression()
            cursor.expect("==>")
        body = self._body(keyword.kind, keyword)
        return syntax.Rule(cursor.since(start), is_start, name, priority, guard, body)

    def _has_guard(self) -> bool:
        distance = 0
        while (kind := self.cursor.ahead(distance).kind) not in ("==>", "rule", "begin", "end"):
            distance += 1
        return kind == "==>"

    def _property(self) -> syntax.Property:
        cursor = self.cursor
        start = cursor.taken
        kind = cursor.word
        cursor.take()
        name = self._name()
        condition = self.expression()
        premise = None
        if kind == "liveness" and cursor.word == "cangetto":
            cursor.take()
            premise = condition
            condition = self.expression()
        name = self._name() if name is None else name
        return syntax.Property(cursor.since(start), kind, name, condition, premise)

    def _group(self) -> syntax.Group:
        cursor = self.cursor
        word = cursor.word
        keyword = cursor.take()
        binders: list[syntax.Binder] = []
        if word == "ruleset":
            binders += self.quantifiers()
        else:
            binders += (syntax.Choice(*own) if word == "choose" else own for own in self._aliases())
        with self.nested(len(binders)):
            items = self._items()
        cursor.close(word, keyword)
        return syntax.Group(binders, items)

    def _aliases(self) -> list[syntax.Alias]:
        """One or more, and then `do`."""
        cursor = self.cursor
        aliases: list[syntax.Alias] = []
        while not aliases or cursor.is_declaration():
            name = cursor.new_name()
            cursor.expect(":")
            aliases.append(syntax.Alias(name, self.expression()))
            cursor.skip_semicolons()
        cursor.expect("do")
        return aliases

    def _statements(self) -> list[Statement]:
        cursor = self.cursor
        statements = []
        cursor.skip_semicolons()
        with self.nested(3):
            while not self._ends_statements():
                statements.append(self._statement())
                if not self._ends_statements() and cursor.next.kind != ";":
                    raise cursor.unexpected("';'")
                cursor.skip_semicolons()
        return statements

    def _ends_statements(self) -> bool:
        word = self.cursor.word
        return word in (END, "else", "elsif", "case") or word.startswith("end")

    def _statement(self) -> Statement:
        cursor = self.cursor
        word = cursor.word
        if word == "name":
            return self._assignment_or_call()
        if word in ("assert", "invariant", "assume", "cover"):
            return self._property()
        if word == "multisetremovepred":
            return syntax.RemoveMatching(self.matching())
        if word in ("if", "switch", "for", "while", "alias"):
            keyword = cursor.take()
            statement = self._compound(keyword)
            cursor.close(word, keyword)
            return statement
        if word not in ("clear", "undefine", "error", "put", "return", "multisetadd", "multisetremove"):
            raise cursor.unexpected("a statement")
        return self._simple(word, cursor.take())

    def _assignment_or_call(self) -> Statement:
        cursor = self.cursor
        if cursor.ahead().kind == "(":
            return self.call()
        target = self.designator()
        if cursor.accept(":="):
            return syntax.Assignment(target, self.expression())
        if not target.selectors and target.name.text not in cursor.declared:
            hint = suggestion(target.name.text, {*KEYWORDS, *SOFT_KEYWORDS, "end", *cursor.declared})
            raise SourceError(target.name, f"expected a statement, found '{target.name.text[:40]}'{hint}")
        raise cursor.unexpected("':='")

    def _simple(self, word: str, keyword: Token) -> Statement:
        cursor = self.cursor
        if word in ("clear", "undefine"):
            return syntax.Reset(keyword, self.expression())
        if word == "error":
            is_bracketed = cursor.accept("(")
            if cursor.next.kind != "string":
                raise cursor.unexpected("a text in quotes")
            error = syntax.Error(keyword, _text_of(cursor.take()))
            if is_bracketed:
                cursor.expect(")")
            return error
        if word == "put":
            text = self._name()
            return syntax.Put(self.expression() if text is None else text)
        if word == "return":
            has_value = cursor.next.kind in BEGINNINGS and not self._ends_statements()
            return syntax.Return(keyword, self.expression() if has_value else None)
        cursor.expect("(")
        first = self.expression()
        cursor.expect(",")
        multiset = self.expression()
        cursor.expect(")")
        return (
            syntax.Add(keyword, first, multiset) if word == "multisetadd" else syntax.Remove(first, multiset)
        )

    def _compound(self, keyword: Token) -> Statement:
        cursor = self.cursor
        if keyword.kind == "if":
            branches: list[tuple[syntax.Expression, list[Statement]]] = []
            while not branches or cursor.accept("elsif"):
                condition = self.expression()
                cursor.expect("then")
                branches.append((condition, self._statements()))
            return syntax.If(branches, self._statements() if cursor.accept("else") else [])
        if keyword.kind == "switch":
            selector = self.expression()
            cases = []
            while cursor.accept("case"):
                cases.append((cursor.separated(self.expression, ":"), self._statements()))
            return syntax.Switch(selector, cases, self._statements() if cursor.accept("else") else [])
        if keyword.kind == "while":
            condition = self.expression()
            cursor.expect("do")
            return syntax.While(keyword, condition, self._statements())
        if keyword.kind == "alias":
            return syntax.Aliased(self._aliases(), self._statements())
        outermost, *others = self.quantifiers()
        with self.nested(3 * len(others)):
            body: list[Statement] = self._statements()
        for quantifier in reversed(others):
            body = [syntax.For(keyword, quantifier, body)]
        return syntax.For(keyword, outermost, body)

"""Parsing a whole model."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from iocheck.languages.promela import syntax
from iocheck.languages.promela.cursor import Words
from iocheck.languages.promela.expressions import refuse_embedded_c
from iocheck.languages.promela.statements import StatementParser
from iocheck.languages.promela.words import Word
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

MOST_PROCESSES = 255
_PROCTYPE = ("proctype", "D_proctype")
_PRIORITY_WORDS = ("priority", "_priority", "set_priority", "get_priority")
_UNITS = (
    "active",
    *_PROCTYPE,
    "init",
    "never",
    "ltl",
    "typedef",
    "inline",
    "mtype",
    "byte",
    "bool",
    "chan",
    "int",
)


def parse_model(words: Sequence[Word], room: int = limits.TOKENS) -> syntax.Model:
    model = syntax.Model()
    model.names.proctypes = {
        after.text for word, after in itertools.pairwise(words) if word.text in _PROCTYPE
    }
    model.has_priorities = any(word.text in _PRIORITY_WORDS for word in words)
    cursor = Words(words, room)
    parser = _Parser(cursor, model)
    while cursor.next.kind != "end":
        if not cursor.accept(";"):
            parser.unit()
    model.tokens = cursor.taken
    model.warnings = parser.warnings
    return model


class _Parser(StatementParser):
    def __init__(self, cursor: Words, model: syntax.Model) -> None:
        super().__init__(cursor, model.names)
        self._model = model

    def unit(self) -> None:
        word = self.cursor.next
        refuse_embedded_c(word)
        if word.text in ("trace", "notrace"):
            raise SourceError(
                word, f"iocheck does not check '{word.text}' blocks; a never claim can say the same"
            )
        if word.text in ("active", *_PROCTYPE, "init"):
            self._proctype()
        elif word.text in ("never", "ltl"):
            self._claim()
        elif word.text == "typedef":
            self.typedef()
        elif word.text == "inline":
            self._inline()
        elif self.is_at_mtype_names():
            self.mtype_names()
        elif self.is_at_declaration():
            for declaration, _ in self.declarations():
                self.declare(declaration)
        else:
            raise self.cursor.unexpected("a declaration or a proctype", *_UNITS, *self.names.records)

    def _proctype(self) -> None:
        cursor = self.cursor
        is_init = cursor.next.text == "init"
        proctype = syntax.Proctype(cursor.take(), active=1) if is_init else self._heading()
        name = proctype.name
        if earlier := next((own for own in self._model.proctypes if own.name.text == name.text), None):
            raise SourceError(name, f"'{name.text}' is already declared, on line {earlier.name.line}")
        self._model.proctypes.append(proctype)
        if sum(own.active for own in self._model.proctypes) > MOST_PROCESSES:
            raise SourceError(name, f"there can be at most {MOST_PROCESSES} processes")
        with self.locals_of(proctype.variables):
            if not is_init:
                self._parameters()
            proctype.parameters = len(proctype.variables)
            proctype.priority = self.priority() or 1
            if cursor.accept_word("provided"):
                proctype.provided = self.group()
            cursor.accept(";")
            cursor.expect("{")
            proctype.body = self.body()
            cursor.take()

    def _heading(self) -> syntax.Proctype:
        cursor = self.cursor
        active = 0
        if cursor.accept_word("active"):
            active = 1
            if cursor.next.kind == "[":
                with self.inside("[", "]"):
                    active = self.constant("the number of processes", 0, MOST_PROCESSES)
        is_deterministic = bool(cursor.accept_word("D_proctype"))
        if not is_deterministic:
            cursor.expect_word("proctype")
        return syntax.Proctype(self.name(), active, is_deterministic=is_deterministic)

    def _parameters(self) -> None:
        cursor = self.cursor
        with self.inside("(", ")"):
            while cursor.next.kind != ")":
                for declaration, _ in self.declarations():
                    if declaration.length or declaration.initial or declaration.buffer:
                        raise SourceError(
                            declaration.name, "a parameter can be no array, and has no initial value"
                        )
                    self.declare_local(declaration)
                if cursor.next.kind != ")":
                    cursor.expect(";", ",")

    def _inline(self) -> None:
        cursor = self.cursor
        cursor.take()
        name = self.name()
        if earlier := self.names.inlines.get(name.text):
            raise SourceError(
                name, f"the inline '{name.text}' is already declared, on line {earlier.name.line}"
            )
        cursor.expect("(")
        parameters: list[Token] = [] if cursor.accept(")") else cursor.separated(self._parameter, ")")
        texts = [own.text for own in parameters]
        if len(set(texts)) < len(texts):
            raise SourceError(name, f"two parameters of '{name.text}' have the same name")
        words = cursor.enclosed("{", "}")
        self.names.inlines[name.text] = syntax.Inline(name, texts, [*words, cursor.last])

    def _parameter(self) -> Token:
        """It is replaced as text, so even a keyword will do."""
        return self.cursor.expect("name")

    def _claim(self) -> None:
        cursor = self.cursor
        claims = self._model.claims
        keyword = cursor.take()
        unnamed = sum(own.keyword.text == keyword.text and not own.is_named for own in claims)
        given = cursor.accept("name")
        name = given.text if given else f"{keyword.text}_{unnamed}"
        if any(own.name == name for own in claims):
            raise SourceError(given or keyword, f"there is already a claim '{name}'")
        claims.append(syntax.Claim(keyword, name, bool(given), cursor.enclosed("{", "}"), cursor.last))

"""Parsing types and declarations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from iocheck.errors import suggestion
from iocheck.languages.promela import syntax
from iocheck.languages.promela.expressions import ExpressionParser
from iocheck.languages.promela.syntax import Declaration, Record, Scalar
from iocheck.languages.promela.words import Written
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

BYTE = Scalar("byte", 8)
INT = Scalar("int", 32, is_signed=True)
_SCALARS = {
    "bit": Scalar("bit", 1),
    "bool": Scalar("bool", 1),
    "byte": BYTE,
    "pid": Scalar("pid", 8),
    "chan": Scalar("chan", 8),
    "short": Scalar("short", 16, is_signed=True),
    "int": INT,
    "unsigned": Scalar("unsigned", 31),
    "mtype": Scalar("mtype", 8, names=""),
}
_VISIBILITIES = ("hidden", "show", "local")
_MOST_NAMES = 255


class Declared(NamedTuple):
    declaration: Declaration
    written: Written


def value_count(kind: Scalar | Record) -> int:
    if isinstance(kind, Scalar):
        return 1
    return sum((own.length or 1) * value_count(own.type) for own in kind.fields.values())


def _scalars_of(kind: Scalar | Record) -> Iterator[Scalar]:
    if isinstance(kind, Scalar):
        yield kind
    else:
        for own in kind.fields.values():
            for _ in range(own.length or 1):
                yield from _scalars_of(own.type)


class DeclarationParser(ExpressionParser):
    def is_at_declaration(self) -> bool:
        text = self.cursor.next.text
        return (
            text in _SCALARS
            or text in _VISIBILITIES
            or (text in self.names.records and text not in self.scope)
        )

    def declarations(self) -> Iterator[Declared]:
        """Those of one type. Each is given before the next is read, whose value may use it."""
        cursor = self.cursor
        is_hidden = cursor.next.text == "hidden"
        if cursor.next.text in _VISIBILITIES:
            cursor.take()
        start = cursor.position
        kind = self._type()
        type_text = cursor.written_since(start).text
        while True:
            start = cursor.position
            declaration = self._declarator(kind)
            declaration.is_hidden = is_hidden
            written = cursor.written_since(start)
            yield Declared(declaration, written._replace(text=f"{type_text} {written.text}"))
            if not cursor.accept(","):
                return

    def _type(self) -> Scalar | Record:
        cursor = self.cursor
        word = cursor.next
        if word.text in self.names.records:
            return self.names.records[cursor.take().text]
        if word.text not in _SCALARS:
            raise cursor.unexpected("a type", *_SCALARS, *self.names.records)
        cursor.take()
        if word.text != "mtype" or not cursor.accept(":"):
            return _SCALARS[word.text]
        subtype = self.name()
        if subtype.text not in self.names.mtypes:
            hint = suggestion(subtype.text, self.names.mtypes)
            raise SourceError(subtype, f"there is no 'mtype:{subtype.text[:40]}'{hint}")
        return Scalar(f"mtype:{subtype.text}", 8, names=subtype.text)

    def _declarator(self, kind: Scalar | Record) -> Declaration:
        cursor = self.cursor
        declaration = Declaration(self.name(), kind)
        if kind.name == "unsigned":
            cursor.expect(":")
            declaration.type = Scalar("unsigned", min(31, self.constant("the number of bits", 1, 32)))
        if cursor.next.kind == "[":
            with self.inside("[", "]"):
                declaration.length = self.constant("an array's length", 1, limits.ARRAY_ELEMENTS)
            # Spin keeps a whole byte for each element.
            if isinstance(kind, Scalar) and kind.bits == 1:
                declaration.type = kind._replace(bits=8)
        if not (sign := cursor.accept("=")):
            return declaration
        if isinstance(kind, Record):
            # Spin reads the value, and does nothing with it.
            self.expression()
            self.warnings.append(
                (sign, "this value has no effect: a record takes its initial values from its type")
            )
        elif kind.name == "chan" and cursor.next.kind == "[":
            declaration.buffer = self._buffer()
        elif cursor.next.kind == "{":
            with self.inside("{", "}"):
                declaration.initial = self._initial_list(declaration)
        else:
            declaration.initial = [self.expression()]
        return declaration

    def _initial_list(self, declaration: Declaration) -> list[syntax.Expression]:
        """As in Spin, the last value also fills the elements that are left."""
        values = self.listed()
        length = declaration.length or 1
        if len(values) > length:
            raise SourceError(values[length].at, f"'{declaration.name.text}' has only {length:,} elements")
        return values + values[-1:] * (length - len(values))

    def _buffer(self) -> syntax.Buffer:
        at = self.cursor.next
        with self.inside("[", "]"):
            capacity = self.constant("a channel's capacity", 0, limits.ARRAY_ELEMENTS - 1)
        self.cursor.expect_word("of")
        self.cursor.expect("{")
        kinds = self.cursor.separated(self._type, "}")
        if sum(map(value_count, kinds)) * max(capacity, 1) > limits.STATE_VALUES:
            raise SourceError(at, f"this channel holds more than the limit of {limits.STATE_VALUES:,} values")
        return syntax.Buffer(capacity, tuple(scalar for kind in kinds for scalar in _scalars_of(kind)))

    def declare(self, declaration: Declaration) -> None:
        self.refuse_taken(declaration.name)
        self.scope[declaration.name.text] = declaration

    def refuse_taken(self, name: Token) -> None:
        if earlier := self.scope.maps[0].get(name.text):
            raise SourceError(name, f"'{name.text}' is already declared, on line {earlier.name.line}")
        if name.text in self.names.constants:
            raise SourceError(name, f"'{name.text}' is already a name of an mtype")

    def typedef(self) -> None:
        cursor = self.cursor
        cursor.take()
        name = self.name()
        if name.text in self.names.records:
            raise SourceError(name, f"the type '{name.text}' is already declared")
        record = Record(name.text, {})
        cursor.expect("{")
        while not (record.fields and cursor.accept("}")):
            for own, _ in self.declarations():
                if record.fields.setdefault(own.name.text, own) is not own:
                    raise SourceError(own.name, f"there is already a field '{own.name.text}'")
            while cursor.accept(";"):
                pass
        if value_count(record) > limits.STATE_VALUES:
            raise SourceError(name, f"this type has more than the limit of {limits.STATE_VALUES:,} values")
        cursor.check_depth(4 * _depth_of(record))
        self.names.records[name.text] = record

    def is_at_mtype_names(self) -> bool:
        cursor = self.cursor
        after = cursor.ahead(3 if cursor.ahead().kind == ":" else 1)
        return cursor.next.text == "mtype" and after.kind in ("=", "{")

    def mtype_names(self) -> None:
        """The last name of a list gets the next free number."""
        cursor = self.cursor
        at = cursor.take()
        known = self.names.mtypes.setdefault(self.name().text if cursor.accept(":") else "", {})
        cursor.accept("=")
        cursor.expect("{")
        names = [self.name()]
        while not cursor.accept("}"):
            cursor.accept(",")
            names += [] if cursor.next.kind == "}" else [self.name()]
        if len(known) + len(names) > _MOST_NAMES:
            raise SourceError(at, f"an mtype has at most {_MOST_NAMES} names")
        for name in reversed(names):
            self.refuse_taken(name)
            self.names.constants[name.text] = len(known) + 1
            known[len(known) + 1] = name.text


def _depth_of(kind: Scalar | Record) -> int:
    return 0 if isinstance(kind, Scalar) else 1 + max(_depth_of(own.type) for own in kind.fields.values())

"""A Murphi file that has been read, and what is lowered from it, as `languages.interface` describes them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from iocheck.core.expressions import Expression
from iocheck.core.variables import INT32
from iocheck.errors import InputError, suggestion
from iocheck.languages.interface import Extent, OwnProperty, Request, Warnings
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.conditions import MurphiConditions
from iocheck.languages.murphi.expressions import ExpressionParser
from iocheck.languages.murphi.lexer import Words, scan
from iocheck.languages.murphi.lower import Lowering
from iocheck.languages.murphi.parser import Parser
from iocheck.languages.murphi.statements import LOOP_LIMIT
from iocheck.languages.murphi.wording import MurphiWording
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.text import limits
from iocheck.text.source import Source, printable


class MurphiFile:
    """`remembered` are further defines, which count only where the model has a use for them."""

    language = "murphi"
    finds_deadlocks = True
    takes_any_trace = leaves_choice = has_accept_labels = False
    progress_formula: str | None = None
    notes: Sequence[str] = ()
    unused_defines: Sequence[str] = ()
    properties: Sequence[OwnProperty] = ()

    def __init__(
        self, source: Source, defines: Mapping[str, str], remembered: Mapping[str, str], room: int
    ) -> None:
        self.source = source
        self.warnings: Warnings = []
        cursor = Words(scan(Excerpt(source, 0, len(source.text))), room=room)
        items = Parser(cursor, self.warnings).model()
        self.tokens = cursor.taken
        constants = [name.text for item in items if isinstance(item, syntax.Constants) for name in item.names]
        known = [*constants, LOOP_LIMIT]
        for name in defines.keys() - known:
            raise InputError(
                printable(f"-D {name}: {source.name} has no such constant{suggestion(name, known)}")
            )
        self.defines: Mapping[str, str] = {
            name: text for name, text in {**remembered, **defines}.items() if name in known
        }
        self.inputs: Mapping[str, Any] = {"defines": dict(self.defines)}
        self._items = [own for item in items for own in self._with_defines(item)]
        self._loop_rounds = limits.LOOP_ROUNDS
        if LOOP_LIMIT in self.defines and LOOP_LIMIT not in constants:
            self._loop_rounds = _rounds(self.defines[LOOP_LIMIT])

    def _with_defines(self, item: syntax.Item) -> Iterator[syntax.Item]:
        if not isinstance(item, syntax.Constants):
            yield item
            return
        for name in item.names:
            value = item.value
            if name.text in self.defines:
                cursor = Words(scan(Excerpt.of(f"-D {name.text}", self.defines[name.text])))
                value = ExpressionParser(cursor, self.warnings).expression()
                cursor.expect("end")
            yield syntax.Constants([name], value)

    def lowered(self, warnings: Warnings, request: Request) -> LoweredMurphi:
        return LoweredMurphi(Lowering(self.source.name, self._items, self._loop_rounds), warnings)


def _rounds(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 11 and int(text) < INT32.high):
        raise InputError(printable(f"-D {LOOP_LIMIT} needs a number below {INT32.high:,}, not '{text}'"))
    return int(text)


class LoweredMurphi:
    accepting: Expression | None = None
    extent: Extent | None = None

    def __init__(self, lowering: Lowering, warnings: Warnings) -> None:
        self.system = lowering.system
        self.wording = MurphiWording(lowering.shared.memory)
        self._lowering = lowering
        self._warnings = warnings

    def conditions(self, definitions: Mapping[str, Definition]) -> MurphiConditions:
        lowering = self._lowering
        return MurphiConditions(
            lowering.shared, lowering.scope, definitions, self.wording.name, self._warnings
        )

"""What names stand for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from iocheck.core.building import plus
from iocheck.core.expressions import Constant, Expression
from iocheck.core.routines import Routine
from iocheck.core.shapes import Range, Shape
from iocheck.errors import suggestion
from iocheck.languages.murphi.effects import Effects, Path, Root
from iocheck.text.source import SourceError, Token


class Place(NamedTuple):
    """`is_in_bag` if it is part of a multiset's element. Without a `path` it holds what a function has returned."""

    address: Expression
    path: Path | None
    is_writable: bool
    is_in_bag: bool = False


class Operand(NamedTuple):
    """A lowered expression. Its shape is None only for the word UNDEFINED.

    A simple one has a `number`: the value of a range, and otherwise the place of the value in its type. Computing that
    fails if it is undefined. If it can be, it has a `code` too. `root` is the quantifier or parameter that it is.
    """

    shape: Shape | None
    number: Expression
    code: Expression | None = None
    place: Place | None = None
    root: Root | None = None

    @property
    def raw(self) -> Expression:
        """What a cell of its own shape would hold."""
        if self.code is not None:
            return self.code
        return plus(self.number, 1 - (self.shape.low if isinstance(self.shape, Range) else 0))

    @property
    def constant(self) -> int | None:
        return self.number.value if self.place is None and isinstance(self.number, Constant) else None


class Formal(NamedTuple):
    root: Root
    shape: Shape
    is_reference: bool


@dataclass
class Callee:
    """The routine takes an address for each formal, then one for a result that is not simple, and then its depth.

    It has the last only if it is recursive. `effects` is None while its own body is lowered.
    """

    routine: Routine
    formals: Sequence[Formal]
    result: Shape | None
    is_recursive: bool
    effects: Effects | None = None


Meaning = Operand | Shape | Callee


class Scope:
    def __init__(self, outer: Scope | None = None) -> None:
        self._outer = outer
        self._own: dict[str, tuple[Token, Meaning]] = {}

    def declare(self, name: Token, meaning: Meaning) -> None:
        if name.text in self._own:
            raise SourceError(
                name, f"'{name.text}' is already declared, on line {self._own[name.text][0].line}"
            )
        self._own[name.text] = name, meaning

    def find(self, name: str) -> Meaning | None:
        scope: Scope | None = self
        while scope and name not in scope._own:
            scope = scope._outer
        return scope._own[name][1] if scope else None

    def names(self) -> list[str]:
        return [*self._own, *(self._outer.names() if self._outer else ())]

    def meaning(self, name: Token) -> Meaning:
        found = self.find(name.text)
        if found is None:
            raise SourceError(
                name, f"'{name.text[:60]}' is not declared{suggestion(name.text, self.names())}"
            )
        return found

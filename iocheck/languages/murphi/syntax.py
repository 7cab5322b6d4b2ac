"""The syntax tree of a Murphi model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from iocheck.languages.murphi.lexer import Span
from iocheck.text.source import Token


@dataclass(eq=False)
class Expression:
    span: Span

    @property
    def at(self) -> Token:
        return self.span.first


@dataclass(eq=False)
class Number(Expression):
    value: int


@dataclass(eq=False)
class Truth(Expression):
    value: bool


@dataclass(eq=False)
class Undefined(Expression):
    pass


@dataclass(eq=False)
class Designator(Expression):
    """A name, and then names of fields and indices."""

    name: Token
    selectors: Sequence[Token | Expression]


@dataclass(eq=False)
class Call(Expression):
    arguments: Sequence[Expression]


@dataclass(eq=False)
class Unary(Expression):
    operator: str
    operand: Expression


class Operation(NamedTuple):
    at: Token
    operator: str
    operand: Expression


@dataclass(eq=False)
class Chain(Expression):
    """Its operators are of one level, and group to the left."""

    first: Expression
    rest: Sequence[Operation]


@dataclass(eq=False)
class Conditional(Expression):
    condition: Expression
    then: Expression
    otherwise: Expression


@dataclass(eq=False)
class Quantified(Expression):
    is_universal: bool
    quantifier: Quantifier
    body: Expression


@dataclass(eq=False)
class IsUndefined(Expression):
    operand: Expression


@dataclass(eq=False)
class IsMember(Expression):
    operand: Expression
    member: Type


@dataclass(eq=False)
class Matching(Expression):
    """The entries of a multiset that meet a condition. As an expression, their number."""

    entry: Token
    multiset: Expression
    condition: Expression


class TypeName(NamedTuple):
    at: Token


class RangeType(NamedTuple):
    at: Token
    low: Expression
    high: Expression


class EnumType(NamedTuple):
    at: Token
    labels: Sequence[Token]


class ScalarsetType(NamedTuple):
    at: Token
    size: Expression


class UnionType(NamedTuple):
    at: Token
    members: Sequence[Type]


class ArrayType(NamedTuple):
    at: Token
    indices: Type
    element: Type


class MultisetType(NamedTuple):
    at: Token
    capacity: Expression
    element: Type


class RecordType(NamedTuple):
    at: Token
    fields: Sequence[Variables]


Type = TypeName | RangeType | EnumType | ScalarsetType | UnionType | ArrayType | MultisetType | RecordType


class Steps(NamedTuple):
    first: Expression
    last: Expression
    step: Expression | None


class Quantifier(NamedTuple):
    name: Token
    domain: Type | Steps


class Constants(NamedTuple):
    names: Sequence[Token]
    value: Expression


class Types(NamedTuple):
    names: Sequence[Token]
    type: Type


class Variables(NamedTuple):
    """Also fields, and parameters, of which those with `var` are `is_reference`."""

    names: Sequence[Token]
    type: Type
    is_reference: bool = False


Declaration = Constants | Types | Variables


class Assignment(NamedTuple):
    target: Expression
    value: Expression


class If(NamedTuple):
    branches: Sequence[tuple[Expression, Sequence[Statement]]]
    otherwise: Sequence[Statement]


class Switch(NamedTuple):
    selector: Expression
    cases: Sequence[tuple[Sequence[Expression], Sequence[Statement]]]
    otherwise: Sequence[Statement]


class For(NamedTuple):
    at: Token
    quantifier: Quantifier
    body: Sequence[Statement]


class While(NamedTuple):
    at: Token
    condition: Expression
    body: Sequence[Statement]


class Alias(NamedTuple):
    name: Token
    value: Expression


class Aliased(NamedTuple):
    aliases: Sequence[Alias]
    body: Sequence[Statement]


class Reset(NamedTuple):
    """`clear` or `undefine`."""

    at: Token
    target: Expression


class Error(NamedTuple):
    at: Token
    text: str


class Put(NamedTuple):
    shown: Expression | str


class Return(NamedTuple):
    at: Token
    value: Expression | None


class Add(NamedTuple):
    at: Token
    element: Expression
    multiset: Expression


class Remove(NamedTuple):
    entry: Expression
    multiset: Expression


class RemoveMatching(NamedTuple):
    matching: Matching


class Property(NamedTuple):
    """The kind is `assert`, `invariant`, `assume`, `cover` or `liveness`. Only the last may have a premise."""

    span: Span
    kind: str
    name: str | None
    condition: Expression
    premise: Expression | None = None


Statement = (
    Assignment
    | Call
    | If
    | Switch
    | For
    | While
    | Aliased
    | Reset
    | Error
    | Put
    | Return
    | Add
    | Remove
    | RemoveMatching
    | Property
)


class Body(NamedTuple):
    declarations: Sequence[Declaration]
    statements: Sequence[Statement]


class Routine(NamedTuple):
    """A function has a `result`. `end` is its last token."""

    name: Token
    parameters: Sequence[Variables]
    result: Type | None
    body: Body
    calls_itself: bool
    end: Token


class Rule(NamedTuple):
    """Or a start state."""

    span: Span
    is_start: bool
    name: str | None
    priority: Expression | None
    guard: Expression | None
    body: Body


class Choice(NamedTuple):
    entry: Token
    multiset: Expression


Binder = Quantifier | Alias | Choice


class Group(NamedTuple):
    """A `ruleset`, an `alias` or a `choose` around rules."""

    binders: Sequence[Binder]
    items: Sequence[Item]


Item = Declaration | Routine | Rule | Property | Group

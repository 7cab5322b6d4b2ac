"""A model as it was written, before names are resolved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck.text.source import Token


class Number(NamedTuple):
    at: Token
    value: int


class Name(NamedTuple):
    """`x`, `a[i]`, or with an owner `P->x`."""

    at: Token
    subscript: Expression | None
    owner: Token | None


class StateTest(NamedTuple):
    at: Token
    state: Token


class Prefix(NamedTuple):
    at: Token
    operand: Expression


class Infix(NamedTuple):
    """Operators applied left to right. Being flat keeps a long sum from being a deep tree."""

    at: Token
    first: Expression
    rest: list[tuple[Token, Expression]]


Expression = Number | Name | StateTest | Prefix | Infix


class VariableDeclaration(NamedTuple):
    name: Token
    type: str
    const: bool
    size: Expression | None
    initial: list[Expression]


class ChannelDeclaration(NamedTuple):
    name: Token
    types: list[str] | None
    size: Expression | None


class Sync(NamedTuple):
    channel: Token
    sends: bool
    values: list[Expression]


class Transition(NamedTuple):
    ends: tuple[Token, Token]
    source: Token
    target: Token
    guard: Expression | None
    sync: Sync | None
    effects: list[tuple[Expression, Expression]]


@dataclass
class Process:
    name: Token
    variables: list[VariableDeclaration] = field(default_factory=list)
    states: list[Token] = field(default_factory=list)
    marks: dict[str, list[Token]] = field(default_factory=dict)
    assertions: list[tuple[Token, Expression]] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)


@dataclass
class Model:
    variables: list[VariableDeclaration] = field(default_factory=list)
    channels: list[ChannelDeclaration] = field(default_factory=list)
    processes: list[Process] = field(default_factory=list)
    synchronous: bool = False
    property: Token | None = None
    tokens: int = 0

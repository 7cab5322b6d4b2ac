"""A model as it was written, before names are resolved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck.text.source import Token


class Number(NamedTuple):
    at: Token
    value: int


class Name(NamedTuple):
    """`x`, `a[i]`, or with an owner `P->x`. An owner with `keys` is an instance, as in `T(1)->x`."""

    at: Token
    subscript: Expression | None
    owner: Token | None
    keys: list[Expression] | None = None


class StateTest(NamedTuple):
    at: Token
    state: Token
    keys: list[Expression] | None = None


class Call(NamedTuple):
    """Of a macro; or, outside an expression, of a template."""

    at: Token
    arguments: list[Expression]


class Prefix(NamedTuple):
    at: Token
    operand: Expression


class Infix(NamedTuple):
    """Operators applied left to right. Being flat keeps a long sum from being a deep tree."""

    at: Token
    first: Expression
    rest: list[tuple[Token, Expression]]


Expression = Number | Name | StateTest | Call | Prefix | Infix
# The type of the constants that a template's parameters become.
PARAMETER = "parameter"


class VariableDeclaration(NamedTuple):
    name: Token
    type: str
    const: bool
    size: Expression | None
    initial: list[Expression]
    is_input: bool = False


class ChannelDeclaration(NamedTuple):
    name: Token
    types: list[str] | None
    size: Expression | None


class Sync(NamedTuple):
    channel: Token
    sends: bool
    values: list[Expression]
    owner: Token | None = None
    keys: list[Expression] | None = None


class Transition(NamedTuple):
    ends: tuple[Token, Token]
    source: Token
    target: Token
    guard: Expression | None
    sync: Sync | None
    effects: list[tuple[Expression, Expression]]


@dataclass(eq=False)
class Process:
    name: Token
    variables: list[VariableDeclaration] = field(default_factory=list)
    states: list[Token] = field(default_factory=list)
    marks: dict[str, list[Token]] = field(default_factory=dict)
    assertions: list[tuple[Token, Expression]] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    channels: list[ChannelDeclaration] = field(default_factory=list)


class Parameter(NamedTuple):
    name: Token
    is_key: bool


class Template(NamedTuple):
    parameters: list[Parameter]
    body: Process
    tokens: int


class Loop(NamedTuple):
    variable: Token
    low: Expression
    high: Expression
    body: list[Call | Loop]


class Macro(NamedTuple):
    parameters: list[str]
    body: Expression
    tokens: int
    calls: list[Token]


class NamedFormula(NamedTuple):
    name: Token
    quoted: Token


@dataclass
class Model:
    """`property` is that of the `system` line, and `watchers` are the other property processes."""

    system: Token
    variables: list[VariableDeclaration] = field(default_factory=list)
    channels: list[ChannelDeclaration] = field(default_factory=list)
    processes: list[Process] = field(default_factory=list)
    synchronous: bool = False
    property: Token | None = None
    tokens: int = 0

    is_for_divine_3: bool = False
    templates: dict[str, Template] = field(default_factory=dict)
    instances: list[Call | Loop] = field(default_factory=list)
    macros: dict[str, Macro] = field(default_factory=dict)
    watchers: list[Process] = field(default_factory=list)
    formulas: list[NamedFormula] = field(default_factory=list)
    # The inputs that `-D` has set.
    inputs: dict[str, list[int]] = field(default_factory=dict)

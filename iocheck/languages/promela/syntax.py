"""A parsed model. Names of variables are resolved, and inlines, `for` and `select` are written out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck.languages.promela.words import Word, Written
from iocheck.text.source import Token


class Scalar(NamedTuple):
    """`names` says which list of `mtype` names its values have, if any. That without a subtype is ""."""

    name: str
    bits: int
    is_signed: bool = False
    names: str | None = None


@dataclass(eq=False)
class Record:
    name: str
    fields: dict[str, Declaration]


class Buffer(NamedTuple):
    """What a `chan` is created with. Records are listed field by field."""

    capacity: int
    fields: tuple[Scalar, ...]


@dataclass(eq=False)
class Declaration:
    """Of a variable or a field. One value in `initial` stands for all elements."""

    name: Token
    type: Scalar | Record
    length: int | None = None
    initial: Sequence[Expression] = ()
    buffer: Buffer | None = None
    is_hidden: bool = False
    is_local: bool = False
    # A local that is declared after a statement gets its value in a step of its own.
    is_late: bool = False


class Number(NamedTuple):
    at: Token
    value: int


class Selector(NamedTuple):
    at: Token
    declaration: Declaration
    subscript: Expression | None = None


class Reference(NamedTuple):
    """A variable, and then its fields."""

    selectors: tuple[Selector, ...]

    @property
    def at(self) -> Token:
        return self.selectors[0].at

    @property
    def declaration(self) -> Declaration:
        return self.selectors[-1].declaration


class Predefined(NamedTuple):
    """`_`, `_pid`, `_nr_pr`, `_last`, `_priority`, `timeout` or `np_`."""

    at: Token
    name: str


class Unary(NamedTuple):
    at: Token
    operator: str
    operand: Expression


class Operation(NamedTuple):
    at: Token
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Each operation is applied in turn."""

    first: Expression
    rest: tuple[Operation, ...]

    @property
    def at(self) -> Token:
        return self.first.at


class Conditional(NamedTuple):
    at: Token
    condition: Expression
    then: Expression
    otherwise: Expression


class Call(NamedTuple):
    """Of `len`, `eval` or another built-in function."""

    at: Token
    name: str
    argument: Expression


class Poll(NamedTuple):
    at: Token
    channel: Reference
    pattern: Sequence[Expression]
    is_random: bool


class Run(NamedTuple):
    at: Token
    proctype: Token
    arguments: Sequence[Expression]
    priority: int | None


class Remote(NamedTuple):
    """`P[pid]@label`, or `P[pid]:variable[subscript]`."""

    at: Token
    pid: Expression | None
    member: Token
    is_label: bool
    subscript: Expression | None = None


Expression = Number | Reference | Predefined | Unary | Chain | Conditional | Call | Poll | Run | Remote


class Condition(NamedTuple):
    expression: Expression


class Assignment(NamedTuple):
    target: Reference | Predefined
    value: Expression


class Send(NamedTuple):
    channel: Reference
    values: Sequence[Expression]
    is_sorted: bool = False


class Receive(NamedTuple):
    channel: Reference
    pattern: Sequence[Expression]
    is_random: bool = False
    keeps_message: bool = False


class Assertion(NamedTuple):
    condition: Expression


class Print(NamedTuple):
    format: str
    values: Sequence[Expression]


class SetPriority(NamedTuple):
    pid: Expression
    priority: Expression


class Label(NamedTuple):
    """`calls` are the numbers of the calls of inlines that it stands in, the outermost first."""

    name: Token
    calls: tuple[int, ...]


class Goto(NamedTuple):
    label: Label


class Keyword(NamedTuple):
    """`else`, `break`, the `}` with which a process leaves, or the end of a choice or an `unless`."""

    text: str


Action = Condition | Assignment | Send | Receive | Assertion | Print | SetPriority | Goto | Keyword
ELSE = Keyword("else")
BREAK = Keyword("break")
LEAVE = Keyword("}")
JOIN = Keyword("fi")


@dataclass(eq=False)
class Basic:
    written: Written
    action: Action


@dataclass(eq=False)
class Choice:
    """`join` is where it is left. That is a jump to what follows."""

    at: Token
    options: Sequence[Sequence[Statement]]
    loops: bool
    join: Basic


@dataclass(eq=False)
class Block:
    """`kind` is `atomic`, `d_step`, `inline`, `labelled` or `{`."""

    at: Token
    kind: str
    body: Sequence[Statement]


@dataclass(eq=False)
class Unless:
    main: Statement
    escape: Statement
    join: Basic


@dataclass(eq=False)
class Labelled:
    labels: Sequence[Label]
    statement: Statement


Statement = Basic | Choice | Block | Unless | Labelled


@dataclass(eq=False)
class Proctype:
    """`variables` begin with the parameters. `active` is the number of its processes in the initial state."""

    name: Token
    active: int = 0
    parameters: int = 0
    priority: int = 1
    provided: Expression | None = None
    variables: list[Declaration] = field(default_factory=list)
    # It ends with the step that leaves.
    body: Sequence[Statement] = ()
    is_deterministic: bool = False


class Claim(NamedTuple):
    """An `ltl` or `never` block, with the words between its braces. They are parsed when all names are known."""

    keyword: Token
    name: str
    is_named: bool
    words: Sequence[Word]
    closing: Word


class Inline(NamedTuple):
    name: Token
    parameters: Sequence[str]
    words: Sequence[Word]


@dataclass
class Names:
    """All that is declared outside processes."""

    variables: dict[str, Declaration] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)
    # The value of each `mtype` name, and for each subtype its names by their values.
    constants: dict[str, int] = field(default_factory=dict)
    mtypes: dict[str, dict[int, str]] = field(default_factory=lambda: {"": {}})
    inlines: dict[str, Inline] = field(default_factory=dict)
    # They may be used before they are declared.
    proctypes: set[str] = field(default_factory=set)


@dataclass
class Model:
    names: Names = field(default_factory=Names)
    proctypes: list[Proctype] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    has_priorities: bool = False
    tokens: int = 0
    warnings: list[tuple[Token, str]] = field(default_factory=list)

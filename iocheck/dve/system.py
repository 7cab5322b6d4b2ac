"""A checked model. A state is a vector of integers, and every name has become a slot in it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck.text.source import Token


class Type(NamedTuple):
    name: str
    low: int
    bits: int

    @property
    def high(self) -> int:
        return self.low + (1 << self.bits) - 1

    def wrap(self, value: int) -> int:
        return (value - self.low) % (1 << self.bits) + self.low


BYTE = Type("byte", 0, 8)
INT = Type("int", -32768, 16)


@dataclass(eq=False)
class Variable:
    """Consecutive slots of one type. A process's control state is a variable too."""

    name: str
    type: Type
    initial: tuple[int, ...]
    is_array: bool = False
    const: bool = False
    owner: str | None = None
    slot: int = -1
    is_control: bool = False

    @property
    def full_name(self) -> str:
        return f"{self.owner}.{self.name}" if self.owner else self.name

    @property
    def slots(self) -> range:
        return range(self.slot, self.slot + len(self.initial))


class Constant(NamedTuple):
    value: int


class Element(NamedTuple):
    """A place to read or write. A scalar is its own element 0."""

    variable: Variable
    subscript: Expression
    at: Token


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Operation(NamedTuple):
    operator: str
    operand: Expression
    at: Token


class Chain(NamedTuple):
    """`first`, with each operation applied in turn."""

    first: Expression
    rest: tuple[Operation, ...]


Expression = Constant | Element | Unary | Chain
TRUE = Constant(1)


def parts(expression: Expression, enter: Callable[[Chain], bool] = bool) -> Iterator[Expression]:
    """The expression and everything in it, but nothing inside a chain that `enter` refuses."""
    stack = [expression]
    while stack:
        yield (part := stack.pop())
        if isinstance(part, Element):
            stack.append(part.subscript)
        elif isinstance(part, Unary):
            stack.append(part.operand)
        elif isinstance(part, Chain) and enter(part):
            stack += [part.first, *(operation.operand for operation in part.rest)]


@dataclass(eq=False)
class Channel:
    """A buffered channel has a `length`, and a queue for each field of its messages."""

    name: str
    types: tuple[Type, ...] | None
    capacity: int
    length: Variable | None = None
    queues: tuple[Variable, ...] = ()


class Sync(NamedTuple):
    channel: Channel
    sends: bool
    values: tuple[Expression, ...]
    targets: tuple[Element, ...]


@dataclass(eq=False)
class Transition:
    process: Process
    source: int
    target: int
    guard: Expression
    # Its first and last token, unless it comes from a formula.
    written: tuple[Token, Token] | None = None
    sync: Sync | None = None
    effects: tuple[tuple[Element, Expression], ...] = ()

    @property
    def line(self) -> int | None:
        return self.written[0].line if self.written else None

    @property
    def is_rendezvous(self) -> bool:
        return self.sync is not None and self.sync.channel.capacity == 0


class Assertion(NamedTuple):
    state: int
    condition: Expression
    at: Token


class Invariant(NamedTuple):
    condition: Expression
    at: Token


@dataclass(eq=False)
class Process:
    name: str
    states: list[str]
    control: Variable
    variables: list[Variable] = field(default_factory=list)
    committed: frozenset[int] = frozenset()
    accepting: frozenset[int] = frozenset()
    assertions: list[Assertion] = field(default_factory=list)
    outgoing: list[list[Transition]] = field(default_factory=list)

    @property
    def transitions(self) -> list[Transition]:
        return [transition for group in self.outgoing for transition in group]


@dataclass(eq=False)
class System:
    """`processes` take the steps; `automaton` is the property process, which only follows them."""

    variables: list[Variable]
    channels: list[Channel]
    processes: list[Process]
    automaton: Process | None
    synchronous: bool
    overflow_is_error: bool
    invariants: list[Invariant] = field(default_factory=list)
    # The conditions whose values are noted, to tell when a check holds vacuously.
    propositions: list[Expression] = field(default_factory=list)
    stored: list[Variable] = field(init=False)

    def __post_init__(self) -> None:
        self.stored = self._variables_of(self.automaton) if self.automaton else []
        self.stored += [variable for variable in self.variables if not variable.const]
        for channel in self.channels:
            self.stored += [channel.length, *channel.queues] if channel.length else []
        for process in self.processes:
            self.stored += self._variables_of(process)
        slot = 0
        for variable in self.stored:
            variable.slot, slot = slot, slot + len(variable.initial)

    @staticmethod
    def _variables_of(process: Process) -> list[Variable]:
        return [process.control, *(variable for variable in process.variables if not variable.const)]

    @property
    def all_processes(self) -> list[Process]:
        return [*self.processes, self.automaton] if self.automaton else self.processes

    @property
    def transitions(self) -> list[Transition]:
        """Those of the property process are not among them."""
        return [transition for process in self.processes for transition in process.transitions]

    @property
    def has_checks(self) -> bool:
        return bool(self.invariants) or any(process.assertions for process in self.all_processes)

    @property
    def initial(self) -> tuple[int, ...]:
        return tuple(value for variable in self.stored for value in variable.initial)

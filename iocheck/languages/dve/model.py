"""A DVE model whose names are resolved. Its variables and expressions are the core's already; `lower` does the rest."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck.core.expressions import Element, Expression
from iocheck.core.queues import Queue
from iocheck.core.system import Assertion
from iocheck.core.variables import Type, Variable
from iocheck.text.source import Token


@dataclass(eq=False)
class Channel:
    """Without a `buffer` it is a rendezvous."""

    name: str
    types: tuple[Type, ...] | None
    buffer: Queue | None = None


class Sync(NamedTuple):
    channel: Channel
    sends: bool
    values: tuple[Expression, ...]
    targets: tuple[Element, ...]


@dataclass(eq=False)
class Transition:
    source: int
    target: int
    guard: Expression
    # Its first and last token.
    written: tuple[Token, Token]
    sync: Sync | None
    effects: tuple[tuple[Element, Expression], ...]


@dataclass(eq=False)
class Process:
    name: str
    states: list[str]
    control: Variable
    variables: list[Variable]
    committed: frozenset[int]
    accepting: frozenset[int]
    assertions: list[Assertion] = field(default_factory=list)
    outgoing: list[list[Transition]] = field(default_factory=list)


@dataclass(eq=False)
class Model:
    variables: list[Variable]
    channels: list[Channel]
    processes: list[Process]
    property_process: Process | None
    synchronous: bool

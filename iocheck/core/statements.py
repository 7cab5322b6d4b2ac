"""What the body of a rule is made of. Statements run one after another, each in the state that the last left."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, assert_never

from iocheck.core.expressions import Constant, Element, Expression
from iocheck.core.variables import Variable
from iocheck.errors import InternalError
from iocheck.text.source import NOWHERE, Token


class Store(NamedTuple):
    target: Element
    value: Expression


class Assign(NamedTuple):
    """All indices and values are computed first. Then the stores are made, from left to right."""

    stores: tuple[Store, ...]


class Shift(NamedTuple):
    """The first `length` elements of an array move down by one, and a 0 follows them.

    There must be at least one, and those after them must be 0 already.
    """

    variable: Variable
    length: Expression


# Only a general system has the statements from here on.


class Move(NamedTuple):
    """`length` elements of an array are copied from the index `source` to `target`. Both stretches must lie in it."""

    variable: Variable
    target: Expression
    source: Expression
    length: Expression


class Switch(NamedTuple):
    selector: Expression
    cases: Mapping[int, Sequence[Statement]]
    otherwise: Sequence[Statement] = ()


@dataclass(eq=False)
class Procedure:
    """Its body reads the values that it is given as `Argument`s. It must not call itself."""

    arity: int
    body: Sequence[Statement]
    # The control variable of the process that it starts, if it does. It is called only while that does not exist.
    starts: Variable | None = None


class Call(NamedTuple):
    """An error in the procedure that has no place of its own is at `at`."""

    procedure: Procedure
    arguments: Sequence[Expression]
    at: Token = NOWHERE


class Check(NamedTuple):
    """An assertion in the middle of a step. The step goes on even if it fails."""

    condition: Expression
    at: Token
    name: str = ""


class Note(NamedTuple):
    """It computes values for a trace to show, and changes nothing. Only the language knows what `subject` means."""

    subject: object
    values: Sequence[Expression]
    # False if the rest of the rule computes them anyway, so that generated code need not look for their errors.
    is_computed: bool = True


class Noted(NamedTuple):
    """What a `Note` gave."""

    subject: object
    values: list[int]
    # At that moment. In a routine these are the cells of its memory.
    state: Sequence[int]


class Outgrow(NamedTuple):
    """The step cannot be taken until the system is replaced by one with a further process, which `wanted` names."""

    wanted: object


# Only a routine has the statements from here on. Of the others it may have `Switch`, `Check` and `Note`.


class Let(NamedTuple):
    register: int
    value: Expression


class Put(NamedTuple):
    """The value is computed before the address."""

    address: Expression
    value: Expression


class Copy(NamedTuple):
    """Of two stretches of cells that are the same or apart. The source is computed first."""

    target: Expression
    source: Expression
    length: int


class Fill(NamedTuple):
    address: Expression
    length: int
    value: int


class If(NamedTuple):
    """It runs the body of the first condition that holds."""

    branches: Sequence[tuple[Expression, Sequence[Statement]]]
    otherwise: Sequence[Statement] = ()


class For(NamedTuple):
    """The register takes each value below `rounds`, which is computed once."""

    register: int
    rounds: Expression
    body: Sequence[Statement]


class While(NamedTuple):
    condition: Expression
    body: Sequence[Statement]


class Compute(NamedTuple):
    """For what computing it does."""

    expression: Expression


class Return(NamedTuple):
    value: Expression


class Tally(NamedTuple):
    """It counts for that place in `System.sites`."""

    site: int


@dataclass(frozen=True)
class Drop:
    """The rule does not fire after all."""


FlatStatement = Assign | Shift
RoutineStatement = Let | Put | Copy | Fill | If | For | While | Compute | Return | Tally | Drop
Statement = FlatStatement | Move | Switch | Call | Check | Note | Outgrow | RoutineStatement


def assign(target: Element, value: Expression) -> Assign:
    return Assign((Store(target, value),))


def filled(
    variable: Variable, values: Sequence[Expression], at: Token = NOWHERE, within: range | None = None
) -> Iterator[Statement]:
    """The values, again and again. Each move doubles what is filled, so a long array takes little code."""
    within = within or range(variable.length)
    first = within.start
    for index, value in enumerate(values, first):
        yield assign(Element(variable, Constant(index), at), value)
    done = len(values)
    while done < len(within):
        yield Move(variable, Constant(first + done), Constant(first), Constant(min(done, len(within) - done)))
        done *= 2


def flat(body: Iterable[Statement]) -> list[FlatStatement]:
    """The body of a rule, for code that is not given general systems."""
    statements = []
    for statement in body:
        if not isinstance(statement, FlatStatement):
            raise InternalError(f"only a general system may have a statement {type(statement).__name__}")
        statements.append(statement)
    return statements


def statements_in(body: Iterable[Statement]) -> Iterator[Statement]:
    """Those in branches and loops too, but not those of procedures and routines."""
    for statement in body:
        yield statement
        if isinstance(statement, Switch):
            # Several cases may share a body.
            for case in {id(own): own for own in (*statement.cases.values(), statement.otherwise)}.values():
                yield from statements_in(case)
        elif isinstance(statement, If):
            for branch in (*(own for _, own in statement.branches), statement.otherwise):
                yield from statements_in(branch)
        elif isinstance(statement, For | While):
            yield from statements_in(statement.body)


def stores_in(body: Iterable[Statement]) -> Iterator[Store]:
    """Those of its assignments. Shifts and moves bring no new value but 0."""
    for statement in statements_in(body):
        if isinstance(statement, Assign):
            yield from statement.stores


def expressions_in(statement: Statement) -> Iterator[Expression]:
    """The targets of stores are among them, and nothing from the statements inside it."""
    if isinstance(statement, Assign):
        for store in statement.stores:
            yield from store
    elif isinstance(statement, Shift):
        yield statement.length
    elif isinstance(statement, Move):
        yield from (statement.target, statement.source, statement.length)
    elif isinstance(statement, Switch):
        yield statement.selector
    elif isinstance(statement, Call):
        yield from statement.arguments
    elif isinstance(statement, Check | While):
        yield statement.condition
    elif isinstance(statement, Note):
        yield from statement.values
    elif isinstance(statement, Let | Return):
        yield statement.value
    elif isinstance(statement, Put):
        yield from statement
    elif isinstance(statement, Copy):
        yield from (statement.target, statement.source)
    elif isinstance(statement, Fill):
        yield statement.address
    elif isinstance(statement, If):
        yield from (condition for condition, _ in statement.branches)
    elif isinstance(statement, For):
        yield statement.rounds
    elif isinstance(statement, Compute):
        yield statement.expression
    elif not isinstance(statement, Outgrow | Tally | Drop):
        assert_never(statement)

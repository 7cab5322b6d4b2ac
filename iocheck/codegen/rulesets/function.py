"""The LLVM IR of a routine, and of code that invokes routines."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

from iocheck.codegen.rulesets.workspace import HEAD
from iocheck.codegen.scalar import function as scalar
from iocheck.codegen.scalar.function import Value
from iocheck.codegen.scalar.modules import ITSELF
from iocheck.core.expressions import (
    Argument,
    Bind,
    Chain,
    Defined,
    Expression,
    Failure,
    Fold,
    GeneralExpression,
    Invoke,
    Load,
    RoutineExpression,
    Select,
    Stored,
    Within,
)
from iocheck.core.routines import Routine
from iocheck.core.shapes import Named
from iocheck.core.statements import (
    Check,
    Compute,
    Copy,
    Drop,
    Fill,
    For,
    If,
    Let,
    Note,
    Put,
    Return,
    Statement,
    Switch,
    Tally,
    While,
)
from iocheck.errors import InternalError
from iocheck.search.model import ASSERTION

SUPPORT = ["declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)"]


@dataclass
class Linkage:
    """`cells` is the word of address 0. The order of the `reduced` scalarsets' values means nothing."""

    cells: int
    reduced: Collection[Named]
    names: dict[Routine, str] = field(default_factory=dict)


class Function(scalar.Function):
    """Each register is a variable on the stack, which LLVM's passes take away."""

    def __init__(self, context: scalar.Context, linkage: Linkage, registers: int = 0) -> None:
        super().__init__(context)
        self._linkage = linkage
        for number in range(registers):
            self.do(f"%r{number} = alloca i32")

    def helper(self) -> Self:
        return type(self)(self.context, self._linkage)

    def invoke(self, routine: Routine, arguments: Sequence[Value] = ()) -> str:
        name = self._linkage.names.get(routine, ITSELF)
        listed = "".join(f", i32 {own}" for own in arguments)
        result = self.let(f"call i64 @{name}(ptr %ws, ptr %out{listed})")
        self.require(self.let(f"icmp sge i64 {result}, 0"))
        return self.narrow(result)

    def result(self, value: Value) -> str:
        """It is never negative, which would mean an error."""
        return self.let(f"zext i32 {value} to i64")

    @contextmanager
    def loop(self, count: Value) -> Iterator[str]:
        """What is emitted inside runs for each number below the count."""
        before = self.block
        head, body, again, done = (self.label() for _ in range(4))
        number = f"%{self.label()}"
        self._jump_to(head)
        self.do(f"{number} = phi i32 [0, %{before}], [{number}.next, %{again}]")
        self.do(f"br i1 {self.let(f'icmp slt i32 {number}, {count}')}, label %{body}, label %{done}")
        self.enter(body)
        yield number
        self._jump_to(again)
        self.do(f"{number}.next = add nuw nsw i32 {number}, 1")
        self.do(f"br label %{head}")
        self.enter(done)

    def tally(self, site: int) -> None:
        word = self.areas.tallies + site
        self.store(self.let(f"add i64 {self.load(word)}, {self.load(HEAD.weight)}"), word)

    def _jump_to(self, label: str) -> None:
        self.do(f"br label %{label}")
        self.enter(label)

    def _set(self, register: int, value: Value) -> None:
        self.do(f"store i32 {value}, ptr %r{register}")

    def _cell(self, address: Value, length: int = 1) -> str:
        """The first of so many that are touched."""
        index = address if isinstance(address, int) else self.let(f"zext i32 {address} to i64")
        if self.context.is_noting:
            self.note(self.let(f"add i64 {index}, {self._linkage.cells - self.areas.values}"), length)
        return self.word(self._linkage.cells, index)

    def _read(self, address: Expression) -> str:
        return self.narrow(self.let(f"load i64, ptr {self._cell(self.value(address))}"))

    def _write(self, address: Expression, value: Expression) -> Value:
        stored = self.widen(self.value(value))
        place = self.value(address)
        self.do(f"store i64 {stored}, ptr {self._cell(place)}")
        return place

    def general_value(self, expression: GeneralExpression | RoutineExpression) -> Value:
        if isinstance(expression, Argument):
            return self.let(f"load i32, ptr %r{expression.number}")
        if isinstance(expression, Load):
            return self._read(expression.address)
        if isinstance(expression, Defined):
            code = self._read(expression.address)
            self.require(self.let(f"icmp ne i32 {code}, 0"))
            return code
        if isinstance(expression, Within):
            value = self.value(expression.value)
            offset = self.let(f"sub i32 {value}, {expression.low}")
            self.require(self.let(f"icmp ule i32 {offset}, {expression.high - expression.low}"))
            return value
        if isinstance(expression, Invoke):
            return self.invoke(expression.routine, list(map(self.value, expression.arguments)))
        if isinstance(expression, Stored):
            return self._write(expression.address, expression.value)
        if isinstance(expression, Bind):
            self._set(expression.register, self.value(expression.value))
            return self.value(expression.result)
        if isinstance(expression, Select):
            return self.selected(expression)
        if isinstance(expression, Fold):
            return self._fold(expression)
        if isinstance(expression, Failure):
            self.require("false")
            return 0
        raise InternalError(f"a routine has an expression {type(expression).__name__}")

    def _fold(self, fold: Fold) -> str:
        """Which value of a reduced scalarset comes first is chance. So if it is settled there, the others are still
        computed, for the errors that another order would meet.
        """
        count = self.value(fold.count)
        before = self.block
        head, body, again, done = (self.label() for _ in range(4))
        number, total = (f"%{self.label()}" for _ in range(2))
        start = int(fold.operator == "and")
        self._jump_to(head)
        self.do(f"{number} = phi i32 [0, %{before}], [{number}.next, %{again}]")
        self.do(f"{total} = phi i32 [{start}, %{before}], [{total}.next, %{again}]")
        goes_on = self.let(f"icmp slt i32 {number}, {count}")
        stretches = [(own.count, first) for own, first in fold.unordered if own in self._linkage.reduced]
        if fold.operator != "+":
            is_open = self.let(f"icmp eq i32 {total}, {start}")
            for length, first in stretches:
                is_inside = self.let(
                    f"icmp ult i32 {self.let(f'sub i32 {number}, {first + 1}')}, {length - 1}"
                )
                is_open = self.let(f"or i1 {is_open}, {is_inside}")
            goes_on = self.let(f"and i1 {goes_on}, {is_open}")
        self.do(f"br i1 {goes_on}, label %{body}, label %{done}")
        self.enter(body)
        self._set(fold.register, number)
        term = self.value(fold.term)
        self._jump_to(again)
        self.do(f"{total}.next = {'add' if fold.operator == '+' else fold.operator} i32 {total}, {term}")
        self.do(f"{number}.next = add nuw nsw i32 {number}, 1")
        self.do(f"br label %{head}")
        self.enter(done)
        return total


class RoutineFunction(Function):
    def value(self, expression: Expression) -> Value:
        if not isinstance(expression, Chain):
            return super().value(expression)
        # A long chain cannot go on in another function, which would lack the registers.
        value = self.value(expression.first)
        for operation in expression.rest:
            value = self.applied(value, operation)
        return value

    def define(self, routine: Routine) -> str:
        for number in range(routine.arity):
            self._set(number, f"%a{number}")
        self._run(routine.body)
        name = self._linkage.names[routine] = self.defined()
        self.context.arities[name] = routine.arity
        return name

    def _run(self, body: Sequence[Statement]) -> int:
        for statement in body:
            self._run_one(statement)
        return 0

    def _run_one(self, statement: Statement) -> None:
        if isinstance(statement, Put):
            self._write(statement.address, statement.value)
        elif isinstance(statement, Let):
            self._set(statement.register, self.value(statement.value))
        elif isinstance(statement, Compute):
            self.value(statement.expression)
        elif isinstance(statement, Note):
            for expression in statement.values:
                self.value(expression)
        elif isinstance(statement, Copy):
            source = self._cell(self.value(statement.source), statement.length)
            target = self._cell(self.value(statement.target), statement.length)
            size = 8 * statement.length
            self.do(f"call void @llvm.memmove.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)")
        elif isinstance(statement, Fill):
            first = self.value(statement.address)
            with self.loop(statement.length) as number:
                self.do(
                    f"store i64 {statement.value}, ptr {self._cell(self.let(f'add i32 {first}, {number}'))}"
                )
        elif isinstance(statement, Check):
            holds = self.condition(statement.condition)
            self.store(
                self.let(f"select i1 {holds}, i64 {self.load(HEAD.found)}, i64 {ASSERTION}"), HEAD.found
            )
        elif isinstance(statement, Tally):
            self.tally(statement.site)
        else:
            self._steer(statement)

    def _steer(self, statement: Statement) -> None:
        if isinstance(statement, If):
            done = self.label()
            for condition, body in statement.branches:
                otherwise = self.label()
                self.require(self.condition(condition), otherwise)
                self._run(body)
                self.do(f"br label %{done}")
                self.enter(otherwise)
            self._run(statement.otherwise)
            self._jump_to(done)
        elif isinstance(statement, Switch):
            self.branch(statement.selector, statement.cases, statement.otherwise, self._run)
        elif isinstance(statement, For):
            with self.loop(self.value(statement.rounds)) as number:
                self._set(statement.register, number)
                self._run(statement.body)
        elif isinstance(statement, While):
            head = self.label()
            done = self.label()
            self._jump_to(head)
            self.require(self.condition(statement.condition), done)
            self._run(statement.body)
            self.do(f"br label %{head}")
            self.enter(done)
        elif isinstance(statement, Return):
            self.do(f"ret i64 {self.result(self.value(statement.value))}")
            self.enter(self.label())
        elif isinstance(statement, Drop):
            self.store(1, HEAD.is_dropped)
            self.require("false")
        else:
            raise InternalError(f"a routine has a statement {type(statement).__name__}")

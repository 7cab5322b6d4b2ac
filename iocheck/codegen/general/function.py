"""The LLVM IR of a function of a general system: its further expressions, and its statements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from iocheck.codegen.general.workspace import HEAD, WRITTEN, WRITTEN_WORDS, Areas
from iocheck.codegen.scalar import function as scalar
from iocheck.codegen.scalar.function import Value
from iocheck.codegen.scalar.pieces import emit_each, pieces, weight_of
from iocheck.core.analysis import is_safe
from iocheck.core.expressions import (
    Apply,
    Argument,
    Bounded,
    Expression,
    Failure,
    First,
    GeneralExpression,
    RoutineExpression,
    Select,
    deep_parts,
)
from iocheck.core.expressions import Function as SharedFunction
from iocheck.core.statements import (
    Assign,
    Call,
    Check,
    Move,
    Note,
    Outgrow,
    Procedure,
    Shift,
    Statement,
    Switch,
    expressions_in,
    statements_in,
)
from iocheck.errors import InternalError
from iocheck.search.model import ASSERTION


@dataclass
class Routines:
    """The functions and procedures that have been compiled, and where each finds its arguments."""

    areas: Areas
    names: dict[SharedFunction | Procedure, str] = field(default_factory=dict)
    arguments_at: dict[SharedFunction | Procedure, int] = field(default_factory=dict)
    argument_words: int = 0


class Function(scalar.Function):
    """`arguments_at` is the word of the first argument, if it is the body of a function or procedure."""

    def __init__(self, context: scalar.Context, routines: Routines, arguments_at: int = 0) -> None:
        super().__init__(context)
        self._routines = routines
        self._arguments_at = arguments_at

    def helper(self) -> Self:
        return type(self)(self.context, self._routines, self._arguments_at)

    def general_value(self, expression: GeneralExpression | RoutineExpression) -> Value:
        if isinstance(expression, Argument):
            return self.narrow(self.load(self._arguments_at + expression.number))
        if isinstance(expression, Apply):
            arguments = list(map(self.value, expression.arguments))
            return self.narrow(self._invoke(expression.function, arguments))
        if isinstance(expression, First):
            return self._first(expression)
        if isinstance(expression, Select):
            return self.selected(expression)
        if isinstance(expression, Bounded):
            index = self.value(expression.index)
            self.require_below(index, expression.length)
            return index
        if isinstance(expression, Failure):
            self.require("false")
            return 0
        raise InternalError(f"only a routine may have an expression {type(expression).__name__}")

    def _invoke(self, routine: SharedFunction | Procedure, arguments: Sequence[Value]) -> str:
        routines = self._routines
        if routine not in routines.names:
            routines.arguments_at[routine] = routines.areas.arguments + routines.argument_words
            routines.argument_words += routine.arity
            own = Function(self.context, routines, routines.arguments_at[routine])
            if isinstance(routine, Procedure):
                own.run(routine.body)
                routines.names[routine] = own.defined()
            else:
                # It is never negative, which would mean an error.
                routines.names[routine] = own.defined(own.let(f"zext i32 {own.value(routine.result)} to i64"))
        for number, argument in enumerate(arguments):
            self.store(self.widen(argument), routines.arguments_at[routine] + number)
        return self.call(routines.names[routine])

    def _first(self, expression: First) -> str:
        limit = self.value(expression.limit)
        arguments = list(map(self.value, expression.arguments))
        before = self.block
        head, body, again, done = (self.label() for _ in range(4))
        number = f"%{self.label()}"
        self.do(f"br label %{head}")
        self.enter(head)
        self.do(f"{number} = phi i32 [0, %{before}], [{number}.next, %{again}]")
        self.do(f"br i1 {self.let(f'icmp slt i32 {number}, {limit}')}, label %{body}, label %{done}")
        self.enter(body)
        result = self._invoke(expression.function, [number, *arguments])
        self.do(f"br i1 {self.let(f'icmp ne i64 {result}, 0')}, label %{done}, label %{again}")
        self.enter(again)
        self.do(f"{number}.next = add i32 {number}, 1")
        self.do(f"br label %{head}")
        self.enter(done)
        return number

    def run(self, body: Sequence[Statement]) -> int:
        emit_each(self, pieces(body, _weight), Function._run_one)
        return 0

    def _run_one(self, statement: Statement) -> None:
        if isinstance(statement, Assign):
            computed = [
                (self.slot(target), self.stored(self.value(value), target.variable.type))
                for target, value in statement.stores
            ]
            for slot, value in computed:
                self.do(f"call void @write(ptr %ws, i64 {slot}, i64 {value})")
        elif isinstance(statement, Move):
            target, source, length = (self.widen(self.value(own)) for own in expressions_in(statement))
            first = statement.variable.slot
            self.do(f"call void @move(ptr %ws, i64 {first}, i64 {target}, i64 {source}, i64 {length})")
        elif isinstance(statement, Shift):
            self._shift(statement)
        elif isinstance(statement, Switch):
            self.branch(statement.selector, statement.cases, statement.otherwise, self.run)
        elif isinstance(statement, Call):
            self._invoke(statement.procedure, list(map(self.value, statement.arguments)))
        elif isinstance(statement, Check):
            holds = self.condition(statement.condition)
            self.store(
                self.let(f"select i1 {holds}, i64 {self.load(HEAD.found)}, i64 {ASSERTION}"), HEAD.found
            )
        elif isinstance(statement, Note):
            for expression in filter(_may_fail, statement.values if statement.is_computed else ()):
                self.value(expression)
        elif isinstance(statement, Outgrow):
            self.store(1, HEAD.outgrown)
            self.require("false")
        else:
            raise InternalError(f"a rule of a general system has a statement {type(statement).__name__}")

    def _shift(self, statement: Shift) -> None:
        first = statement.variable.slot
        kept = self.let(f"sub i64 {self.widen(self.value(statement.length))}, 1")
        self.do(f"call void @move(ptr %ws, i64 {first}, i64 0, i64 1, i64 {kept})")
        self.do(f"call void @write(ptr %ws, i64 {self.let(f'add i64 {kept}, {first}')}, i64 0)")

    def count(self, word: int, amount: Value = 1) -> None:
        self.store(self.let(f"add i64 {self.load(word)}, {amount}"), word)


def _weight(statement: Statement) -> int:
    return weight_of(own for inner in statements_in([statement]) for own in expressions_in(inner))


def _may_fail(expression: Expression) -> bool:
    return not all(isinstance(part, Apply | First) or is_safe(part) for part in deep_parts([expression]))


def support(context: scalar.Context, areas: Areas, is_flat: bool) -> list[str]:
    """The functions that all stores go through. In a flat system each must fit its field, and not only the last."""
    f = scalar.Function(context)
    f.note("%slot")
    if is_flat:
        f.field_code("%slot", "%value", f.load(areas.masks, "%slot"))
    count = f.load(HEAD.trail_count)
    f.store("%slot", areas.trail + WRITTEN.slot, count, WRITTEN_WORDS)
    f.store(f.load(f.areas.values, "%slot"), areas.trail + WRITTEN.old, count, WRITTEN_WORDS)
    # The entry stays only if the slot has none yet.
    is_new = f.let(f"xor i64 {f.load(areas.dirty, '%slot')}, 1")
    f.store(f.let(f"add i64 {count}, {is_new}"), HEAD.trail_count)
    f.store(1, areas.dirty, "%slot")
    f.store("%value", f.areas.values, "%slot")
    f.do("ret void")
    write = f.body().removesuffix("\nfault:\nret i64 -1")
    return [
        f"define internal void @write(ptr %ws, i64 %slot, i64 %value) nounwind {{\n{write}\n}}",
        f"""define internal void @move(ptr %ws, i64 %first, i64 %target, i64 %source, i64 %length) nounwind {{
            entry:
            %is.up = icmp sgt i64 %target, %source
            %last = sub i64 %length, 1
            br label %head
            head:
            %done = phi i64 [0, %entry], [%next, %body]
            %more = icmp slt i64 %done, %length
            br i1 %more, label %body, label %end
            body:
            %from.end = sub i64 %last, %done
            %offset = select i1 %is.up, i64 %from.end, i64 %done
            %slot = add i64 %first, %offset
            %from = add i64 %slot, %source
            %to = add i64 %slot, %target
            {"call void @note(ptr %ws, i64 %from)" if context.is_noting else ""}
            %at = getelementptr [1 x i64], ptr %ws, i64 %from, i64 {context.areas.values}
            %value = load i64, ptr %at
            call void @write(ptr %ws, i64 %to, i64 %value)
            %next = add i64 %done, 1
            br label %head
            end:
            ret void
            }}""",
    ]

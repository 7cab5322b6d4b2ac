"""What routines do."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from iocheck.core.expressions import (
    Argument,
    Bind,
    Chain,
    Constant,
    Defined,
    Expression,
    Failure,
    Fold,
    Invoke,
    Load,
    Select,
    Stored,
    Unary,
    Within,
)
from iocheck.core.operators import ModelError, applied, arithmetic, settled, unary
from iocheck.core.routines import Memory, Routine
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
    Noted,
    Put,
    Return,
    Statement,
    Switch,
    Tally,
    While,
)
from iocheck.errors import InternalError

# Python's frames for the deepest recursion of the most deeply nested routine.
_MOST_FRAMES = 1_000_000
_deepening = threading.RLock()


class Dropped(Exception):
    """A `Drop` was run."""


@contextmanager
def _deep_stack() -> Iterator[None]:
    """Calls between Python's own functions take none of the machine's stack, so its limit can be lifted for them."""
    with _deepening:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(_MOST_FRAMES)
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)


class Runner:
    """A memory's cells, which routines change in place, and what else they show."""

    def __init__(self, memory: Memory, state: Sequence[int], notes: list[Noted] | None = None) -> None:
        """`state` has the cells of the state."""
        self._memory = memory
        self.cells = [*state, *[0] * (memory.size - len(state))]
        self.failed: list[Check] = []
        self.tallied: set[int] = set()
        self._notes = notes

    @property
    def state(self) -> list[int]:
        return self.cells[: self._memory.state.size]

    def invoke(self, routine: Routine, arguments: Sequence[int] = ()) -> int:
        """Raises `ModelError` and `Dropped`."""
        with _deep_stack() if self._memory.is_deep else nullcontext():
            return self._invoke(routine, list(arguments))

    def _invoke(self, routine: Routine, registers: list[int]) -> int:
        registers += [0] * (routine.registers - routine.arity)
        return self._run(routine.body, registers) or 0

    def _run(self, body: Iterable[Statement], registers: list[int]) -> int | None:
        """The value of a `Return`, if it comes to one."""
        for statement in body:
            result = None
            if isinstance(statement, Return):
                return self._value(statement.value, registers)
            if isinstance(statement, If):
                result = self._run(self._branch(statement, registers), registers)
            elif isinstance(statement, Switch):
                selected = self._value(statement.selector, registers)
                result = self._run(statement.cases.get(selected, statement.otherwise), registers)
            elif isinstance(statement, For):
                for number in range(self._value(statement.rounds, registers)):
                    registers[statement.register] = number
                    if (result := self._run(statement.body, registers)) is not None:
                        break
            elif isinstance(statement, While):
                while result is None and self._value(statement.condition, registers):
                    result = self._run(statement.body, registers)
            else:
                self._run_simple(statement, registers)
            if result is not None:
                return result
        return None

    def _branch(self, statement: If, registers: list[int]) -> Sequence[Statement]:
        for condition, body in statement.branches:
            if self._value(condition, registers):
                return body
        return statement.otherwise

    def _run_simple(self, statement: Statement, registers: list[int]) -> None:
        cells = self.cells
        if isinstance(statement, Put):
            value = self._value(statement.value, registers)
            cells[self._value(statement.address, registers)] = value
        elif isinstance(statement, Let):
            registers[statement.register] = self._value(statement.value, registers)
        elif isinstance(statement, Compute):
            self._value(statement.expression, registers)
        elif isinstance(statement, Copy):
            source = self._value(statement.source, registers)
            target = self._value(statement.target, registers)
            cells[target : target + statement.length] = cells[source : source + statement.length]
        elif isinstance(statement, Fill):
            target = self._value(statement.address, registers)
            cells[target : target + statement.length] = [statement.value] * statement.length
        elif isinstance(statement, Check):
            if not self._value(statement.condition, registers):
                self.failed.append(statement)
        elif isinstance(statement, Note):
            values = [self._value(own, registers) for own in statement.values]
            if self._notes is not None:
                self._notes.append(Noted(statement.subject, values, tuple(cells)))
        elif isinstance(statement, Drop):
            raise Dropped
        elif isinstance(statement, Tally):
            self.tallied.add(statement.site)
        else:
            raise InternalError(f"a routine has a statement {type(statement).__name__}")

    def _value(self, expression: Expression, registers: list[int]) -> int:
        if type(expression) is Constant:
            return expression.value
        if type(expression) is Argument:
            return registers[expression.number]
        if type(expression) is Chain:
            value = self._value(expression.first, registers)
            for operation in expression.rest:
                result = settled(operation.operator, value)
                if result is None:
                    result = applied(operation, value, self._value(operation.operand, registers))
                value = result
            return value
        if isinstance(expression, Load):
            return self.cells[self._value(expression.address, registers)]
        if isinstance(expression, Defined):
            address = self._value(expression.address, registers)
            if not self.cells[address]:
                raise ModelError(expression.at, f"{self._name_of(address, expression.text)} is undefined")
            return self.cells[address]
        if isinstance(expression, Within):
            value = self._value(expression.value, registers)
            if not expression.low <= value <= expression.high:
                raise ModelError(expression.at, expression.complaint(value))
            return value
        return self._rarer_value(expression, registers)

    def _rarer_value(self, expression: Expression, registers: list[int]) -> int:
        if isinstance(expression, Unary):
            return unary(expression.operator, self._value(expression.operand, registers))
        if isinstance(expression, Select):
            selected = self._value(expression.selector, registers)
            return self._value(expression.cases.get(selected, expression.otherwise), registers)
        if isinstance(expression, Invoke):
            return self._invoke(
                expression.routine, [self._value(own, registers) for own in expression.arguments]
            )
        if isinstance(expression, Stored):
            value = self._value(expression.value, registers)
            address = self._value(expression.address, registers)
            self.cells[address] = value
            return address
        if isinstance(expression, Bind):
            registers[expression.register] = self._value(expression.value, registers)
            return self._value(expression.result, registers)
        if isinstance(expression, Fold):
            return self._fold(expression, registers)
        if isinstance(expression, Failure):
            raise ModelError(expression.at, expression.message)
        raise InternalError(f"a routine has an expression {type(expression).__name__}")

    def _fold(self, fold: Fold, registers: list[int]) -> int:
        total = 0
        for number in range(self._value(fold.count, registers)):
            registers[fold.register] = number
            term = self._value(fold.term, registers)
            if fold.operator == "+":
                total = arithmetic("+", total, term)
            elif (result := settled(fold.operator, term)) is not None:
                return result
        return 1 if fold.operator == "and" else total

    def _name_of(self, address: int, text: str) -> str:
        variables = self._memory.variables
        if address >= len(variables) or variables[address].name == text:
            return f"'{text}'"
        return f"'{text}', which is {variables[address].name},"


def value_in_state(expression: Invoke, state: Sequence[int]) -> int:
    """Outside routines. No step is there to go on, so a failed assertion is a model error."""
    memory = expression.routine.memory
    runner = Runner(memory, state[memory.slots])
    value = runner.invoke(expression.routine, constants_of(expression))
    if runner.failed:
        raise ModelError(runner.failed[0].at, "this assertion fails")
    return value


def constants_of(expression: Invoke) -> list[int]:
    return [own.value for own in expression.arguments if isinstance(own, Constant)]

"""What the statements of a body do."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from iocheck.core.evaluate import evaluate, index_of, placed_at
from iocheck.core.expressions import Element
from iocheck.core.operators import ModelError
from iocheck.core.statements import Assign, Call, Check, Move, Note, Noted, Outgrow, Shift, Statement, Switch
from iocheck.errors import InternalError


class Outgrown(Exception):
    """A step needs a process that the system lacks. Its language can make a system that has it."""

    def __init__(self, wanted: object) -> None:
        super().__init__(wanted)
        self.wanted = wanted


class Execution:
    """It changes `state` in place, and keeps what else the statements show."""

    def __init__(self, state: list[int], notes: list[Noted] | None = None) -> None:
        self.state = state
        # The slots that were assigned, each with its target.
        self.assigned: dict[int, Element] = {}
        self.failed: list[Check] = []
        self.notes = notes

    def run(self, body: Iterable[Statement], given: Sequence[int] = ()) -> None:
        """`given` are the fields of a message, or the arguments of a procedure."""
        state = self.state
        for statement in body:
            if isinstance(statement, Assign):
                self._assign(statement, given)
            elif isinstance(statement, Shift):
                first = statement.variable.slot
                end = first + evaluate(statement.length, state)
                state[first:end] = [*state[first + 1 : end], 0]
            elif isinstance(statement, Move):
                self._move(statement, given)
            elif isinstance(statement, Switch):
                value = evaluate(statement.selector, state, given)
                self.run(statement.cases.get(value, statement.otherwise), given)
            elif isinstance(statement, Call):
                arguments = [evaluate(argument, state, given) for argument in statement.arguments]
                with placed_at(statement.at):
                    self.run(statement.procedure.body, arguments)
            elif isinstance(statement, Check):
                if not evaluate(statement.condition, state, given):
                    self.failed.append(statement)
            elif isinstance(statement, Note):
                values = [evaluate(value, state, given) for value in statement.values]
                if self.notes is not None:
                    self.notes.append(Noted(statement.subject, values, tuple(state)))
            elif isinstance(statement, Outgrow):
                raise Outgrown(statement.wanted)
            else:
                raise InternalError(f"only a routine may have a statement {type(statement).__name__}")

    def _assign(self, statement: Assign, given: Sequence[int]) -> None:
        state = self.state
        computed = [
            (target, target.variable.slot + index_of(target, state, given), evaluate(value, state, given))
            for target, value in statement.stores
        ]
        for target, slot, value in computed:
            kind = target.variable.type
            if not kind.wraps and kind.wrap(value) != value:
                message = f"overflow: {value} does not fit in {kind.name} '{target.at.text}'"
                raise ModelError(target.at, message)
            state[slot] = kind.wrap(value)
            self.assigned[slot] = target

    def _move(self, statement: Move, given: Sequence[int]) -> None:
        state = self.state
        target = statement.variable.slot + evaluate(statement.target, state, given)
        source = statement.variable.slot + evaluate(statement.source, state, given)
        count = evaluate(statement.length, state, given)
        state[target : target + count] = state[source : source + count]

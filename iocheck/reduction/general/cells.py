"""What the text of a system says of its variables: who writes them, and in which units they are analysed.

A *cell* is a slot. But a long array and a queue's field each are one cell, which has the number of their first slot.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from iocheck import tuning
from iocheck.core import values as sets
from iocheck.core.bits import bits_of, union
from iocheck.core.statements import Assign, Call, Move, Procedure, Statement, statements_in
from iocheck.core.system import Process, System
from iocheck.core.values import Values
from iocheck.core.variables import Variable

_between = lru_cache(256)(sets.between)


class _Changes(NamedTuple):
    """`written` leaves out what is stored to start a process. `started` has the control variables of those."""

    written: set[Variable]
    started: set[Variable]


def is_one_cell(variable: Variable) -> bool:
    return variable.in_queue or variable.length > tuning.analyses.MOST_CELLS_OF_AN_ARRAY


def cells_of(variable: Variable) -> range:
    return variable.slots[:1] if is_one_cell(variable) else variable.slots


def bits_of_cells(variables: Iterable[Variable]) -> int:
    return union((1 << len(cells_of(own))) - 1 << own.slot for own in variables)


class Cells:
    def __init__(self, system: System) -> None:
        self.system = system
        self.variable_at = [variable for variable in system.stored for _ in variable.slots]
        self.controlled = {process.control: process for process in system.processes}
        self._of_procedures: dict[Procedure, _Changes] = {}
        writers: dict[Variable, list[Process]] = defaultdict(list)
        self.starters: dict[Process, list[Process]] = {process: [] for process in system.processes}
        for process in system.processes:
            written, started = self._changes(own for rule in process.rules for own in rule.body)
            for variable in written:
                writers[variable].append(process)
            for control in started:
                self.starters[self.controlled[control]].append(process)
        self.starting = {process for starters in self.starters.values() for process in starters}
        queues = {variable.owner for variable in system.stored if variable.in_queue}
        self.lengths = {own for own in system.stored if own.bound and own.owner in queues}
        # The variables that no process changes but their own, once that exists.
        self.owners = {
            variable: process
            for process in system.processes
            for variable in process.stored
            if variable.owner not in queues and writers[variable] in ([], [process])
        }
        # The slots whose values can be known while their process rests.
        self.scalars = {
            process: {own.slot for own in process.stored if own.length == 1 and own in self.owners}
            for process in system.processes
        }
        self._unwritten = {own for own in system.variables if not (writers[own] or own.is_transient)}
        self.transient = bits_of_cells(system.transient)
        self.structural = bits_of(own.slot for own in self.lengths)
        self.structural |= bits_of(process.control.slot for process in system.all_processes)

    def _changes(self, body: Iterable[Statement]) -> _Changes:
        changes = _Changes(set(), set())
        for statement in statements_in(body):
            if isinstance(statement, Assign):
                changes.written.update(store.target.variable for store in statement.stores)
            elif isinstance(statement, Move):
                changes.written.add(statement.variable)
            elif isinstance(statement, Call):
                written, started = self._of_procedure(statement.procedure)
                changes.written.update(written)
                changes.started.update(started)
        return changes

    def _of_procedure(self, procedure: Procedure) -> _Changes:
        if procedure not in self._of_procedures:
            changes = self._changes(procedure.body)
            if procedure.starts:
                changes.written.difference_update(self.controlled[procedure.starts].stored)
                changes.started.add(procedure.starts)
            self._of_procedures[procedure] = changes
        return self._of_procedures[procedure]

    def anywhere(self, variable: Variable, indices: Sequence[int]) -> Values:
        """The values that these elements can have in any state."""
        if variable.is_constant:
            return sets.listing(variable.initial[index] for index in indices)
        if variable in self._unwritten:
            states = self.system.initial_states
            return sets.listing(state[variable.slot + index] for state in states for index in indices)
        return declared_values(variable)

    def of_process(self, process: Process, known: Mapping[int, Values]) -> dict[int, Values]:
        """What other processes cannot change."""
        own = self.scalars[process]
        return {slot: values for slot, values in known.items() if slot in own}


def declared_values(variable: Variable) -> Values:
    if variable.bound:
        return _between(0, variable.bound - 1)
    return _between(variable.type.low, variable.type.high)

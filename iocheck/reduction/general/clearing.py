"""The system in which a dead cell is always 0, and a variable that is never live is never written."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from iocheck.core.bits import bits_of, members, union
from iocheck.core.expressions import FALSE
from iocheck.core.statements import Assign, Call, Move, Note, Procedure, Statement, Switch, filled, stores_in
from iocheck.core.system import Process, Rule
from iocheck.core.variables import Variable
from iocheck.reduction.general.cells import Cells, bits_of_cells, is_one_cell
from iocheck.reduction.general.liveness import Liveness
from iocheck.reduction.general.points import Points, edges_of


class Clearing:
    def __init__(self, cells: Cells, points: Points, liveness: Liveness) -> None:
        self._cells = cells
        self._liveness = liveness
        system = cells.system
        self._live = {process: liveness.at_locations(process) for process in system.processes}
        self._written: dict[Rule, int] = defaultdict(int)
        # A process may look at the one that it has started, in the same step.
        self._starters_need: dict[Process, int] = defaultdict(int)
        ever = liveness.kept | union(liveness.at.values())
        for edge in edges_of(points.all()):
            self._written[edge.rule] |= union(bits_of(flow.cells) for flow in edge.effect.flows)
            ever |= edge.effect.reread
            for started, _ in edge.effect.starts:
                self._starters_need[started] |= liveness.at[edge.target] if edge.target else 0
        # A store that may overflow must still be checked.
        self._dropped = {own for own in system.stored if own.type.wraps and not bits_of_cells([own]) & ever}
        # Those of a queue are 0 wherever it holds no message, and what is left there is on its way to a receiver.
        self._left_alone = bits_of_cells(own for own in system.stored if own.in_queue or own in self._dropped)
        self._locals = {process: bits_of_cells(process.stored) for process in system.processes}
        self._all_locals = union(self._locals.values())
        self._procedures: dict[Procedure, Procedure] = {}

    def body_of(self, rule: Rule) -> list[Statement]:
        process = rule.process
        live = self._live[process]
        # Starting a process clears what that needs.
        foreign = self._all_locals & ~self._locals[process]
        dying = (live[rule.source] | self._written[rule]) & ~live[rule.target] & ~foreign
        # A process that leaves clears its own variables anyway.
        if process.start is not None and rule.target == 0:
            dying &= ~self._all_locals
        return [*self._rewritten(rule.body), *self._clearing(dying & ~self._liveness.outside[process])]

    def starts(self) -> list[dict[Variable, list[int]]]:
        system = self._cells.system
        starts = []
        for state in system.initial_states:
            live = union(self._live[own][state[own.control.slot]] for own in system.processes)
            absent = (
                own for own in system.processes if own.start is not None and not state[own.control.slot]
            )
            live |= union(self._liveness.exposed[own] for own in absent)
            live |= self._liveness.kept | self._liveness.shared
            values = [own if live >> self._cell_of(slot) & 1 else 0 for slot, own in enumerate(state)]
            starts.append({own: values[own.slot : own.slots.stop] for own in system.stored})
        return starts

    def _cell_of(self, slot: int) -> int:
        variable = self._cells.variable_at[slot]
        return variable.slot if is_one_cell(variable) else slot

    def _clearing(self, cells: int) -> Iterator[Statement]:
        variable_at = self._cells.variable_at
        stretches = itertools.groupby(
            enumerate(members(cells & ~self._left_alone)), lambda own: (variable_at[own[1]], own[1] - own[0])
        )
        for (variable, _), stretch in stretches:
            indices = [cell - variable.slot for _, cell in stretch]
            stop = variable.length if is_one_cell(variable) else indices[-1] + 1
            yield from filled(variable, [FALSE], within=range(indices[0], stop))

    def _rewritten(self, body: Sequence[Statement]) -> list[Statement]:
        statements: list[Statement] = []
        for statement in body:
            if isinstance(statement, Assign):
                statements += self._assignment(statement)
            elif isinstance(statement, Switch):
                distinct = {id(own): own for own in (*statement.cases.values(), statement.otherwise)}
                bodies = {identity: self._rewritten(own) for identity, own in distinct.items()}
                cases = {key: bodies[id(own)] for key, own in statement.cases.items()}
                statements.append(Switch(statement.selector, cases, bodies[id(statement.otherwise)]))
            elif isinstance(statement, Call):
                statements.append(statement._replace(procedure=self._procedure(statement.procedure)))
            elif not (isinstance(statement, Move) and statement.variable in self._dropped):
                statements.append(statement)
        return statements

    def _assignment(self, statement: Assign) -> Iterator[Statement]:
        """What a dropped store computes may still fail."""
        stores = statement.stores
        if computed := [own for store in stores if store.target.variable in self._dropped for own in store]:
            yield Note(None, computed)
        if kept := tuple(store for store in stores if store.target.variable not in self._dropped):
            yield Assign(kept)

    def _procedure(self, procedure: Procedure) -> Procedure:
        if procedure not in self._procedures:
            body = self._rewritten(procedure.body)
            if procedure.starts:
                body += self._clearing(
                    self._dead_at_start(self._cells.controlled[procedure.starts], procedure)
                )
            self._procedures[procedure] = replace(procedure, body=body)
        return self._procedures[procedure]

    def _dead_at_start(self, process: Process, procedure: Procedure) -> int:
        assert process.start is not None
        given = bits_of_cells(store.target.variable for store in stores_in(procedure.body))
        live = self._live[process][process.start] | self._liveness.outside[process]
        return given & ~live & ~self._starters_need[process]

"""Trying rules where some values are known. A rule is tried again only if what is known of its own variables differs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.statements import Call, Move, Procedure, Statement, expressions_in, statements_in
from iocheck.core.system import Rule
from iocheck.core.variables import Variable
from iocheck.reduction.general.computing import Context, Known
from iocheck.reduction.general.effects import Effect, Firing, split_guard


class Trial(NamedTuple):
    """What is known if the rule is ready, and after it. None if that cannot be."""

    effect: Effect
    if_ready: Known | None
    after: Known | None


class Trials:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.guards = {rule: split_guard(rule.guard) for rule in context.cells.system.rules}
        self._variables: dict[Rule | Procedure, set[Variable]] = {}
        self._trials: dict[object, Trial] = {}

    def of(self, rule: Rule, known: Known) -> Trial:
        cells = self._context.cells
        self._context.work.spend(1 + len(known) // 8)
        variables = self._of_rule(rule)
        own = {slot: values for slot, values in known.items() if cells.variable_at[slot] in variables}
        key = rule, frozenset(own.items())
        if key not in self._trials:
            self._context.room.spend(tuning.analyses.ITEMS_OF_AN_EDGE + len(own))
            self._trials[key] = self._tried(rule, dict(own))
        effect, if_ready, after = self._trials[key]
        if if_ready is None:
            return Trial(effect, None, None)
        rest = {slot: values for slot, values in known.items() if slot not in own}
        if_ready = rest | if_ready
        if rule.offer:
            rest = cells.of_process(rule.process, rest)
        return Trial(effect, if_ready, None if after is None else rest | after)

    def _tried(self, rule: Rule, known: Known) -> Trial:
        firing = Firing(self._context, rule.process, known)
        if not firing.test(self.guards[rule]):
            return Trial(firing.effect, None, None)
        if_ready = dict(firing.known)
        return Trial(firing.effect, if_ready, firing.known if firing.fire(rule) else None)

    def _of_rule(self, rule: Rule) -> set[Variable]:
        if rule not in self._variables:
            mentioned = self._context.mentioned_in(rule.expressions())
            self._variables[rule] = mentioned | self._of_statements(rule.body)
        return self._variables[rule]

    def _of_statements(self, body: Iterable[Statement]) -> set[Variable]:
        """Those that their expressions do not show."""
        variables = set()
        for statement in statements_in(body):
            if isinstance(statement, Move):
                variables.add(statement.variable)
            elif isinstance(statement, Call):
                variables |= self._of_procedure(statement.procedure)
        return variables

    def _of_procedure(self, procedure: Procedure) -> set[Variable]:
        if procedure not in self._variables:
            expressions = (
                own for statement in statements_in(procedure.body) for own in expressions_in(statement)
            )
            self._variables[procedure] = self._context.mentioned_in(expressions) | self._of_statements(
                procedure.body
            )
        return self._variables[procedure]

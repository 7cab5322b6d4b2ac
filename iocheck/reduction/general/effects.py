"""The effect of a rule where only some values are known: what it needs, where values flow, and what is known after it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck import tuning
from iocheck.core import values as sets
from iocheck.core.bits import bits_of
from iocheck.core.expressions import TRUE, Chain, Element, Expression
from iocheck.core.statements import Assign, Call, Check, Move, Note, Outgrow, Statement, Store, Switch
from iocheck.core.system import Offer, Process, Rule
from iocheck.core.values import Values, only
from iocheck.core.variables import Variable
from iocheck.errors import InternalError
from iocheck.reduction.general.accesses import NO_ACCESSES, Accesses, Kind, both
from iocheck.reduction.general.cells import declared_values, is_one_cell
from iocheck.reduction.general.computing import Computed, Computing, Context, Known, without_last


class Conjunct(NamedTuple):
    """While its `inputs` stay, it can turn false only as one of its `needs` does, and true only as one of those does."""

    truths: Values
    inputs: Accesses
    needs: Accesses
    may_fail: bool


class Flow(NamedTuple):
    """A store to one of some cells of a variable, which had one of the `old` values and gets one of the `new`."""

    variable: Variable
    cells: Sequence[int]
    inputs: Accesses
    kind: Kind
    old: Values
    new: Values
    # The constant that it adds, if it is sure not to wrap around, and otherwise 0.
    growth: int = 0
    # Whether it only copies within its array.
    is_move: bool = False
    # Whether the rule cannot succeed without it.
    is_certain: bool = False


@dataclass(eq=False)
class Effect:
    """`conjuncts` are those that may be computed. Sets of cells are bits."""

    conjuncts: list[Conjunct] = field(default_factory=list)
    may_be_ready: bool = False
    # What matters whatever is live afterwards.
    needed: Accesses = NO_ACCESSES
    flows: list[Flow] = field(default_factory=list)
    # The cells that it is sure to write, and those that it may read after it has written them.
    overwritten: int = 0
    reread: int = 0
    addresses: Values = sets.NOTHING
    # The processes that it may start, each with what is then known of it. It may also need one that the system lacks.
    starts: list[tuple[Process, Known]] = field(default_factory=list)
    may_outgrow: bool = False

    @property
    def may_block(self) -> bool:
        return any(0 in conjunct.truths for conjunct in self.conjuncts)


def split_guard(guard: Sequence[Expression]) -> list[Expression]:
    """The same guard, in as many conjuncts as it has. One with very many stays as it is."""
    conjuncts: list[Expression] = []
    waiting = list(reversed(guard))
    while waiting:
        if len(waiting) + len(conjuncts) > tuning.analyses.MOST_CONJUNCTS:
            return list(guard)
        own = waiting.pop()
        if isinstance(own, Chain) and own.rest[-1].operator == "and":
            waiting += [own.rest[-1].operand, without_last(own)]
        elif own != TRUE:
            conjuncts.append(own)
    return conjuncts


class Firing(Computing):
    """It changes `known` as it goes."""

    def __init__(self, context: Context, process: Process, known: Known) -> None:
        super().__init__(context, process, known)
        self.effect = Effect()
        self._written = 0
        self._is_certain = True

    def test(self, guard: Sequence[Expression]) -> bool:
        """Go on only where the guard holds. Returns whether it may."""
        for condition in guard:
            self.needed = NO_ACCESSES
            self.may_fail = False
            own = self.comparison(condition)
            self.effect.conjuncts.append(
                Conjunct(
                    own.truths, self._context.kept(both(own.inputs, self.needed)), own.needs, self.may_fail
                )
            )
            if 1 not in own.truths:
                return False
            self.assume(own)
        self.needed = NO_ACCESSES
        self.effect.may_be_ready = True
        return True

    def fire(self, rule: Rule) -> bool:
        """Returns whether that may succeed."""
        if rule.offer:
            self._offer(rule, rule.offer)
        succeeds = self._run(rule.body, ())
        self.effect.needed = self._context.kept(self.needed)
        return succeeds

    def _offer(self, rule: Rule, offer: Offer) -> None:
        self.effect.addresses = self._needed_value(offer.address, ()).values
        for expression in (*offer.values, offer.accepts or TRUE):
            self._needed_value(expression, ())
        # The partner has acted before this body runs.
        self.known = self._cells.of_process(rule.process, self.known)

    def _needed_value(self, expression: Expression, given: Sequence[Computed]) -> Computed:
        computed = self.value(expression, given)
        self.need(computed.all_inputs)
        return computed

    def origin(self, cells: Sequence[int]) -> Accesses:
        bits = bits_of(cells) if self._written else 0
        if not bits & self._written:
            return super().origin(cells)
        effect = self.effect
        effect.reread |= bits
        self._context.work.spend(len(effect.flows) // 4)
        stored = (flow.inputs for flow in effect.flows if bits_of(flow.cells) & bits)
        return super().origin([cell for cell in cells if not effect.overwritten >> cell & 1]).union(*stored)

    def has_changed(self, variables: set[Variable] | None) -> bool:
        return any(variables is None or flow.variable in variables for flow in self.effect.flows)

    def _run(self, body: Sequence[Statement], given: Sequence[Computed]) -> bool:
        return all(self._run_one(statement, given) for statement in body)

    def _run_one(self, statement: Statement, given: Sequence[Computed]) -> bool:
        self._context.work.spend(1)
        if isinstance(statement, Assign):
            flows = [self._flow(store, given) for store in statement.stores]
            return all(map(self._store, flows))
        if isinstance(statement, Move):
            self._move(statement, given)
        elif isinstance(statement, Switch):
            return self._switch(statement, given)
        elif isinstance(statement, Call):
            return self._call(statement, given)
        elif isinstance(statement, Check):
            self.need(self.value(statement.condition, given).all_inputs)
        elif isinstance(statement, Note):
            return all(self.value(own, given).values for own in statement.values if statement.is_computed)
        elif isinstance(statement, Outgrow):
            self.effect.may_outgrow = True
            return False
        else:
            raise InternalError(f"a rule of a general system has a statement {type(statement).__name__}")
        return True

    def _flow(self, store: Store, given: Sequence[Computed]) -> Flow | None:
        """None if it is sure to fail."""
        target, expression = store
        variable = target.variable
        indices = self.indices(target, given)
        if not indices:
            return None
        cells = self.cells_at(variable, indices)
        is_exact = len(cells) == 1 and not is_one_cell(variable)
        old = self.known.get(cells[0]) if is_exact else None
        old = old or declared_values(variable)
        kind = Kind.CHANGES if variable in self._cells.owners else Kind.WRITES
        growth = 0
        if variable.type.wraps and (amount := self._amount(target, expression, indices, given)):
            kind = Kind.CHANGES
            value = Computed(sets.applied("+", old, amount.values)[0], self.origin(cells) | amount.inputs)
            if variable in self._cells.lengths or (is_exact and sets.fits(value.values, variable.type)):
                growth = only(amount.values) or 0
        else:
            value = self.value(expression, given)
        if not variable.type.wraps:
            self.need(value.all_inputs)
        new = sets.wrapped(value.values, variable.type)
        return Flow(variable, cells, value.all_inputs, kind, old, new, growth) if new else None

    def _amount(
        self, target: Element, value: Expression, indices: Sequence[int], given: Sequence[Computed]
    ) -> Computed | None:
        """What is added, if the value is the target's own and something more."""
        if not (isinstance(value, Chain) and len(value.rest) == 1 and value.rest[0].operator in ("+", "-")):
            return None
        first = value.first
        if not (isinstance(first, Element) and first.variable is target.variable):
            return None
        is_same = _is_same(first.subscript, target.subscript)
        if not (is_same or (len(indices) == 1 and self.indices(first, given) == indices)):
            return None
        operator, operand, _ = value.rest[0]
        amount = self.value(operand, given)
        return Computed(sets.applied(operator, sets.FALSE, amount.values)[0], amount.all_inputs)

    def _store(self, flow: Flow | None) -> bool:
        if flow is None:
            return False
        is_exact = len(flow.cells) == 1 and not is_one_cell(flow.variable)
        self._record(flow, is_exact)
        if is_exact and len(flow.new) < 1 << flow.variable.type.bits:
            self.known[flow.cells[0]] = flow.new
        return True

    def _record(self, flow: Flow, writes_all: bool) -> None:
        bits = bits_of(flow.cells)
        self._context.room.spend(2 + len(flow.cells) // 4)
        self.effect.flows.append(
            flow._replace(inputs=self._context.kept(flow.inputs), is_certain=self._is_certain)
        )
        self._written |= bits
        if writes_all and self._is_certain:
            self.effect.overwritten |= bits
        for cell in flow.cells:
            self.known.pop(cell, None)

    def _move(self, statement: Move, given: Sequence[Computed]) -> None:
        variable = statement.variable
        places = statement.target, statement.source, statement.length
        targets: Sequence[int] = range(variable.length)
        sources = targets
        is_exact = False
        if variable.in_queue:
            self.in_queue(places, given)
        else:
            target, source, length = (only(self._needed_value(own, given).values) for own in places)
            if target is not None and source is not None and length is not None:
                targets = range(target, target + length)
                sources = range(source, source + length)
                is_exact = not is_one_cell(variable)
        if not targets:
            return
        # Moving what a queue or a long array holds does not show that anything needs it.
        reread = self.effect.reread
        inputs = self.read(variable, sources).all_inputs
        self.effect.reread = reread
        kind = Kind.CHANGES if variable in self._cells.owners else Kind.WRITES
        values = declared_values(variable)
        cells = self.cells_at(variable, targets)
        self._record(Flow(variable, cells, inputs, kind, values, values, is_move=True), is_exact)

    def _switch(self, statement: Switch, given: Sequence[Computed]) -> bool:
        keys, has_other = self.selection(statement.selector, statement.cases, given)
        cases = [*(statement.cases[key] for key in keys), *([statement.otherwise] if has_other else [])]
        if len(cases) == 1:
            return self._run(cases[0], given)
        before = self.known
        was_certain = self._is_certain
        self._is_certain = False
        after: Known | None = None
        for case in {id(own): own for own in cases}.values():
            self._context.work.spend(len(before) // 8)
            self.known = dict(before)
            if self._run(case, given):
                after = self.known if after is None else joined(after, self.known)
        self._is_certain = was_certain
        self.known = before if after is None else after
        return after is not None

    def _call(self, call: Call, given: Sequence[Computed]) -> bool:
        arguments = [self.value(argument, given) for argument in call.arguments]
        control = call.procedure.starts
        if control is None:
            return self._run(call.procedure.body, arguments)
        process = self._cells.controlled[control]
        slots = self._cells.scalars[process]
        # A process that does not exist has only zeros.
        self.known |= dict.fromkeys(slots, sets.FALSE)
        if not self._run(call.procedure.body, arguments):
            return False
        self.effect.starts.append((process, {slot: self.known[slot] for slot in slots if slot in self.known}))
        for slot in slots:
            if slot != control.slot:
                self.known.pop(slot, None)
        return True


def joined(first: Known, second: Known) -> Known:
    return {slot: sets.joined(own, second[slot]) for slot, own in first.items() if slot in second}


def _is_same(first: Expression, second: Expression) -> bool:
    """Whether they are written alike, wherever that is."""
    if isinstance(first, Element) and isinstance(second, Element):
        return first.variable is second.variable and _is_same(first.subscript, second.subscript)
    return first == second

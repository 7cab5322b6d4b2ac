"""Computing expressions and taking steps on sets of values, to learn what they may read, write and fail at."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from iocheck.core import values as sets
from iocheck.core.bits import members
from iocheck.core.expressions import JUNCTIONS, Chain, Constant, Element, Expression, Received, binary
from iocheck.core.normal_form import conjuncts, negated, normalised, operands_of, operator_of, slot_of
from iocheck.core.statements import Assign, Store, flat
from iocheck.core.system import Rule, Step, System
from iocheck.core.values import EITHER, NOTHING, Values, only
from iocheck.core.variables import Variable
from iocheck.core.work import Work

# What a write does to a slot, where that lets it commute with another. A number is the constant that it stores.
ADDS = "adds"
OTHER = "other"
Kind = int | str
_FIRST_ELEMENT: Values = frozenset([0])


class NormalRule(NamedTuple):
    """A rule in normal form. A queue's contents are one set of values here, so shifts are left out."""

    conditions: list[Expression]
    message: list[Expression]
    assignments: list[list[Store]]


def _normal_rule(rule: Rule) -> NormalRule:
    assert all(isinstance(own, Assign) or own.variable.in_queue for own in flat(rule.body))
    return NormalRule(
        [condition for conjunct in rule.guard for condition in conjuncts(normalised(conjunct))],
        list(map(normalised, rule.offer.values if rule.offer else ())),
        [
            [
                Store(Element(target.variable, normalised(target.subscript)), normalised(value))
                for target, value in own.stores
            ]
            for own in rule.body
            if isinstance(own, Assign)
        ],
    )


class Ranges:
    """What holds in every reachable state. `ranges.py` finds it."""

    def __init__(self, system: System, work: Work) -> None:
        self.system = system
        self.work = work
        # The variable of each slot.
        self.variables = [variable for variable in system.stored for _ in variable.slots]
        # The values of each slot. All of a queue's field are at its first.
        self.anywhere: list[Values] = list(map(sets.listing, zip(*system.initial_states, strict=True)))
        # For each location that may be reached, by its control slot and number: the values of the locals there.
        self.locals: dict[tuple[int, int], dict[int, Values]] = {}
        self.queue_lengths = {queue.length for queue in system.queues}
        self.normal = cache(_normal_rule)


class Execution:
    """`known` says more of some slots than the ranges do. `reads` leaves out the slots with just one value."""

    def __init__(self, ranges: Ranges, known: dict[int, Values]) -> None:
        self.ranges = ranges
        self.known = known
        self.reads = 0
        # The slots whose values came from `ranges.anywhere`.
        self.looked_at = 0
        self.may_fail = False
        # The slots that make the index of a global array uncertain, and have their old value then.
        self.indexing: list[int] = []
        self.writes: dict[int, Kind] = {}
        # For each slot that is sure to move one way, its sign.
        self.drift: dict[int, int] = {}
        # The first slots of the queues' fields that got a value, and each queue's length with the sign of its change.
        self.enqueued: list[int] = []
        self.queue_ends: list[tuple[Variable, int]] = []
        self._message: list[Values] = []

    def of(self, slot: int) -> Values:
        if slot in self.known:
            return self.known[slot]
        self.looked_at |= 1 << slot
        return self.ranges.anywhere[slot]

    def _read(self, slot: int) -> Values:
        values = self.of(slot)
        if len(values) > 1:
            self.reads |= 1 << slot
        return values

    def value(self, expression: Expression) -> Values:
        """Of an expression in normal form."""
        if isinstance(expression, Constant):
            return frozenset([expression.value])
        if isinstance(expression, Received):
            return self._message[expression.field]
        if isinstance(expression, Element):
            return self._element(expression)
        assert isinstance(expression, Chain)
        self.ranges.work.spend(1)
        operator, right, _ = expression.rest[0]
        if operator in JUNCTIONS:
            return self._junction(operator, operands_of(expression))
        values, may_fail = sets.applied(operator, self.value(expression.first), self.value(right))
        self.may_fail |= may_fail
        return values

    def _element(self, element: Element) -> Values:
        variable = element.variable
        if variable.in_queue:
            # It is no read, since a message that is there to be taken is changed by nobody.
            return self.of(variable.slot)
        self.ranges.work.spend(1)
        if (slot := slot_of(element)) is not None:
            return self._read(slot)
        values = NOTHING
        for index in self._indices(element):
            own = (
                frozenset([variable.initial[index]])
                if variable.is_constant
                else self._read(variable.slot + index)
            )
            values = sets.joined(values, own)
        return values

    def _indices(self, element: Element) -> Values:
        variable = element.variable
        if variable.in_queue or variable.bound:
            return _FIRST_ELEMENT
        before = self.reads
        self.reads = 0
        wanted = self.value(element.subscript)
        indices = sets.within(wanted, 0, variable.length - 1)
        self.may_fail |= len(indices) < len(wanted)
        if len(indices) > 1 and not variable.is_constant and variable.owner is None:
            self.indexing += [slot for slot in members(self.reads) if slot not in self.writes]
        self.reads |= before
        self.ranges.work.spend(len(indices))
        return indices

    def _junction(self, operator: str, operands: Sequence[Expression]) -> Values:
        """Each operand is computed only where those before it did not settle the matter."""
        settling = int(operator == "or")
        outer = self.known
        results = NOTHING
        self.known = dict(outer)
        self.ranges.work.spend(len(outer) // 64)
        for operand in operands:
            own = self.value(operand)
            if settling in own:
                results = sets.joined(results, frozenset([settling]))
            if 1 - settling not in own or not self._narrow(negated(operand) if settling else operand):
                break
        else:
            results = sets.joined(results, frozenset([1 - settling]))
        self.known = outer
        return results

    def assume(self, condition: Expression) -> bool:
        """Go on only where it is true. Returns whether there may be such a state."""
        return 1 in self.value(condition) and self._narrow(condition)

    def _narrow(self, condition: Expression) -> bool:
        operator = operator_of(condition)
        if operator is None or operator == "or":
            return True
        if operator == "and":
            return all(map(self._narrow, operands_of(condition)))
        left, right = operands_of(condition)
        for side, comparison, other in ((left, operator, right), (right, sets.MIRRORED[operator], left)):
            if (slot := slot_of(side)) is not None:
                self.known[slot] = sets.narrowed(self.of(slot), comparison, self.value(other))
                if not self.known[slot]:
                    return False
        return True

    def truths(self, condition: Expression) -> Values:
        """A condition that fails is false."""
        self.may_fail = False
        values = self.value(condition)
        return sets.joined(values, sets.FALSE) if self.may_fail else values or EITHER

    def take(self, step: Step) -> bool:
        """Returns whether that may succeed."""
        normal = self.ranges.normal
        if offer := step[0].offer:
            self._message = list(map(self.value, normal(step[0]).message))
            if offer.port.types:
                self._message = list(map(sets.wrapped, self._message, offer.port.types))
            if not all(self._message):
                return False
        return all(self._assign(stores) for rule in reversed(step) for stores in normal(rule).assignments)

    def _assign(self, stores: Sequence[Store]) -> bool:
        places = [self._indices(store.target) for store in stores]
        if len(stores) == 1 and (amount := self._added_by(stores[0], places[0])) is not None:
            return self._add(stores[0].target.variable, places[0], amount)
        values = [self.value(store.value) for store in stores]
        if not (all(places) and all(values)):
            return False
        return all(map(self._store, (store.target.variable for store in stores), places, values))

    def _added_by(self, store: Store, indices: Values) -> Values | None:
        """The amount, if the store adds to the place's own value. With checked overflow, the order of additions matters."""
        target, value = store
        operator = operator_of(value)
        index = only(indices)
        if (
            operator not in ("+", "-")
            or index is None
            or target.variable.in_queue
            or not target.variable.type.wraps
        ):
            return None
        own, amount = operands_of(value)
        if own != target and own != Element(target.variable, Constant(index)):
            return None
        if target.variable in self.ranges.queue_lengths:
            self.queue_ends.append((target.variable, 1 if operator == "+" else -1))
            return frozenset([self.queue_ends[-1][1]])
        return self.value(amount if operator == "+" else binary(Constant(0), "-", amount))

    def _add(self, variable: Variable, indices: Values, amount: Values) -> bool:
        slot = variable.slot + min(indices)
        sums = sets.applied("+", self.of(slot), amount)[0]
        is_first = slot not in self.writes
        if not self._store(variable, indices, sums, ADDS):
            return False
        low, high = sets.bounds(amount)
        if is_first and low * high > 0 and sets.fits(sums, variable.type):
            self.drift[slot] = 1 if low > 0 else -1
        return True

    def _store(self, variable: Variable, indices: Values, values: Values, kind: Kind = OTHER) -> bool:
        if not variable.type.wraps and not sets.fits(values, variable.type):
            self.may_fail = True
            values = sets.within(values, variable.type.low, variable.type.high)
        values = sets.wrapped(values, variable.type)
        if variable.in_queue:
            self.known[variable.slot] = sets.joined(self.of(variable.slot), values)
            self.enqueued.append(variable.slot)
            return True
        constant = only(values)
        is_certain = len(indices) == 1
        for slot in (variable.slot + index for index in indices if values):
            old = self.of(slot)
            if constant is not None and old == values:
                continue
            own = kind if constant is None else constant
            is_mixed = self.writes.get(slot, own) != own and not (is_certain and constant is not None)
            self.known[slot] = values if is_certain else sets.joined(old, values)
            self.writes[slot] = OTHER if is_mixed else own
            self.drift.pop(slot, None)
        return bool(indices and values)


def at_sources(ranges: Ranges, rules: Sequence[Rule]) -> Execution | None:
    """None if the rules are never ready together."""
    known: dict[int, Values] = {}
    for rule in rules:
        place = rule.process.control.slot, rule.source
        if place not in ranges.locals:
            return None
        known |= ranges.locals[place]
    ranges.work.spend(3 + len(known) // 16)
    if any(
        rule.yields_to and rule.yields_to.has(other.process, other.source)
        for rule in rules
        for other in rules
    ):
        return None
    return Execution(ranges, known)

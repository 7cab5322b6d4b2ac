"""Computing terms and taking steps on sets of values, to learn what they may read, write and fail at."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from iocheck.bits import members
from iocheck.dve.evaluate import COMPARISONS
from iocheck.dve.independence import Joint
from iocheck.dve.system import Sync, System, Transition, Variable
from iocheck.ltl.normal_form import Work
from iocheck.reduction import values as sets
from iocheck.reduction.terms import JUNCTIONS, Term, conjuncts, negated, term_of
from iocheck.reduction.values import EITHER, NOTHING, Values, only

# What a write does to a slot, where that lets it commute with another. A number is the constant that it stores.
ADDS, OTHER = "adds", "other"
Kind = int | str


class Assignment(NamedTuple):
    variable: Variable
    subscript: Term
    value: Term


class Code(NamedTuple):
    """A transition as terms. The `targets` of a message have no value."""

    conditions: list[Term]
    message: list[Term]
    targets: list[Assignment]
    effects: list[Assignment]


class Setting:
    """What all executions share. `anywhere` has each slot's values; a buffer's are all in its first place."""

    def __init__(self, system: System, work: Work) -> None:
        self.system, self.work = system, work
        self.variables = [variable for variable in system.stored for _ in variable.slots]
        self.anywhere: list[Values] = [frozenset([value]) for value in system.initial]
        # For each location that may be reached, by its control slot and number: the values of the locals there.
        self.locals: dict[tuple[int, int], dict[int, Values]] = {}
        self.code = cache(_code)


def _code(transition: Transition) -> Code:
    sync = transition.sync
    conditions = list(conjuncts(term_of(transition.guard)))
    if sync and sync.channel.length:
        conditions.append(("!=", ("slot", sync.channel.length.slot), sync.channel.capacity * sync.sends))
    return Code(
        conditions,
        list(map(term_of, sync.values if sync else ())),
        [Assignment(t.variable, term_of(t.subscript), 0) for t in (sync.targets if sync else ())],
        [Assignment(t.variable, term_of(t.subscript), term_of(value)) for t, value in transition.effects],
    )


class Execution:
    """`known` says more than the setting does of some slots. `reads` leaves out the slots with just one value."""

    def __init__(self, setting: Setting, known: dict[int, Values]) -> None:
        self.setting, self.known = setting, known
        self.reads = self.looked_at = 0
        self.may_fail = False
        # The slots that make the index of a global array uncertain, and have their old value then.
        self.indexing: list[int] = []
        self.writes: dict[int, Kind] = {}
        # For each slot that is sure to move one way, its sign.
        self.drift: dict[int, int] = {}

    def of(self, slot: int) -> Values:
        if slot in self.known:
            return self.known[slot]
        self.looked_at |= 1 << slot
        return self.setting.anywhere[slot]

    def _read(self, slot: int) -> Values:
        values = self.of(slot)
        self.reads |= (len(values) > 1) << slot
        return values

    def value(self, term: Term) -> Values:
        if isinstance(term, int):
            return frozenset([term])
        self.setting.work.spend(1)
        kind = term[0]
        if kind == "slot":
            return self._read(term[1])
        if kind == "item":
            variable, values = term[1], NOTHING
            for index in self._indices(variable, term[2]):
                own = (
                    self.value(variable.initial[index])
                    if variable.const
                    else self._read(variable.slot + index)
                )
                values = sets.joined(values, own)
            return values
        if kind in JUNCTIONS:
            return self._junction(term)
        values, may_fail = sets.applied(kind, self.value(term[1]), self.value(term[2]))
        self.may_fail |= may_fail
        return values

    def _indices(self, variable: Variable, subscript: Term) -> Values:
        before, self.reads = self.reads, 0
        wanted = self.value(subscript)
        indices = sets.within(wanted, 0, len(variable.initial) - 1)
        self.may_fail |= len(indices) < len(wanted)
        if len(indices) > 1 and not variable.const and variable.owner is None:
            self.indexing += [slot for slot in members(self.reads) if slot not in self.writes]
        self.reads |= before
        self.setting.work.spend(len(indices))
        return indices

    def _junction(self, term: tuple[Any, ...]) -> Values:
        """Each operand is computed only where those before it did not settle the matter."""
        settling, outer, results = int(term[0] == "or"), self.known, NOTHING
        self.known = dict(outer)
        self.setting.work.spend(len(outer) // 64)
        for operand in term[1:]:
            own = self.value(operand)
            results = sets.joined(results, frozenset([settling])) if settling in own else results
            if 1 - settling not in own or not self._narrow(negated(operand) if settling else operand):
                break
        else:
            results = sets.joined(results, frozenset([1 - settling]))
        self.known = outer
        return results

    def assume(self, condition: Term) -> bool:
        """Go on only where it is true. Returns whether there may be such a state."""
        return 1 in self.value(condition) and self._narrow(condition)

    def _narrow(self, condition: Term) -> bool:
        if isinstance(condition, int) or condition[0] == "or":
            return True
        if condition[0] == "and":
            return all(map(self._narrow, condition[1:]))
        comparison, left, right = condition
        assert comparison in COMPARISONS
        for side, how, other in ((left, comparison, right), (right, sets.MIRRORED[comparison], left)):
            if isinstance(side, tuple) and side[0] == "slot":
                self.known[side[1]] = values = sets.narrowed(self.of(side[1]), how, self.value(other))
                if not values:
                    return False
        return True

    def truths(self, condition: Term) -> Values:
        """A condition that fails is false."""
        self.may_fail = False
        values = self.value(condition)
        return sets.joined(values, sets.FALSE) if self.may_fail else values or EITHER

    def take(self, step: Joint) -> bool:
        """As `dve.interpreter` takes it. Returns whether that may succeed."""
        code, message = self.setting.code, []
        for transition in step:
            if not (sync := transition.sync):
                continue
            if sync.sends:
                message = list(map(self.value, code(transition).message))
                message = list(map(sets.wrapped, message, sync.channel.types or ())) or message
            elif sync.channel.length:
                message = [self.of(queue.slot) for queue in sync.channel.queues]
            places = [self._indices(target.variable, target.subscript) for target in code(transition).targets]
            if not (all(message) and all(places)):
                return False
            for target, indices, values in zip(code(transition).targets, places, message, strict=False):
                if not self._store(target.variable, indices, values):
                    return False
            self._use_buffer(sync, message)
        for transition in reversed(step):
            self._store(transition.process.control, sets.FALSE, frozenset([transition.target]))
            if not all(map(self._assign, code(transition).effects)):
                return False
        return True

    def _use_buffer(self, sync: Sync, message: Sequence[Values]) -> None:
        if length := sync.channel.length:
            self._add(length, sets.FALSE, frozenset([1 if sync.sends else -1]))
            for queue, values in zip(sync.channel.queues, message, strict=True) if sync.sends else ():
                self.known[queue.slot] = sets.joined(self.of(queue.slot), values)

    def _assign(self, assignment: Assignment) -> bool:
        variable, subscript, value = assignment
        indices = self._indices(variable, subscript)
        if (index := only(indices)) is not None and isinstance(value, tuple) and value[0] in ("+", "-"):
            is_own = value[1] == ("slot", variable.slot + index) or value[1] == ("item", variable, subscript)
            # With checked overflow, the order of additions decides whether one fails.
            if is_own and not self.setting.system.overflow_is_error:
                amount = self.value(value[2] if value[0] == "+" else ("-", 0, value[2]))
                return self._add(variable, indices, amount)
        return self._store(variable, indices, self.value(value))

    def _add(self, variable: Variable, indices: Values, amount: Values) -> bool:
        slot = variable.slot + min(indices)
        sums, is_first = sets.applied("+", self.of(slot), amount)[0], slot not in self.writes
        if not self._store(variable, indices, sums, ADDS):
            return False
        low, high = sets.bounds(amount)
        if is_first and low * high > 0 and sets.fits(sums, variable.type):
            self.drift[slot] = 1 if low > 0 else -1
        return True

    def _store(self, variable: Variable, indices: Values, values: Values, kind: Kind = OTHER) -> bool:
        if self.setting.system.overflow_is_error and not sets.fits(values, variable.type):
            self.may_fail, values = True, sets.within(values, variable.type.low, variable.type.high)
        values = sets.wrapped(values, variable.type)
        constant, is_certain = only(values), len(indices) == 1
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


def at_sources(setting: Setting, transitions: Sequence[Transition]) -> Execution | None:
    """None if the transitions are never ready together."""
    known: dict[int, Values] = {}
    for transition in transitions:
        place = transition.process.control.slot, transition.source
        if place not in setting.locals:
            return None
        known |= setting.locals[place]
    setting.work.spend(3 + len(known) // 16)
    # While a process is committed, none moves that is not.
    return (
        Execution(setting, known) if len({t.source in t.process.committed for t in transitions}) < 2 else None
    )

"""How wide to make each field: what a model must hold, and what it will probably need."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

from iocheck import tuning
from iocheck.core import values as sets
from iocheck.core.analysis import procedures_of
from iocheck.core.expressions import LOGICAL, Chain, Constant, Expression
from iocheck.core.statements import Statement, Store, stores_in
from iocheck.core.system import Port, System
from iocheck.core.variables import Type, Variable
from iocheck.extmem.runs.sieve_kernels import TAG_BITS
from iocheck.keys.kernels import WORD_BITS
from iocheck.keys.layout import ValueSpan, words_needed


def _stores(body: Sequence[Statement]) -> list[Store]:
    """Those to plain variables."""
    stores = stores_in(body)
    return [store for store in stores if not (store.target.variable.bound or store.target.variable.in_queue)]


class Headroom:
    """What a system's text says of its slots. `bounds` and `families` are only hints."""

    def __init__(self, system: System) -> None:
        self.types = [variable.type for variable in system.stored for _ in variable.slots]
        # These fields hold each value as it is, and stores to them are not checked.
        unchecked = system.stored
        if system.is_general:
            unchecked = system.automaton.stored if system.automaton else []
        self.exact = {slot: ValueSpan(0, own.bound) for own in unchecked if own.bound for slot in own.slots}
        self.overwritten = set() if system.is_general else _overwritten(system)
        self.bounds = _bounds(system)
        families: dict[tuple[str, bool], list[int]] = defaultdict(list)
        for variable in system.stored:
            if not variable.bound:
                families[variable.family or variable.name, variable.owner is None] += variable.slots
        self.families = [slots for slots in families.values() if len(slots) > 1]
        self._twins = _twins(system)

    def required(self, spans: Sequence[ValueSpan]) -> list[ValueSpan]:
        return [self.exact.get(slot, span) for slot, span in enumerate(spans)]

    def with_twins(self, spans: Sequence[ValueSpan], growing: set[int]) -> list[ValueSpan]:
        """Components of one kind mostly come to the same values, one after another, and each would cost a widening."""
        spans = list(spans)
        for twins in self._twins:
            if grown := growing.intersection(twins):
                kind = self.types[twins[0]]
                whole = reduce(lambda a, b: a.joined(b, kind), (spans[slot] for slot in sorted(grown)))
                for slot in twins:
                    spans[slot] = spans[slot].joined(whole, kind)
        return spans

    def with_headroom(self, needed: Sequence[ValueSpan], growing: set[int], slack: int) -> list[ValueSpan]:
        """Spend the bits that the key has to spare, and `slack` more words, on a tag and on likely growth."""
        spans = list(needed)
        types = self.types
        widths = [span.bits for span in spans]
        words = words_needed(widths) + slack
        if words_needed([*widths, TAG_BITS]) <= words:
            widths.append(TAG_BITS)
        total = sum(widths)

        def grant(slot: int, wish: ValueSpan) -> None:
            nonlocal total
            more = wish.bits - widths[slot]
            if more and total + more > words * WORD_BITS:
                return
            # Packing a long vector anew for each wish would take quadratic time.
            exact = more and len(spans) <= tuning.keys.EXACT_PACKING_SLOTS
            if exact and words_needed([*widths[:slot], wish.bits, *widths[slot + 1 :]]) > words:
                return
            spans[slot] = wish
            widths[slot] = wish.bits
            total += more

        for slot, bound in self.bounds.items():
            wish = spans[slot].joined(bound, types[slot])
            if slack or wish.bits <= widths[slot] + tuning.keys.CHEAP_BITS:
                grant(slot, wish)
        # The elements of an array, and namesakes in other processes, tend to take the same values.
        for family in self.families:
            varying = sorted({needed[slot] for slot in family if needed[slot].size > 1})
            if varying and len({types[slot] for slot in family}) == 1:
                whole = varying[0]
                kind = types[family[0]]
                for span in varying:
                    whole = whole.joined(span, kind)
                grows = not growing.isdisjoint(family)
                for slot in family:
                    if grows or needed[slot].size > 1:
                        grant(slot, spans[slot].joined(whole, kind))
        for _ in range(tuning.keys.CHEAP_BITS):
            for slot in sorted(growing - self.bounds.keys()):
                if widths[slot] < types[slot].bits:
                    # A counter may run either way.
                    room = 1 << widths[slot] + 1
                    below = 0 if spans[slot].low == 0 else (room - spans[slot].size) // 2
                    grant(slot, ValueSpan(types[slot].wrap(spans[slot].low - below), room))
        return spans


def _without_component(variable: Variable) -> str:
    """Its name without the first index if it is a cell of an array, and otherwise without numbers."""
    if variable.family:
        return re.sub(r"\[.*?\]", "", variable.name, count=1)
    # The numbered fields of one queue are not alike.
    return re.sub(r"\d+", "", variable.full_name) + (variable.name if variable.in_queue else "")


def _twins(system: System) -> list[list[int]]:
    """Slots that have the same place in components of one kind, as far as names tell."""
    twins: dict[tuple[str, int, Type], list[int]] = defaultdict(list)
    for variable in system.stored:
        if not (variable.bound or variable.is_transient):
            name = _without_component(variable)
            for index, slot in enumerate(variable.slots):
                twins[name, index, variable.type].append(slot)
    return [slots for slots in twins.values() if 1 < len(slots) <= tuning.keys.MOST_TWINS]


def _index_of(store: Store) -> int | None:
    index = store.target.subscript
    return index.value if isinstance(index, Constant) else None


def _overwritten(system: System) -> set[int]:
    """The slots that one step may store twice. The first value shows in no key, but must go on fitting."""
    twice: set[Variable] = set()
    sides: dict[tuple[Port, bool], set[Variable]] = defaultdict(set)
    for rule in system.rules:
        indices: dict[Variable, list[int | None]] = defaultdict(list)
        for store in _stores(rule.body):
            indices[store.target.variable].append(_index_of(store))
        for variable, written in indices.items():
            if len(written) > 1 and (None in written or len(set(written)) < len(written)):
                twice.add(variable)
        if rule.offer:
            sides[rule.offer.port, rule.offer.sends].update(own for own in indices if own.owner is None)
    for port in {port for port, _ in sides}:
        twice |= sides[port, True] & sides[port, False]
    return {slot for variable in twice for slot in variable.slots}


def _bounds(system: System) -> dict[int, ValueSpan]:
    """The spans of the variables that are only given constants, truth values or remainders."""
    stores: dict[Variable, list[Store]] = defaultdict(list)
    for body in (*(rule.body for rule in system.rules), *(own.body for own in procedures_of(system))):
        for store in _stores(body):
            if not store.target.variable.is_transient:
                stores[store.target.variable].append(store)
    bounds = {}
    for variable, own in stores.items():
        spans = {_likely_span(store.value) for store in own}
        if None in spans:
            continue
        whole, *others = sorted(filter(None, spans))
        for span in others:
            whole = whole.joined(span, variable.type)
        indices = set(map(_index_of, own))
        for index, slot in enumerate(variable.slots):
            if None in indices or index in indices:
                bounds[slot] = whole
    return bounds


def _likely_span(expression: Expression) -> ValueSpan | None:
    """By its last operation alone. A remainder is seldom negative."""
    if isinstance(expression, Constant):
        return ValueSpan(expression.value, 1)
    if not isinstance(expression, Chain):
        return None
    operator, right, _ = expression.rest[-1]
    if operator in LOGICAL:
        return ValueSpan(0, 2)
    values, _ = sets.applied(
        operator, sets.ANY, frozenset([right.value]) if isinstance(right, Constant) else sets.ANY
    )
    return (
        ValueSpan(0, sets.bounds(values)[1] + 1)
        if 0 < len(values) <= tuning.keys.MOST_HINTED_VALUES
        else None
    )

"""How wide to make each field: what a model must hold, and what it will probably need."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from iocheck.codegen.layout import WORD_BITS, Span, words_needed
from iocheck.dve.evaluate import TRUTH_VALUED
from iocheck.dve.system import Chain, Channel, Constant, Element, Expression, System, Variable

_CHEAP_BITS = 2
_EXACT_PACKING_SLOTS = 2000


class Ranges:
    """Static facts about a system's slots. `bounds` and `families` are only hints."""

    def __init__(self, system: System) -> None:
        self.types = [variable.type for variable in system.stored for _ in variable.slots]
        # These fields hold each value as it is, and stores to them are not checked.
        self.exact = {process.control.slot: Span(0, len(process.states)) for process in system.all_processes}
        self.exact |= {c.length.slot: Span(0, c.capacity + 1) for c in system.channels if c.length}
        self.overwritten = _overwritten(system)
        self.bounds = self._bounds(system)
        families: dict[tuple[str, bool], list[int]] = defaultdict(list)
        for variable in system.stored:
            if variable.slot not in self.exact:
                families[variable.name, variable.owner is None] += variable.slots
        self.families = [slots for slots in families.values() if len(slots) > 1]

    def _bounds(self, system: System) -> dict[int, Span]:
        """The spans of the variables that are only given constants, truth values or remainders."""
        stores: dict[Variable, list[tuple[Element, Span | None]]] = defaultdict(list)
        for process in system.processes:
            for transition in process.transitions:
                for target in transition.sync.targets if transition.sync else ():
                    stores[target.variable].append((target, None))
                for target, value in transition.effects:
                    stores[target.variable].append((target, _span_of(value)))
        bounds = {}
        for variable, writes in stores.items():
            spans = {span for _, span in writes if span}
            if all(span for _, span in writes):
                whole = min(spans)
                for span in sorted(spans):
                    whole = whole.joined(span, variable.type)
                known = {t.subscript.value if isinstance(t.subscript, Constant) else None for t, _ in writes}
                for index, slot in enumerate(variable.slots):
                    if None in known or index in known:
                        bounds[slot] = whole
        return bounds

    def required(self, spans: Sequence[Span]) -> list[Span]:
        return [self.exact.get(slot, span) for slot, span in enumerate(spans)]

    def with_headroom(self, needed: Sequence[Span], growing: set[int], slack: int) -> list[Span]:
        """Spend the bits that the key has to spare, and `slack` more words, on likely growth."""
        spans, types = list(needed), self.types
        widths = [span.bits for span in spans]
        words, total = words_needed(widths) + slack, sum(widths)

        def grant(slot: int, wish: Span) -> None:
            nonlocal total
            more = wish.bits - widths[slot]
            if more and total + more > words * WORD_BITS:
                return
            # Packing a long vector anew for each wish would take quadratic time.
            exact = more and len(spans) <= _EXACT_PACKING_SLOTS
            if exact and words_needed([*widths[:slot], wish.bits, *widths[slot + 1 :]]) > words:
                return
            spans[slot], widths[slot], total = wish, wish.bits, total + more

        for slot, bound in self.bounds.items():
            wish = spans[slot].joined(bound, types[slot])
            if slack or wish.bits <= widths[slot] + _CHEAP_BITS:
                grant(slot, wish)
        # The elements of an array, and namesakes in other processes, tend to take the same values.
        for family in self.families:
            varying = sorted({needed[slot] for slot in family if needed[slot].size > 1})
            if varying and len({types[slot] for slot in family}) == 1:
                whole, kind = varying[0], types[family[0]]
                for span in varying:
                    whole = whole.joined(span, kind)
                grows = not growing.isdisjoint(family)
                for slot in family:
                    if grows or needed[slot].size > 1:
                        grant(slot, spans[slot].joined(whole, kind))
        for _ in range(_CHEAP_BITS):
            for slot in sorted(growing - self.bounds.keys()):
                if widths[slot] < types[slot].bits:
                    # A counter may run either way.
                    room = 1 << widths[slot] + 1
                    below = 0 if spans[slot].low == 0 else (room - spans[slot].size) // 2
                    grant(slot, Span(types[slot].wrap(spans[slot].low - below), room))
        return spans


def _overwritten(system: System) -> set[int]:
    """The slots that one step may store twice. The first value shows in no key, but must go on fitting."""
    twice: set[Variable] = set()
    sides: dict[tuple[Channel, bool], set[Variable]] = defaultdict(set)
    for process in system.processes:
        for transition in process.transitions:
            sync = transition.sync
            indices: dict[Variable, list[int | None]] = defaultdict(list)
            for target in (*(sync.targets if sync else ()), *(target for target, _ in transition.effects)):
                index = target.subscript
                indices[target.variable].append(index.value if isinstance(index, Constant) else None)
            for variable, written in indices.items():
                if len(written) > 1 and (None in written or len(set(written)) < len(written)):
                    twice.add(variable)
            if sync and transition.is_rendezvous:
                sides[sync.channel, sync.sends].update(v for v in indices if v.owner is None)
    for channel in system.channels:
        twice |= sides[channel, True] & sides[channel, False]
    return {slot for variable in twice for slot in variable.slots}


def _span_of(expression: Expression) -> Span | None:
    if isinstance(expression, Constant):
        return Span(expression.value, 1)
    if isinstance(expression, Chain):
        operator, right, _ = expression.rest[-1]
        if operator in TRUTH_VALUED:
            return Span(0, 2)
        if operator in ("%", "&") and isinstance(right, Constant) and 0 < right.value <= 1 << 15:
            return Span(0, right.value + (operator == "&"))
    return None

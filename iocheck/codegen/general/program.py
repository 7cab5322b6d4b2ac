"""A general system to LLVM IR.

Each process has a function that lists its ready rules, and each rule one that fires it. `kernels` calls them. Where a
process keeps control and has no choice, one rule calls the next itself.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from iocheck.codegen.general import workspace as general
from iocheck.codegen.general.function import Function, Routines, support
from iocheck.codegen.general.workspace import HEAD
from iocheck.codegen.scalar.bodies import write_message
from iocheck.codegen.scalar.checks import (
    calling,
    checks_function,
    condition_function,
    require_guard,
    watch_function,
)
from iocheck.codegen.scalar.function import Context, Value
from iocheck.codegen.scalar.modules import modules_of
from iocheck.codegen.scalar.pieces import each_at_location, pieces, weight_of
from iocheck.codegen.scalar.workspace import WS, Areas
from iocheck.core.components import components
from iocheck.core.expressions import FALSE, TRUE, Expression, Select, joined, scalar
from iocheck.core.system import Process, Rule, System
from iocheck.keys.kernels import FIELD_WORDS
from iocheck.text import limits

if TYPE_CHECKING:
    from iocheck.reduction.general.choices import Choices

# A rendezvous's address also says at which port it is.
_ADDRESS_BITS = 32


class Functions(NamedTuple):
    """The names of those of a rule."""

    fire: str
    message: str | None


class Program:
    """`pulse` is called often, and may raise. For the sake of its parts, the system may be flat."""

    def __init__(
        self, system: System, pulse: Callable[[], None], choices: Choices | None, is_noting: bool
    ) -> None:
        self.system = system
        self._choices = choices
        self.footprint_words = max(1, -(-choices.bits // general.FOOTPRINT_BITS)) if choices else 0
        self.rivals = choices.rivals() if choices else {}
        rules = system.rules
        self._numbers = {rule: number for number, rule in enumerate(rules)}
        ports = dict.fromkeys(rule.offer.port for rule in rules if rule.offer)
        self._ports = {port: number for number, port in enumerate(ports)}
        areas = _scalar_areas(system)
        self.context = Context(areas, compact=True, pulse=pulse, is_noting=is_noting)
        self._routines = Routines(
            _general_areas(system, areas.choice, self.footprint_words, sum(map(len, self.rivals.values())))
        )
        self._occupied = {
            places: condition_function(self._new(), places.are_occupied()) for places in system.place_sets
        }
        self.functions: dict[Rule, Functions] = {}
        for process in system.processes:
            self._define_rules(process)
        self._process_numbers = {process: number for number, process in enumerate(system.processes)}
        self.listers = {process: self._lister(process) for process in system.processes}
        self.steps = calling(self._new, list(self.listers.values()))
        self.watch = watch_function(self._new, system.automaton) if system.automaton else None
        self.checks = checks_function(self._new(), system)
        self.propositions = [condition_function(self._new(), own) for own in system.propositions]
        self.valid_end = condition_function(
            self._new(), joined("and", map(_is_at_valid_end, system.processes))
        )
        # No code depends on where the areas from here on lie.
        own = self._routines.areas
        self.general_areas = own._replace(entries=own.arguments + self._routines.argument_words)
        end = self.general_areas.entries + len(rules) * general.ENTRY_WORDS
        locations = len(system.automaton.locations) if system.automaton else 0
        self.areas = areas._replace(automaton=end, key=end + 2 * locations)

    @property
    def size(self) -> int:
        return sum(map(len, self.context.functions))

    def modules(self) -> Iterator[str]:
        return modules_of(self.context, support(self.context, self.general_areas, not self.system.is_general))

    def _new(self) -> Function:
        return Function(self.context, self._routines)

    def _lister(self, process: Process) -> str:
        def weight(rules: Sequence[Rule]) -> int:
            return sum(4 + weight_of(rule.guard) for rule in rules)

        names: list[str] = []
        for piece in pieces([rules for rules in process.outgoing if rules], weight):
            f = self._new()
            for word in range(0 if names else self.footprint_words):
                f.store(0, self.seat_at(process) + general.SEAT_WORDS + word)

            def emit(rules: Sequence[Rule], _: str, f: Function = f) -> None:
                self._list_ready(f, rules)

            each_at_location(f, process, [(rules[0].source, rules) for rules in piece], emit)
            names.append(f.defined())
        return calling(self._new, names)

    def _list_ready(self, f: Function, rules: Sequence[Rule]) -> None:
        """Of one location. None in a range is ready if the list of movers has not grown there."""
        ends = {end for rule in rules for span in rule.yields_to_rules for end in (span.start, span.stop)}
        counts: dict[int, str] = {}
        areas = self._routines.areas
        for number, rule in enumerate(rules):
            if number in ends:
                counts[number] = f.load(HEAD.mover_count)
            skip = f.label()
            plan = self._choices.rules[rule] if self._choices else None
            if plan and rule.receives:
                self._mind(f, rule.process, plan.minds)
            if rule.yields_to:
                f.require(f.let(f"icmp eq i64 {f.call(self._occupied[rule.yields_to])}, 0"), skip)
            for span in rule.yields_to_rules:
                f.require(f.let(f"icmp eq i64 {counts[span.start]}, {counts[span.stop]}"), skip)
            if plan and not rule.receives:
                for conjunct, waits in zip(rule.guard, plan.waits, strict=True):
                    holds = f.condition(conjunct)
                    self._mind(f, rule.process, waits, unless=holds)
                    f.require(holds, skip)
                self._mind(f, rule.process, plan.minds)
            else:
                require_guard(f, rule, skip)
            ready = self._numbers[rule], self._address(f, rule)
            if rule.receives:
                f.append(HEAD.receiver_count, areas.receivers, *ready)
            else:
                f.append(HEAD.mover_count, areas.movers, *ready)
            f.do(f"br label %{skip}")
            f.enter(skip)

    def seat_at(self, process: Process) -> int:
        size = general.SEAT_WORDS + self.footprint_words
        return self._routines.areas.seats + self._process_numbers[process] * size

    def _mind(self, f: Function, process: Process, footprint: int, unless: str | None = None) -> None:
        words = general.footprint_words(footprint, self.footprint_words)
        for word, bits in enumerate(words, self.seat_at(process) + general.SEAT_WORDS):
            if bits:
                more = f.let(f"select i1 {unless}, i64 0, i64 {bits}") if unless else bits
                f.store(f.let(f"or i64 {f.load(word)}, {more}"), word)

    def _address(self, f: Function, rule: Rule) -> Value:
        if rule.offer is None:
            return 0
        port = self._ports[rule.offer.port] << _ADDRESS_BITS
        return f.let(f"add i64 {f.widen(f.value(rule.offer.address))}, {port}")

    def _define_rules(self, process: Process) -> None:
        """Callees come first. So that loops pass through the driver, calls lead only to later locations of a cycle."""
        outgoing = process.outgoing
        is_forced = list(map(_is_forced, outgoing))
        edges = [
            [rule.target for rule in rules if rule.keeps_control and is_forced[rule.target]]
            for rules in outgoing
        ]
        entered = {target for targets in edges for target in targets}
        going_on: dict[int, str] = {}
        for component in components(edges):
            for location in sorted(component, reverse=True):
                for rule in outgoing[location]:
                    fire = self._fire(rule, None if rule.offer else going_on.get(rule.target))
                    self.functions[rule] = Functions(fire, self._message(rule))
                if location in entered:
                    going_on[location] = self._going_on(outgoing[location])

    def _fire(self, rule: Rule, going_on: str | None) -> str:
        f = self._new()
        f.run(rule.body)
        site = rule.site if self.system.is_general else self._numbers[rule]
        if site is not None:
            f.count(f.areas.tallies + site, f.load(HEAD.weight))
        if not rule.keeps_control or rule.sends:
            return f.defined(0)
        f.count(HEAD.length)
        return f.defined(_jump(f, going_on) if going_on else 1)

    def _going_on(self, rules: Sequence[Rule]) -> str:
        """Fire the first rule that is ready. If there is none, the step ends."""
        if not rules[0].guard:
            return self.functions[rules[0]].fire
        f = self._new()
        for rule in rules:
            skip = f.label()
            require_guard(f, rule, skip)
            f.do(f"ret i64 {_jump(f, self.functions[rule].fire)}")
            f.enter(skip)
        return f.defined(0)

    def _message(self, rule: Rule) -> str | None:
        if rule.offer and rule.offer.sends:
            f = self._new()
            write_message(f, rule.offer)
            return f.defined()
        if rule.offer and rule.offer.accepts is not None:
            return condition_function(self._new(), rule.offer.accepts)
        return None


def _is_at_valid_end(process: Process) -> Expression:
    return Select(scalar(process.control), dict.fromkeys(sorted(process.valid_ends), TRUE), FALSE)


def _jump(f: Function, name: str) -> str:
    return f.let(f"tail call i64 @{name}(ptr %ws, ptr %out)")


def _is_forced(rules: Sequence[Rule]) -> bool:
    """Whether a location leaves no choice: each rule acts alone, and yields to all before it."""
    return bool(rules) and all(
        rule.offer is None and sum(map(len, rule.yields_to_rules)) == number
        for number, rule in enumerate(rules)
    )


def tally_count(system: System) -> int:
    return len(system.sites if system.is_general else system.rules)


def _scalar_areas(system: System) -> Areas:
    automaton = system.automaton
    sizes = Areas._make([0] * len(Areas._fields))._replace(
        values=system.slot_count,
        layout=system.slot_count * FIELD_WORDS,
        message=max((len(rule.offer.values) for rule in system.rules if rule.offer), default=0),
        targets=max(map(len, automaton.outgoing)) + 1 if automaton else 0,
    )
    # The tallies come first, so that they stay where they are when the system grows.
    tallies = len(WS) + len(HEAD)
    areas = Areas._make(itertools.accumulate(sizes[:-1], initial=tallies + tally_count(system)))
    return areas._replace(tallies=tallies)


def _general_areas(system: System, start: int, footprint_words: int, rivals: int) -> general.Areas:
    slots = system.slot_count
    # Those of a state, those of the process that has control, and for its partners all once more.
    ready = 3 * sum(max(map(len, process.outgoing)) for process in system.processes)
    has_sequences = any(rule.keeps_control for rule in system.rules)
    seats = len(system.processes) if footprint_words else 0
    places = sum(len(process.locations) for process in system.processes) if footprint_words else 0
    sizes = general.Areas(
        masks=slots,
        dirty=slots,
        trail=(slots + 1) * general.WRITTEN_WORDS,
        remembered=slots,
        movers=ready * general.READY_WORDS,
        receivers=ready * general.READY_WORDS,
        choices=limits.SEQUENCE_CHOICES * general.CHOICE_WORDS if has_sequences else 0,
        seats=seats * (general.SEAT_WORDS + footprint_words),
        places=places * (general.PLACE_WORDS + footprint_words),
        rivals=rivals,
        arguments=0,
        entries=0,
    )
    return general.Areas._make(itertools.accumulate(sizes[:-1], initial=start))

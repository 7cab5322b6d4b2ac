"""A system to LLVM IR, in size linear in the system's.

`steps` switches on each process's location and computes the guards. A rule that acts alone
writes its successor there and then. One that needs partners (at a port, or in lockstep) is only
listed as ready; the driver kernel combines those, and calls their functions.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from iocheck import tuning
from iocheck.codegen.scalar.bodies import Body, most_stores, variables_read, write_message
from iocheck.codegen.scalar.checks import checks_function, condition_function
from iocheck.codegen.scalar.function import Context, Function
from iocheck.codegen.scalar.modules import modules_of
from iocheck.codegen.scalar.pieces import each_at_location, emit_each, pieces, weight_of
from iocheck.codegen.scalar.workspace import KEY_GRAIN, RULE_WORDS, WS, Areas
from iocheck.core.statements import stores_in
from iocheck.core.system import Port, Process, Rule, System
from iocheck.core.variables import Variable
from iocheck.keys.kernels import FIELD_WORDS


def most_steps_alone(system: System) -> int:
    """No state has more steps of single processes."""
    counts = (Counter(rule.source for rule in own.rules if not rule.offer) for own in system.processes)
    return 0 if system.lockstep else sum(max(own.values(), default=0) for own in counts)


class Program:
    """The IR of a system, in modules small enough to compile in bounded memory."""

    def __init__(
        self,
        system: System,
        page_steps: int,
        pulse: Callable[[], None] = lambda: None,
        *,
        movers: bool = False,
        guarded: Sequence[Rule] | None = None,
        choice_words: int = 0,
    ) -> None:
        """`pulse` is called often, and may raise. With `movers`, each step notes who moves; see `model.Movers`.

        If `guarded` is given, `steps` computes just those guards, and takes no step itself.
        """
        self.system = system
        rules = system.rules
        self.partnered = [rule for rule in rules if rule.offer or system.lockstep or guarded is not None]
        self.ports = list(dict.fromkeys(rule.offer.port for rule in rules if rule.offer))
        self._numbers = {rule: number for number, rule in enumerate(self.partnered)}
        self._may_overflow_page = most_steps_alone(system) > page_steps
        self.areas = self._lay_out_areas(rules, choice_words)
        self.tallies = {rule: word for word, rule in enumerate(rules, self.areas.tallies)}
        compact = sum(1 + len(rule.body) for rule in rules) >= tuning.code.COMPACT_FROM
        self.context = Context(self.areas, compact, pulse)
        if movers:
            self.context.movers = {process: number for number, process in enumerate(system.processes, 1)}
        self._sender_reads: dict[Port, set[Variable]] = defaultdict(set)
        for rule in rules:
            if rule.offer and rule.offer.sends:
                self._sender_reads[rule.offer.port] |= variables_read(rule.body)
        # The automaton comes first, since a step counts once for each of its ready rules.
        everyone = [*(system.automaton.rules if system.automaton else ()), *rules]
        self.steps = self._steps(everyone if guarded is None else guarded)
        self.checks = checks_function(Function(self.context), system)
        self.propositions = [condition_function(Function(self.context), own) for own in system.propositions]
        self.messages = [self._message(rule) for rule in self.partnered]
        self.fires = [self._fire(rule) for rule in self.partnered]

    @property
    def size(self) -> int:
        return sum(map(len, self.context.functions))

    def _lay_out_areas(self, rules: list[Rule], choice_words: int) -> Areas:
        system = self.system
        automaton = system.automaton
        sizes = Areas(
            values=system.slot_count,
            layout=system.slot_count * FIELD_WORDS,
            writers=system.slot_count if system.lockstep else 0,
            vacant=len(system.place_sets),
            message=max((len(rule.offer.values) for rule in rules if rule.offer), default=0),
            stores=2 * max((len([*stores_in([own])]) for rule in rules for own in rule.body), default=0),
            ready=len(self.partnered),
            links=len(self.partnered),
            heads=len(self.ports),
            targets=max(map(len, automaton.outgoing)) + 1 if automaton else 0,
            # For the stores of a receiver, and of its sender.
            undo=4 * max(map(most_stores, rules), default=0),
            tallies=len(rules),
            rules=len(self.partnered) * RULE_WORDS,
            choice=choice_words,
            automaton=2 * len(automaton.locations) if automaton else 0,
            key=0,
        )
        return Areas._make(itertools.accumulate(sizes[:-1], initial=len(WS)))

    def modules(self) -> Iterator[str]:
        return modules_of(self.context, list(self._support()))

    def _support(self) -> Iterator[str]:
        if self.context.compact:
            put = Function(self.context)
            put.put_inline("%slot", "%value", "%mask")
            parameters = "ptr %ws, ptr %out, i64 %slot, i64 %value, i64 %mask"
            body = put.body().replace("\nfault:\nret i64 -1", "\nret void")
            yield f"define internal void @put({parameters}) nounwind {{\n{body}\n}}"
        yield f"""define internal ptr @copy_key(ptr %ws, ptr %out) nounwind {{
            entry:
            %width.at = getelementptr i64, ptr %ws, i64 {WS.width}
            %width = load i64, ptr %width.at
            br label %loop
            loop:
            %i = phi i64 [0, %entry], [%next, %loop]
            %from = getelementptr [1 x i64], ptr %ws, i64 %i, i64 {self.areas.key}
            %to = getelementptr i64, ptr %out, i64 %i
            %words = load <{KEY_GRAIN} x i64>, ptr %from, align 8
            store <{KEY_GRAIN} x i64> %words, ptr %to, align 8
            %next = add i64 %i, {KEY_GRAIN}
            %more = icmp slt i64 %next, %width
            br i1 %more, label %loop, label %done
            done:
            %end = getelementptr i64, ptr %out, i64 %width
            ret ptr %end
            }}"""

    def _steps(self, rules: Sequence[Rule]) -> str:
        """The function that returns the address after the last successor that it wrote."""
        f = Function(self.context)
        for number, places in enumerate(self.system.place_sets):
            f.store(1, self.areas.vacant, number)
            emit_each(f, pieces(places.members), partial(_look_at, self.areas.vacant + number))
        cut = pieces(rules, self._weight)
        if len(cut) == 1:
            return f.defined(self._take_steps(f, cut[0]))
        for piece in cut:
            own = Function(self.context)
            end = f.call(own.defined(self._take_steps(own, piece)))
            f.out = f.let(f"inttoptr i64 {end} to ptr")
        return f.defined(end)

    def _weight(self, rule: Rule) -> int:
        """What the rule adds to the function of the steps."""
        return weight_of(rule.guard if rule in self._numbers else rule.expressions())

    def _take_steps(self, f: Function, rules: list[Rule]) -> str:
        f.store(f.let("ptrtoint ptr %out to i64"), WS.cursor)
        is_vacant = {
            places: f.let(f"icmp ne i64 {f.load(self.areas.vacant, number)}, 0")
            for number, places in enumerate(self.system.place_sets)
        }

        def emit(rule: Rule, skip: str) -> None:
            if rule.yields_to:
                f.require(is_vacant[rule.yields_to], skip)
            for conjunct in rule.guard:
                f.require(f.condition(conjunct), skip)
            if rule.process is self.system.automaton:
                f.append(WS.target_count, self.areas.targets, rule.target)
            elif rule in self._numbers:
                f.append(WS.ready_count, self.areas.ready, self._numbers[rule])
            else:
                self._act_alone(f, rule, skip)

        for process, group in itertools.groupby(rules, lambda rule: rule.process):
            each_at_location(f, process, [(rule.source, rule) for rule in group], emit)
        return f.load(WS.cursor)

    def _act_alone(self, f: Function, rule: Rule, skip: str) -> None:
        if self._may_overflow_page:
            number = f.load(WS.steps_met)
            f.store(f.let(f"add i64 {number}, 1"), WS.steps_met)
            place = f.let(f"sub i64 {number}, {f.load(WS.first_step)}")
            f.require(f.let(f"icmp ult i64 {place}, {f.load(WS.page_steps)}"), skip)
        f.out = f.let(f"inttoptr i64 {f.load(WS.cursor)} to ptr")
        end = f.let(f"call ptr @copy_key(ptr %ws, ptr {f.out})")
        f.store(f.let(f"ptrtoint ptr {end} to i64"), WS.cursor)
        Body(rule, lockstep=False).emit(f)
        copies = f.load(WS.target_count) if self.system.automaton else 1
        f.store(f.let(f"add i64 {f.load(self.tallies[rule])}, {copies}"), self.tallies[rule])
        # What follows is not always reached through this step.
        f.out = "%out"

    def _message(self, rule: Rule) -> str | None:
        if not (rule.offer and rule.offer.sends):
            return None
        f = Function(self.context)
        write_message(f, rule.offer)
        return f.defined()

    def _fire(self, rule: Rule) -> str:
        f = Function(self.context)
        partner_reads = self._sender_reads[rule.offer.port] if rule.offer and not rule.offer.sends else None
        Body(rule, self.system.lockstep, partner_reads).emit(f)
        return f.defined()


def _look_at(vacant: int, f: Function, place: tuple[Process, int]) -> None:
    """Clear the word `vacant` if the process is at the location."""
    process, location = place
    elsewhere = f.let(f"icmp ne i64 {f.load(f.areas.values, process.control.slot)}, {location}")
    f.store(f.let(f"select i1 {elsewhere}, i64 {f.load(vacant)}, i64 0"), vacant)

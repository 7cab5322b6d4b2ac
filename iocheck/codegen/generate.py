"""A checked system to LLVM IR, in size linear in the model's.

`steps` switches on each process's state and computes the guards. A transition that acts alone
writes its successor there and then. One that needs partners (a rendezvous, or any transition of a
synchronous system) is only listed as ready; the driver kernel combines those, and calls their
functions. Code reads the unpacked values and writes fields of a copy of the key.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from iocheck.codegen import workspace as ws
from iocheck.codegen.actions import Action, use_buffer, variables_read, write_message
from iocheck.codegen.function import Context, Function
from iocheck.codegen.pieces import emit_each, pieces, weight_of
from iocheck.dve.system import Assertion, Channel, Expression, Process, System, Transition, Variable
from iocheck.search import model

T = TypeVar("T")
_COMPACT_FROM = 300
_MODULE_BYTES = 400_000


class Program:
    """The IR of a system, in modules small enough to compile in bounded memory."""

    def __init__(
        self,
        system: System,
        pulse: Callable[[], None] = lambda: None,
        *,
        movers: bool = False,
        guarded: Sequence[Transition] | None = None,
        choice_words: int = 0,
    ) -> None:
        """`pulse` is called often, and may raise. With `movers`, each step notes who moves; see `model.Movers`.

        If `guarded` is given, `steps` computes just those guards, and takes no step itself.
        """
        self.system = system
        transitions = system.transitions
        self.partnered = [
            t for t in transitions if t.is_rendezvous or system.synchronous or guarded is not None
        ]
        self._numbers = {transition: number for number, transition in enumerate(self.partnered)}
        self.areas = self._lay_out_areas(transitions, choice_words)
        self.tallies = {transition: word for word, transition in enumerate(transitions, self.areas.tallies)}
        compact = sum(1 + len(t.effects) for t in transitions) >= _COMPACT_FROM
        self._context = Context(self.areas, system.overflow_is_error, compact, pulse)
        self._context.movers = {process: n for n, process in enumerate(system.processes, 1) if movers}
        self._sender_reads: dict[Channel, set[Variable]] = {channel: set() for channel in system.channels}
        for transition in self.partnered:
            if transition.sync and transition.sync.sends:
                self._sender_reads[transition.sync.channel] |= variables_read(transition.effects)
        # The property comes first, since a step counts once for each of its ready transitions.
        everyone = [*(system.automaton.transitions if system.automaton else ()), *transitions]
        self.steps = self._steps(everyone if guarded is None else guarded)
        self.checks = self._checks()
        self.propositions = list(map(self._proposition, system.propositions))
        self.messages = [self._message(transition) for transition in self.partnered]
        self.fires = [self._fire(transition) for transition in self.partnered]

    @property
    def size(self) -> int:
        return sum(map(len, self._context.functions))

    def _lay_out_areas(self, transitions: list[Transition], choice_words: int) -> ws.Areas:
        system, slots, automaton = self.system, len(self.system.initial), self.system.automaton
        arity = max((len(t.sync.values + t.sync.targets) for t in transitions if t.sync), default=0)
        sizes = [
            slots,
            slots * ws.LAYOUT_ENTRY,
            slots if system.synchronous else 0,
            arity,
            arity,
            len(self.partnered),
            len(self.partnered),
            len(system.channels),
            max(map(len, automaton.outgoing)) + 1 if automaton else 0,
            # A slot and a value for each store of a receiver, and of its sender.
            4 * (1 + arity + max((len(t.effects) for t in transitions), default=0)),
            len(transitions),
            len(self.partnered) * ws.TRANSITION_ENTRY,
            choice_words,
            2 * len(automaton.states) if automaton else 0,
        ]
        return ws.Areas(*itertools.accumulate(sizes, initial=ws.HEADER))

    def modules(self) -> Iterator[str]:
        """A module calls only its own functions and those of the modules before it."""
        functions, tables = self._context.functions, {name: v for v, name in self._context.tables.items()}
        definitions: dict[str, str] = {}
        size = 0
        for number, (body, name) in enumerate(functions.items(), 1):
            definitions[name] = f"define i64 @{name}(ptr %ws, ptr %out) nounwind {{\n{body}\n}}"
            size += len(body)
            if size > _MODULE_BYTES or number == len(functions):
                lines = [text := "\n".join(definitions.values())]
                for callee in sorted(set(re.findall(r"@(f[0-9]+)", text)) - definitions.keys()):
                    lines.append(f"declare i64 @{callee}(ptr, ptr)")
                for table in sorted(set(re.findall(r"@table[0-9]+", text))):
                    values = [f"i32 {value}" for value in tables[table].initial]
                    lines.append(f"{table} = private constant [{len(values)} x i32] [{', '.join(values)}]")
                yield "\n".join([*lines, *self._support()])
                definitions, size = {}, 0

    def _support(self) -> Iterator[str]:
        if self._context.compact:
            put = Function(self._context)
            put.put_inline("%slot", "%value", "%mask")
            parameters = "ptr %ws, ptr %out, i64 %slot, i64 %value, i64 %mask"
            body = put.body().replace("\nfault:\nret i64 -1", "\nret void")
            yield f"define internal void @put({parameters}) nounwind {{\n{body}\n}}"
        yield f"""define internal ptr @copy_key(ptr %ws, ptr %out) nounwind {{
            entry:
            %width.at = getelementptr i64, ptr %ws, i64 {ws.WIDTH}
            %width = load i64, ptr %width.at
            br label %loop
            loop:
            %i = phi i64 [0, %entry], [%next, %loop]
            %from = getelementptr [1 x i64], ptr %ws, i64 %i, i64 {self.areas.key}
            %to = getelementptr i64, ptr %out, i64 %i
            %words = load <{ws.KEY_GRAIN} x i64>, ptr %from, align 8
            store <{ws.KEY_GRAIN} x i64> %words, ptr %to, align 8
            %next = add i64 %i, {ws.KEY_GRAIN}
            %more = icmp slt i64 %next, %width
            br i1 %more, label %loop, label %done
            done:
            %end = getelementptr i64, ptr %out, i64 %width
            ret ptr %end
            }}"""

    def _each_in_state(
        self, f: Function, process: Process, items: Sequence[tuple[int, T]], emit: Callable[[T, str], None]
    ) -> None:
        """Emit each item for its state. `emit` may jump to the label that follows its item."""
        if not items:
            return
        groups = {
            state: [item for _, item in group] for state, group in itertools.groupby(items, lambda i: i[0])
        }
        done = f.label()
        for label, group in zip(
            f.switch(process.control.slot, list(groups), done), groups.values(), strict=True
        ):
            f.enter(label)
            for item in group:
                following = f.label()
                emit(item, following)
                f.do(f"br label %{following}")
                f.enter(following)
            f.do(f"br label %{done}")
        f.enter(done)

    def _checks(self) -> str | None:
        """The function that returns `ASSERTION` or `INVARIANT` for a state that breaks one."""
        system, f = self.system, Function(self._context)
        asserted = [(p, a) for p in system.all_processes for a in sorted(p.assertions, key=lambda a: a.state)]
        if not (system.invariants or asserted):
            return None
        cut = pieces(asserted, lambda item: weight_of([item[1].condition]))
        if len(cut) == 1:
            self._assert(f, asserted)
        else:
            for piece in cut:
                self._assert(own := Function(self._context), piece)
                own.do("ret i64 0")
                own.enter("assertion")
                f.require(f.let(f"icmp eq i64 {f.call(own.defined(1))}, 0"), "assertion")
        for invariants in filter(None, pieces(system.invariants, lambda item: weight_of([item.condition]))):
            own = Function(self._context)
            for invariant in invariants:
                own.require(own.condition(invariant.condition), "broken")
            own.do("ret i64 0")
            own.enter("broken")
            f.require(f.let(f"icmp eq i64 {f.call(own.defined(1))}, 0"), "invariant")
        f.do("ret i64 0")
        f.enter("assertion")
        f.do(f"ret i64 {model.ASSERTION}")
        f.enter("invariant")
        return f.defined(model.INVARIANT)

    def _assert(self, f: Function, asserted: list[tuple[Process, Assertion]]) -> None:
        for process, group in itertools.groupby(asserted, lambda item: item[0]):
            items = [(assertion.state, assertion.condition) for _, assertion in group]
            self._each_in_state(f, process, items, lambda test, _: f.require(f.condition(test), "assertion"))

    def _steps(self, transitions: Sequence[Transition]) -> str:
        """The function that returns the address after the last successor that it wrote."""
        system, f = self.system, Function(self._context)
        committed = [(p, s) for p in system.processes if not system.synchronous for s in sorted(p.committed)]

        def look_at(f: Function, place: tuple[Process, int]) -> None:
            elsewhere = f.let(f"icmp ne i64 {f.load(self.areas.values, place[0].control.slot)}, {place[1]}")
            f.store(f.let(f"select i1 {elsewhere}, i64 {f.load(ws.FREE)}, i64 0"), ws.FREE)

        if committed:
            f.store(1, ws.FREE)
            emit_each(f, pieces(committed), look_at)
        cut = pieces(transitions, self._weight)
        if len(cut) == 1:
            return f.defined(self._take_steps(f, cut[0], bool(committed)))
        for piece in cut:
            own = Function(self._context)
            end = f.call(own.defined(self._take_steps(own, piece, bool(committed))))
            f.out = f.let(f"inttoptr i64 {end} to ptr")
        return f.defined(end)

    def _weight(self, transition: Transition) -> int:
        """What the transition adds to the function of the steps."""
        sync, expressions = transition.sync, [transition.guard]
        if transition not in self._numbers:
            expressions += itertools.chain(*transition.effects, sync.values + sync.targets if sync else ())
        return weight_of(expressions)

    def _take_steps(self, f: Function, transitions: list[Transition], commits: bool) -> str:
        f.store(f.let("ptrtoint ptr %out to i64"), ws.CURSOR)
        free = f.let(f"icmp ne i64 {f.load(ws.FREE)}, 0") if commits else "true"

        def emit(transition: Transition, skip: str) -> None:
            process = transition.process
            if process is not self.system.automaton and transition.source not in process.committed:
                f.require(free, skip)
            f.require(f.condition(transition.guard), skip)
            if process is self.system.automaton:
                f.append(ws.TARGET_COUNT, self.areas.targets, transition.target)
            elif transition in self._numbers:
                f.append(ws.READY_COUNT, self.areas.ready, self._numbers[transition])
            else:
                self._act_alone(f, transition, skip)

        for process, group in itertools.groupby(transitions, lambda t: t.process):
            self._each_in_state(f, process, [(t.source, t) for t in group], emit)
        return f.load(ws.CURSOR)

    def _act_alone(self, f: Function, transition: Transition, skip: str) -> None:
        if sync := transition.sync:
            assert sync.channel.length is not None
            length = f.load(self.areas.values, sync.channel.length.slot)
            f.require(f.let(f"icmp ne i64 {length}, {sync.channel.capacity if sync.sends else 0}"), skip)
        f.out = f.let(f"inttoptr i64 {f.load(ws.CURSOR)} to ptr")
        end = f.let(f"call ptr @copy_key(ptr %ws, ptr {f.out})")
        f.store(f.let(f"ptrtoint ptr {end} to i64"), ws.CURSOR)
        if sync:
            use_buffer(f, sync)
        Action(transition, False, None).emit(f)
        tally, copies = self.tallies[transition], f.load(ws.TARGET_COUNT) if self.system.automaton else 1
        f.store(f.let(f"add i64 {f.load(tally)}, {copies}"), tally)
        # What follows is not always reached through this step.
        f.out = "%out"

    def _proposition(self, condition: Expression) -> str:
        f = Function(self._context)
        return f.defined(f.let(f"zext i1 {f.condition(condition)} to i64"))

    def _message(self, transition: Transition) -> str | None:
        if not (transition.sync and transition.sync.sends and transition.is_rendezvous):
            return None
        write_message(f := Function(self._context), transition.sync)
        return f.defined()

    def _fire(self, transition: Transition) -> str:
        sync, f = transition.sync, Function(self._context)
        partner_reads = None
        if sync and not transition.is_rendezvous:
            use_buffer(f, sync)
        elif sync and not sync.sends:
            partner_reads = self._sender_reads[sync.channel]
        Action(transition, self.system.synchronous, partner_reads).emit(f)
        return f.defined()

"""A checked system to LLVM IR, in size linear in the model's.

`steps` switches on each process's state and computes the guards. A transition that acts alone
writes its successor there and then. One that needs partners (a rendezvous, or any transition of a
synchronous system) is only listed as ready; the driver kernel combines those, and calls their
functions. Code reads the unpacked values and writes fields of a copy of the key.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from iocheck import model
from iocheck.codegen import workspace as ws
from iocheck.codegen.function import Context, Function, Value
from iocheck.dve.system import (
    Channel,
    Element,
    Expression,
    Process,
    Sync,
    System,
    Transition,
    Type,
    Variable,
    parts,
)

T = TypeVar("T")
_COMPACT_FROM = 300
_MODULE_BYTES = 400_000
_PART_TRANSITIONS = 150


def _mask(kind: Type) -> int:
    return (1 << kind.bits) - 1


def _reads(expressions: Iterable[Expression]) -> set[Variable]:
    return {part.variable for e in expressions for part in parts(e) if isinstance(part, Element)}


def _inputs(effects: Iterable[tuple[Element, Expression]]) -> Iterator[Expression]:
    for target, value in effects:
        yield from (target.subscript, value)


class Program:
    """The IR of a system, in modules small enough to compile in bounded memory."""

    def __init__(self, system: System) -> None:
        self.system = system
        transitions = [t for process in system.processes for t in process.transitions]
        self.partnered = [t for t in transitions if t.is_rendezvous or system.synchronous]
        self._numbers = {transition: number for number, transition in enumerate(self.partnered)}
        self.areas = self._lay_out_areas()
        self.size = sum(1 + len(t.effects) for t in transitions)
        self._context = Context(self.areas, system.overflow_is_error, compact=self.size >= _COMPACT_FROM)
        self._sender_reads: dict[Channel, set[Variable]] = {channel: set() for channel in system.channels}
        for transition in self.partnered:
            if transition.sync and transition.sync.sends:
                self._sender_reads[transition.sync.channel] |= _reads(_inputs(transition.effects))
        self._bodies: dict[str, str] = {}
        self.steps = self._steps()
        self.checks = self._checks()
        self.messages = [self._message(transition) for transition in self.partnered]
        self.fires = [self._fire(transition) for transition in self.partnered]

    def _lay_out_areas(self) -> ws.Areas:
        system, slots, automaton = self.system, len(self.system.initial), self.system.automaton
        arity = max((len(t.sync.values + t.sync.targets) for t in self.partnered if t.sync), default=0)
        sizes = [
            slots,
            slots * ws.LAYOUT_ENTRY,
            slots if system.synchronous else 0,
            arity,
            len(self.partnered),
            max(map(len, automaton.outgoing)) + 1 if automaton else 0,
            2 * (1 + arity + max((len(t.effects) for t in self.partnered), default=0)),
            len(self.partnered) * ws.TRANSITION_ENTRY,
            2 * len(automaton.states) if automaton else 0,
        ]
        return ws.Areas(*itertools.accumulate(sizes, initial=ws.HEADER))

    def modules(self) -> Iterator[str]:
        definitions: list[str] = []
        defined, size = 0, 0
        names = list(self._bodies.values())
        for number, (body, name) in enumerate(self._bodies.items(), 1):
            definitions.append(f"define i64 @{name}(ptr %ws, ptr %out) nounwind {{\n{body}\n}}")
            size += len(body)
            if size > _MODULE_BYTES or number == len(names):
                text = "\n".join(definitions)
                earlier = [f"declare i64 @{other}(ptr, ptr)" for other in names[:defined] if "part" in other]
                yield "\n".join([text, *earlier, *self._support(text)])
                definitions, defined, size = [], number, 0

    def _support(self, text: str) -> Iterator[str]:
        for variable, table in self._context.tables.items():
            if f"{table}," in text:
                values = ", ".join(f"i32 {value}" for value in variable.initial)
                yield f"{table} = private constant [{len(variable.initial)} x i32] [{values}]"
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

    def _define(self, f: Function, result: Value, kind: str = "f") -> str:
        """Functions with the same body are one function."""
        f.do(f"ret i64 {result}")
        return self._bodies.setdefault(f.body(), f"{kind}{len(self._bodies)}")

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
        if not system.invariant and not any(process.assertions for process in system.all_processes):
            return None
        for process in system.all_processes:
            items = [(a.state, a.condition) for a in sorted(process.assertions, key=lambda a: a.state)]
            self._each_in_state(f, process, items, lambda test, _: f.require(f.condition(test), "assertion"))
        if system.invariant:
            f.require(f.condition(system.invariant[0]), "invariant")
        f.do("ret i64 0")
        f.enter("assertion")
        f.do(f"ret i64 {model.ASSERTION}")
        f.enter("invariant")
        return self._define(f, model.INVARIANT)

    def _steps(self) -> str:
        """The function that returns the address after the last successor that it wrote."""
        transitions = [t for process in self.system.all_processes for t in process.transitions]
        if len(transitions) <= _PART_TRANSITIONS:
            return self._part(transitions)
        f = Function(self._context)
        for start in range(0, len(transitions), _PART_TRANSITIONS):
            end = f.let(
                f"call i64 @{self._part(transitions[start : start + _PART_TRANSITIONS])}(ptr %ws, ptr {f.out})"
            )
            f.require(f.let(f"icmp sge i64 {end}, 0"))
            f.out = f.let(f"inttoptr i64 {end} to ptr")
        return self._define(f, end)

    def _part(self, transitions: list[Transition]) -> str:
        f = Function(self._context)
        cursor = f.let("alloca ptr")
        f.do(f"store ptr %out, ptr {cursor}")
        free = self._nobody_is_committed(f)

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
                self._act_alone(f, transition, cursor, skip)

        for process, group in itertools.groupby(transitions, lambda t: t.process):
            self._each_in_state(f, process, [(t.source, t) for t in group], emit)
        return self._define(f, f.let(f"ptrtoint ptr {f.let(f'load ptr, ptr {cursor}')} to i64"), "part")

    def _nobody_is_committed(self, f: Function) -> str:
        free = "true"
        for process in () if self.system.synchronous else self.system.processes:
            state = f.read(process.control.slot) if process.committed else 0
            for committed in sorted(process.committed):
                free = f.let(f"and i1 {free}, {f.let(f'icmp ne i32 {state}, {committed}')}")
        return free

    def _act_alone(self, f: Function, transition: Transition, cursor: str, skip: str) -> None:
        sync = transition.sync
        if sync:
            assert sync.channel.length is not None
            length = f.load(self.areas.values, sync.channel.length.slot)
            f.require(f.let(f"icmp ne i64 {length}, {sync.channel.capacity if sync.sends else 0}"), skip)
        f.out = f.let(f"load ptr, ptr {cursor}")
        f.do(f"store ptr {f.let(f'call ptr @copy_key(ptr %ws, ptr {f.out})')}, ptr {cursor}")
        self._act(f, transition, self._use_buffer(f, sync, length) if sync else [], None)

    def _use_buffer(self, f: Function, sync: Sync, length: str) -> list[Value]:
        """Send or receive on a buffered channel, and return the values received."""
        channel, values = sync.channel, self.areas.values
        assert channel.length is not None
        f.put_code(channel.length.slot, f.let(f"add i64 {length}, {1 if sync.sends else -1}"))
        if sync.sends:
            for queue, value in zip(channel.queues, sync.values, strict=True):
                slot = f.let(f"add i64 {length}, {queue.slot}")
                f.put(slot, f.wrap(f.value(value), queue.type), _mask(queue.type))
            return []
        loop, done, index = f.label(), f.label(), f"%{f.label()}"
        f.do(f"br label %{loop}")
        before = f.block
        f.enter(loop)
        f.do(f"{index} = phi i64 [0, %{before}], [{index}.next, %{loop}]")
        f.do(f"{index}.next = add i64 {index}, 1")
        more = f.let(f"icmp slt i64 {index}.next, {length}")
        for queue in channel.queues:
            slot = f.let(f"add i64 {index}, {queue.slot}")
            f.put(slot, f.let(f"select i1 {more}, i64 {f.load(values + 1, slot)}, i64 0"), _mask(queue.type))
        f.do(f"br i1 {more}, label %{loop}, label %{done}")
        f.enter(done)
        return [f.read(queue.slot) for queue in channel.queues]

    def _message(self, transition: Transition) -> str | None:
        sync, f = transition.sync, Function(self._context)
        if not (sync and sync.sends):
            return None
        for number, expression in enumerate(sync.values):
            value, types = f.value(expression), sync.channel.types
            f.store(f.wrap(value, types[number]) if types else f.widen(value), self.areas.message, number)
        return self._define(f, 0)

    def _fire(self, transition: Transition) -> str:
        sync, f = transition.sync, Function(self._context)
        if sync and not sync.sends:
            message = [f.narrow(f.load(self.areas.message, number)) for number in range(len(sync.targets))]
            self._act(f, transition, message, self._sender_reads[sync.channel])
        else:
            self._act(f, transition, [], None)
        return self._define(f, 0)

    def _act(
        self,
        f: Function,
        transition: Transition,
        message: Sequence[Value],
        partner_reads: set[Variable] | None,
    ) -> None:
        """Store the message, move, and run the effects.

        The unpacked values change only where a later expression reads them. They are put back at
        the end or, if a partner is still to run, by the driver.
        """
        effects, control = transition.effects, transition.process.control
        last_read = dict.fromkeys(partner_reads or (), len(effects))
        for position, effect in enumerate(effects):
            for variable in _reads(_inputs([effect])):
                last_read[variable] = max(last_read.get(variable, 0), position)
        undo: list[tuple[Value, str]] = []

        def show(variable: Variable, slot: Value, value: Value, position: int) -> None:
            if last_read.get(variable, -1) > position:
                undo.append((slot, f.load(self.areas.values, slot)))
                f.store(value, self.areas.values, slot)

        def assign(variable: Variable, slot: Value, value: Value, position: int) -> None:
            value = f.stored(value, variable.type)
            if self.system.synchronous and variable.owner is None:
                self._claim(f, slot)
            f.put(slot, value, _mask(variable.type))
            show(variable, slot, value, position)

        targets = transition.sync.targets if transition.sync else ()
        for target, slot, value in zip(targets, [f.slot(target) for target in targets], message, strict=True):
            assign(target.variable, slot, value, -1)
        if transition.target != transition.source:
            f.put_code(control.slot, transition.target)
            show(control, control.slot, transition.target, -1)
        for position, (target, expression) in enumerate(effects):
            assign(target.variable, f.slot(target), f.value(expression), position)
        if partner_reads is None:
            for slot, old in reversed(undo):
                f.store(old, self.areas.values, slot)
        else:
            for slot, old in undo:
                f.append(ws.UNDO_COUNT, self.areas.undo, slot, old)

    def _claim(self, f: Function, slot: Value) -> None:
        """Fail if another process wrote the slot in this step. Each step starts a new block of serials."""
        writer, serial = f.load(self.areas.writers, slot), f.load(ws.SERIAL)
        same_step = f.let(f"icmp ult i64 {f.let(f'xor i64 {writer}, {serial}')}, {ws.SERIALS_PER_STEP}")
        f.require(f.let(f"icmp eq i1 {same_step}, {f.let(f'icmp eq i64 {writer}, {serial}')}"))
        f.store(serial, self.areas.writers, slot)

"""A system and one layout to vector code, which works on a block of keys transition by transition.

Each function is `i64 (ptr keys, ptr bitmaps, i64 which, ptr out, i64 extra)`. A bitmap has a bit for each key of
the block. `batch_kernels` calls them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache

from iocheck.codegen import workspace as ws
from iocheck.codegen.batch_kernels import BITMAP_BYTES, BITMAP_WORDS, FAILED, MISFITTED
from iocheck.codegen.layout import Layout
from iocheck.codegen.vector_state import ALL, NONE, TooLong, Value, VectorState
from iocheck.dve.independence import Joint
from iocheck.dve.system import Element, Expression, Process, System, Transition
from iocheck.native import lanes
from iocheck.native.lanes import LANES, WORDS, Lanes

_MOST_LINES = 60_000
_FUNCTION_LINES = 6000
_MODULE_LINES = 4000
# One loop computes guards until it is about this long.
_LOOP_LINES = 400


class VectorProgram:
    """Raises `TooLong`. Bitmap n is for the n-th of `transitions`."""

    def __init__(
        self,
        system: System,
        layout: Layout,
        steps: Sequence[Joint],
        checks: bool,
        transitions: Sequence[Transition],
    ) -> None:
        self._system, self._layout = system, layout
        self._bodies: dict[str, str] = {}
        self._lines = 0
        self.transitions = transitions
        self.guards = list(self._guards(checks))
        self.steps = [self._step(step) for step in steps]

    def modules(self) -> Iterator[str]:
        texts: list[str] = []
        for number, (body, name) in enumerate(self._bodies.items(), 1):
            head = f"define i64 @{name}(ptr %keys, ptr %bitmaps, i64 %which, ptr %out, i64 %extra)"
            texts.append(f'{head} nounwind "min-legal-vector-width"="512" {{\n{body}\n}}')
            if number == len(self._bodies) or sum(text.count("\n") for text in texts) > _MODULE_LINES:
                yield "\n".join([*texts, lanes.tables()])
                texts = []

    def _define(self, v: Lanes) -> str:
        self._lines += len(v.lines)
        if self._lines > _MOST_LINES:
            raise TooLong
        return self._bodies.setdefault("\n".join(v.lines), f"v{len(self._bodies)}")

    def _state(self, v: Lanes) -> VectorState:
        width = self._layout.width
        return VectorState(
            v, self._layout, v.load(v.at("%keys", "%vector", LANES * width), width), _FUNCTION_LINES
        )

    def _over_all(self, body: Callable[[Lanes], str]) -> str:
        """A loop over the first `which` vectors. It returns the lanes in which the body found an error."""
        v = Lanes()
        v.do("entry:\nbr label %loop\nloop:\n%vector = phi i64 [0, %entry], [%next, %loop]")
        v.do("%before = phi i64 [0, %entry], [%errors, %loop]")
        v.do(f"%errors = or i64 %before, {v.bits(body(v))}")
        v.do("%next = add i64 %vector, 1\n%more = icmp slt i64 %next, %which")
        v.do("br i1 %more, label %loop, label %done\ndone:\nret i64 %errors")
        return self._define(v)

    def _guards(self, checks: bool) -> Iterator[str]:
        """Functions that fill the transitions' bitmaps. A failed assertion counts as an error."""
        system, waiting = self._system, list(enumerate(self.transitions))[::-1]

        def some_guards(v: Lanes) -> str:
            state, free = self._state(v), ALL
            for process in system.processes:
                for place in sorted(process.committed):
                    free = state.both(free, state.negated(_is_in(state, process, place)))
            while True:
                number, transition = waiting.pop()
                _store_bits(v, number, self._ready(state, transition, free))
                if not waiting or len(v.lines) > _LOOP_LINES:
                    return state.errors

        def conditions(v: Lanes) -> str:
            state = self._state(v)
            tests = [
                (_is_in(state, p, a.state), a.condition) for p in system.all_processes for a in p.assertions
            ]
            tests += [(ALL, invariant.condition) for invariant in system.invariants]
            for applies, test in tests:
                state.fail(state.both(applies, state.negated(state.condition(test, applies))))
            return state.errors

        while waiting:
            yield self._over_all(some_guards)
        if checks and system.has_checks:
            yield self._over_all(conditions)

    def tests(self, conditions: Sequence[Expression], first: int) -> Iterator[str]:
        """Functions that fill a bitmap for each condition, from `first` on. One that fails is false."""
        waiting = list(enumerate(conditions, first))[::-1]

        def some_tests(v: Lanes) -> str:
            state = self._state(v)
            while True:
                (number, condition), state.errors = waiting.pop(), NONE
                truths = state.condition(condition, ALL)
                _store_bits(v, number, state.both(truths, state.negated(state.errors)))
                if not waiting or len(v.lines) > _LOOP_LINES:
                    return NONE

        while waiting:
            yield self._over_all(some_tests)

    def _ready(self, state: VectorState, transition: Transition, free: str) -> str:
        process, sync = transition.process, transition.sync
        ready = _is_in(state, process, transition.source)
        if process is not self._system.automaton and transition.source not in process.committed:
            ready = state.both(ready, free)
        ready = state.both(ready, state.condition(transition.guard, ready))
        if sync and sync.channel.length:
            blocking = sync.channel.capacity if sync.sends else 0
            ready = state.both(ready, state.compute("icmp ne", state.read(sync.channel.length), blocking))
        return ready

    def unskipped(self, skippers: dict[int, list[int]]) -> str:
        """A function over vectors of 64 labels. Each bitmap gets the keys whose label is none of those listed."""

        def body(v: Lanes) -> str:
            kind, flags = "<64 x i8>", "<64 x i1>"
            labels = v.let(f"load {kind}, ptr {v.at('%keys', '%vector', 8)}, align 8")

            @cache
            def at_least(label: int) -> str:
                return v.cast(v.let(f"icmp sgt {kind} {labels}, splat (i8 {label - 1})"), flags, "i64")

            for bitmap, listed in skippers.items():
                kept = "-1"
                for edge in sorted({*listed} ^ {label + 1 for label in listed}):
                    kept = v.let(f"xor i64 {kept}, {at_least(edge)}")
                v.do(f"store i64 {kept}, ptr {v.at(v.at('%bitmaps', bitmap, BITMAP_WORDS), '%vector')}")
            return NONE

        return self._over_all(body)

    def _step(self, step: Joint) -> str:
        """A loop over the vectors in the set `which`, and the lanes in the one bitmap.

        It appends their successors, with `extra` as the automaton's field, and returns their number and flags.
        """
        v, width = Lanes(), self._layout.width
        v.do("entry:\nbr label %loop\nloop:\n%left = phi i64 [%which, %entry], [%rest, %loop]")
        v.do(
            "%count = phi i64 [0, %entry], [%counted, %loop]\n%before = phi i64 [0, %entry], [%flags, %loop]"
        )
        v.do("%vector = call i64 @llvm.cttz.i64(i64 %left, i1 true)")
        byte = v.let(f"load i8, ptr {v.let('getelementptr i8, ptr %bitmaps, i64 %vector')}")
        chosen, state = v.let(f"zext i8 {byte} to i64"), self._state(v)
        self._take(state, step)
        if self._system.automaton:
            rest = v.let(f"and {WORDS} {state.words[0]}, splat (i64 {self._layout.table[0, ws.KEEP]})")
            state.words[0] = v.let(f"or {WORDS} {rest}, {v.repeated(['%extra'], LANES)}")
        v.do(f"%counted = add i64 %count, {v.split(state.words, chosen, v.at('%out', '%count', width))}")
        # After a value that did not fit, the step reads a wrong one, and might miss its error.
        flags, errors = (
            "%before",
            state.errors if state.errors == NONE else state.either(state.errors, state.misfits),
        )
        for faulty, flag in ((errors, FAILED), (state.misfits, MISFITTED)):
            if faulty != NONE:
                own = v.let(f"and i64 {v.bits(faulty)}, {chosen}")
                flags = v.let(f"or i64 {flags}, {v.let(f'mul i64 {own}, {flag & -flag}')}")
        v.do(f"%flags = or i64 {flags}, 0\n%lower = sub i64 %left, 1\n%rest = and i64 %left, %lower")
        v.do("%more = icmp ne i64 %rest, 0\nbr i1 %more, label %loop, label %done")
        v.do("done:\n%result = or i64 %counted, %flags\nret i64 %result")
        return self._define(v)

    def _take(self, state: VectorState, step: Joint) -> None:
        """As `dve.interpreter` takes it."""
        message: list[Value] = []
        for sync in (transition.sync for transition in step if transition.sync):
            channel = sync.channel
            if sync.sends:
                message = [state.value(value, ALL) for value in sync.values]
                if channel.types:
                    message = [
                        state.wrapped(value, kind) for value, kind in zip(message, channel.types, strict=True)
                    ]
            elif channel.length:
                message = [state.read(queue) for queue in channel.queues]
            places = [state.index(target, ALL) for target in sync.targets]
            for target, place, value in zip(sync.targets, places, message, strict=False):
                self._assign(state, target, place, value)
            if channel.length:
                length = state.read(channel.length)
                for queue, value in zip(channel.queues, message, strict=True):
                    if sync.sends:
                        state.write(queue, length, value)
                    else:
                        for place, later in enumerate(
                            [*(state.read(queue, i) for i in range(1, channel.capacity)), 0]
                        ):
                            state.write(queue, place, later)
                state.write(channel.length, 0, state.compute("add", length, 1 if sync.sends else -1))
        for transition in reversed(step):
            if transition.target != transition.source:
                state.write(transition.process.control, 0, transition.target)
            for target, expression in transition.effects:
                self._assign(state, target, state.index(target, ALL), state.value(expression, ALL))

    def _assign(self, state: VectorState, target: Element, place: Value, value: Value) -> None:
        if self._system.overflow_is_error:
            state.check_range(value, target.variable.type)
        state.write(target.variable, place, value)


def _is_in(state: VectorState, process: Process, place: int) -> str:
    return state.compute("icmp eq", state.read(process.control), place) if len(process.states) > 1 else ALL


def _store_bits(v: Lanes, bitmap: int, truths: str) -> None:
    at = v.let(f"getelementptr [1 x i8], ptr %bitmaps, i64 %vector, i64 {bitmap * BITMAP_BYTES}")
    v.do(f"store i8 {v.let(f'bitcast <8 x i1> {truths} to i8')}, ptr {at}")

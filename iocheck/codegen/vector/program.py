"""A system and one layout to vector code, which works on a block of keys rule by rule.

Each function is `i64 (ptr keys, ptr bitmaps, i64 which, ptr out, i64 extra)`. A bitmap has a bit for each key of
the block. `kernels` calls them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import assert_never

from iocheck import tuning
from iocheck.codegen.vector.kernels import BITMAP_BYTES, BITMAP_WORDS, FAILED, MISFITTED
from iocheck.codegen.vector.state import ALL, NONE, TooLong, VectorState
from iocheck.core.expressions import Expression
from iocheck.core.statements import Assign, Shift, flat
from iocheck.core.system import Process, Rule, Step, System
from iocheck.keys.layout import Layout
from iocheck.native import lanes
from iocheck.native.lanes import LANES, WORDS, Lanes


class VectorProgram:
    """Raises `TooLong`. Bitmap n is for the n-th of `rules`."""

    def __init__(
        self,
        system: System,
        layout: Layout,
        steps: Sequence[Step],
        checks: bool,
        rules: Sequence[Rule],
    ) -> None:
        self._system = system
        self._layout = layout
        self._bodies: dict[str, str] = {}
        self._lines = 0
        self.guards = list(self._guards(rules, checks))
        self.steps = [self._step(step) for step in steps]

    def modules(self) -> Iterator[str]:
        texts: list[str] = []
        for number, (body, name) in enumerate(self._bodies.items(), 1):
            head = f"define i64 @{name}(ptr %keys, ptr %bitmaps, i64 %which, ptr %out, i64 %extra)"
            texts.append(f'{head} nounwind "min-legal-vector-width"="512" {{\n{body}\n}}')
            if (
                number == len(self._bodies)
                or sum(text.count("\n") for text in texts) > tuning.code.VECTOR_MODULE_LINES
            ):
                yield "\n".join([*texts, lanes.tables()])
                texts = []

    def _define(self, v: Lanes) -> str:
        self._lines += len(v.lines)
        if self._lines > tuning.code.MOST_VECTOR_LINES:
            raise TooLong
        return self._bodies.setdefault("\n".join(v.lines), f"v{len(self._bodies)}")

    def _state(self, v: Lanes) -> VectorState:
        width = self._layout.width
        return VectorState(
            v,
            self._layout,
            v.load(v.at("%keys", "%vector", LANES * width), width),
            tuning.code.VECTOR_FUNCTION_LINES,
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

    def _filling(self, bitmaps: Sequence[int], fill: Callable[[VectorState, int], str]) -> Iterator[str]:
        """Functions that give each bitmap the lanes that `fill` returns for it."""
        waiting = list(reversed(bitmaps))

        def some(v: Lanes) -> str:
            state = self._state(v)
            while True:
                bitmap = waiting.pop()
                _store_bits(v, bitmap, fill(state, bitmap))
                if not waiting or len(v.lines) > tuning.code.VECTOR_LOOP_LINES:
                    return state.errors

        while waiting:
            yield self._over_all(some)

    def _guards(self, rules: Sequence[Rule], checks: bool) -> Iterator[str]:
        """Functions that fill the rules' bitmaps. A failed assertion counts as an error."""
        system = self._system

        def conditions(v: Lanes) -> str:
            state = self._state(v)
            tests = [
                (_is_at(state, p, a.location), a.condition)
                for p in system.all_processes
                for a in p.assertions
            ]
            tests += [(ALL, invariant.condition) for invariant in system.invariants]
            for applies, test in tests:
                state.fail(state.both(applies, state.negated(state.condition(test, applies))))
            return state.errors

        yield from self._filling(range(len(rules)), lambda state, number: _ready(state, rules[number]))
        if checks and system.has_checks:
            yield self._over_all(conditions)

    def tests(self, conditions: Sequence[Expression], first: int) -> Iterator[str]:
        """Functions that fill a bitmap for each condition, from `first` on. One that fails is false."""

        def test(state: VectorState, bitmap: int) -> str:
            truths = state.condition(conditions[bitmap - first], ALL)
            truths = state.both(truths, state.negated(state.errors))
            state.errors = NONE
            return truths

        return self._filling(range(first, first + len(conditions)), test)

    def unskipped(self, skippers: dict[int, list[int]]) -> str:
        """A function over vectors of 64 tags. Each bitmap gets the keys whose tag is none of those listed."""

        def body(v: Lanes) -> str:
            kind = "<64 x i8>"
            flags = "<64 x i1>"
            tags = v.let(f"load {kind}, ptr {v.at('%keys', '%vector', 8)}, align 8")

            @cache
            def at_least(tag: int) -> str:
                return v.cast(v.let(f"icmp sgt {kind} {tags}, splat (i8 {tag - 1})"), flags, "i64")

            for bitmap, listed in skippers.items():
                kept = "-1"
                for edge in sorted({*listed} ^ {tag + 1 for tag in listed}):
                    kept = v.let(f"xor i64 {kept}, {at_least(edge)}")
                v.do(f"store i64 {kept}, ptr {v.at(v.at('%bitmaps', bitmap, BITMAP_WORDS), '%vector')}")
            return NONE

        return self._over_all(body)

    def _step(self, step: Step) -> str:
        """A loop over the vectors in the set `which`, and the lanes in the one bitmap.

        It appends their successors, with `extra` as the automaton's field, and returns their number and flags.
        """
        v = Lanes()
        width = self._layout.width
        v.do("entry:\nbr label %loop\nloop:\n%left = phi i64 [%which, %entry], [%rest, %loop]")
        v.do(
            "%count = phi i64 [0, %entry], [%counted, %loop]\n%before = phi i64 [0, %entry], [%flags, %loop]"
        )
        v.do("%vector = call i64 @llvm.cttz.i64(i64 %left, i1 true)")
        byte = v.let(f"load i8, ptr {v.let('getelementptr i8, ptr %bitmaps, i64 %vector')}")
        chosen = v.let(f"zext i8 {byte} to i64")
        state = self._state(v)
        _take(state, step)
        if self._system.automaton:
            rest = v.let(f"and {WORDS} {state.words[0]}, splat (i64 {self._layout.field(0).keep})")
            state.words[0] = v.let(f"or {WORDS} {rest}, {v.repeated(['%extra'], LANES)}")
        v.do(f"%counted = add i64 %count, {v.split(state.words, chosen, v.at('%out', '%count', width))}")
        # After a value that did not fit, the step reads a wrong one, and might miss its error.
        flags = "%before"
        errors = state.errors if state.errors == NONE else state.either(state.errors, state.misfits)
        for faulty, flag in ((errors, FAILED), (state.misfits, MISFITTED)):
            if faulty != NONE:
                own = v.let(f"and i64 {v.bits(faulty)}, {chosen}")
                flags = v.let(f"or i64 {flags}, {v.let(f'mul i64 {own}, {flag & -flag}')}")
        v.do(f"%flags = or i64 {flags}, 0\n%lower = sub i64 %left, 1\n%rest = and i64 %left, %lower")
        v.do("%more = icmp ne i64 %rest, 0\nbr i1 %more, label %loop, label %done")
        v.do("done:\n%result = or i64 %counted, %flags\nret i64 %result")
        return self._define(v)


def _is_at(state: VectorState, process: Process, location: int) -> str:
    return (
        state.compute("icmp eq", state.read(process.control), location) if len(process.locations) > 1 else ALL
    )


def _ready(state: VectorState, rule: Rule) -> str:
    ready = _is_at(state, rule.process, rule.source)
    if places := rule.yields_to:
        if places not in state.vacancies:
            state.vacancies[places] = ALL
            for process, location in places.members:
                elsewhere = state.negated(_is_at(state, process, location))
                state.vacancies[places] = state.both(state.vacancies[places], elsewhere)
        ready = state.both(ready, state.vacancies[places])
    for conjunct in rule.guard:
        ready = state.both(ready, state.condition(conjunct, ready))
    return ready


def _take(state: VectorState, step: Step) -> None:
    if step and (offer := step[0].offer):
        state.message = [state.value(value, ALL) for value in offer.values]
        if offer.port.types:
            state.message = list(map(state.wrapped, state.message, offer.port.types))
    for rule in reversed(step):
        for statement in flat(rule.body):
            if isinstance(statement, Assign):
                _assign(state, statement)
            elif isinstance(statement, Shift):
                _shift(state, statement)
            else:
                assert_never(statement)


def _assign(state: VectorState, statement: Assign) -> None:
    computed = [
        (own.target.variable, state.index(own.target, ALL), state.value(own.value, ALL))
        for own in statement.stores
    ]
    for variable, index, value in computed:
        if not variable.type.wraps:
            state.check_range(value, variable.type)
        state.write(variable, index, value)


def _shift(state: VectorState, statement: Shift) -> None:
    """The elements past the count are 0, so all may move."""
    variable = statement.variable
    later = [state.read(variable, index) for index in range(1, variable.length)]
    for index, value in enumerate([*later, 0]):
        state.write(variable, index, value)


def _store_bits(v: Lanes, bitmap: int, truths: str) -> None:
    at = v.let(f"getelementptr [1 x i8], ptr %bitmaps, i64 %vector, i64 {bitmap * BITMAP_BYTES}")
    v.do(f"store i8 {v.let(f'bitcast <8 x i1> {truths} to i8')}, ptr {at}")

"""A DVE system under partial order reduction, as a `Model`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from iocheck.codegen import workspace as ws
from iocheck.codegen.compiled import CompiledModel
from iocheck.codegen.function import Function
from iocheck.codegen.generate import Program
from iocheck.codegen.key_kernels import walk
from iocheck.codegen.pieces import emit_each, pieces, weight_of
from iocheck.codegen.reduced import block_kernels, choice_kernels
from iocheck.codegen.reduced.tables import signals_of, tables_of
from iocheck.codegen.specialised import Choice
from iocheck.dve.analysis import cannot_fail
from iocheck.dve.system import Process, System, Transition
from iocheck.native import jit
from iocheck.reduction.rules import Rules
from iocheck.search.model import NO_TALLIES, SLACK

# A sample is so many walks, each from the end of the last.
_WALKS, _WALK_STATES = 8, 2500
_WALK_WORDS, _WALK_NANOSECONDS, _STEP_NANOSECONDS = 1 << 19, 25_000_000, 30


def most_steps(rules: Rules) -> int:
    """No state has more, and all that are chosen go on one page."""
    partners: dict[Transition, Counter[tuple[Process, int]]] = defaultdict(Counter)
    for step in rules.steps:
        partners[step[0]][step[-1].process, step[-1].source] += 1
    own: Counter[tuple[Process, int]] = Counter()
    for transition, counts in partners.items():
        own[transition.process, transition.source] += _most_at_once(counts)
    return max(1, _most_at_once(own))


def _most_at_once(counts: Counter[tuple[Process, int]]) -> int:
    most: dict[Process, int] = defaultdict(int)
    for (process, _), count in counts.items():
        most[process] = max(most[process], count)
    return sum(most.values())


def bitmap_count(rules: Rules) -> int:
    return block_kernels.bitmap_count(len(rules.steps), len(rules.cases), len(signals_of(rules)))


def _guarded(system: System) -> list[Transition]:
    """The conditions say what is enabled, so the system's guards are computed only to find their errors."""
    transitions = (t for process in system.all_processes for t in process.transitions)
    return [t for t in transitions if t.process is system.automaton or not cannot_fail(t.guard)]


class _ReducedProgram(Program):
    """Each transition has a function of its own, and `tests` sets a byte for each condition."""

    def __init__(self, system: System, rules: Rules, pulse: Callable[[], None]) -> None:
        words = choice_kernels.area_words(len(rules.cases), len(rules.conditions))
        super().__init__(system, pulse, guarded=_guarded(system), choice_words=words)

        def test(f: Function, number: int) -> None:
            if cannot_fail(condition := rules.conditions[number]):
                truth = f.condition(condition)
            else:
                own = Function(f.context)
                name = own.defined(own.let(f"zext i1 {own.condition(condition)} to i64"))
                truth = f.let(f"icmp sgt i64 {f.let(f'call i64 @{name}(ptr %ws, ptr %out)')}, 0")
            place = f.let(
                f"getelementptr i8, ptr %ws, i64 {8 * (self.areas.choice + choice_kernels.TRUTHS) + number}"
            )
            f.do(f"store i8 {f.let(f'zext i1 {truth} to i8')}, ptr {place}")

        f = Function(self._context)
        emit_each(f, pieces(range(len(rules.conditions)), lambda n: weight_of([rules.conditions[n]])), test)
        self.tests = f.defined()


class ReducedModel(CompiledModel):
    def __init__(
        self, system: System, rules: Rules, *, checks: bool, pulse: Callable[[int], None] = lambda _: None
    ) -> None:
        self._rules = rules
        super().__init__(system, checks=checks, pulse=pulse, page_steps=most_steps(rules))

    def _generate(self, pulse: Callable[[], None]) -> Program:
        return _ReducedProgram(self.system, self._rules, pulse)

    def _link(self, program: Program) -> None:
        assert isinstance(program, _ReducedProgram)
        super()._link(program)
        rules, fixed = self._rules, self._fixed
        self._tables = tables_of(rules, {transition: n for n, transition in enumerate(program.partnered)})
        area, address = fixed[program.areas.choice :], jit.address_in(self._tables)
        area[: choice_kernels.SPARED] = address, fixed[ws.STEPS], self._library.address(program.tests)
        fixed[[ws.STEPS, ws.CHOICE_AT]] = jit.address_of(choice_kernels.chosen_steps), program.areas.choice
        function = jit.address_of(block_kernels.choose_steps)
        self._choice = Choice(_guarded(self.system), rules.conditions, function, address, bitmap_count(rules))
        self.tallies = NO_TALLIES
        self.effort += 4 * len(rules.cases)

    def spares_steps(self) -> bool:
        """Whether a step is left out anywhere on a seeded random walk."""
        layout = self._declared
        workspace, page = (
            self._new_workspace(layout),
            np.empty(self.page_rows * layout.width + SLACK, np.int64),
        )
        affordable = _WALK_NANOSECONDS // (self.effort + _STEP_NANOSECONDS * self._page_steps)
        states = max(2, min(_WALK_STATES, _WALK_WORDS // layout.width, affordable))
        path = np.empty((states, layout.width), np.int64)
        path[-1] = layout.pack(self.system.initial)
        for number in range(_WALKS):
            path[0] = path[-1]
            walk(self.function, workspace, path, len(path), layout.width, page, number << 32)
            if workspace[self._areas.choice + choice_kernels.SPARED]:
                return True
        return False

    def snapshot(self) -> Any:
        return super().snapshot() | {"rules": self._rules.digest()}

"""The table-driven code of a system under partial order reduction."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable

from iocheck.codegen.reduced import block_kernels, choice_kernels
from iocheck.codegen.reduced.choice_kernels import AREA
from iocheck.codegen.reduced.tables import signals_of, tables_of
from iocheck.codegen.scalar.code import Pulse, ScalarCode
from iocheck.codegen.scalar.function import Function
from iocheck.codegen.scalar.pieces import emit_each, pieces, weight_of
from iocheck.codegen.scalar.program import Program
from iocheck.codegen.scalar.workspace import WS
from iocheck.codegen.sparing import spares_steps
from iocheck.codegen.vector.code import Choice
from iocheck.core.analysis import cannot_fail
from iocheck.core.expressions import Expression
from iocheck.core.system import Process, Rule, System
from iocheck.native import jit
from iocheck.reduction.stubborn import Reduction


def most_steps(reduction: Reduction) -> int:
    """No state has more, and all that are chosen go on one page."""
    partners: dict[Rule, Counter[tuple[Process, int]]] = defaultdict(Counter)
    for step in reduction.steps:
        partners[step[0]][step[-1].process, step[-1].source] += 1
    own: Counter[tuple[Process, int]] = Counter()
    for rule, counts in partners.items():
        own[rule.process, rule.source] += _most_at_once(counts)
    return max(1, _most_at_once(own))


def _most_at_once(counts: Counter[tuple[Process, int]]) -> int:
    most: dict[Process, int] = defaultdict(int)
    for (process, _), count in counts.items():
        most[process] = max(most[process], count)
    return sum(most.values())


def bitmap_count(reduction: Reduction) -> int:
    return block_kernels.bitmap_count(len(reduction.steps), len(reduction.cases), len(signals_of(reduction)))


def _guarded(system: System) -> list[Rule]:
    """The conditions say what is enabled, so the system's guards are computed only to find their errors."""
    rules = (rule for process in system.all_processes for rule in process.rules)
    return [
        rule for rule in rules if rule.process is system.automaton or not all(map(cannot_fail, rule.guard))
    ]


def _tests(program: Program, conditions: list[Expression]) -> str:
    """The function that sets a byte for each condition. One that fails is false."""
    first_byte = 8 * (program.areas.choice + choice_kernels.TRUTHS)

    def test(f: Function, number: int) -> None:
        if cannot_fail(condition := conditions[number]):
            truth = f.condition(condition)
        else:
            own = Function(f.context)
            name = own.defined(own.let(f"zext i1 {own.condition(condition)} to i64"))
            truth = f.let(f"icmp sgt i64 {f.let(f'call i64 @{name}(ptr %ws, ptr %out)')}, 0")
        place = f.let(f"getelementptr i8, ptr %ws, i64 {first_byte + number}")
        f.do(f"store i8 {f.let(f'zext i1 {truth} to i8')}, ptr {place}")

    f = Function(program.context)
    emit_each(f, pieces(range(len(conditions)), lambda number: weight_of([conditions[number]])), test)
    return f.defined()


class ReducedCode:
    """Each rule has a function of its own, and a kernel that chooses the steps takes the place of `steps`."""

    def __init__(
        self, system: System, reduction: Reduction, *, checks: bool, pulse: Pulse = lambda _: None
    ) -> None:
        self.system = system
        self.reduction = reduction
        self.checks = checks
        self.code = code = ScalarCode(self._generate, most_steps(reduction), checks, pulse)
        code.digest = reduction.digest()
        code.effort += 4 * len(reduction.cases)
        code.held.append(self._tables)
        tables = jit.address_in(self._tables)
        area = code.fixed[code.areas.choice :]
        area[: len(AREA)] = choice_kernels.Area(
            tables=tables, guards=int(code.fixed[WS.steps]), tests=code.library.address(self._tests)
        )
        code.fixed[WS.steps] = jit.address_of(choice_kernels.chosen_steps)
        function = jit.address_of(block_kernels.choose_steps)
        self.choice = Choice(
            _guarded(system), reduction.conditions, function, self._tables, bitmap_count(reduction)
        )

    def _generate(self, pulse: Callable[[], None]) -> Program:
        reduction = self.reduction
        words = choice_kernels.area_words(len(reduction.cases), len(reduction.conditions))
        program = Program(
            self.system, most_steps(reduction), pulse, guarded=_guarded(self.system), choice_words=words
        )
        self._tests = _tests(program, reduction.conditions)
        self._tables = tables_of(reduction, {rule: number for number, rule in enumerate(program.partnered)})
        return program

    def spares_steps(self) -> bool:
        return spares_steps(self.system, self.code, self.code.areas.choice + AREA.spared)

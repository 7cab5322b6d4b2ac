"""The steps of a reduced system, by the interpreter. Each is a list of plain steps, all but the first merged."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from iocheck import tuning
from iocheck.core.bits import union
from iocheck.core.evaluate import evaluate
from iocheck.core.execute import Outgrown
from iocheck.core.interpreter import Interpreter, Successor, ready_rules
from iocheck.core.mishaps import Mishap
from iocheck.core.operators import ModelError
from iocheck.core.system import Process, Step
from iocheck.core.variables import State
from iocheck.reduction.general.plan import Plan


class ReducedSteps:
    """They include those that a stubborn set leaves out. The steps that it gives are of the plain system."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._interpreter = Interpreter(plan.system)

    def between(self, state: State, wanted: State) -> Iterator[list[Step]]:
        """The automaton's location is set aside."""
        first = int(self._plan.system.automaton is not None)
        for beginning in self._beginnings(state):
            with suppress(ModelError):
                chain = [beginning, *self._merged(beginning, [])]
                if chain[-1].state[first:] == wanted[first:]:
                    yield [self._plain(step) for step, _ in chain]

    def to_failure(self, state: State, is_assertion: bool) -> list[Step] | None:
        """Those after which a merged step has a model error, or with `is_assertion` fails a check."""
        for beginning in self._beginnings(state):
            steps = [self._plain(beginning.step)]
            failed: list[Mishap] = []
            try:
                for step, _ in self._merged(beginning, failed):
                    if failed and is_assertion:
                        return steps
                    steps.append(self._plain(step))
            except ModelError:
                return steps
        return None

    def _plain(self, step: Step) -> Step:
        return tuple(self._plan.origins[rule] for rule in step)

    def _beginnings(self, state: State) -> Iterator[Successor]:
        for process in self._plan.system.processes:
            # The search did not take the steps of such a process here.
            with suppress(ModelError, Outgrown):
                yield from list(self._interpreter.steps_of(process, state))

    def _merged(self, beginning: Successor, failed: list[Mishap]) -> Iterator[Successor]:
        step, state = beginning
        mark = self._plan.system.mark
        for process in dict.fromkeys([step[-1].process, step[0].process]):
            for _ in range(tuning.code.MOST_MERGED_STEPS):
                if not (first := self._next(process, state)):
                    break
                ((step, after),) = self._interpreter.completions(first, state, failed.append)
                if mark:
                    after = (*after[: mark.slot], state[mark.slot], *after[mark.slot + 1 :])
                state = after
                yield Successor(step, state)

    def _next(self, process: Process, state: State) -> Step | None:
        """How the process's next step begins, if that is merged."""
        choices = self._plan.choices
        rules = process.outgoing[state[process.control.slot]]
        if choices is None or not any(choices.rules[rule].may_merge for rule in rules):
            return None
        ready = ready_rules(process, state)
        if len(ready) != 1 or not choices.rules[ready[0]].may_merge:
            return None
        minds = choices.rules[ready[0]].minds
        leader = rules.index(ready[0])
        for rule in rules:
            if not any(leader in span for span in rule.yields_to_rules):
                tests = zip(rule.guard, choices.rules[rule].waits, strict=True)
                minds |= next((waits for conjunct, waits in tests if not evaluate(conjunct, state)), 0)
        others = (
            own[state[other.control.slot]] for other, own in choices.futures.items() if other is not process
        )
        return None if minds & union(others) else (ready[0],)

"""The interpreter's check of a path, before anyone is shown it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from iocheck.core.evaluate import ModelError
from iocheck.core.interpreter import Interpreter
from iocheck.core.system import Rule, Step, System
from iocheck.core.variables import State
from iocheck.problems.fairness import Service
from iocheck.problems.system_problem import SystemProblem
from iocheck.problems.trace import BAD_PREFIX, LASSO, WALK, Computed, Move, Trace, TraceStep, certain_at

SHOWN_TEXT = 160


class Mismatch(Exception):
    """A path is not what it claims to be."""

    def __init__(self, step: int, why: str) -> None:
        super().__init__(f"step {step} does not fit: {why}")


class Replayed(NamedTuple):
    """`steps` has, for each state, the one that led to it."""

    problem: SystemProblem
    trace: Trace
    states: Sequence[State]
    steps: Sequence[Step]

    def shown(self) -> Replayed:
        trace = self.trace.shown()
        length = len(trace.steps)
        return Replayed(self.problem, trace, self.states[:length], self.steps[:length])


def replay(
    problem: SystemProblem,
    states: Sequence[State],
    reason: str,
    loop_start: int | None,
    taken: Sequence[Step] | None = None,
) -> Replayed:
    """Check that the states are a path from an initial one that shows `reason`. Raises `Mismatch`.

    `taken` may say, of several steps to the same state, which it was. In a loop, fairness decides that.
    """
    last = len(states) - 1
    service = Service(problem.system, problem.wording)
    steps = _steps_along(
        problem.system, states, (loop_start or 0) if reason == LASSO else last, taken, service
    )
    violated_at = (
        problem.prefixes.first_on(states) if problem.prefixes and reason in (LASSO, BAD_PREFIX) else None
    )
    if reason != BAD_PREFIX:
        conclusion = conclude(Interpreter(problem.system), states, reason, loop_start)
    elif violated_at is None:
        raise Mismatch(last, "the property may still hold after it")
    else:
        conclusion = certain_at(violated_at)
    starved = [process.name for process in service.starved] if reason == LASSO else []
    if reason == LASSO and problem.question.fair:
        if starved:
            raise Mismatch(last, f"the loop is not fair: {starved[0]} can always move in it, and never does")
        if violated_at is None:
            conclusion = "\n".join([conclusion, *service.account()])
    if violated_at is not None:
        # Every finite run goes on to a fair one, so fairness would not rule this out.
        starved = []
    if claim := problem.claim:
        # The formula itself is asked too, in case its automaton is wrong.
        if reason == LASSO and claim.holds_on(states, loop_start or 0):
            raise Mismatch(last, "the formula is true of this lasso")
        if violated_at is not None and claim.may_hold_after(Computed(violated_at + 1, states.__getitem__)):
            raise Mismatch(violated_at, "the formula may still hold after it")
    moves = {step: tuple(_move(problem, rule) for rule in step) for step in set(steps)}
    shown = Computed(
        len(states), lambda number: TraceStep(problem.named(states[number]), moves[steps[number]])
    )
    trace = Trace(shown, loop_start, reason, conclusion, problem.settings(), starved, violated_at)
    return Replayed(problem, trace, states, steps)


def _steps_along(
    system: System, states: Sequence[State], stem: int, taken: Sequence[Step] | None, service: Service
) -> list[Step]:
    """`service` is told of those after the first `stem`."""
    interpreter = Interpreter(system)
    before = states[0]
    if before not in system.initial_states:
        raise Mismatch(0, "it is not the initial state")
    # Equal steps are one object, so that a long trace takes little memory.
    shared: dict[Step, Step] = {}
    steps: list[Step] = [()]
    for number in range(1, len(states)):
        after = states[number]
        is_in_loop = number > stem
        choices = []
        with suppress(ModelError):
            if is_in_loop and service.starved:
                possible = list(interpreter.successors(before))
                service.excuse(number - 1, before, [own.step for own in possible])
                choices = [own.step for own in possible if own.state == after]
            else:
                leading = (own.step for own in interpreter.successors(before) if own.state == after)
                wanted = (step for step in leading if is_in_loop or not taken or step == taken[number])
                choices = list(itertools.islice(wanted, 1))
        if not choices:
            raise Mismatch(number, f"no step of the model leads there from step {number - 1}")
        step = service.take(choices) if is_in_loop else choices[0]
        steps.append(shared.setdefault(step, step))
        before = after
    return steps


def first_error(system: System, states: Sequence[State]) -> int | None:
    """The first of the states in which a step fails."""
    interpreter = Interpreter(system)
    for number, state in enumerate(states):
        try:
            list(interpreter.successors(state))
        except ModelError:
            return number
    return None


def short_text(text: str | None) -> str | None:
    return text if text is None or len(text) <= SHOWN_TEXT else text[:SHOWN_TEXT] + " ..."


def _move(problem: SystemProblem, rule: Rule) -> Move:
    process = rule.process
    return Move(
        process=process.name,
        source=process.locations[rule.source],
        target=process.locations[rule.target],
        line=rule.line,
        text=short_text(problem.wording.text(rule)),
        is_property=process is problem.system.automaton,
    )


def conclude(interpreter: Interpreter, states: Sequence[State], reason: str, loop_start: int | None) -> str:
    last = len(states) - 1
    if reason == LASSO:
        if loop_start is None or not 0 <= loop_start < last or states[loop_start] != states[last]:
            raise Mismatch(last, "it is not the state at which the loop began")
        if not any(interpreter.is_accepting(states[number]) for number in range(loop_start, last)):
            raise Mismatch(last, "the loop has no accepting state")
        return f"Step {last} is the state of step {loop_start} again, and this loop violates the property."
    if reason == WALK:
        return f"The walk ends here, after {last:,} {'step' if last == 1 else 'steps'}."
    state = states[last]
    try:
        if reason == "assertion" and (assertion := interpreter.failed_assertion(state)):
            return assertion.at.diagnostic("violation", "this assertion fails in the last state")
        if reason == "invariant" and (invariant := interpreter.failed_invariant(state)):
            return invariant.at.diagnostic("violation", "the invariant fails in the last state")
        if reason == "deadlock" and interpreter.is_deadlock(state):
            return "The last state is a deadlock: no step is possible."
    except ModelError:
        pass
    if reason == "model-error" and (error := _error_in(interpreter, state)):
        return error.at.diagnostic("model error", f"{error}, in the last state")
    what = f"{reason} failure" if reason in ("assertion", "invariant") else reason.replace("-", " ")
    raise Mismatch(last, f"it shows no {what}")


def failed_check(interpreter: Interpreter, state: State) -> str | None:
    """As `fault_in`, but it takes no step."""
    try:
        if interpreter.failed_assertion(state):
            return "assertion"
        return "invariant" if interpreter.failed_invariant(state) else None
    except ModelError:
        return "model-error"


def fault_in(interpreter: Interpreter, state: State) -> str | None:
    """The reason of a trace that ends in this state, if it shows a failure or a deadlock."""
    if reason := failed_check(interpreter, state):
        return reason
    if _error_in(interpreter, state):
        return "model-error"
    return "deadlock" if interpreter.is_deadlock(state) else None


def _error_in(interpreter: Interpreter, state: State) -> ModelError | None:
    """A step's error comes first, since `explore` computes no assertion."""
    try:
        for _ in interpreter.successors(state):
            pass
        if not interpreter.failed_assertion(state):
            interpreter.failed_invariant(state)
    except ModelError as error:
        return error
    return None

"""The interpreter's check of a path, before anyone is shown it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from iocheck.core.interpreter import Interpreter
from iocheck.core.mishaps import Mishap, StepError
from iocheck.core.operators import ModelError
from iocheck.core.system import Instance, Process, Rule, Step, System
from iocheck.core.variables import State
from iocheck.problems.fairness import Service
from iocheck.problems.goals import GOALS, unmet_goal
from iocheck.problems.system_problem import SystemProblem
from iocheck.problems.trace import (
    BAD_PREFIX,
    LASSOS,
    NON_PROGRESS,
    WALK,
    Computed,
    Move,
    Trace,
    TraceStep,
    certain_at,
    changes,
    describe,
    wrapped,
)
from iocheck.text.source import Token, printable

SHOWN_TEXT = 160
_SHOWN_MOVES = 200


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

    def within(self, problem: SystemProblem) -> Replayed:
        """The same path in a system that has grown."""
        if problem is self.problem:
            return self
        return replay(
            problem, list(map(problem.padded, self.states)), self.trace.reason, self.trace.loop_start
        )

    def processes(self) -> list[Process]:
        """Those that exist at some time, without the automaton."""
        system = self.problem.system
        if system.rulebook or not system.is_general:
            return list(system.processes)
        moving = {rule.process for step in self.steps for rule in step}
        named = {name for state in (self.states[0], self.states[-1]) for name in self.problem.named(state)}
        return [process for process in system.processes if process in moving or process.name in named]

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
        problem.system, states, (loop_start or 0) if reason in LASSOS else last, taken, service
    )
    violated_at = (
        problem.prefixes.first_on(states) if problem.prefixes and reason in (*LASSOS, BAD_PREFIX) else None
    )
    if reason != BAD_PREFIX:
        conclusion = conclude(problem, states, reason, loop_start)
    elif violated_at is None:
        raise Mismatch(last, "the property may still hold after it")
    else:
        conclusion = certain_at(violated_at)
    starved = [process.name for process in service.starved] if reason in LASSOS else []
    if reason in LASSOS and problem.question.fair:
        if starved:
            raise Mismatch(last, f"the loop is not fair: {starved[0]} can always move in it, and never does")
        if violated_at is None:
            conclusion = "\n".join([conclusion, *service.account()])
    if violated_at is not None:
        # Every finite run goes on to a fair one, so fairness would not rule this out.
        starved = []
    if claim := problem.claim:
        # The formula itself is asked too, in case its automaton is wrong.
        if reason in LASSOS and claim.holds_on(states, loop_start or 0):
            raise Mismatch(last, "the formula is true of this lasso")
        if violated_at is not None and claim.may_hold_after(Computed(violated_at + 1, states.__getitem__)):
            raise Mismatch(violated_at, "the formula may still hold after it")
    moves = {step: tuple(_move(problem, rule) for rule in step) for step in set(steps)}

    def described(number: int) -> TraceStep:
        via: Sequence[Move] = moves[steps[number]]
        if problem.system.is_general and number:
            via = _with_printed(problem, via, steps[number], states[number - 1])
        return TraceStep(problem.named(states[number]), via)

    shown = Computed(len(states), described)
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
    instance = rule if isinstance(rule, Instance) else None
    return Move(
        rule=instance.ruleset.label if instance else None,
        parameters=instance.ruleset.values(instance.arguments) if instance else None,
        process=process.name,
        source=process.locations[rule.source],
        target=process.locations[rule.target],
        line=rule.line,
        text=short_text(problem.wording.text(rule)),
        is_property=process is problem.system.automaton,
        is_statement=rule.site is not None,
        file=rule.written[0].source.name if rule.written and _is_included(problem, rule.written[0]) else None,
    )


def _is_included(problem: SystemProblem, at: Token) -> bool:
    return at.source.name != problem.file.source.name


def _with_printed(problem: SystemProblem, moves: Sequence[Move], step: Step, before: State) -> list[Move]:
    effects = problem.wording.effects(problem.system, step, before)
    return [replace(move, printed=effect.printed) for move, effect in zip(moves, effects, strict=True)]


def _lead_up(problem: SystemProblem, before: State, mishap: Mishap) -> str:
    """The lines of a step that goes wrong, as far as it comes."""
    if not mishap.step:
        return ""
    moves = _with_printed(problem, [_move(problem, rule) for rule in mishap.step], mishap.step, before)
    lines = [line for move in moves[-_SHOWN_MOVES:] for line in describe(move)]
    if len(moves) > _SHOWN_MOVES:
        lines.insert(0, f"({len(moves) - _SHOWN_MOVES:,} statements are not shown)")
    old = problem.named(before)
    new = problem.named(mishap.state)
    moved = {move.process for move in moves}
    changed = [text for name in new if name not in moved for text in changes(name, old, new)]
    first, *others = lines
    return "\n".join([f" then  {first}", *(f"       {line}" for line in others), *wrapped(changed), ""])


def conclude(problem: SystemProblem, states: Sequence[State], reason: str, loop_start: int | None) -> str:
    interpreter = Interpreter(problem.system)
    last = len(states) - 1
    if reason in LASSOS:
        if loop_start is None or not 0 <= loop_start < last or states[loop_start] != states[last]:
            raise Mismatch(last, "it is not the state at which the loop began")
        if not any(interpreter.is_accepting(states[number]) for number in range(loop_start, last)):
            raise Mismatch(last, "the loop has no accepting state")
        fault = "passes no 'progress' label" if reason == NON_PROGRESS else "violates the property"
        return f"Step {last} is the state of step {loop_start} again, and this loop {fault}."
    if reason == WALK:
        return f"The walk ends here, after {last:,} {'step' if last == 1 else 'steps'}."
    state = states[last]
    if reason in GOALS and (text := unmet_goal(problem.system, reason, problem.question.unmet, state)):
        return text
    try:
        if reason == "assertion" and (assertion := interpreter.failed_assertion(state)):
            if isinstance(assertion, Mishap):
                message = printable(
                    f'the assertion "{assertion.name}" fails' if assertion.name else "this assertion fails"
                )
                return _lead_up(problem, state, assertion) + assertion.at.diagnostic("violation", message)
            return assertion.at.diagnostic("violation", "this assertion fails in the last state")
        if reason == "invariant" and (invariant := interpreter.failed_invariant(state)):
            return invariant.at.diagnostic(
                "violation", printable(f"the {invariant.name or 'invariant'} fails in the last state")
            )
        if reason == "deadlock" and interpreter.is_deadlock(state):
            return _deadlock_text(problem, state)
    except ModelError:
        pass
    if reason == "model-error" and (error := _error_in(interpreter, state)):
        if isinstance(error, StepError) and problem.system.is_general:
            return _lead_up(problem, state, error.mishap) + error.at.diagnostic("model error", str(error))
        return error.at.diagnostic("model error", f"{error}, in the last state")
    what = f"{reason} failure" if reason in ("assertion", "invariant") else reason.replace("-", " ")
    raise Mismatch(last, f"it shows no {what}")


def _deadlock_text(problem: SystemProblem, state: State) -> str:
    if problem.system.rulebook:
        return "The last state is a deadlock: no rule changes it."
    lines = ["The last state is a deadlock: no step is possible."]
    for process in problem.system.processes if problem.system.is_general else ():
        location = state[process.control.slot]
        if location not in process.valid_ends:
            lines += (
                f"  blocked: {describe(_move(problem, rule))[0]}" for rule in process.outgoing[location][:1]
            )
    return "\n".join(lines)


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


def faults_in(interpreter: Interpreter, state: State) -> list[str]:
    """The reasons that a trace to this state could have, but for a deadlock."""
    faults = [failed_check(interpreter, state), "model-error" if _error_in(interpreter, state) else None]
    return list(filter(None, faults))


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

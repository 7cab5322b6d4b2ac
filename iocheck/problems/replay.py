"""The interpreter's check of a path, before anyone is shown it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from iocheck.dve.evaluate import ModelError
from iocheck.dve.interpreter import Interpreter, State
from iocheck.dve.lexer import COMMENT
from iocheck.dve.system import System, Transition, Variable
from iocheck.problems.fairness import Service, Via
from iocheck.problems.trace import BAD_PREFIX, LASSO, WALK, Computed, Move, Trace, TraceStep, certain_at

_SHOWN_TEXT = 160


class Misfit(Exception):
    """A path is not what it claims to be."""

    def __init__(self, step: int, why: str) -> None:
        super().__init__(f"step {step} does not fit: {why}")


def named(system: System, state: State) -> dict[str, Any]:
    """A state as reports show it."""

    def value(variable: Variable) -> Any:
        return list(state[variable.slot : variable.slots.stop]) if variable.is_array else state[variable.slot]

    entries: dict[str, Any] = {}
    for process in system.all_processes:
        entries[process.name] = process.states[state[process.control.slot]]
        entries |= {
            variable.full_name: value(variable) for variable in process.variables if not variable.const
        }
    entries |= {variable.name: value(variable) for variable in system.variables if not variable.const}
    for channel in system.channels:
        if channel.length:
            filled = range(state[channel.length.slot])
            entries[channel.name] = [[state[queue.slot + i] for queue in channel.queues] for i in filled]
    return entries


def replay(
    system: System,
    states: Sequence[State],
    reason: str,
    loop_start: int | None,
    settings: Mapping[str, Any],
    taken: Sequence[Via] | None = None,
    violated_at: int | None = None,
) -> tuple[Trace, list[Via]]:
    """Check that the states are a path from the initial one that shows `reason`, and find the step to each.

    `taken` may say, of several steps to the same state, which it was. In a loop, fairness decides that.
    Raises `Misfit`.
    """
    interpreter = Interpreter(system)
    if states[0] != system.initial:
        raise Misfit(0, "it is not the initial state")

    # Equal steps are one object, so that a long trace takes little memory.
    shared: dict[Via, Via] = {}
    vias, before, service = list[Via]([()]), system.initial, Service(system)
    is_lasso = reason == LASSO
    for number in range(1, len(states)):
        after, choices, is_in_loop = states[number], [], is_lasso and number > (loop_start or 0)
        with suppress(ModelError):
            if is_in_loop and service.starved:
                possible = list(interpreter.steps(before))
                service.excuse(number - 1, before, [via for via, _ in possible])
                choices = [via for via, successor in possible if successor == after]
            else:
                leading = (via for via, successor in interpreter.steps(before) if successor == after)
                wanted = (via for via in leading if is_in_loop or not taken or via == taken[number])
                choices = list(itertools.islice(wanted, 1))
        if not choices:
            raise Misfit(number, f"no step of the model leads there from step {number - 1}")
        via = service.take(choices) if is_in_loop else choices[0]
        vias.append(shared.setdefault(via, via))
        before = after
    if reason != BAD_PREFIX:
        conclusion = conclude(interpreter, states, reason, loop_start)
    elif violated_at is None:
        raise Misfit(len(states) - 1, "the property may still hold after it")
    else:
        conclusion = certain_at(violated_at)
    starved = [process.name for process in service.starved if is_lasso]
    if is_lasso and settings.get("fair"):
        if starved:
            raise Misfit(
                len(states) - 1, f"the loop is not fair: {starved[0]} can always move in it, and never does"
            )
        if violated_at is None:
            conclusion = "\n".join([conclusion, *service.account()])
    if violated_at is not None:
        # Every finite run goes on to a fair one, so fairness would not rule this out.
        starved = []
    moves = {via: tuple(_move(system, transition) for transition in via) for via in [(), *shared]}
    steps = Computed(len(states), lambda n: TraceStep(named(system, states[n]), moves[vias[n]]))
    return Trace(steps, loop_start, reason, conclusion, settings, starved, violated_at), vias


def first_error(system: System, states: Sequence[State]) -> int | None:
    """The first of the states in which a step fails."""
    interpreter = Interpreter(system)
    for number, state in enumerate(states):
        try:
            list(interpreter.steps(state))
        except ModelError:
            return number
    return None


def text_of(transition: Transition) -> str | None:
    """On one line, and cut short if it is long."""
    if not transition.written:
        return None
    first, last = transition.written
    # On one line, a comment that runs to the end of its own would seem to swallow the rest.
    written = first.source.text[first.offset : last.offset + 1]
    text = COMMENT.sub(lambda match: match[0] * match[0].startswith("/*"), written)
    text = " ".join(text.split())
    return text if len(text) <= _SHOWN_TEXT else text[:_SHOWN_TEXT] + " ..."


def clauses_of(transition: Transition) -> list[str]:
    """Its guard, sync and effect, as they are written."""
    if not transition.written:
        return []
    first, last = transition.written
    body = COMMENT.sub(" ", first.source.text[first.offset : last.offset]).partition("{")[2]
    return [clause for part in body.split(";") if (clause := " ".join(part.split()))]


def _move(system: System, transition: Transition) -> Move:
    process, line, text = transition.process, transition.line, text_of(transition)
    source, target = process.states[transition.source], process.states[transition.target]
    return Move(process.name, source, target, line, text, process is system.automaton)


def conclude(interpreter: Interpreter, states: Sequence[State], reason: str, loop_start: int | None) -> str:
    last = len(states) - 1
    if reason == LASSO:
        if loop_start is None or not 0 <= loop_start < last or states[loop_start] != states[last]:
            raise Misfit(last, "it is not the state at which the loop began")
        if not any(interpreter.is_accepting(states[number]) for number in range(loop_start, last)):
            raise Misfit(last, "the loop has no accepting state")
        return f"Step {last} is the state of step {loop_start} again, and this loop violates the property."
    if reason == WALK:
        return f"The walk ends here, after {last:,} step{'s' * (last != 1)}."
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
    raise Misfit(
        last, f"it shows no {reason.replace('-', ' ')}" + " failure" * (reason in ("assertion", "invariant"))
    )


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
        for _ in interpreter.steps(state):
            pass
        if not interpreter.failed_assertion(state):
            interpreter.failed_invariant(state)
    except ModelError as error:
        return error
    return None

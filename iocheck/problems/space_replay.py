"""Checking a path of a space with its functions as Python runs them, and making it a trace."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from iocheck.problems.replay import Mismatch
from iocheck.problems.trace import LASSO, WALK, Computed, Move, Trace, TraceStep
from iocheck.spaces.program import Failure, Program, State
from iocheck.text.source import printable

_STEPS_PER_PULSE = 256


def fault_of(program: Program, state: State) -> tuple[str, str] | None:
    """The reason for which a search would end in this state, and that in words."""
    try:
        is_sound = program.holds(state)
        if not is_sound:
            return "invariant", "The invariant is false in the last state."
        program.accepts(state)
        if not list(program.edges(state)):
            return "deadlock", "No action is enabled in the last state."
    except Failure as failure:
        return "model-error", printable(f"In the last state: {failure}")
    return None


def space_trace(
    program: Program,
    states: Sequence[State],
    reason: str,
    loop_start: int | None,
    settings: Mapping[str, Any],
    pulse: Callable[[int], None] = lambda _: None,
) -> Trace:
    """Raises `Mismatch`."""
    if not program.is_initial(states[0]):
        raise Mismatch(0, "it is no initial state")
    actions = array("i", [0])
    for number in range(1, len(states)):
        actions.append(_action_between(program, states[number - 1], states[number], number))
        if number % _STEPS_PER_PULSE == 0:
            pulse(number)

    def step(number: int) -> TraceStep:
        return TraceStep(program.named(states[number]), [move_of(actions[number])] if number else ())

    conclusion = _conclusion(program, states, reason, loop_start)
    return Trace(Computed(len(states), step), loop_start, reason, conclusion, settings)


def move_of(action: int) -> Move:
    return Move("action", "", "", None, f"action {action}", parameters={"action": action})


def _action_between(program: Program, source: State, target: State, number: int) -> int:
    try:
        for edge in program.edges(source):
            if edge.state == target:
                return edge.action
    except Failure as failure:
        raise Mismatch(number, printable(f"the step before it fails: {failure}")) from None
    raise Mismatch(number, "no action leads there")


def _conclusion(program: Program, states: Sequence[State], reason: str, loop_start: int | None) -> str:
    last = len(states) - 1
    if (loop_start is not None) != (reason == LASSO):
        raise Mismatch(last, "only an accepting cycle has a loop")
    try:
        if loop_start is not None:
            if not (0 <= loop_start < last and states[loop_start] == states[last]):
                raise Mismatch(last, "the loop does not close")
            if not any(program.accepts(states[number]) for number in range(last, loop_start, -1)):
                raise Mismatch(last, "no state of the loop is accepting")
            return (
                f"Step {last} is the state of step {loop_start} again, and the loop has an accepting state."
            )
        if reason == WALK:
            return f"The walk ends after {last:,} steps."
        if reason == "model-error":
            # A search that does not check the invariant may come to an error beside a violation.
            program.accepts(states[last])
            list(program.edges(states[last]))
    except Failure as failure:
        if reason == "model-error":
            return printable(f"In the last state: {failure}")
        raise Mismatch(last, printable(str(failure))) from None
    fault = fault_of(program, states[last])
    if fault is None or fault[0] != reason:
        raise Mismatch(last, f"that state does not show the reason '{reason}'")
    return fault[1]

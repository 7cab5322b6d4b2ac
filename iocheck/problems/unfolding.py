"""From a path of a reduced system to a run of the plain one, with every step and the true value of every variable."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Sequence

from iocheck.core.interpreter import Interpreter
from iocheck.core.operators import ModelError
from iocheck.core.system import Process, Step
from iocheck.core.variables import State
from iocheck.errors import InternalError
from iocheck.problems.bad_prefixes import BadPrefixes
from iocheck.problems.following import followed_round, followed_to_end
from iocheck.problems.real_runs import RealRun
from iocheck.problems.trace import Computed
from iocheck.reduction.general.plan import Plan
from iocheck.reduction.general.steps import ReducedSteps

# The plain steps that make one of the reduced system, and the state that this leads to. A standstill has none.
_Stretch = tuple[Sequence[Step], State]


class _Run:
    """Its states are compressed, so that a long trace takes little memory."""

    def __init__(self, plan: Plan, first: State) -> None:
        self._system = plan.plain
        self._interpreter = Interpreter(plan.plain)
        self.packed: list[bytes] = []
        self.has_merged = False
        self._add(plan.plain.initial_states[plan.system.initial_states.index(first)])

    def _add(self, state: State) -> None:
        self.last = state
        self.packed.append(zlib.compress(array("q", state).tobytes(), 1))

    def states(self) -> Sequence[State]:
        return Computed(
            len(self.packed), lambda number: tuple(array("q", zlib.decompress(self.packed[number])))
        )

    def take(self, steps: Sequence[Step], reduced: State) -> None:
        """The automaton goes where it is in the reduced state. Raises `ModelError`."""
        system = self._system
        self.has_merged |= len(steps) > 1
        for step in steps or [()]:
            if step:
                successors = self._interpreter.steps_of(step[0].process, self.last)
                values = next((list(state) for own, state in successors if own == step), None)
                if values is None:
                    raise InternalError("a step of the reduced system is none of the plain one")
            else:
                values = self._interpreter.unmarked(self.last)
            if system.automaton:
                values[system.automaton.control.slot] = reduced[system.automaton.control.slot]
            self._add(tuple(values))


def unfolded(plan: Plan, prefixes: BadPrefixes | None, found: RealRun, is_fair: bool) -> RealRun:
    """`found` has states of the reduced system. The result ends early where a step of the plain system fails."""
    path, reason, loop_start = found
    steps = ReducedSteps(plan)
    run = _Run(plan, path[0])
    try:
        for number in range(len(path) - 1 if loop_start is None else loop_start):
            run.take(next(steps.between(path[number], path[number + 1]), []), path[number + 1])
        if loop_start is not None:
            loop_start = _close(run, _loop(steps, path, loop_start, is_fair))
        elif reason in ("assertion", "model-error") and (
            more := steps.to_failure(path[-1], reason == "assertion")
        ):
            run.has_merged = True
            run.take(more, path[-1])
    except ModelError:
        reason = "model-error"
        loop_start = None
    states = run.states()
    if prefixes is None or not run.has_merged:
        return RealRun(states, reason, loop_start)
    # The automaton has not read the states in the middle of a merged step.
    if loop_start is not None:
        states, loop_start = followed_round(prefixes, states, loop_start)
        return RealRun(states, reason, loop_start)
    return RealRun(followed_to_end(prefixes, states, is_bad_prefix=reason == "invariant"), reason, None)


def _loop(steps: ReducedSteps, path: Sequence[State], loop_start: int, is_fair: bool) -> list[_Stretch]:
    """Several processes may have a step between two states. A fair loop goes round until each has had its turn."""
    edges = [(path[number], path[number + 1]) for number in range(loop_start, len(path) - 1)]
    if not is_fair:
        return [(next(steps.between(*edge), []), edge[1]) for edge in edges]
    choices = [list(steps.between(*edge)) or [[]] for edge in edges]
    waiting = {process for listed in choices for own in listed for process in _movers(own)}
    loop: list[_Stretch] = []
    while waiting or not loop:
        for listed, (_, after) in zip(choices, edges, strict=True):
            taken = max(listed, key=lambda own: len(_movers(own) & waiting))
            waiting.difference_update(_movers(taken))
            loop.append((taken, after))
    return loop


def _movers(steps: Sequence[Step]) -> set[Process]:
    return {rule.process for step in steps for rule in step}


def _close(run: _Run, loop: Sequence[_Stretch]) -> int:
    """Go round until the dead variables have come back too. Returns where that loop starts."""
    seen: dict[bytes, int] = {}
    while run.packed[-1] not in seen:
        seen[run.packed[-1]] = len(run.packed) - 1
        for steps, after in loop:
            run.take(steps, after)
    return seen[run.packed[-1]]

"""The interpreter's word on a trace to a cover that is not met, or to a state from which a goal is out of reach."""

from __future__ import annotations

from contextlib import suppress

from iocheck import tuning
from iocheck.core.evaluate import evaluate
from iocheck.core.interpreter import Interpreter
from iocheck.core.operators import ModelError
from iocheck.core.rulesets import Recovery
from iocheck.core.system import System
from iocheck.core.variables import State
from iocheck.text.source import printable

GOALS = ("liveness", "cover")


def unmet_goal(system: System, reason: str, number: int | None, state: State) -> str | None:
    """The conclusion of a trace, or None if it does not fit. Only a whole search can prove one."""
    rulebook = system.rulebook
    if rulebook is None or number is None:
        return None
    if reason == "cover" and 0 <= number < len(rulebook.covers):
        cover = rulebook.covers[number]
        return cover.at.diagnostic("violation", printable(f"the {cover.name} is never met"))
    if reason == "liveness" and 0 <= number < len(rulebook.recoveries):
        recovery = rulebook.recoveries[number]
        with suppress(ModelError):
            if evaluate(recovery.premise, state) and not _soon_recovers(system, recovery, state):
                message = f"from the last state, the {recovery.name} can never be met"
                return recovery.at.diagnostic("violation", printable(message))
    return None


def _soon_recovers(system: System, recovery: Recovery, start: State) -> bool:
    interpreter = Interpreter(system)
    near = {start: None}
    waiting = [start]
    for state in waiting:
        if evaluate(recovery.goal, state):
            return True
        if len(near) < tuning.analyses.RECOVERY_STATES:
            new = dict.fromkeys(own for _, own in interpreter.successors(state) if own not in near)
            near |= new
            waiting += new
    return False

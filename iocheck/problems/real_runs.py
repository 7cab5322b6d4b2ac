"""From a path of classes to a run of the model, in which each process keeps its name."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.core.interpreter import Interpreter
from iocheck.core.operators import ModelError
from iocheck.core.system import System
from iocheck.core.variables import State
from iocheck.errors import InputError
from iocheck.problems.replay import faults_in
from iocheck.search.model import Classes

_FAULTS = ("assertion", "invariant", "model-error")


class RealRun(NamedTuple):
    states: Sequence[State]
    reason: str
    loop_start: int | None


def real_run(
    system: System, classes: Classes, path: Sequence[State], reason: str, loop_start: int | None
) -> RealRun:
    """`path` has the representatives. Raises `InputError` if the model turns out not to be symmetric."""
    interpreter = Interpreter(system)
    states = [next(own for own in system.initial_states if classes.representative(own)[0] == path[0])]
    for number in range(1, len(path)):
        wanted = path[number]
        try:
            following = (own for _, own in interpreter.successors(states[-1]))
            states.append(next(own for own in following if classes.representative(own)[0] == wanted))
        except ModelError:
            return RealRun(states, "model-error", None)
        except StopIteration:
            raise _asymmetric() from None
    if loop_start is not None:
        return RealRun(_closed(classes, states, loop_start), reason, loop_start)
    return _failing(system, classes, states, reason) if reason in _FAULTS else RealRun(states, reason, None)


def _closed(classes: Classes, states: list[State], loop_start: int) -> list[State]:
    """The loop has led to a renaming of its first state. So it is repeated, renamed, until it comes back."""
    first = states[loop_start]
    naming = np.argsort(classes.representative(states[-1])[1])[classes.representative(first)[1]]
    lap = states[loop_start + 1 :]
    while states[-1] != first:
        lap = [classes.renamed(state, naming) for state in lap]
        states += lap
    return states


def _failing(system: System, classes: Classes, states: list[State], reason: str) -> RealRun:
    """A quantifier stops when it is settled, so under other names another failure may show first, or none."""
    interpreter = Interpreter(system)
    # It may also be the end of a bad prefix, which no name changes.
    if reason == "invariant" and not faults_in(interpreter, states[-1]):
        return RealRun(states, reason, None)
    chance = random.Random(0)
    initial = set(system.initial_states)
    naming = np.arange(len(classes.random_naming(chance)))
    for _ in range(tuning.analyses.TRIED_NAMINGS):
        is_run = classes.renamed(states[0], naming) in initial
        if is_run and (faults := faults_in(interpreter, classes.renamed(states[-1], naming))):
            renamed = [classes.renamed(state, naming) for state in states]
            return RealRun(renamed, reason if reason in faults else faults[0], None)
        naming = classes.random_naming(chance)
    raise _asymmetric()


def _asymmetric() -> InputError:
    return InputError(
        "the model is not symmetric: the search found a failure among the classes of states that no run of the model "
        "shows, so there is no verdict; search again with --plain"
    )

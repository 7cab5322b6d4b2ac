"""The functions of the API that show a model: pictures and random walks."""

from __future__ import annotations

import os
import shutil

from iocheck.api import Problem, as_problem
from iocheck.errors import InputError
from iocheck.export.whole_files import check_writable
from iocheck.inspection import drawings
from iocheck.inspection.drawings import Drawing
from iocheck.inspection.space_views import space_walk
from iocheck.inspection.walk import random_walk, to_walk_in
from iocheck.options import MOST_DRAWN_STATES, PathLike
from iocheck.problems.space_subject import as_space
from iocheck.problems.system_subject import SystemSubject
from iocheck.problems.trace import Trace
from iocheck.problems.trace_file import replay_trace
from iocheck.spaces.space import Space


def draw(
    problem: Problem | Space,
    output: PathLike | None = None,
    *,
    states: bool = False,
    trace: Trace | None = None,
    max_states: int = MOST_DRAWN_STATES,
) -> Drawing:
    """The model's processes, its state graph, or a trace as a message sequence chart.

    It is written to `output`, whose ending gives the format. Otherwise it is SVG, or DOT for want of Graphviz.
    """
    subject = as_problem(problem)._explored
    if states and trace:
        raise InputError("a drawing shows either 'states' or a 'trace'")
    if type(max_states) is not int or max_states < 1:
        raise InputError(f"'max_states' must be a number from 1 up, not {max_states!r}")
    kind = "svg" if trace or shutil.which("dot") else "dot"
    if output is not None:
        kind = drawings.format_for(output, trace is not None)
        check_writable(output, "drawing", inputs=[subject.name])
    if trace is None:
        drawing = drawings.of_model(subject, kind, states, max_states)
    elif not isinstance(trace, Trace):
        raise InputError("'trace' must be a Trace, such as that of a report")
    elif isinstance(subject, SystemSubject):
        drawing = drawings.of_trace(replay_trace(subject.problem.file, trace), kind)
    else:
        raise InputError(
            f"{subject.name} has no processes, so its traces have no chart; a notebook shows them as tables"
        )
    if output is not None:
        drawing.save(output)
    return drawing


def simulate(problem: Problem | Space, steps: int = 100, *, seed: int | None = None) -> Trace:
    """A random walk, as `iocheck simulate --random` takes it. It ends early at a fault or a deadlock."""
    if type(steps) is not int or steps < 0 or not isinstance(seed, int | None):
        raise InputError("'steps' must be a number from 0 up, and 'seed' a whole number")
    seed = int.from_bytes(os.urandom(3)) if seed is None else seed
    problem = as_problem(problem)
    subject = problem._explored
    if isinstance(subject, SystemSubject):
        return random_walk(to_walk_in(subject.problem, problem._is_property_asked), steps, seed)
    return space_walk(as_space(subject), steps, seed)

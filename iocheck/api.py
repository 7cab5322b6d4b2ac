"""Options in, report out."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace

from iocheck.extmem.meter import Progress
from iocheck.options import Options
from iocheck.problems.subject import Problem
from iocheck.session.lifecycle import Session
from iocheck.session.report import Report


def check(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: Callable[[Progress], None] | str | None = None,
    stop: threading.Event | None = None,
) -> Report:
    """Verify what `problem.checked` lists.

    `progress` is called on this thread, up to about ten times a second and for each phase or note.
    As text, it stands for the option of that name.
    Setting `stop` ends the run with a checkpoint and the verdict `incomplete`.
    """
    return _run(problem, options, True, progress, stop)


def explore(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: Callable[[Progress], None] | str | None = None,
    stop: threading.Event | None = None,
) -> Report:
    """Generate every reachable state, and give no verdict. The arguments are those of `check`."""
    return _run(problem, options, False, progress, stop)


def _run(
    problem: Problem,
    options: Options | None,
    checks: bool,
    progress: Callable[[Progress], None] | str | None,
    stop: threading.Event | None,
) -> Report:
    if isinstance(progress, str):
        options, progress = replace(options or Options(), progress=progress), None
    return Session(problem, options or Options(), checks, progress, stop).run()

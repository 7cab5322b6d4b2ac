"""Options in, report out."""

from __future__ import annotations

import threading
from collections.abc import Callable

from iocheck.extmem.meter import Progress
from iocheck.options import Options
from iocheck.problem import Problem
from iocheck.report import Report
from iocheck.session import Session


def check(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Report:
    """Verify what `problem.checked` lists.

    `progress` is called on this thread, up to about ten times a second and for each phase or note.
    Setting `stop` ends the run with a checkpoint and the verdict `incomplete`.
    """
    return Session(problem, options or Options(), True, progress, stop).run()


def explore(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Report:
    """Generate every reachable state, and give no verdict. The arguments are those of `check`."""
    return Session(problem, options or Options(), False, progress, stop).run()

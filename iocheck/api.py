"""A file in, a problem out; a problem and options in, a report out."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from iocheck.extmem.meter import Progress
from iocheck.options import Options, PathLike, Size
from iocheck.problems.loading import Reading, read_subject, read_subjects
from iocheck.problems.subject import Subject
from iocheck.session.lifecycle import Session
from iocheck.session.report import Report

Watching = Callable[[Progress], None] | str | None


class Problem:
    """A model that has been read, together with what is to be checked of it."""

    name: str
    """The file's name."""
    warnings: Sequence[str]
    """Warnings and notes from reading it, ready to print."""
    checked: Sequence[str]
    """What `check` verifies, in words."""
    has_property: bool
    property: int | None
    """Its number in the property file."""

    def __init__(self, subject: Subject) -> None:
        self.name, self.warnings, self.checked = subject.name, subject.warnings, subject.checked
        self.has_property, self.property, self._subject = subject.has_property, subject.property, subject


def subject_of(problem: Problem) -> Subject:
    """What is behind a problem. It is not part of the public interface."""
    return problem._subject


def load_all(
    path: PathLike,
    *,
    ltl: str | None = None,
    ltl_file: PathLike | None = None,
    property: int | None = None,
    invariant: str | None = None,
    deadlock: bool = False,
    overflow: str = "wrap",
    defines: Mapping[str, int | str] | None = None,
    memory: Size | None = None,
) -> list[Problem]:
    """Read a model: one problem, or one for each formula of `ltl_file` if `property` picks none.

    The keywords are the command-line options of the same names, and `defines` is `-D`. Raises `InputError`.
    With `memory`, a model is refused before reading it would take more than that.
    """
    reading = Reading(ltl, ltl_file, property, invariant, deadlock, overflow, defines, memory)
    return list(map(Problem, read_subjects(path, reading)))


def load(
    path: PathLike,
    *,
    ltl: str | None = None,
    ltl_file: PathLike | None = None,
    property: int | None = None,
    invariant: str | None = None,
    deadlock: bool = False,
    overflow: str = "wrap",
    defines: Mapping[str, int | str] | None = None,
    memory: Size | None = None,
) -> Problem:
    """As `load_all`, for a single problem."""
    reading = Reading(ltl, ltl_file, property, invariant, deadlock, overflow, defines, memory)
    return Problem(read_subject(path, reading))


def check(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: Watching = None,
    stop: threading.Event | None = None,
) -> Report:
    """Verify what `problem.checked` lists.

    `progress` is called on this thread, up to about ten times a second and for each phase or note.
    As text, it stands for the option of that name.
    Setting `stop` ends the run with a checkpoint and the verdict `incomplete`.
    """
    return _run(problem, options or Options(), True, progress, stop)


def explore(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: Watching = None,
    stop: threading.Event | None = None,
) -> Report:
    """Generate every reachable state, and give no verdict. The arguments are those of `check`."""
    return _run(problem, options or Options(), False, progress, stop)


def _run(
    problem: Problem, options: Options, checks: bool, progress: Watching, stop: threading.Event | None
) -> Report:
    if isinstance(progress, str):
        options, progress = replace(options, progress=progress), None
    return Session(subject_of(problem), options, checks, progress, stop).run()

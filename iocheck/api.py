"""A file in, a problem out; a problem and options in, a report out."""

from __future__ import annotations

import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from iocheck.errors import InputError
from iocheck.extmem.meter import Progress
from iocheck.options import Options, PathLike, Size
from iocheck.problems.loading import Loader, Reading, several_properties
from iocheck.problems.subject import Subject
from iocheck.session import deliverables
from iocheck.session.cluster.launch import launch
from iocheck.session.cluster.team import Team
from iocheck.session.output_files import remove_report_file
from iocheck.session.report import Report
from iocheck.session.series import Audience, Series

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
    """Its number in the property file, or in the model."""

    def __init__(self, subject: Subject) -> None:
        self.name = subject.name
        self.warnings = subject.warnings
        self.checked = subject.checked
        self.has_property = subject.has_property
        self.property = subject.property
        self._subject = subject
        # All that `check` would have to take, and what `explore` takes.
        self._listed = 1
        self._explored = subject


def subject_of(problem: Problem) -> Subject:
    """What is behind a problem. It is not part of the public interface."""
    return problem._subject


def load_all(
    path: PathLike,
    *,
    ltl: PathLike | Sequence[PathLike] | None = None,
    ltl_file: PathLike | Sequence[PathLike] | None = None,
    property: int | str | Sequence[int | str] | None = None,
    invariant: PathLike | Sequence[PathLike] | None = None,
    deadlock: bool = False,
    overflow: str = "wrap",
    defines: Mapping[str, int | str | Sequence[int] | None] | None = None,
    memory: Size | None = None,
    language: str | None = None,
    include: PathLike | Sequence[PathLike] | None = None,
    safety: bool = False,
    no_deadlock: bool = False,
    non_progress: bool = False,
) -> list[Problem]:
    """Read a model: a problem for each formula, invariant or property that is given, or else of the model.

    The keywords are the command-line options of the same names, `defines` is `-D`, and `include` is `-I`.
    A list stands for an option that is given several times. Raises `InputError`.
    With `memory`, a model is refused before reading it would take more than that.
    """
    reading = Reading(
        ltl=ltl,
        ltl_file=ltl_file,
        property=property,
        invariant=invariant,
        deadlock=deadlock,
        overflow=overflow,
        defines=defines,
        memory=memory,
        language=language,
        include=include,
        safety=safety,
        no_deadlock=no_deadlock,
        non_progress=non_progress,
    )
    return list(map(Problem, Loader(path, reading).subjects()))


def load(
    path: PathLike,
    *,
    ltl: PathLike | Sequence[PathLike] | None = None,
    ltl_file: PathLike | Sequence[PathLike] | None = None,
    property: int | str | Sequence[int | str] | None = None,
    invariant: PathLike | Sequence[PathLike] | None = None,
    deadlock: bool = False,
    overflow: str = "wrap",
    defines: Mapping[str, int | str | Sequence[int] | None] | None = None,
    memory: Size | None = None,
    language: str | None = None,
    include: PathLike | Sequence[PathLike] | None = None,
    safety: bool = False,
    no_deadlock: bool = False,
    non_progress: bool = False,
) -> Problem:
    """As `load_all`, for a single problem, in which all of several invariants must hold.

    Of a model with several properties, `check` needs one to be picked.
    """
    reading = Reading(
        ltl=ltl,
        ltl_file=ltl_file,
        property=property,
        invariant=invariant,
        deadlock=deadlock,
        overflow=overflow,
        defines=defines,
        memory=memory,
        language=language,
        include=include,
        safety=safety,
        no_deadlock=no_deadlock,
        non_progress=non_progress,
    )
    loader = Loader(path, reading)
    if not loader.explores_less:
        return Problem(loader.subject())
    listed = loader.subjects()
    problem = Problem(listed[0])
    problem._listed = len(listed)
    problem._explored = loader.subject(checks=False)
    return problem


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
    return _run([problem], options or Options(), True, progress, stop)[0]


def check_all(
    problems: Sequence[Problem],
    options: Options | None = None,
    *,
    progress: Watching = None,
    stop: threading.Event | None = None,
) -> list[Report]:
    """A report for each problem. The invariants from one call of `load_all` share a search.

    After a stop, the problems that had not begun have no report. The other arguments are those of `check`.
    """
    if not problems:
        raise InputError("the list of problems is empty, so nothing would be checked")
    return _run(problems, options or Options(), True, progress, stop)


def explore(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: Watching = None,
    stop: threading.Event | None = None,
) -> Report:
    """Generate every reachable state, and give no verdict. The arguments are those of `check`."""
    return _run([problem], options or Options(), False, progress, stop)[0]


def _run(
    problems: Sequence[Problem],
    options: Options,
    checks: bool,
    progress: Watching,
    stop: threading.Event | None,
) -> list[Report]:
    if isinstance(progress, str):
        options = replace(options, progress=progress)
        progress = None
    for problem in problems:
        if checks and problem._listed > 1:
            raise several_properties(problem.name, problem._listed)
    if (launched := launch()) and launched.ranks > 1:
        warnings.warn(
            f"this process is one of several ranks ({launched}), but it searches alone: "
            "only the commands 'iocheck run' and 'iocheck explore' share a search",
            RuntimeWarning,
            stacklevel=3,
        )
    subjects = [subject_of(problem) if checks else problem._explored for problem in problems]
    deliverables.check(options, checks, [subject.name for subject in subjects])
    remove_report_file(options)
    return Series(subjects, options, checks, Team(), Audience()).run(progress, stop, time.monotonic())

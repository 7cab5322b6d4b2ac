"""A file in, a problem out; a problem and options in, a report out."""

from __future__ import annotations

import os
import re
import textwrap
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
from iocheck.spaces.space import Space
from iocheck.text import markup
from iocheck.text.source import Source, printable, source_of_text

_LIKE_A_MODEL = re.compile(r"\n|;\s|\s\{|\}\s")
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
        self._is_property_asked = False

    def __repr__(self) -> str:
        checked = textwrap.shorten("; ".join(self.checked), 80, placeholder=" ...")
        return printable(f"<Problem {self.name}: {checked}>")

    def _repr_html_(self) -> str:
        facts = {
            "model": self.name,
            "language": self._subject.language,
            "checked": "\n".join(self.checked),
            "warnings": "\n".join(self.warnings),
        }
        return markup.block(markup.table((name, text) for name, text in facts.items() if text))


def subject_of(problem: Problem) -> Subject:
    """What is behind a problem. It is not part of the public interface."""
    return problem._subject


def as_problem(given: Problem | Space) -> Problem:
    if isinstance(given, Space):
        return load(given)
    if not isinstance(given, Problem):
        raise InputError(f"expected a Space or what 'load' returns, not {printable(repr(given))[:80]}")
    return given


def _problem(subject: Subject, reading: Reading) -> Problem:
    problem = Problem(subject)
    problem._is_property_asked = reading.names_property
    return problem


def _model(path: PathLike | Space | None, text: str | None) -> PathLike | Space | Source:
    if (path is None) == (text is None):
        raise InputError("give either a model's path or its 'text'")
    if isinstance(path, str) and _LIKE_A_MODEL.search(path) and not os.path.exists(path):
        text = path
    if text is not None:
        return source_of_text(text)
    if not isinstance(path, str | os.PathLike | Space):
        raise InputError(f"expected a model's path, its text or a Space, not {printable(repr(path))[:80]}")
    return path


def load_all(
    path: PathLike | Space | None = None,
    *,
    text: str | None = None,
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

    In place of a path it takes a `Space`, or the model's `text`. A string that names no file may be such a text too.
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
    return [_problem(subject, reading) for subject in Loader(_model(path, text), reading).subjects()]


def load(
    path: PathLike | Space | None = None,
    *,
    text: str | None = None,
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
    loader = Loader(_model(path, text), reading)
    if not loader.explores_less:
        return _problem(loader.subject(), reading)
    listed = loader.subjects()
    problem = Problem(listed[0])
    problem._listed = len(listed)
    problem._explored = loader.subject(checks=False)
    return problem


def check(
    problem: Problem | Space,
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
    problems: Sequence[Problem | Space],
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
    problem: Problem | Space,
    options: Options | None = None,
    *,
    progress: Watching = None,
    stop: threading.Event | None = None,
) -> Report:
    """Generate every reachable state, and give no verdict. The arguments are those of `check`."""
    return _run([problem], options or Options(), False, progress, stop)[0]


def _run(
    given: Sequence[Problem | Space],
    options: Options,
    checks: bool,
    progress: Watching,
    stop: threading.Event | None,
) -> list[Report]:
    problems = list(map(as_problem, given))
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

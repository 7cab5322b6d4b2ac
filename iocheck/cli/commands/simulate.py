"""The command `simulate`."""

from __future__ import annotations

import argparse
import itertools
import os
import random
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TypeVar

from iocheck.cli.arguments import input_files, reading_options
from iocheck.cli.printing import warn
from iocheck.cli.stdio import emit
from iocheck.errors import BAD_INPUT, FAULT, DamageError, InputError
from iocheck.export.whole_files import check_writable, write_text
from iocheck.inspection.simulator import Simulator
from iocheck.inspection.walk import first_walk, to_walk_in
from iocheck.options import is_python
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.replay import Replayed
from iocheck.problems.system_problem import SystemProblem, growing
from iocheck.problems.trace import WALK, Trace
from iocheck.problems.trace_file import replay_file
from iocheck.text.source import SourceError

T = TypeVar("T")
_QUITS = {"q", "quit", "exit"}


def main(given: argparse.Namespace) -> int:
    values = vars(given)
    inputs = input_files(vars(given))
    if values.get("random", 0) < 0:
        raise InputError(f"--random needs a number of steps, not {given.random}")
    if given.model == "-" and "random" not in given:
        raise InputError(
            "standard input cannot hold both the model and the commands; name a file, or add --random"
        )
    if "trace" in given:
        check_writable(given.trace, "walk", inputs=inputs)
    seed = values.get("seed", int.from_bytes(os.urandom(3)))
    if is_python(given.model, values.get("language")):
        return _walk_in_space(given, seed)
    session = _Session(given, seed, inputs)
    _tell_seed(given, seed)

    trace = None
    try:
        if "random" not in given:
            return _converse(session)
        trace = session.wandered(given.random)
    finally:
        if "trace" in given:
            session.save(given.trace, trace)
    walk = session.walk
    emit(trace.lines())
    if trace.reason not in (WALK, "deadlock"):
        return 1
    if trace.reason == WALK and not walk.choices():
        emit([walk.ending().replace(" here, so no step is possible", " there")])
    if judgement := walk.judgement():
        emit([judgement.text])
        return int(judgement.is_violated)
    if walk.problem.has_property:
        emit(["This walk does not decide the property; 'iocheck run' does."])
    return int(trace.reason == "deadlock" and walk.problem.finds_deadlocks)


def _tell_seed(given: argparse.Namespace, seed: int) -> None:
    if "seed" not in given:
        print(f"note: random steps are those of --seed {seed}", file=sys.stderr)


def _walk_in_space(given: argparse.Namespace, seed: int) -> int:
    from iocheck.inspection.space_views import space_walk
    from iocheck.problems.space_subject import as_space

    if "random" not in given or "start" in given:
        raise InputError(
            "a space in Python is only walked at random from its start; give --random, and no --from"
        )
    subject = as_space(Loader(given.model, Reading(**reading_options(vars(given)))).subject())
    _tell_seed(given, seed)
    trace = space_walk(subject, given.random, seed)
    if "trace" in given:
        _write(given.trace, trace)
    emit(trace.lines())
    return int(trace.reason != WALK and (trace.reason != "deadlock" or subject.finds_deadlocks))


def _write(name: str, trace: Trace) -> None:
    try:
        write_text(name, trace.file_parts())
    except OSError as error:
        raise DamageError(f"cannot write {name}: {error.strerror}") from error


class _Session:
    """A walk and its simulator. Where a step needs a process that the system lacks, all is done again in a larger one."""

    def __init__(self, given: argparse.Namespace, seed: int, inputs: list[str]) -> None:
        self._given = given
        self._seed = seed
        self._inputs = inputs
        self._lines: list[str] = []
        self._is_repeating = False
        self._start: Replayed | None = None
        reading = reading_options(vars(given))
        if "start" in given:
            self._start = replay_file(given.model, given.start, reading)
            self._begin(self._start.problem)
            return
        asked = Reading(**reading)
        problem = to_walk_in(Loader(given.model, asked).problem(checks=False), asked.names_property)
        warn([problem.warnings])
        self._begin(problem)

    def _begin(self, problem: SystemProblem) -> None:
        self.walk = first_walk(problem, self._seed, self._start)
        self._simulator = Simulator(self.walk, random.Random(self._seed), self.save)

    def _growing(self, work: Callable[[], T]) -> T:
        def attempt(problem: SystemProblem) -> T:
            if problem is not self.walk.problem:
                self._begin(problem)
                self._is_repeating = True
                for line in self._lines:
                    self._simulator.obey(line)
                self._is_repeating = False
            return work()

        return growing(self.walk.problem, attempt)

    def view(self) -> list[str]:
        return self._growing(lambda: list(self._simulator.view()))

    def obey(self, line: str) -> list[str]:
        shown = self._growing(lambda: self._simulator.obey(line))
        self._lines.append(line)
        return shown

    def wandered(self, steps: int) -> Trace:
        return self._growing(lambda: self.walk.wandered(steps, self._seed))

    def save(self, name: str, trace: Trace | None = None) -> None:
        if self._is_repeating:
            return
        check_writable(name, "walk", inputs=self._inputs)
        _write(name, trace or self.walk.trace())


def _converse(simulator: _Session) -> int:
    """A bad command changes nothing. If it came from a pipe, the exit code says that there was one."""
    at_terminal = bool(sys.stdin and sys.stdin.isatty())
    code = 0
    emit([*simulator.view(), *(["('help' lists the commands)"] if at_terminal else [])])
    for line in itertools.takewhile(
        lambda line: _QUITS.isdisjoint(line.split()[:1]), _typed() if at_terminal else _piped()
    ):
        try:
            emit(simulator.obey(line))
        except (InputError, DamageError) as error:
            print(error if isinstance(error, SourceError) else f"error: {error}", file=sys.stderr)
            code = max(code, 0 if at_terminal else BAD_INPUT if isinstance(error, InputError) else FAULT)
        except KeyboardInterrupt:
            if not at_terminal:
                raise
            emit(["", *simulator.view()])
    return code


def _typed() -> Iterator[str]:
    with suppress(ImportError):
        # It gives `input` a history, and editing.
        import readline  # noqa: F401
    with suppress(EOFError):
        yield from iter(partial(input, "> "), None)


def _piped() -> Iterator[str]:
    lines = getattr(sys.stdin, "buffer", sys.stdin) or ()
    for line in lines:
        text = line if isinstance(line, str) else line.decode("utf-8-sig", "replace")
        yield from re.split("\r+\n?", text)

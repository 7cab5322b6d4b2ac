"""The command `simulate`."""

from __future__ import annotations

import argparse
import itertools
import os
import random
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from iocheck.cli.arguments import input_files, reading_options
from iocheck.cli.printing import warn
from iocheck.cli.stdio import emit
from iocheck.errors import BAD_INPUT, FAULT, DamageError, InputError
from iocheck.export.whole_files import check_writable, write_text
from iocheck.inspection.simulator import Simulator
from iocheck.inspection.walk import Walk
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.trace import WALK, Trace
from iocheck.problems.trace_file import replay_file
from iocheck.text.source import SourceError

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
    walk = _walk(given, seed)
    if "seed" not in given:
        print(f"note: random steps are those of --seed {seed}", file=sys.stderr)

    def save(name: str, trace: Trace | None = None) -> None:
        check_writable(name, "walk", inputs=inputs)
        try:
            write_text(name, (trace or walk.trace()).file_parts())
        except OSError as error:
            raise DamageError(f"cannot write {name}: {error.strerror}") from error

    trace = None
    try:
        if "random" not in given:
            return _converse(Simulator(walk, random.Random(seed), save))
        walk.wander(given.random, random.Random(seed))
        trace = walk.trace()
    finally:
        if "trace" in given:
            save(given.trace, trace)
    emit(trace.lines())
    if trace.reason not in (WALK, "deadlock"):
        return 1
    if trace.reason == WALK and not walk.choices():
        emit(["The property's automaton has no transition there."])
    if judgement := walk.judgement():
        emit([judgement.text])
        return int(judgement.is_violated)
    if walk.problem.has_property:
        emit(["This walk does not decide the property; 'iocheck run' does."])
    return int(trace.reason == "deadlock" and "deadlock" in given)


def _walk(given: argparse.Namespace, seed: int) -> Walk:
    """The system alone, unless a property is asked for or a trace has one."""
    reading = reading_options(vars(given))
    if "start" in given:
        start = replay_file(given.model, given.start, reading)
        return Walk(start.problem, start)
    problem = Loader(given.model, Reading(**reading)).problem(checks=False)
    if problem.has_property and reading.keys().isdisjoint(("ltl", "ltl_file", "property")):
        problem = problem.alone() or problem
    warn([problem.warnings])
    return Walk(problem, initial=seed % len(problem.system.initial_states))


def _converse(simulator: Simulator) -> int:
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

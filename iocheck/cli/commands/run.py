"""The commands `run` and `explore`."""

from __future__ import annotations

import argparse
import itertools
import math
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from iocheck.cli.arguments import input_files, reading_options
from iocheck.cli.config import with_config
from iocheck.cli.printing import coverage_lines, summary, warn
from iocheck.cli.signals import polling
from iocheck.cli.stdio import deliver
from iocheck.codegen.specialised import VARIABLE
from iocheck.errors import InputError
from iocheck.export.whole_files import is_stream
from iocheck.extmem.control import Control
from iocheck.options import Options
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.subject import Subject
from iocheck.session import deliverables
from iocheck.session.cluster.team import Team
from iocheck.session.lifecycle import ReaderLeft, Session
from iocheck.session.report import Report
from iocheck.session.run_folder import RunFolder, scratch_folder
from iocheck.text.outside import recording, replaying

# A rank's own command line may set these for it. All else is as the first rank has it.
_OF_A_RANK = ("scratch", "memory", "buffer", "block_size", "workers", "direct_io", "max_disk", "max_time")


def main(given: argparse.Namespace, team: Team | None = None) -> int:
    team = team or Team()
    values = _values(given, team)
    checks = values["command"] == "run"
    options = Options(**{field.name: values[field.name] for field in fields(Options) if field.name in values})
    team.refuse(values["model"], options)
    deadline = given.started + (math.inf if options.max_time is None else options.max_time)
    poll = Control(deadline=deadline, interrupt=given.stop).poll

    def read() -> list[Subject]:
        with polling(poll):
            return Loader(
                values["model"], Reading(**reading_options(values), memory=options.memory)
            ).subjects(checks)

    subjects = _as_first_rank_does(read, team)
    if team.is_first:
        warn(subjects)
        deliverables.check(subjects[0], options, checks, input_files(values))
    codes: list[int] = []
    results: list[RunFolder] = []

    def show(subject: Subject, report: Report) -> None:
        if report.verdict == "incomplete":
            report = replace(report, resume_command=_resume_command(given.arguments, options, report, team))
        try:
            coverage = coverage_lines(subject, report) if options.coverage else ()
            _show(report, coverage, bool(values.get("json")), first=not codes)
        except BrokenPipeError:
            raise ReaderLeft from None

    for subject in subjects:
        own = _own_files(options, subject.property, codes)
        if options.max_time is not None:
            own["max_time"] = max(0.0, deadline - time.monotonic())
        # The analysis for a reduction can take seconds.
        with polling(poll) if options.por and not codes else nullcontext():
            session = Session(subject, replace(options, **own), checks, None, given.stop, team)
        # If a later property is stopped, a resume must not check this one again.
        interim = subject is not subjects[-1] and not options.keep
        report = session.run(partial(show, subject), keep_result=interim)
        results = ([] if session.reader_left else results) + [session.folder] * interim
        codes.append(report.exit_code)
        if report.verdict == "incomplete":
            break
    else:
        for folder in results:
            folder.mark_ended(team.peers)
            with suppress(OSError, InputError):
                if folder.lock():
                    folder.remove()
    return 1 if 1 in codes else max(codes)


def _values(given: argparse.Namespace, team: Team) -> dict[str, Any]:
    own = {name: value for name, value in vars(given).items() if name not in ("stop", "started")}
    values, setting = team.peers.first(
        [with_config(own), os.environ.get(VARIABLE)] if team.is_first else None
    )
    if not team.is_first:
        os.environ[VARIABLE] = setting or ""
    return {"progress": "auto", **values, **{name: own[name] for name in _OF_A_RANK if name in own}}


def _as_first_rank_does(read: Callable[[], list[Subject]], team: Team) -> list[Subject]:
    """The other ranks need not have the files."""
    with recording() as answers:
        subjects = read() if team.is_first else []
    with replaying(team.peers.first(answers if team.is_first else None)):
        return subjects or read()


def _own_files(options: Options, number: int | None, earlier_codes: list[int]) -> dict[str, Any]:
    """Of several properties, the first to write a file takes its name. Later ones add their number to it."""
    taken = ["io_log", "save"] * bool(earlier_codes) + ["trace"] * (1 in earlier_codes)
    paths = {name: Path(getattr(options, name)) for name in taken if getattr(options, name)}
    return {name: p.with_suffix(f".{number}{p.suffix}") for name, p in paths.items() if not is_stream(p)}


def _show(report: Report, coverage: Iterable[str], as_json: bool, first: bool) -> None:
    if as_json:
        deliver(itertools.chain(report.json_parts(), "\n"), end="")
        if report.resume_command:
            print(f"to go on: {report.resume_command}", file=sys.stderr)
    else:
        deliver(itertools.chain([] if first else [""], summary(report, coverage)))


def _resume_command(arguments: list[str], options: Options, report: Report, team: Team) -> str:
    command, *rest = arguments
    if report.reason == "max-disk":
        # The same limit would stop it at the same place.
        before = ["", *rest]
        rest = [
            word
            for word, last in zip(rest, before, strict=False)
            if "--max-disk" not in (word.partition("=")[0], last)
        ]
    added = ["--resume"] * (not options.resume)
    if team.peers.size > 1:
        by_slurm = "SLURM_STEP_ID" in os.environ and not {"MPI_LOCALRANKID", "OMPI_COMM_WORLD_SIZE"} & {
            *os.environ
        }
        return shlex.join(
            ["srun" if by_slurm else "mpiexec", "-n", str(team.peers.size), "iocheck", command, *added, *rest]
        )
    if options.scratch is None:
        added += ["--scratch", os.path.abspath(scratch_folder(None))]
    return shlex.join(["iocheck", command, *added, *rest])

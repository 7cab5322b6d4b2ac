"""The commands `run` and `explore`."""

from __future__ import annotations

import argparse
import itertools
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from functools import partial
from typing import Any

from iocheck import tuning
from iocheck.cli.arguments import input_files, reading_options
from iocheck.cli.printing import coverage_lines, overview, summary, unused_define_warnings, warn
from iocheck.cli.signals import polling
from iocheck.cli.stdio import deliver, is_relayed
from iocheck.codegen.vector.batches import VARIABLE
from iocheck.config import with_config
from iocheck.extmem.control import Control
from iocheck.extmem.ranks.peers import Peers
from iocheck.options import Options, deadline_of
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.subject import Subject
from iocheck.session import deliverables
from iocheck.session.cluster.launch import is_launched, launcher_command
from iocheck.session.cluster.team import Team
from iocheck.session.lifecycle import ReaderLeft
from iocheck.session.output_files import remove_report_file
from iocheck.session.report import Report
from iocheck.session.run_folder import scratch_folder
from iocheck.session.series import Audience, Series
from iocheck.text.outside import recording, replaying

# A rank's own command line may set these for it. All else is as the first rank has it.
_OF_A_RANK = ("scratch", "memory", "buffer", "block_size", "workers", "direct_io", "max_disk", "max_time")


def main(given: argparse.Namespace, team: Team | None = None) -> int:
    team = team or Team.of(Peers())
    values = _values(given, team)
    checks = values["command"] == "run"
    options = Options(**{field.name: values[field.name] for field in fields(Options) if field.name in values})
    if team.is_first:
        deliverables.check(options, checks, input_files(values))
        remove_report_file(options)
    team.refuse(values["model"], options)
    deadline = deadline_of(options, given.started)
    # Before the search there is no safe point to wait for, whatever the signal.
    poll = partial(Control(deadline=deadline, interrupt=given.stop).poll, tuning.waiting.PATIENCE)

    def read() -> list[Subject]:
        with polling(poll):
            return Loader(
                values["model"], Reading(**reading_options(values), memory=options.memory)
            ).subjects(checks)

    subjects = _as_first_rank_does(read, team)
    if team.is_first:
        warn(
            [*(subject.warnings for subject in subjects), unused_define_warnings(subjects[0].unused_defines)]
        )
        if not checks and "invariant" in values and options.save is None:
            print("note: 'explore' checks no invariant; 'iocheck run' does", file=sys.stderr)
    terminal = _Terminal(given.arguments, options, bool(values.get("json")), team, poll)
    reports = Series(subjects, options, checks, team, terminal).run(None, given.stop, given.started)
    codes = [report.exit_code for report in reports]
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


class _Terminal(Audience):
    """It prints each report when it is made."""

    def __init__(
        self, arguments: list[str], options: Options, as_json: bool, team: Team, poll: Callable[[], None]
    ) -> None:
        self._arguments = arguments
        self._options = options
        self._as_json = as_json
        self._ranks = team.peers.size
        self._poll = poll
        self._shown = 0
        at_risk = team.is_first and options.report_file is None and is_launched() and is_relayed()
        self.may_lose_reports = team.peers.any(at_risk)

    def preparing(self) -> AbstractContextManager[None]:
        # The analysis for a reduction can take seconds.
        return polling(self._poll) if self._options.por else nullcontext()

    def show(self, subjects: Sequence[Subject], reports: Sequence[Report], is_last: bool) -> None:
        first = self._shown
        self._shown = len(reports)
        try:
            for number in range(first, len(reports)):
                self._print(subjects[number], reports[number], is_first=number == 0)
            if is_last and len(subjects) > 1 and not self._as_json:
                deliver(["", *overview(subjects, reports)])
        except BrokenPipeError:
            raise ReaderLeft from None
        if is_last and self._as_json:
            if len(subjects) > 1:
                print(*overview(subjects, reports), sep="\n", file=sys.stderr)
            if command := next((own.resume_command for own in reports if own.resume_command), None):
                print(f"to go on: {command}", file=sys.stderr)

    def _print(self, subject: Subject, report: Report, is_first: bool) -> None:
        if self._as_json:
            deliver(itertools.chain(report.json_parts(), "\n"), end="")
        else:
            coverage = coverage_lines(subject, report) if self._options.coverage else ()
            deliver(itertools.chain([] if is_first else [""], summary(report, coverage)))

    def resume_command(self, stop: str) -> str:
        command, *rest = self._arguments
        if stop == "max-disk":
            # The same limit would stop it at the same place.
            before = ["", *rest]
            rest = [
                word
                for word, last in zip(rest, before, strict=False)
                if "--max-disk" not in (word.partition("=")[0], last)
            ]
        added = [] if self._options.resume else ["--resume"]
        if self._ranks > 1:
            return shlex.join([*launcher_command(self._ranks), "iocheck", command, *added, *rest])
        if self._options.scratch is None:
            added += ["--scratch", os.path.abspath(scratch_folder(None))]
        return shlex.join(["iocheck", command, *added, *rest])

"""Several checks in turn. Those that can share a search do."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial

from iocheck.errors import InputError
from iocheck.options import Options, deadline_of
from iocheck.problems.subject import Subject
from iocheck.session.cluster.team import Team
from iocheck.session.lifecycle import Session, Watcher
from iocheck.session.output_files import OutputFiles, write_report_file
from iocheck.session.report import Report
from iocheck.session.run_folder import RunFolder
from iocheck.text.source import printable


class Audience:
    """Whoever is given the reports as they come. This one only waits for the end."""

    # Whether a report that `show` has taken may yet be lost, so that the results must stay.
    may_lose_reports = False

    def show(self, subjects: Sequence[Subject], reports: Sequence[Report], is_last: bool) -> None:
        """`reports` are all so far, for the first of the `subjects`. It may raise `OSError` or `ReaderLeft`."""

    def resume_command(self, stop: str) -> str | None:
        return None

    def preparing(self) -> AbstractContextManager[None]:
        """For the time before the first search, in which nothing else would notice a stop."""
        return nullcontext()


def _searches(subjects: Sequence[Subject]) -> list[Subject]:
    searches: list[Subject] = []
    for subject in subjects:
        if searches and (whole := searches[-1].joined(subject)):
            searches[-1] = whole
        else:
            searches.append(subject)
    return searches


class Series:
    def __init__(
        self, subjects: Sequence[Subject], options: Options, checks: bool, team: Team, audience: Audience
    ) -> None:
        self._subjects = subjects
        self._options = options
        self._checks = checks
        self._team = team
        self._audience = audience
        self._files = OutputFiles(options, subjects)
        self._reports: list[Report] = []
        # The folders that hold the results so far, so that a resume need not search for them again.
        self._results: list[RunFolder] = []

    def run(self, watcher: Watcher | None, stop: threading.Event | None, started: float) -> list[Report]:
        """After a stop, the checks that had not begun have no report. `--max-time` counts from `started`."""
        options = self._options
        searches = _searches(self._subjects)
        deadline = deadline_of(options, started)
        for subject in searches:
            position = len(self._reports)
            own = replace(
                options, io_log=self._files.path("io_log", position), save=self._files.path("save", position)
            )
            if options.max_time is not None:
                own = replace(own, max_time=max(0.0, deadline - time.monotonic()))
            with nullcontext() if self._reports else self._audience.preparing():
                session = Session(subject, own, self._checks, watcher, stop, self._team)
            is_last = subject is searches[-1]
            keeps = not options.keep and (not is_last or self._audience.may_lose_reports)
            reports = session.run(partial(self._deliver, session, is_last), keep_result=keeps)
            self._reports += self._with_resume_command(session, reports)
            if session.stop:
                return self._reports
            if session.reader_left:
                self._results.clear()
            if keeps:
                self._results.append(session.folder)
        self._end(session)
        return self._reports

    def _with_resume_command(self, session: Session, reports: list[Report]) -> list[Report]:
        if not (session.stop and (session.is_resumable or self._results)):
            return reports
        command = self._audience.resume_command(session.stop)
        return [
            replace(own, resume_command=command) if own.verdict == "incomplete" else own for own in reports
        ]

    def _deliver(self, session: Session, is_last: bool, reports: list[Report]) -> None:
        for position, report in enumerate(reports, len(self._reports)):
            self._files.write_trace(report, position)
        self._files.note_written(session.options.io_log)
        if reports[0].verdict == "explored":
            self._files.note_written(session.options.save)
        reports = self._reports + self._with_resume_command(session, reports)
        if session.stop and not (session.is_resumable or self._results):
            session.tell("note: there is no checkpoint, so the search must start afresh")
        if is_last or session.stop:
            for path in self._files.older():
                session.tell(printable(f"warning: {path} is from an earlier run; this one did not write it"))
            write_report_file(self._options, reports)
        self._audience.show(self._subjects, reports, is_last or bool(session.stop))

    def _end(self, last: Session) -> None:
        if self._audience.may_lose_reports and self._results:
            last.tell(
                printable(
                    f"note: the launcher may lose the report, so the result stays in {last.folder.path.parent} "
                    "for --resume, until 'iocheck clean'; with --report-file nothing stays"
                )
            )
            return
        for folder in self._results:
            folder.mark_ended(self._team.peers)
            with suppress(OSError, InputError):
                if folder.lock():
                    folder.remove()

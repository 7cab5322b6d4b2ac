"""The names of the files of a series of checks, and the older files that might pass for theirs."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from iocheck.errors import InputError
from iocheck.export.whole_files import is_stream, write_text
from iocheck.options import Options, PathLike
from iocheck.problems.subject import Subject
from iocheck.session.report import Report


class OutputFiles:
    """The first check to write a file takes its name. Later ones add their number to it."""

    def __init__(self, options: Options, subjects: Sequence[Subject]) -> None:
        given = {name: getattr(options, name) for name in ("trace", "io_log", "save")}
        self._paths = {name: Path(path) for name, path in given.items() if path is not None}
        self._numbers = [subject.property for subject in subjects]
        if None in self._numbers or len(set(self._numbers)) < len(subjects):
            self._numbers = list(range(1, len(subjects) + 1))
        self._written: set[Path] = set()

    def path(self, option: str, position: int) -> Path | None:
        """For the check at that position of the series."""
        path = self._paths.get(option)
        if path is None or path not in self._written or is_stream(path):
            return path
        return path.with_suffix(f".{self._numbers[position]}{path.suffix}")

    def note_written(self, path: PathLike | None) -> None:
        if path is not None:
            self._written.add(Path(path))

    def write_trace(self, report: Report, position: int) -> None:
        if report.trace and (path := self.path("trace", position)):
            write_text(path, report.trace.file_parts())
            self.note_written(path)

    def older(self) -> Iterator[Path]:
        """The files that have a name which this series might have given, but that it did not write."""
        for path in itertools.filterfalse(is_stream, self._paths.values()):
            pattern = re.compile(rf"{re.escape(path.stem)}\.[0-9]+{re.escape(path.suffix)}")
            names = []
            if len(self._numbers) > 1:
                with suppress(OSError):
                    names = sorted(filter(pattern.fullmatch, os.listdir(path.parent)))
            candidates = [path, *map(path.with_name, names)]
            yield from (own for own in candidates if own not in self._written and own.exists())


def remove_report_file(options: Options) -> None:
    """So that whoever finds one knows that it is this run's."""
    if options.report_file is not None and not is_stream(path := Path(options.report_file)):
        try:
            path.resolve().unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot replace the report file {path}: {error.strerror}") from None


def write_report_file(options: Options, reports: Sequence[Report]) -> None:
    if options.report_file is not None:
        lines = (itertools.chain(report.json_parts(), "\n") for report in reports)
        write_text(options.report_file, itertools.chain.from_iterable(lines))

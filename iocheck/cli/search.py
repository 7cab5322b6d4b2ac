"""The commands `run` and `explore`."""

from __future__ import annotations

import argparse
import itertools
import os
import shlex
import sys
import time
from contextlib import closing, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from iocheck import api
from iocheck.cli.arguments import reading_options
from iocheck.cli.config import with_config
from iocheck.cli.printing import emit, summary, warn
from iocheck.cli.progress import ProgressBar
from iocheck.extmem.scratch import RunFolder, scratch_folder
from iocheck.loading import load_all
from iocheck.options import Options
from iocheck.output import check_writable
from iocheck.report import Report
from iocheck.session import Session


def search(given: argparse.Namespace) -> int:
    values = with_config(vars(given))
    options = Options(**{field.name: values[field.name] for field in fields(Options) if field.name in values})
    problems = load_all(given.model, **reading_options(values))
    warn(problems)
    for name in ("trace", "io_log", "save"):
        if path := values.get(name):
            inputs = [values[key] for key in ("model", "ltl_file", "config") if key in values]
            check_writable(path, f"--{name.replace('_', '-')} file", inputs=inputs, folder=name == "save")
    codes: list[int] = []
    results: list[RunFolder] = []
    for problem in problems:
        own = _own_files(options, problem.property, codes)
        if options.max_time is not None:
            own["max_time"] = max(0.0, options.max_time - (time.monotonic() - given.started))
        with closing(ProgressBar()) as bar:
            if problem is problems[-1] or options.keep:
                run = api.check if given.command == "run" else api.explore
                report = run(problem, replace(options, **own), progress=bar, stop=given.stop)
            else:
                # If a later property is stopped, a resume must not check this one again.
                session = Session(problem, replace(options, **own), given.command == "run", bar, given.stop)
                report = session.run(keep_result=True)
                results.append(session.folder)
                report = report if report.verdict == "incomplete" else replace(report, folder=None)
        if report.verdict == "incomplete":
            report = replace(report, resume_command=_resume_command(given.arguments, options, report))
        _show(report, bool(values.get("json")), first=not codes)
        codes.append(report.exit_code)
        if report.verdict == "incomplete":
            break
    else:
        for folder in results:
            with suppress(OSError):
                if folder.lock():
                    folder.remove()
    return 1 if 1 in codes else max(codes)


def _own_files(options: Options, number: int | None, earlier_codes: list[int]) -> dict[str, Any]:
    """Of several properties, the first to write a file takes its name. Later ones add their number to it."""
    taken = ["io_log", "save"] * bool(earlier_codes) + ["trace"] * (1 in earlier_codes)
    paths = {name: Path(getattr(options, name)) for name in taken if getattr(options, name)}
    return {name: path.with_suffix(f".{number}{path.suffix}") for name, path in paths.items()}


def _show(report: Report, as_json: bool, first: bool) -> None:
    if as_json:
        emit(itertools.chain(report.json_parts(), "\n"), end="")
        if report.resume_command:
            print(f"to go on: {report.resume_command}", file=sys.stderr)
    else:
        emit(itertools.chain([] if first else [""], summary(report)))


def _resume_command(arguments: list[str], options: Options, report: Report) -> str:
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
    if options.scratch is None:
        added += ["--scratch", os.path.abspath(scratch_folder(None))]
    return shlex.join(["iocheck", command, *added, *rest])

"""The commands `run` and `explore`."""

from __future__ import annotations

import argparse
import itertools
from contextlib import closing
from dataclasses import fields

from iocheck import api
from iocheck.cli.arguments import reading_options
from iocheck.cli.printing import emit, summary, warn
from iocheck.cli.progress import ProgressBar
from iocheck.loading import load_all
from iocheck.options import Options
from iocheck.output import check_writable, replacing


def search(given: argparse.Namespace) -> int:
    values = vars(given)
    options = Options(**{field.name: values[field.name] for field in fields(Options) if field.name in values})
    problems = load_all(given.model, **reading_options(values))
    warn(problems)
    if trace_file := values.get("trace"):
        check_writable(trace_file, "trace", inputs=[given.model])
    code = 0
    for problem in problems:
        with closing(ProgressBar()) as bar:
            report = (api.check if given.command == "run" else api.explore)(problem, options, progress=bar)
        if values.get("json"):
            emit(itertools.chain(report.json_parts(), "\n"), end="")
        else:
            emit(summary(report))
        if trace_file and report.trace:
            with replacing(trace_file) as partial, open(partial, "w") as file:
                file.writelines(itertools.chain(report.trace.json_parts("\n"), "\n"))
        code = max(code, report.exit_code)
    return code

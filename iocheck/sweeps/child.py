"""The process of a cell that has a problem or a merge policy of the user's, which no command line can give."""

from __future__ import annotations

import pickle
import signal
import sys
import threading
import traceback
from contextlib import redirect_stdout
from typing import NoReturn

from iocheck import api
from iocheck.errors import BAD_INPUT, FAULT, InputError
from iocheck.options import Options
from iocheck.session.report import Report
from iocheck.sweeps.cell import Cell


def main(path: str, *import_path: str) -> NoReturn:
    sys.path += import_path
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        # A policy may print.
        with open(path, "rb") as file, redirect_stdout(sys.stderr):
            reports = _reports(pickle.load(file), stop)
    except InputError as error:
        print(f"iocheck: error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Exception:
        traceback.print_exc()
        sys.exit(FAULT)
    for report in reports:
        print(*report.json_parts(), sep="", flush=True)
    codes = [report.exit_code for report in reports]
    sys.exit(1 if 1 in codes else max(codes))


def _reports(cell: Cell, stop: threading.Event) -> list[Report]:
    reading = cell.reading
    options = Options(**{name: value for name, value in cell.options.items() if name not in reading})
    model = cell.model
    if cell.command == "explore":
        return [
            api.explore(api.load(model, **reading) if isinstance(model, str) else model, options, stop=stop)
        ]
    return api.check_all(
        api.load_all(model, **reading) if isinstance(model, str) else [model], options, stop=stop
    )

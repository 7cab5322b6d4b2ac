"""Running the cells that a sweep's table lacks, each in a process of its own."""

from __future__ import annotations

import json
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from iocheck.errors import DamageError, Stopped
from iocheck.export.sweep_table import UNFINISHED, Row, make_row, read_rows, write_rows
from iocheck.export.whole_files import check_writable
from iocheck.native.children import Child, started
from iocheck.options import check_choice
from iocheck.sweeps.cell import Cell
from iocheck.text.source import printable


class Settings(NamedTuple):
    """`scratch` and `progress` replace those of the cells. With `retry`, failed and incomplete ones run again."""

    output: Path | None
    scratch: str | None = None
    progress: str | None = None
    retry: bool = False


def run_cells(
    given: Sequence[Cell], settings: Settings, tell: Callable[[str], None], stop: threading.Event
) -> list[Row]:
    """Their rows. The table is rewritten after each. Raises `Stopped`."""
    output = settings.output
    if output:
        check_writable(output, "sweep table", seeks=True)
    if settings.progress is not None:
        check_choice("progress", settings.progress)
    rows = read_rows(output) if output else []
    cells = {cell.key(): cell for cell in given}
    unfinished = {row["cell"] for row in rows if settings.retry and row["verdict"] in UNFINISHED}
    done = {row["cell"] for row in rows} - unfinished
    missing = {key: cell for key, cell in cells.items() if key not in done}
    tell(f"{len(cells)} cells, of which {len(missing)} are still to run")
    for number, (key, cell) in enumerate(missing.items(), 1):
        tell(printable(f"[{number}/{len(missing)}] {' '.join(cell.as_text().arguments())}"))
        if settings.scratch is not None:
            cell = cell._replace(options=cell.options | {"scratch": settings.scratch})
        results = _run(key, cell, settings.progress or cell.options.get("progress", "auto"), tell, stop)
        if stop.is_set():
            raise Stopped("signal")
        rows = [row for row in rows if row["cell"] != key] + results
        try:
            if output:
                write_rows(output, rows)
        except OSError as error:
            raise DamageError(f"cannot write {output}: {error.strerror}") from error
    return [row for row in rows if row["cell"] in cells]


@contextmanager
def _process_of(cell: Cell) -> Iterator[Child]:
    """It answers with a JSON report on each line."""
    begin = "import sys; sys.stdout = open(int(sys.argv.pop(1)), 'w'); sys.path.insert(0, sys.argv.pop(1)); "
    package = str(Path(__file__).parents[2])
    if not cell.has_objects:
        with started(
            f"{begin}from iocheck.cli.main import console; console()", [package, *cell.arguments()]
        ) as child:
            yield child
        return
    with open(os.memfd_create("cell"), "wb") as file:
        file.write(cell.pickled())
        file.flush()
        arguments = [package, f"/proc/{os.getpid()}/fd/{file.fileno()}", *(path or "." for path in sys.path)]
        with started(
            f"{begin}from iocheck.sweeps.child import main; main(*sys.argv[1:])", arguments
        ) as child:
            yield child


def _run(
    key: str, cell: Cell, progress: str, tell: Callable[[str], None], stop: threading.Event
) -> list[Row]:
    """Its peak memory is its own, and its crash is not the sweep's."""
    reports = bytearray()
    messages = bytearray()
    unfinished = b""
    with _process_of(
        cell._replace(options=cell.options | {"progress": progress.replace("bar", "lines")})
    ) as child:
        for is_report, data in child.output(lambda: child.process.terminate() if stop.is_set() else None):
            if is_report:
                reports += data
                continue
            *lines, unfinished = (unfinished + data).split(b"\n")
            for line in lines:
                # Progress is shown at once.
                if re.match(rb"[0-9-]{10} [0-9:]{8} ", line):
                    tell(line.decode(errors="replace"))
                else:
                    messages += line + b"\n"
    code = child.process.returncode
    results: list[Row | str] = []
    with suppress(ValueError):
        results += map(json.loads, reports.decode(errors="replace").splitlines())
    if code not in (0, 1, 3) or not results:
        results.append(
            (messages + unfinished).decode(errors="replace").strip()[-2000:] or f"ended with code {code}"
        )
    shown = cell.as_text()
    return [
        make_row(key, cell.command, cell.name, options, code, result)
        for options, result in zip(shown.options_by_report(len(results)), results, strict=True)
    ]

"""The command `sweep`."""

from __future__ import annotations

import argparse
import json
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from iocheck.cli.stdio import emit
from iocheck.cli.sweep_grid import Cell, read_grid
from iocheck.errors import DamageError
from iocheck.export.sweep_table import Row, labels, make_row, read_rows, write_rows
from iocheck.export.whole_files import check_writable
from iocheck.native.children import started
from iocheck.options import check_choice
from iocheck.text.sizes import format_size
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    grid = read_grid(given.config)
    output = Path(vars(given).get("output", grid.output))
    check_writable(output, "sweep table", inputs=[given.config], seeks=True)
    if "progress" in given:
        check_choice("progress", given.progress)
    rows = read_rows(output)
    cells = {cell.key(): cell for cell in grid.cells}
    unfinished = {
        row["cell"] for row in rows if "retry" in given and row["verdict"] in ("failed", "incomplete")
    }
    done = {row["cell"] for row in rows} - unfinished
    missing = {key: cell for key, cell in cells.items() if key not in done}
    print(f"{len(cells)} cells, of which {len(missing)} are still to run", file=sys.stderr)
    for number, (key, cell) in enumerate(missing.items(), 1):
        print(printable(f"[{number}/{len(missing)}] {' '.join(cell.arguments())}"), file=sys.stderr)
        if "scratch" in given:
            cell = cell._replace(options=cell.options | {"scratch": given.scratch})
        results = _run(
            key, cell, vars(given).get("progress", cell.options.get("progress", "auto")), given.stop
        )
        if given.stop.is_set():
            print("stopped; the same command goes on with the cells that are missing", file=sys.stderr)
            return 3
        rows = [row for row in rows if row["cell"] != key] + results
        try:
            write_rows(output, rows)
        except OSError as error:
            raise DamageError(f"cannot write {output}: {error.strerror}") from error
    emit(map(printable, [*_summary([row for row in rows if row["cell"] in cells]), f"table: {output}"]))
    return 0


def _run(key: str, cell: Cell, progress: str, stop: threading.Event) -> list[Row]:
    """In a process of its own, so that its peak memory is its own and its crash is not the sweep's."""
    program = (
        "import sys; sys.stdout = open(int(sys.argv.pop(1)), 'w'); sys.path.insert(0, sys.argv.pop(1)); "
        "from iocheck.cli.main import console; console()"
    )
    arguments = cell._replace(
        options=cell.options | {"progress": progress.replace("bar", "lines")}
    ).arguments()
    reports = bytearray()
    messages = bytearray()
    unfinished = b""
    with started(program, [str(Path(__file__).parents[3]), *arguments]) as child:
        for is_report, data in child.output(lambda: child.process.terminate() if stop.is_set() else None):
            if is_report:
                reports += data
            else:
                *lines, unfinished = (unfinished + data).split(b"\n")
                messages += b"".join(line + b"\n" for line in lines if not _passed_on(line))
    code = child.process.returncode
    out = reports.decode(errors="replace")
    err = (messages + unfinished).decode(errors="replace")
    results: list[Row | str] = []
    with suppress(ValueError):
        results += map(json.loads, out.splitlines())
    if code not in (0, 1, 3) or not results:
        results.append(err.strip()[-2000:] or f"ended with code {code}")
    return [
        make_row(key, cell.command, cell.model, options, code, result)
        for options, result in zip(cell.options_by_report(len(results)), results, strict=True)
    ]


def _passed_on(line: bytes) -> bool:
    """A cell's progress is shown at once."""
    if is_progress := bool(re.match(rb"[0-9-]{10} [0-9:]{8} ", line)):
        print(line.decode(errors="replace"), file=sys.stderr, flush=True)
    return is_progress


def _summary(rows: Sequence[Row]) -> Iterator[str]:
    table = [["model", "settings", "verdict", "states", "seconds", "read", "written"]]
    for row, label in zip(rows, labels(rows, without=["scratch"]), strict=True):
        figures = ["-"] * 4
        if not row["error"]:
            figures = [
                f"{row['states']:,}",
                f"{row['seconds']:.2f}",
                *map(format_size, (row["bytes_read"], row["bytes_written"])),
            ]
        table.append([Path(row["model"]).name, label, row["verdict"], *figures])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        yield "  ".join(
            text.ljust(widths[i]) if i < 3 else text.rjust(widths[i]) for i, text in enumerate(line)
        )
    for model, error in dict.fromkeys(
        (Path(row["model"]).name, row["error"]) for row in rows if row["error"]
    ):
        lines = error.splitlines()
        yield f"{model} failed: {next((line for line in lines if 'error:' in line), lines[-1])}"

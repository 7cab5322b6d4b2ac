"""The command `sweep`."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from iocheck.cli.grid import Cell, read_grid
from iocheck.cli.printing import emit
from iocheck.errors import DamageError
from iocheck.export.sweep_table import Row, labels, make_row, read_rows, write_rows
from iocheck.output import check_writable
from iocheck.sizes import format_size
from iocheck.source import printable


def sweep(given: argparse.Namespace) -> int:
    grid = read_grid(given.config)
    output = Path(vars(given).get("output", grid.output))
    check_writable(output, "sweep table", inputs=[given.config])
    rows, cells = read_rows(output), {cell.key(): cell for cell in grid.cells}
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
        results = _run(key, cell, given.stop)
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


def _run(key: str, cell: Cell, stop: threading.Event) -> list[Row]:
    """In a process of its own, so that its peak memory is its own and its crash is not the sweep's."""
    program = (
        "import sys; sys.path.insert(0, sys.argv.pop(1)); from iocheck.cli.main import console; console()"
    )
    command = [sys.executable, "-P", "-c", program, str(Path(__file__).parents[2]), *cell.arguments()]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True, errors="replace"
    ) as child:
        while True:
            if stop.is_set():
                child.terminate()
            with suppress(subprocess.TimeoutExpired):
                out, err = child.communicate(timeout=0.2)
                break
    results: list[Row | str] = []
    with suppress(ValueError):
        results += map(json.loads, out.splitlines())
    if child.returncode not in (0, 1, 3) or not results:
        results.append(err.strip()[-2000:] or f"ended with code {child.returncode}")
    return [
        make_row(key, cell.command, cell.model, cell.options, child.returncode, result) for result in results
    ]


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

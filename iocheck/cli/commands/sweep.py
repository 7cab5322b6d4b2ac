"""The command `sweep`."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path

from iocheck.cli.stdio import emit
from iocheck.errors import INCOMPLETE, Stopped
from iocheck.export.whole_files import check_writable
from iocheck.sweeps.grid import read_grid
from iocheck.sweeps.results import Sweep
from iocheck.sweeps.running import Settings, run_cells
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    values = vars(given)
    grid = read_grid(given.config)
    output = Path(values.get("output", grid.output))
    check_writable(output, "sweep table", inputs=[given.config], seeks=True)
    settings = Settings(output, values.get("scratch"), values.get("progress"), "retry" in given)
    try:
        rows = run_cells(grid.cells, settings, partial(print, file=sys.stderr, flush=True), given.stop)
    except Stopped:
        print("stopped; the same command goes on with the cells that are missing", file=sys.stderr)
        return INCOMPLETE
    emit([*Sweep(rows).lines(), printable(f"table: {output}")])
    return 0

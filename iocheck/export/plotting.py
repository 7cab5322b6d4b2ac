"""From a table and the user's choices to a figure in a file. matplotlib is imported only once all is checked."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from iocheck.errors import DamageError, InputError
from iocheck.export.formats import IO_LOG, SWEEP
from iocheck.export.parquet import read_table
from iocheck.export.plots.choices import Choices
from iocheck.export.sweep_table import Row, rows_in
from iocheck.export.whole_files import check_writable, writing

if TYPE_CHECKING:
    from iocheck.export.plots.style import Plot


def figure_of(source: Path | Sequence[Row], target: Path | None, choices: Choices) -> Plot:
    """Of a Parquet file, or of the rows of a sweep."""
    if target:
        if target.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--output needs a name that ends in .png, .svg or .pdf, not {target}")
        check_writable(target, "figure", inputs=[source] if isinstance(source, Path) else [])
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("plots need matplotlib, the extra 'plot'; install it with 'pip install matplotlib'")
    from iocheck.export.plots import log_figure, style, sweep_figure

    with style.styled():
        if not isinstance(source, Path):
            figure = sweep_figure.figure_of(source, choices)
        else:
            table, metadata = read_table(source, IO_LOG, SWEEP)
            if metadata["format"] == IO_LOG:
                figure = log_figure.figure_of(table.to_pylist(), metadata, choices)
            else:
                figure = sweep_figure.figure_of(rows_in(table), choices)
    if target:
        image = figure.image(target.suffix[1:].lower())
        try:
            with writing(target) as file:
                file.write(image)
        except OSError as error:
            raise DamageError(f"cannot write {target}: {error.strerror}") from error
    return figure

"""The rows of a sweep, for programs and for people."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from iocheck.export.sweep_table import Row, as_table, labels
from iocheck.text import markup
from iocheck.text.sizes import format_size
from iocheck.text.source import printable

_HEADINGS = ("model", "settings", "verdict", "states", "seconds", "read", "written")
_TEXT_COLUMNS = 3


class Sweep:
    """`rows` are dicts with the columns of a sweep's table. `iocheck.plot` takes it."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = list(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def to_arrow(self) -> Any:
        """A table of pyarrow's, whose `to_pandas` gives a data frame."""
        return as_table(self.rows)

    def __repr__(self) -> str:
        failed = sum(bool(row["error"]) for row in self.rows)
        return f"<Sweep: {len(self.rows):,} rows{f', {failed:,} failed' if failed else ''}>"

    def _repr_html_(self) -> str:
        failures = (f"<div>{markup.verbatim(line)}</div>" for line in self._failures())
        return markup.block(markup.table(self._summary(), _HEADINGS), *failures)

    def lines(self) -> Iterator[str]:
        """The summary that the command prints."""
        table = [_HEADINGS, *self._summary()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            cells = (
                text.ljust(widths[n]) if n < _TEXT_COLUMNS else text.rjust(widths[n])
                for n, text in enumerate(line)
            )
            yield printable("  ".join(cells))
        yield from map(printable, self._failures())

    def _summary(self) -> Iterator[Sequence[str]]:
        for row, label in zip(self.rows, labels(self.rows), strict=True):
            figures = ["-"] * 4
            if not row["error"]:
                sizes = map(format_size, (row["bytes_read"], row["bytes_written"]))
                figures = [f"{row['states']:,}", f"{row['seconds']:.2f}", *sizes]
            yield [Path(row["model"]).name, label, row["verdict"], *figures]

    def _failures(self) -> Iterator[str]:
        for model, error in dict.fromkeys(
            (Path(row["model"]).name, row["error"]) for row in self.rows if row["error"]
        ):
            lines = error.splitlines()
            causes = (line for line in lines if re.search(r"error:|^[\w.]+(Error|Exception)\b", line))
            yield f"{model} failed: {next(causes, lines[-1])}"

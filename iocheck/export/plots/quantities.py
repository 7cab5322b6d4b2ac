"""The numbers that a figure can show of a row: its columns, and some sums of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from iocheck.errors import InputError, suggestion
from iocheck.export.sweep_table import PARTS, Row
from iocheck.text.source import printable

_SUMS = {
    "transfers": ("blocks_read", "blocks_written"),
    "bytes": ("bytes_read", "bytes_written"),
    "uncompressed_bytes": ("uncompressed_bytes_read", "uncompressed_bytes_written"),
}
_WORDS = {
    "transfers": "block transfers",
    "bytes": "bytes read and written",
    "buffer": "buffer, M",
    "block_size": "block size, B",
    "seconds": "seconds",
}
# Without compiling, which only the first cell of a model pays.
SEARCH_SECONDS = "search_seconds"
_OF_PARTS = {"generation": "generation", "cycles": "the cycle search"}


class Quantity(NamedTuple):
    """The sum of some columns."""

    name: str
    columns: Sequence[str]
    words: str

    def of(self, row: Row) -> float | None:
        values = [row[column] for column in self.columns]
        return None if None in values else sum(values)

    @property
    def is_size(self) -> bool:
        return "bytes" in self.name or self.name in ("buffer", "block_size")

    @property
    def counts_blocks(self) -> bool:
        return all("blocks_" in column for column in self.columns)


def quantities(rows: Sequence[Row]) -> dict[str, Quantity]:
    """Those that any of the rows has."""
    columns = [name for name in rows[0] if any(type(row[name]) in (int, float) for row in rows)]
    found = {}
    for prefix, where in (("", ""), *((f"{part}_", f" in {_OF_PARTS[part]}") for part in PARTS)):
        own = {name.removeprefix(prefix): [name] for name in columns if name.startswith(prefix)}
        sums = {
            name: [prefix + column for column in parts]
            for name, parts in _SUMS.items()
            if set(parts) <= set(own)
        }
        for name, parts in (own | sums).items():
            found[prefix + name] = Quantity(
                prefix + name, parts, _WORDS.get(name, name.replace("_", " ")) + where
            )
    if "generation_seconds" in columns:
        parts = [f"{part}_seconds" for part in PARTS]
        found[SEARCH_SECONDS] = Quantity(SEARCH_SECONDS, parts, "seconds of generation and cycle search")
    return found


def gaps_in(rows: Sequence[Row], shown: Sequence[Quantity], is_logarithmic: bool, unit: str) -> list[str]:
    gaps = []
    for quantity in shown:
        values = list(map(quantity.of, rows))
        if None in values:
            gaps.append(
                f"left out for want of {quantity.name}: {values.count(None):,} of {len(rows):,} {unit}"
            )
        if 0 in values and is_logarithmic:
            gaps.append(f"left out as {quantity.name} is 0: {values.count(0):,} of {len(rows):,} {unit}")
    return gaps


def named(name: str, rows: Sequence[Row], flag: str) -> Quantity:
    known = quantities(rows)
    if name in known:
        return known[name]
    if name.startswith(tuple(PARTS)) and not any(row.get("phases") for row in rows):
        raise InputError(f"{flag} {printable(name)}: this table has nothing by phase; a new sweep would")
    hint = suggestion(name, known) or f"; there are {', '.join(known)}"
    raise InputError(f"{flag}: the table has no quantity '{printable(name)}'{hint}")

"""The table of a sweep: a row for each report, or for each cell that gave none."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pyarrow as pa

from iocheck.export.formats import SWEEP, stamp
from iocheck.export.parquet import read_table, write_tables
from iocheck.extmem.files.disk import Traffic
from iocheck.version import VERSION

Row = dict[str, Any]
_AXES = ("algorithm", "mode", "merge")
_REPORTED = {
    **dict.fromkeys(("verdict", "reason"), pa.string()),
    **dict.fromkeys(
        ("property", "states", "transitions", "levels", "deadlocks", "workers", "peak_rss_bytes"), pa.int64()
    ),
    "seconds": pa.float64(),
}
_COUNTED = (*(field.name for field in fields(Traffic)), "block_size", "peak_disk_bytes")
_MODELLED = ("scan_states", "sort_transitions", "transfers_per_sort", "uncompressed_transfers_per_sort")
_SCHEMA = pa.schema(
    {
        **dict.fromkeys(
            ("cell", "command", "model", *_AXES, "options", "algorithm_used", "mode_used"), pa.string()
        ),
        **_REPORTED,
        **dict.fromkeys(("buffer", "key_bytes", *_COUNTED), pa.int64()),
        **dict.fromkeys(_MODELLED, pa.float64()),
        "exit_code": pa.int64(),
        **dict.fromkeys(("error", "version"), pa.string()),
    }
)


def make_row(
    key: str, command: str, model: str, options: Mapping[str, Any], code: int, result: Row | str
) -> Row:
    """`result` is a JSON report, or the message of a cell that failed."""
    row = dict.fromkeys(_SCHEMA.names) | {name: options.get(name, "auto") for name in _AXES}
    row |= {
        "cell": key,
        "command": command,
        "model": model,
        "options": json.dumps(options),
        "exit_code": code,
        "version": VERSION,
    }
    if isinstance(result, str):
        return row | {"verdict": "failed", "error": result}
    io_model = result["io_model"]
    row |= (
        {name: result[name] for name in _REPORTED}
        | result["io"]
        | {name: io_model[name] for name in _MODELLED}
    )
    row |= {"buffer": io_model["memory_bytes"], "key_bytes": io_model["key_bytes"]}
    return row | {"algorithm_used": result["algorithm"], "mode_used": result["mode"]}


def read_rows(path: Path) -> list[Row]:
    return read_table(path, SWEEP)[0].to_pylist() if path.exists() else []


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    write_tables(path, [pa.Table.from_pylist(list(rows), _SCHEMA)], stamp(SWEEP))


def labels(rows: Sequence[Row], without: Sequence[str] = ()) -> list[str]:
    """For each row, the values of the options in which the rows differ."""
    options = [
        json.loads(row["options"]) | ({"property": row["property"]} if row["property"] else {})
        for row in rows
    ]
    names = [
        name for name in dict.fromkeys(name for given in options for name in given) if name not in without
    ]
    varied = [name for name in names if len({json.dumps(given.get(name)) for given in options}) > 1]

    def word(name: str, value: Any) -> str:
        if isinstance(value, dict):
            return " ".join(f"{key}={item}" for key, item in value.items())
        return str(value) if name in ("algorithm", "mode") and value != "auto" else f"{name}={value}"

    return [" ".join(word(name, given[name]) for name in varied if name in given) for given in options]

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
_TRAFFIC = tuple(field.name for field in fields(Traffic))
_COUNTED = (*_TRAFFIC, "block_size", "peak_disk_bytes")
# The phases that make up each part of a check. Compiling, checkpoints and traces are in neither.
PARTS = {
    "generation": ("generate", "widen", "place", "safety"),
    "cycles": (
        *("probe", "select", "hash", "reach", "count", "peel", "first-dfs", "second-dfs"),
        *("map", "bledge", "negc", "parents", "fair"),
    ),
}
_OF_A_PART = ("bytes_read", "bytes_written", "blocks_read", "blocks_written")
_PHASE = pa.struct({"name": pa.string(), "seconds": pa.float64(), **dict.fromkeys(_TRAFFIC, pa.int64())})
UNFINISHED = ("incomplete", "failed")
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
        **{f"{part}_seconds": pa.float64() for part in PARTS},
        **{f"{part}_{name}": pa.int64() for part in PARTS for name in _OF_A_PART},
        "phases": pa.list_(_PHASE),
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
    phases = row["phases"] = [
        {"name": phase["name"], "seconds": phase["seconds"], **{name: phase["io"][name] for name in _TRAFFIC}}
        for phase in result["phases"]
    ]
    for part, names in PARTS.items():
        own = [phase for phase in phases if phase["name"] in names]
        row |= {f"{part}_{name}": sum(phase[name] for phase in own) for name in ("seconds", *_OF_A_PART)}
    return row | {"algorithm_used": result["algorithm"], "mode_used": result["mode"]}


def rows_in(table: Any) -> list[Row]:
    """Format 1 has nothing by phase, so those columns are null."""
    return [dict.fromkeys(_SCHEMA.names) | row for row in table.to_pylist()]


def read_rows(path: Path) -> list[Row]:
    return rows_in(read_table(path, SWEEP)[0]) if path.exists() else []


def as_table(rows: Sequence[Row]) -> Any:
    return pa.Table.from_pylist(list(rows), _SCHEMA)


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    write_tables(path, [as_table(rows)], stamp(SWEEP))


def settings_of(row: Row) -> dict[str, Any]:
    """The options that may matter to its figures, with each define as one of them."""
    options = json.loads(row["options"]) | ({"property": row["property"]} if row["property"] else {})
    options.pop("scratch", None)
    defines = options.pop("defines", {})
    return options | {name if name not in options else f"-D{name}": value for name, value in defines.items()}


def varied(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for own in settings for name in own)
    return [name for name in names if len({json.dumps(own.get(name)) for own in settings}) > 1]


def label(settings: Mapping[str, Any], names: Sequence[str]) -> str:
    def word(name: str, value: Any) -> str:
        return str(value) if name in ("model", "algorithm", "mode") and value != "auto" else f"{name}={value}"

    return " ".join(word(name, settings[name]) for name in names if name in settings)


def labels(rows: Sequence[Row]) -> list[str]:
    """For each row, the values of the options in which the rows differ."""
    settings = list(map(settings_of, rows))
    names = varied(settings)
    return [label(own, names) for own in settings]

"""The I/O log: a Parquet row for each layer or pass."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from iocheck.export.formats import IO_LOG, stamp
from iocheck.export.parquet import write_tables
from iocheck.extmem import meter
from iocheck.extmem.files.disk import Traffic
from iocheck.native.jit import Words
from iocheck.options import PathLike

_ROWS_AT_ONCE = 1 << 15


def _chunks(account: meter.Account) -> Iterator[Words]:
    for chunk in account.rows.chunks(_ROWS_AT_ONCE * meter.ROW_LENGTH):
        yield chunk.reshape(-1, meter.ROW_LENGTH)


def _rows(account: meter.Account) -> Iterator[Words]:
    """What no layer accounts for goes to the first. If the first layers have no rows, it gets a row of its own."""
    rest = np.zeros((1, meter.ROW_LENGTH), np.int64)
    rest[0, meter.NANOSECONDS :] = [int(account.seconds * 1e9), *vars(account.traffic).values()]
    for rows in _chunks(account):
        rest[0, meter.NANOSECONDS :] -= rows[:, meter.NANOSECONDS :].sum(axis=0)
    chunks = _chunks(account)
    if account.rows and account.rows[meter.LAYER] <= 1:
        first = next(chunks)
        first[0] += rest[0]
        yield first
    else:
        rest[0, meter.LAYER] = -1
        yield rest
    yield from chunks


def _table(phase: str, rows: Words) -> Any:
    columns = rows.T
    return pa.table(
        {
            "phase": pa.repeat(pa.scalar(phase), len(rows)),
            "layer": pa.array(columns[meter.LAYER], mask=columns[meter.LAYER] < 0),
            "states": columns[meter.STATES],
            "candidates": columns[meter.CANDIDATES],
            "duplicates": columns[meter.CANDIDATES] - columns[meter.STATES],
            "merged": columns[meter.MERGED] != 0,
            **{
                own.name: column
                for own, column in zip(fields(Traffic), columns[meter.TRAFFIC :], strict=True)
            },
            "seconds": columns[meter.NANOSECONDS] / 1e9,
        }
    )


def write_io_log(path: PathLike, accounts: Mapping[str, meter.Account], facts: Mapping[str, Any]) -> None:
    """A piece at a time, since a deep search has more rows than fit in memory."""
    tables = (_table(phase, rows) for phase, account in accounts.items() for rows in _rows(account))
    write_tables(path, tables, {**stamp(IO_LOG), **facts})

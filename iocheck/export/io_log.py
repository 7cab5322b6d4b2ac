"""The I/O log: a Parquet row for each layer or pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from iocheck.export.formats import IO_LOG, stamp
from iocheck.export.parquet import write_table
from iocheck.extmem import meter
from iocheck.extmem.files.disk import Traffic
from iocheck.native.jit import Words
from iocheck.options import PathLike


def _rows(account: meter.Account) -> Words:
    """What no layer accounts for goes to the first. If the first layers have no rows, it gets a row of its own."""
    rows = np.array(account.rows, np.int64).reshape(-1, meter.ROW_LENGTH)
    rest = np.zeros((1, meter.ROW_LENGTH), np.int64)
    rest[0, meter.NANOSECONDS :] = [int(account.seconds * 1e9), *vars(account.traffic).values()]
    rest[0, meter.NANOSECONDS :] -= rows[:, meter.NANOSECONDS :].sum(axis=0)
    if len(rows) and rows[0, meter.LAYER] <= 1:
        rows[0] += rest[0]
        return rows
    rest[0, meter.LAYER] = -1
    return np.concatenate([rest, rows])


def write_io_log(path: PathLike, accounts: Mapping[str, meter.Account], facts: Mapping[str, Any]) -> None:
    groups = {phase: _rows(account) for phase, account in accounts.items()}
    rows = np.concatenate(list(groups.values())).T
    columns = {
        "phase": pa.array([phase for phase, group in groups.items() for _ in range(len(group))], pa.string()),
        "layer": pa.array(rows[meter.LAYER], mask=rows[meter.LAYER] < 0),
        "states": rows[meter.STATES],
        "candidates": rows[meter.CANDIDATES],
        "duplicates": rows[meter.CANDIDATES] - rows[meter.STATES],
        "merged": rows[meter.MERGED] != 0,
        **{field.name: column for field, column in zip(fields(Traffic), rows[meter.TRAFFIC :], strict=True)},
        "seconds": rows[meter.NANOSECONDS] / 1e9,
    }
    write_table(path, pa.table(columns), {**stamp(IO_LOG), **facts})

"""The I/O log: a Parquet row for each layer or pass."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, fields

import numpy as np
import pyarrow as pa

from iocheck.export.formats import IO_LOG, stamp
from iocheck.export.parquet import write_table
from iocheck.extmem import meter
from iocheck.extmem.files.disk import Traffic
from iocheck.native.jit import Words
from iocheck.options import Options, PathLike
from iocheck.problems.subject import Problem
from iocheck.session.report import Report
from iocheck.version import VERSION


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


def write_io_log(
    path: PathLike, problem: Problem, options: Options, report: Report, accounts: Mapping[str, meter.Account]
) -> None:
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
    identity = problem._identity()
    given = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in asdict(options).items()
    }
    facts = {
        **stamp(IO_LOG),
        "version": VERSION,
        "model": problem.name,
        "model_sha256": identity.pop("model"),
        "M": report.io_model.memory_bytes,
        "B": report.io_model.block_size,
        "key_bytes": report.io_model.key_bytes,
        "workers": report.workers,
        "verdict": report.verdict,
        "options": given | problem._settings(),
    }
    write_table(path, pa.table(columns), facts)

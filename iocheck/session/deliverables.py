"""The files that a run's options ask for. Their libraries are imported only here, and only when used."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path

from iocheck.errors import InputError
from iocheck.export.formats import format_of, holds_saved_states
from iocheck.export.whole_files import check_writable, writing
from iocheck.extmem.meter import Account
from iocheck.extmem.steps import Step
from iocheck.options import Options, PathLike
from iocheck.problems.subject import Problem
from iocheck.search.model import Model
from iocheck.session.report import Report
from iocheck.sizes import MIB

# What a library takes once it is loaded and at work.
_LIBRARY_BYTES = {"parquet": 130 * MIB, "zarr": 60 * MIB, "hdf5": 40 * MIB}


def check(problem: Problem, options: Options, checks: bool, inputs: Iterable[PathLike] = ()) -> None:
    given = {"trace": options.trace, "I/O log": options.io_log, "state space": options.save}
    paths = {what: Path(path) for what, path in given.items() if path is not None}
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError("--trace, --io-log and --save must name different files")
    kind = None
    if options.save is not None:
        if checks:
            raise InputError("--save is an option of 'explore', since 'run' may stop early")
        if (kind := format_of(options.save)) is None:
            raise InputError(f"--save needs a name that ends in .zarr, .h5 or .parquet, not {options.save}")
        if options.save_edges and kind == "parquet":
            raise InputError("--save-edges needs a .zarr or .h5 file")
        if Path(options.save).is_dir() and not holds_saved_states(Path(options.save)):
            raise InputError(
                f"{options.save} is a folder that iocheck did not save, so it will not be replaced"
            )
    for what, path in paths.items():
        own = kind if what == "state space" else None
        check_writable(path, what, inputs=[problem.name, *inputs], folder=own == "zarr", seeks=own == "hdf5")


def memory(options: Options) -> int:
    kinds = {options.save and format_of(options.save), options.io_log and "parquet"}
    return sum(size for kind, size in _LIBRARY_BYTES.items() if kind in kinds)


def save(problem: Problem, options: Options, model: Model, step: Step) -> None:
    from iocheck.export.saved_states import save_states

    assert options.save is not None
    save_states(problem, model, step, options.save, options.save_edges)


def write(problem: Problem, options: Options, report: Report, accounts: Mapping[str, Account]) -> None:
    if options.trace is not None and report.trace:
        with writing(options.trace) as file:
            for part in itertools.chain(report.trace.json_parts("\n"), "\n"):
                file.write(part.encode())
    if options.io_log is not None:
        from iocheck.export.io_log import write_io_log

        write_io_log(options.io_log, problem, options, report, accounts)

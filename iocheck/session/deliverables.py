"""The files that a run's options ask for. Their libraries are imported only here, and only when used."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from iocheck.errors import InputError
from iocheck.export.formats import format_of, holds_saved_states
from iocheck.export.whole_files import check_writable
from iocheck.extmem.meter import Account
from iocheck.extmem.ranks.failures import Setback
from iocheck.extmem.stages import Stage
from iocheck.merge_policies import name_of
from iocheck.options import Options, PathLike
from iocheck.problems.subject import Subject
from iocheck.search.model import Model
from iocheck.session.report import Report
from iocheck.text.sizes import MIB

# What a library takes once it is loaded and at work.
_LIBRARY_BYTES = {"parquet": 130 * MIB, "zarr": 60 * MIB, "hdf5": 40 * MIB}


class Undelivered(Setback):
    """A result could not be written. The text says which, and why."""


@contextmanager
def delivering() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Undelivered(f"cannot write {error.filename}: {error.strerror or error}") from error


def check(options: Options, checks: bool, inputs: Sequence[PathLike]) -> None:
    given = {
        "trace": options.trace,
        "I/O log": options.io_log,
        "state space": options.save,
        "report": options.report_file,
    }
    paths = {what: Path(path) for what, path in given.items() if path is not None}
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError("--trace, --io-log, --report-file and --save must name different files")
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
        check_writable(path, what, inputs=inputs, folder=own == "zarr", seeks=own == "hdf5")


def memory(options: Options) -> int:
    kinds = {options.save and format_of(options.save), options.io_log and "parquet"}
    return sum(size for kind, size in _LIBRARY_BYTES.items() if kind in kinds)


def save(subject: Subject, options: Options, model: Model, stage: Stage) -> None:
    from iocheck.export.saved_states import Description, save_states

    assert options.save is not None
    facts: dict[str, object] = {
        "model": subject.name,
        "model_text": subject.text,
        "settings": subject.settings(),
    }
    facts |= {"reduced": True} if subject.is_reduced else {}
    checker = subject.checker(model, lambda _: stage.machine.poll())
    save_states(
        stage, model, Description(subject.columns(model), checker, facts), options.save, options.save_edges
    )


def write_io_log(
    subject: Subject, options: Options, reports: Sequence[Report], accounts: Mapping[str, Account]
) -> None:
    if options.io_log is None:
        return
    from iocheck.export import io_log

    # Of the parts of one search, that for which it went on longest.
    report = max(reports, key=lambda own: (own.trace is None, own.states))
    given = {name: os.fspath(v) if isinstance(v, os.PathLike) else v for name, v in vars(options).items()}
    facts = {
        "model": subject.name,
        "model_sha256": subject.identity()["model"],
        "M": report.io_model.memory_bytes,
        "B": report.io_model.block_size,
        "key_bytes": report.io_model.key_bytes,
        "workers": report.workers,
        **({"ranks": report.cluster["ranks"]} if report.cluster else {}),
        "verdict": report.verdict,
        "options": given | {"merge": name_of(options.merge)} | subject.settings(),
    }
    io_log.write_io_log(options.io_log, accounts, facts)

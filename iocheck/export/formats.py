"""The names and versions of the formats that iocheck writes. docs/research.md describes them."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path

from iocheck.options import PathLike

STATES, IO_LOG, SWEEP = "iocheck-states", "iocheck-io-log", "iocheck-sweep"
VERSIONS = {STATES: 1, IO_LOG: 1, SWEEP: 1}
INDPTR, INDICES = "edges/indptr", "edges/indices"
# Top-level names of a saved state space that are not the model's.
RESERVED = ("layer", "accepting", "initial", "failure", "edges", "zarr.json")
_ENDINGS = {".zarr": "zarr", ".h5": "hdf5", ".hdf5": "hdf5", ".parquet": "parquet"}


def format_of(path: PathLike) -> str | None:
    return _ENDINGS.get(Path(os.fspath(path)).suffix.lower())


def stamp(name: str) -> dict[str, str | int]:
    return {"format": name, "format_version": VERSIONS[name]}


def holds_saved_states(folder: Path) -> bool:
    """Whether a folder is empty or a Zarr store of iocheck's, and so may be replaced."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return (
            not any(folder.iterdir())
            or json.loads((folder / "zarr.json").read_bytes())["attributes"]["format"] == STATES
        )
    return False

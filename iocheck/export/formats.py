"""The names and versions of the formats that iocheck writes. docs/research.md describes them."""

from __future__ import annotations

import itertools
import json
import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from iocheck.native.jit import Words
from iocheck.options import PathLike
from iocheck.version import VERSION

STATES = "iocheck-states"
IO_LOG = "iocheck-io-log"
SWEEP = "iocheck-sweep"
VERSIONS = {STATES: 2, IO_LOG: 1, SWEEP: 2}
INDPTR = "edges/indptr"
INDICES = "edges/indices"
# Top-level names of a saved state space that are not the model's.
RESERVED = ("layer", "accepting", "initial", "failure", "edges", "zarr.json")
_ENDINGS = {".zarr": "zarr", ".h5": "hdf5", ".hdf5": "hdf5", ".parquet": "parquet"}


class Column(NamedTuple):
    """A part of a state, as it is saved. `shape` is that of one state's value, and `read` takes keys."""

    name: str
    dtype: str
    shape: tuple[int, ...]
    read: Callable[[Words], Words]
    state_names: Sequence[str] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def format_of(path: PathLike) -> str | None:
    return _ENDINGS.get(Path(os.fspath(path)).suffix.lower())


def stamp(name: str) -> dict[str, str | int]:
    return {"format": name, "format_version": VERSIONS[name], "version": VERSION}


def column_names(variables: Sequence[str], others: Sequence[str], kind: str) -> dict[str, str]:
    """The name under which each variable is saved, beside the columns `others`."""
    # HDF5 has a dataset for the dimension `state`. Zarr keeps names that start with `__`.
    reserved = (*RESERVED, "state") if kind == "hdf5" else RESERVED
    names = {v: f"state.{v}" if v in reserved or v.startswith("__") else v for v in variables}
    taken = Counter(name.lower() for name in (*names.values(), *others))
    for variable, name in names.items() if kind == "parquet" else ():
        # All of a clash are renamed, so that a query with an old name fails rather than read the wrong one.
        if taken[name.lower()] > 1:
            names[variable] = next(
                f"{name}_{n}" for n in itertools.count(1) if not taken[f"{name}_{n}".lower()]
            )
            taken[names[variable].lower()] = 1
    return names


def holds_saved_states(folder: Path) -> bool:
    """Whether a folder is empty or a Zarr store of iocheck's, and so may be replaced."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return (
            not any(folder.iterdir())
            or json.loads((folder / "zarr.json").read_bytes())["attributes"]["format"] == STATES
        )
    return False

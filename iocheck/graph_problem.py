"""A graph in a Zarr or HDF5 file as a `Problem`."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iocheck import model as flags
from iocheck.errors import InputError, InternalError, IocheckError
from iocheck.explicit import ExplicitGraph
from iocheck.export.formats import INDICES, INDPTR, STATES, VERSIONS, format_of
from iocheck.model import Model
from iocheck.native.jit import Words
from iocheck.problem import Column, Problem
from iocheck.sizes import MIB
from iocheck.trace import Computed, Trace, TraceStep

_SLICE = 1 << 19
_ARRAYS = (INDPTR, INDICES, "accepting", "failure", "initial", "layer")
_FAILURES = flags.ASSERTION | flags.INVARIANT | flags.ERROR
_LIBRARY_BYTES = 80 * MIB


@contextmanager
def _opened(path: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The file's known arrays, and its attributes."""
    if not os.path.exists(path):
        raise InputError(f"cannot read the graph {path}: No such file or directory")
    try:
        if format_of(path) == "zarr":
            import zarr

            group = zarr.open_group(zarr.storage.LocalStore(Path(path), read_only=True), mode="r")
            arrays: dict[str, Any] = {name: group[name] for name in _ARRAYS if name in group}
            # Reading through this codec would run whatever code the file holds.
            if any("pickle" in str(array.metadata.to_dict()).lower() for array in arrays.values()):
                raise InputError(f"{path} has pickled data, which iocheck does not read")
            yield arrays, dict(group.attrs)
        else:
            import h5py

            with h5py.File(path, "r") as file:
                yield {name: file[name] for name in _ARRAYS if name in file}, dict(file.attrs)
    except IocheckError:
        raise
    except Exception as error:
        raise InputError(f"cannot read the graph {path}: {error}") from error


def _slices(array: Any) -> Iterator[tuple[int, Words]]:
    for start in range(0, array.shape[0], _SLICE):
        yield start, np.asarray(array[start : start + _SLICE]).astype(np.int64)


class GraphProblem(Problem):
    """The edges are held in RAM, outside the buffer. The search's own data goes to disk as for any model."""

    def __init__(self, path: str, deadlock: bool) -> None:
        self.name, self._text, self._deadlock = path, "", deadlock
        with _opened(path) as (arrays, attributes):
            self._check_shapes(arrays, attributes)
            self._nodes, self._edges = arrays[INDPTR].shape[0] - 1, arrays[INDICES].shape[0]
            self._digest = self._scan(arrays, lambda name, start, values: None)
            self.has_property = "accepting" in arrays and bool(attributes.get("has_property", True))
            self._has_failures = "failure" in arrays
        if deadlock and self.has_property:
            raise InputError(f"--deadlock is about a system alone, but the graph {path} has a property")
        self.warnings = []
        self._watch = _FAILURES | flags.DEADLOCK * deadlock
        wanted = {
            "accepting cycles": self.has_property,
            "marked failures": self._has_failures,
            "absence of deadlock": deadlock,
        }
        self.checked = [f"{what} of the graph" for what, asked in wanted.items() if asked] or [
            "nothing: the graph has no property"
        ]

    def _check_shapes(self, arrays: dict[str, Any], attributes: dict[str, Any]) -> None:
        if attributes.get("format") == STATES and attributes.get("format_version") != VERSIONS[STATES]:
            raise InputError(
                f"{self.name} has format version {attributes.get('format_version')}, which this release cannot read"
            )
        if INDPTR not in arrays or INDICES not in arrays:
            raise InputError(
                f"{self.name} is no graph: it lacks '{INDPTR}' or '{INDICES}', which --save-edges writes"
            )
        for name, array in arrays.items():
            if len(getattr(array, "shape", ())) != 1 or array.dtype.kind not in "iub":
                raise InputError(f"{self.name}: '{name}' must be a one-dimensional array of integers")
            if name in ("accepting", "failure", "layer") and array.shape[0] != arrays[INDPTR].shape[0] - 1:
                raise InputError(f"{self.name}: '{name}' must have one entry fewer than '{INDPTR}'")
        if arrays[INDPTR].shape[0] < 2:
            raise InputError(f"{self.name}: the graph has no node")

    def _scan(self, arrays: dict[str, Any], take: Callable[[str, int, Words], None]) -> str:
        """Check the arrays a slice at a time, since native code will trust them. Returns their hash."""
        digest, end = hashlib.sha256(), 0
        for name, array in arrays.items():
            digest.update(json.dumps([name, array.shape[0]]).encode())
            for start, values in _slices(array):
                if name == INDPTR:
                    if (
                        (np.diff(values, prepend=end) < 0).any()
                        or values.min() < 0
                        or (start == 0 and values[0])
                    ):
                        raise InputError(f"{self.name}: '{INDPTR}' must start at 0 and never fall")
                    end = int(values[-1])
                elif name in (INDICES, "initial") and not 0 <= values.min() <= values.max() < self._nodes:
                    raise InputError(f"{self.name}: '{name}' names a node outside 0..{self._nodes - 1}")
                digest.update(values.data)
                take(name, start, values)
        if end != self._edges:
            raise InputError(
                f"{self.name}: '{INDPTR}' ends at {end}, but '{INDICES}' has {self._edges} entries"
            )
        return digest.hexdigest()

    def _settings(self) -> dict[str, Any]:
        return {"deadlock": self._deadlock}

    def _identity(self) -> dict[str, Any]:
        return {"model": self._digest, "property": self.has_property, **self._settings()}

    def _memory(self) -> tuple[int, int]:
        return _LIBRARY_BYTES + 10 * self._nodes + 8 * self._edges, MIB

    def _compile(self, checks: bool, pulse: Callable[[int], None]) -> Model:
        edges = {INDPTR: np.empty(self._nodes + 1, np.int64), INDICES: np.empty(self._edges, np.int64)}
        marks, slices = np.zeros(self._nodes, np.uint8), itertools.count(1)
        starts: dict[str, list[Words]] = {
            "initial": [np.empty(0, np.int64)],
            "layer": [np.empty(0, np.int64)],
        }

        def take(name: str, start: int, values: Words) -> None:
            pulse(next(slices))
            part = slice(start, start + len(values))
            if name in edges:
                edges[name][part] = values
            elif name in starts:
                starts[name].append(values if name == "initial" else start + np.flatnonzero(values == 0))
            elif name == "accepting":
                marks[part] |= (values != 0) * np.uint8(flags.ACCEPTING)
            elif checks:
                marks[part] |= (values & _FAILURES).astype(np.uint8)

        with _opened(self.name) as (arrays, _):
            if self._scan(arrays, take) != self._digest:
                raise InputError(f"{self.name} has changed since it was loaded")
            source = next((name for name in starts if name in arrays), None)
        initial = np.concatenate(starts[source]) if source else np.zeros(1, np.int64)
        if not len(initial):
            raise InputError(f"{self.name}: '{source}' gives no initial node")
        return ExplicitGraph(edges[INDPTR], edges[INDICES], initial, marks, self.has_property)

    def _checker(self, model: Model, pulse: Callable[[int], None]) -> Model | None:
        return self._compile(True, pulse) if self._has_failures else None

    def _columns(self, model: Model) -> list[Column]:
        return [Column("node", "int64", (), lambda keys: keys[:, 0])]

    def _explain(
        self, model: Model, path: Words, reason: str, loop_start: int | None, pulse: Callable[[int], None]
    ) -> Trace:
        assert isinstance(model, ExplicitGraph)
        nodes, last = path[:, 0], len(path) - 1
        sound = nodes[0] in model.initial() and all(
            b in model.successors(a) for a, b in itertools.pairwise(nodes)
        )
        if loop_start is not None:
            sound &= (
                loop_start < last
                and nodes[loop_start] == nodes[last]
                and bool(model.marks[nodes[last]] & flags.ACCEPTING)
            )
            conclusion = f"Step {last} is the node of step {loop_start} again, and that node is accepting."
        elif reason == "deadlock":
            sound &= not len(model.successors(nodes[last]))
            conclusion = "The last node has no edge."
        else:
            sound &= bool(model.marks[nodes[last]] & _FAILURES)
            conclusion = f"The last node is marked as a failure ({reason})."
        if not sound:
            raise InternalError("the trace that the search found is not one of the graph")
        return Trace(
            Computed(len(path), lambda i: TraceStep({"node": int(nodes[i])}, ())),
            loop_start,
            reason,
            conclusion,
            self._settings(),
        )

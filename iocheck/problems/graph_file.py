"""A graph in a Zarr or HDF5 file as a `Subject`."""

from __future__ import annotations

import copy
import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iocheck.errors import InputError, InternalError, IocheckError
from iocheck.export.contents import find_damage, slices
from iocheck.export.formats import INDICES, INDPTR, STATES, VERSIONS, Column, format_of
from iocheck.native.jit import Words
from iocheck.problems import graph_arrays, graph_format_1
from iocheck.problems.coverage import Coverage
from iocheck.problems.graph_arrays import ARRAYS, FAILURES, is_mask
from iocheck.problems.subject import Aims, Found, Reserve, Subject, reserve_nothing
from iocheck.problems.trace import Computed, Trace, TraceStep
from iocheck.search import model as flags
from iocheck.search.explicit_graph import ExplicitGraph
from iocheck.search.model import Model
from iocheck.text.sizes import MIB
from iocheck.text.source import printable

_LIBRARY_BYTES = 80 * MIB


class _WithoutPickles:
    """A Zarr group, less the arrays whose codec would run whatever code the file holds."""

    def __init__(self, group: Any, path: str) -> None:
        self._group = group
        self._path = path
        self.attrs = group.attrs

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def __iter__(self) -> Iterator[str]:
        return iter(os.listdir(self._path))

    def __getitem__(self, name: str) -> Any:
        metadata = self._group[name].metadata.to_dict()
        if "pickle" in str([metadata.get(key) for key in ("codecs", "filters", "compressor")]).lower():
            raise InputError(f"{self._path} has pickled data, which iocheck does not read")
        return self._group[name]


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    """The root of a Zarr group or HDF5 file."""
    if not os.path.exists(path):
        raise InputError(f"cannot read the graph {path}: No such file or directory")
    try:
        if format_of(path) == "zarr":
            import zarr

            store = zarr.storage.LocalStore(Path(path), read_only=True)
            root = zarr.open_group(store, mode="r")
            yield _WithoutPickles(root, path)
        else:
            import h5py

            with h5py.File(path, "r") as file:
                yield file
    except IocheckError:
        raise
    except Exception as error:
        raise InputError(f"cannot read the graph {path}: {error}") from error


def _arrays(root: Any) -> dict[str, Any]:
    return {name: root[name] for name in ARRAYS if name in root}


def _names(root: Any) -> list[str]:
    misplaced = (f"edges/{name}" for name in ARRAYS)
    return [*root, *(name for name in misplaced if name in root)]


def _check_whole(path: str, root: Any, attributes: dict[str, Any]) -> None:
    version = attributes.get("format_version")
    damage = None
    if attributes.get("format") != STATES:
        # In Zarr, an array that has lost its description would pass for one that was never there.
        if lost := [name for name in ARRAYS if name not in root and Path(path, name).is_dir()]:
            raise InputError(f"{path} is damaged: '{lost[0]}' has a folder, but no description in it")
    elif version == 1:
        damage = graph_format_1.find_damage(path, root, attributes)
    elif version == VERSIONS[STATES]:
        damage = find_damage(root, attributes)
    else:
        raise InputError(f"{path} has format version {version}, which this release cannot read")
    if damage:
        raise InputError(
            f"{path} is damaged: {damage}. Save it again or, if you changed it on purpose, remove its attribute 'format'"
        )


class GraphFile(Subject):
    """The edges are held in RAM, outside the buffer. The search's own data goes to disk as for any model."""

    language = "graph"

    def __init__(self, path: str, deadlock: bool) -> None:
        self.name = path
        self.text = ""
        self._deadlock = deadlock
        with _opened(path) as root:
            arrays = _arrays(root)
            attributes = dict(root.attrs)
            _check_whole(path, root, attributes)
            graph_arrays.check_shapes(path, arrays)
            # In a saved state space, the other arrays are a model's variables.
            if "model_text" not in attributes:
                graph_arrays.check_names(path, _names(root))
            self._nodes = arrays[INDPTR].shape[0] - 1
            self._edges = arrays[INDICES].shape[0]
            self._digest = self._scan(arrays, lambda name, start, values: None)
            warnings = list(graph_arrays.check_values(path, arrays))
            self.has_property = graph_arrays.has_property(path, arrays, attributes)
            if not self.has_property and graph_arrays.has_accepting_nodes(arrays):
                warnings.append(
                    f"warning: {printable(path)} has accepting nodes, but its attribute 'has_property' is false, "
                    "so no cycle is sought"
                )
            self._has_failures = "failure" in arrays
        if deadlock and self.has_property:
            raise InputError(f"--deadlock is about a system alone, but the graph {path} has a property")
        if attributes.get("reduced"):
            warnings.append(
                f"warning: {printable(path)} was saved with --por, so it may lack failures that its model has"
            )
        self.warnings = warnings
        self._remarks = list[str]()
        self.watch = FAILURES | flags.DEADLOCK if deadlock else FAILURES
        wanted = {
            "accepting cycles": self.has_property,
            "marked failures": self._has_failures,
            "absence of deadlock": deadlock,
        }
        self.checked = [f"{what} of the graph" for what, asked in wanted.items() if asked] or [
            "nothing: the graph has no property"
        ]

    def _scan(self, arrays: dict[str, Any], take: Callable[[str, int, Words], None]) -> str:
        """Check the arrays a slice at a time, since native code will trust them. Returns their hash."""
        digest = hashlib.sha256()
        end = 0
        for name, array in arrays.items():
            lists_mask = name == "initial" and is_mask(array)
            digest.update(json.dumps(["initial mask" if lists_mask else name, array.shape[0]]).encode())
            for start, stored in slices(array):
                values = stored.astype(np.int64)
                if lists_mask:
                    values = start + np.flatnonzero(values)
                elif name == INDPTR:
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

    def searched(self, aims: Aims) -> GraphFile:
        if aims.fair:
            raise InputError(f"{self.name} is a graph, which has no processes, so --fair does not apply")
        own = copy.copy(self)
        own._remarks = (
            ["note: searching without partial order reduction: a graph has no processes"] if aims.por else []
        )
        return own

    def remarks(self, model: Model) -> list[str]:
        return self._remarks

    def settings(self) -> dict[str, Any]:
        return {"deadlock": self._deadlock}

    def identity(self) -> dict[str, Any]:
        return {"model": self._digest, "property": self.has_property, **self.settings()}

    def memory(self) -> tuple[int, int]:
        return _LIBRARY_BYTES + 10 * self._nodes + 8 * self._edges, MIB

    def compile(
        self, checks: bool, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model:
        # Traces are checked against it.
        self._graph = self._read(checks, pulse)
        return self._graph.as_model(self.has_property)

    def _read(self, checks: bool, pulse: Callable[[int], None]) -> ExplicitGraph:
        edges = {INDPTR: np.empty(self._nodes + 1, np.int64), INDICES: np.empty(self._edges, np.int64)}
        marks = np.zeros(self._nodes, np.uint8)
        slices = itertools.count(1)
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
                marks[part][values != 0] |= np.uint8(flags.ACCEPTING)
            elif checks:
                marks[part] |= (values & FAILURES).astype(np.uint8)

        with _opened(self.name) as root:
            if self._scan(arrays := _arrays(root), take) != self._digest:
                raise InputError(f"{self.name} has changed since it was loaded")
            source = next((name for name in starts if name in arrays), None)
        initial = np.concatenate(starts[source]) if source else np.zeros(1, np.int64)
        if not len(initial):
            raise InputError(f"{self.name}: '{source}' gives no initial node")
        return ExplicitGraph(edges[INDPTR], edges[INDICES], initial, marks)

    def checker(
        self, model: Model, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model | None:
        return self._read(True, pulse).as_model(self.has_property) if self._has_failures else None

    def describe_coverage(self, coverage: Coverage | None) -> list[str]:
        return ["There is no coverage: a graph has no transitions of processes."]

    def columns(self, model: Model) -> list[Column]:
        return [Column("node", "int64", (), lambda keys: keys[:, 0])]

    def explain(self, model: Model, found: Found, pulse: Callable[[int], None]) -> Trace:
        path, reason, loop_start, _ = found
        graph = self._graph
        nodes = path[:, 0]
        last = len(path) - 1
        sound = nodes[0] in graph.initial() and all(
            b in graph.successors(a) for a, b in itertools.pairwise(nodes)
        )
        if loop_start is not None:
            sound &= (
                loop_start < last
                and nodes[loop_start] == nodes[last]
                and bool(graph.marks[nodes[last]] & flags.ACCEPTING)
            )
            conclusion = f"Step {last} is the node of step {loop_start} again, and that node is accepting."
        elif reason == "deadlock":
            sound &= not len(graph.successors(nodes[last]))
            conclusion = "The last node has no edge."
        else:
            sound &= bool(graph.marks[nodes[last]] & FAILURES)
            conclusion = f"The last node is marked as a failure ({reason})."
        if not sound:
            raise InternalError("the trace that the search found is not one of the graph")
        return Trace(
            Computed(len(path), lambda i: TraceStep({"node": int(nodes[i])}, ())),
            loop_start,
            reason,
            conclusion,
            self.settings(),
        )

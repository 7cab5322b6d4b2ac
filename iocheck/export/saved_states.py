"""Saving a state space, in the order of its keys and within the memory cap.

I/O: sort(|V|) to give each state its depth, and for the edges 2 sort(|E|).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from iocheck.errors import InternalError
from iocheck.export.array_writers import WRITERS, ArraySpec, Writer
from iocheck.export.formats import INDICES, INDPTR, STATES, Column, column_names, format_of, stamp
from iocheck.extmem.runs.run import EVERYTHING, Run, Shape, rebatched, total
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sink import run_of
from iocheck.extmem.runs.sorter import sort_chunks
from iocheck.extmem.runs.streams import Lookup, first_of_equals, keys_of, merged, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.options import PathLike
from iocheck.search.model import ACCEPTING, ASSERTION, ERROR, INVARIANT, Model
from iocheck.search.outcome import generated
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.search_state import Search

_DEEPEST = 1 << 40
_MOST_BATCH_ROWS = 1 << 19
# What a value takes at worst, from its unpacking to the library's buffers.
_BYTES_PER_VALUE = 32


def _counted(stage: Stage, chunks: Iterable[Words], count: int, what: str) -> Iterator[Words]:
    """The chunks, with progress and a safe point after each."""
    done = 0
    for rows in chunks:
        yield rows
        done += len(rows)
        stage.machine.meter.begin(count, what, done)
        stage.safe_point()


class Description(NamedTuple):
    """What is saved of each state. `checker` flags the failures, if there can be any, and `facts` is metadata."""

    columns: Sequence[Column]
    checker: Model | None
    facts: Mapping[str, Any]


def save_states(stage: Stage, model: Model, description: Description, path: PathLike, edges: bool) -> None:
    kind = format_of(path) or ""
    machine = stage.machine
    search = generated(stage)
    assert search is not None and search.log is not None
    (columns, checker, facts) = description
    n = search.states
    room = machine.lendable // 2
    batch = min(
        _MOST_BATCH_ROWS,
        max(4096 // len(columns), 16, room // _BYTES_PER_VALUE // (4 + sum(c.size for c in columns))),
    )
    added = {"layer": "int64", "accepting": "bool"} | ({"failure": "uint8"} if checker else {})
    names = column_names([c.name for c in columns], list(added), kind)
    specs = {
        names[c.name]: ArraySpec(
            (n, *c.shape), ("state", f"{names[c.name]}.index")[: 1 + len(c.shape)], c.dtype, batch
        )
        for c in columns
    }
    specs |= {name: ArraySpec((n,), ("state",), dtype, batch) for name, dtype in added.items()}
    if edges:
        specs[INDPTR] = ArraySpec((n + 1,), ("boundary",), "int64", batch)
        specs[INDICES] = ArraySpec((search.transitions,), ("edge",), "int64", batch)
    facts = {
        **stamp(STATES),
        **facts,
        "state_names": {names[c.name]: list(c.state_names) for c in columns if c.state_names},
        "renamed": {name: variable for variable, name in names.items() if name != variable},
        "has_property": model.acceptance is not None,
    }
    with machine.meter.phase("save", n), machine.lending(room), WRITERS[kind](path, specs, facts) as writer:
        # The least depth is the true one.
        blocks = (block.read(model) for block in search.log.forwards())
        logged = (with_value(own.keys, _DEEPEST - own.depths) for own in blocks)
        depths = sort_chunks(
            machine, _counted(stage, logged, total(search.log.runs), "depths"), Shape(model.width, MAX)
        )
        expander = Expander(machine, checker or model)
        done = 0
        for rows in _counted(
            stage, rebatched(merged(depths, EVERYTHING), batch, model.width + 1), n, "states"
        ):
            keys = keys_of(rows, model.width)
            values = {names[c.name]: c.read(keys).astype(c.dtype) for c in columns}
            flags = (
                expander.describe(keys).flags
                if checker or model.acceptance
                else np.zeros(len(keys), np.int64)
            )
            values |= {"layer": _DEEPEST - rows[:, -1], "accepting": flags & ACCEPTING != 0}
            writer.append(
                values
                | ({"failure": (flags & (ASSERTION | INVARIANT | ERROR)).astype(np.uint8)} if checker else {})
            )
            done += len(rows)
        if done != n:
            raise InternalError(f"the layers hold {done} states, not {n}")
        if edges:
            _save_edges(stage, model, search, depths, writer, batch)


def _save_edges(
    stage: Stage, model: Model, search: Search, states: Sequence[Run], writer: Writer, batch: int
) -> None:
    """Number the edges, sort them by target to learn its row, and sort them back."""
    machine = stage.machine
    width = model.width
    n = search.states
    edges = search.transitions

    def keys() -> Iterator[Words]:
        return (keys_of(rows, width) for rows in merged(states, EVERYTHING))

    def row_ends() -> Iterator[Words]:
        ends = np.zeros(1, np.int64)
        yield ends[:, None]
        for chunk in keys():
            ends = ends[-1] + np.cumsum(Expander(machine, model).describe(chunk).degrees)
            yield ends[:, None]

    for ends in _counted(stage, rebatched(row_ends(), batch, 1), n + 1, "degrees"):
        writer.append({INDPTR: ends[:, 0]})
    targets = (successors for chunk in keys() for successors in Expander(machine, model).successors(chunk))
    by_target = sort_chunks(machine, _counted(stage, _numbered(targets), edges, "targets"), Shape(width + 1))
    numbered = _counted(stage, _numbered(keys()), n, "row numbers")
    row_numbers = run_of(machine, Output(Shape(width, MAX), on_disk=True), numbered)
    found = _counted(stage, _with_target_rows(by_target, row_numbers), edges, "rows of targets")
    for rows in _counted(
        stage, rebatched(merged(sort_chunks(machine, found, Shape(2)), EVERYTHING), batch, 2), edges, "edges"
    ):
        writer.append({INDICES: rows[:, 1] - 1})


def _numbered(chunks: Iterable[Words]) -> Iterator[Words]:
    """From 1, as a value is never 0."""
    count = 0
    for keys in chunks:
        yield with_value(keys, np.arange(count + 1, count + 1 + len(keys)))
        count += len(keys)


def _with_target_rows(edges: Sequence[Run], row_numbers: Run) -> Iterator[Words]:
    lookup = Lookup([row_numbers])
    for rows in merged(edges, EVERYTHING):
        first = first_of_equals(rows[:, :-1])
        yield with_value(rows[:, -1:], lookup.values(rows[first, :-1])[np.cumsum(first) - 1])

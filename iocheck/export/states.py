"""Saving a state space, in the order of its keys and within the memory cap.

I/O: sort(|V|) to give each state its depth, and for the edges 2 sort(|E|).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from iocheck.errors import InternalError
from iocheck.export.formats import INDICES, INDPTR, RESERVED, STATES, stamp
from iocheck.export.writers import WRITERS, ArraySpec, Writer
from iocheck.extmem.compaction import reduce_to, tidy
from iocheck.extmem.runs import EVERYTHING, Run, Shape, rebatched
from iocheck.extmem.set_kernels import MAX
from iocheck.extmem.sink import Output, run_of
from iocheck.extmem.sorter import Sorter
from iocheck.extmem.steps import Step
from iocheck.extmem.streams import Prober, keys_of, merged, with_value
from iocheck.model import ACCEPTING, ASSERTION, ERROR, INVARIANT, Model
from iocheck.native.jit import Words
from iocheck.problem import Problem
from iocheck.search.expansion import Expander
from iocheck.search.verify import generated
from iocheck.version import VERSION

_DEEPEST = 1 << 40
_MOST_BATCH_ROWS = 1 << 19
# What a value takes at worst, from its unpacking to the library's buffers.
_BYTES_PER_VALUE = 32


def _sorted(step: Step, chunks: Iterable[Words], shape: Shape) -> list[Run]:
    """A save starts over after a stop, so these steps are in no checkpoint."""
    machine = step.machine
    sorter = Sorter(machine, 0, shape, 0, 1)
    for rows in chunks:
        sorter.add(rows)
        if len(sorter.runs) > 2 * machine.plan.fan_in:
            sorter.runs = tidy(Step(machine), sorter.runs, machine.plan.fan_in - 1)
        step.safe_point()
    sorter.flush()
    return reduce_to(Step(machine), sorter.runs)


def _column_name(name: str) -> str:
    """`state` is a keyword, so no variable can be in the way. Zarr keeps names that start with `__`."""
    return f"state.{name}" if name in RESERVED or name.startswith("__") else name


def save_states(problem: Problem, model: Model, step: Step, path: Path, kind: str, edges: bool) -> None:
    machine, search = step.machine, generated(step)
    assert search is not None and search.log is not None
    columns, n = problem._columns(model), search.states
    checker = problem._checker(model, lambda _: machine.poll())
    room = machine.lendable // 2
    batch = min(
        _MOST_BATCH_ROWS,
        max(4096 // len(columns), 16, room // _BYTES_PER_VALUE // (4 + sum(c.size for c in columns))),
    )
    specs = {_column_name(c.name): ArraySpec((n, *c.shape), c.dtype, batch) for c in columns}
    specs |= {"layer": ArraySpec((n,), "int64", batch), "accepting": ArraySpec((n,), "bool", batch)}
    if checker:
        specs["failure"] = ArraySpec((n,), "uint8", batch)
    if edges:
        specs |= {
            INDPTR: ArraySpec((n + 1,), "int64", batch),
            INDICES: ArraySpec((search.transitions,), "int64", batch),
        }
    facts = {
        **stamp(STATES),
        "version": VERSION,
        "model": problem.name,
        "model_text": problem._text,
        "settings": problem._settings(),
        "state_names": {_column_name(c.name): list(c.state_names) for c in columns if c.state_names},
        "has_property": problem.has_property,
    }
    with machine.meter.phase("save", n), machine.lending(room), WRITERS[kind](path, specs, facts) as writer:
        # The least depth is the true one.
        logged = (with_value(keys, _DEEPEST - depths) for keys, depths in search.log.forwards(model))
        depths, expander, done = (
            _sorted(step, logged, Shape(model.width, MAX)),
            Expander(machine, checker or model),
            0,
        )
        for rows in rebatched(merged(depths, EVERYTHING), batch, model.width + 1):
            keys = keys_of(rows, model.width)
            values = {_column_name(c.name): c.read(keys).astype(c.dtype) for c in columns}
            flags = (
                expander.describe(keys)[1] if checker or model.has_property else np.zeros(len(keys), np.int64)
            )
            values |= {"layer": _DEEPEST - rows[:, -1], "accepting": flags & ACCEPTING != 0}
            writer.append(
                values
                | ({"failure": (flags & (ASSERTION | INVARIANT | ERROR)).astype(np.uint8)} if checker else {})
            )
            done += len(rows)
            machine.meter.reached(done)
            step.safe_point()
        if done != n:
            raise InternalError(f"the layers hold {done} states, not {n}")
        if edges:
            _save_edges(step, model, depths, writer, batch)


def _save_edges(step: Step, model: Model, states: Sequence[Run], writer: Writer, batch: int) -> None:
    """Number the edges, sort them by target to learn its row, and sort them back."""
    machine, width = step.machine, model.width

    def keys() -> Iterator[Words]:
        return (keys_of(rows, width) for rows in merged(states, EVERYTHING))

    def row_ends() -> Iterator[Words]:
        ends = np.zeros(1, np.int64)
        yield ends[:, None]
        for chunk in keys():
            ends = ends[-1] + np.cumsum(Expander(machine, model).describe(chunk)[0])
            yield ends[:, None]

    for ends in rebatched(row_ends(), batch, 1):
        writer.append({INDPTR: ends[:, 0]})
        step.safe_point()
    targets = (successors for chunk in keys() for successors in Expander(machine, model).successors(chunk))
    by_target = _sorted(step, _numbered(targets), Shape(width + 1))
    row_numbers = run_of(machine, Output(Shape(width, MAX), on_disk=True), _numbered(keys()))
    by_number = _sorted(step, _with_target_rows(by_target, row_numbers), Shape(2))
    for rows in rebatched(merged(by_number, EVERYTHING), batch, 2):
        writer.append({INDICES: rows[:, 1] - 1})
        step.safe_point()


def _numbered(chunks: Iterable[Words]) -> Iterator[Words]:
    """From 1, as a value is never 0."""
    count = 0
    for keys in chunks:
        yield with_value(keys, np.arange(count + 1, count + 1 + len(keys)))
        count += len(keys)


def _with_target_rows(edges: Sequence[Run], row_numbers: Run) -> Iterator[Words]:
    prober = Prober([row_numbers])
    for rows in merged(edges, EVERYTHING):
        first = np.append(True, (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1))
        yield with_value(rows[:, -1:], prober.values(rows[first, :-1])[np.cumsum(first) - 1])

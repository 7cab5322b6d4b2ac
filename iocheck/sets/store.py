"""The machine of the I/O model, for sets of states."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from iocheck.api import Problem, as_problem
from iocheck.errors import InputError
from iocheck.extmem.files.disk import Disk
from iocheck.extmem.machine import Machine
from iocheck.extmem.plan import Plan
from iocheck.extmem.runs.run import Run
from iocheck.extmem.runs.sorter import sort_chunks
from iocheck.native import heap
from iocheck.native.jit import Words
from iocheck.options import Options, PathLike, Size
from iocheck.session.resuming import digest_of
from iocheck.session.run_folder import RunFolder, scratch_folder
from iocheck.sets.snapshot import IOSnapshot
from iocheck.sets.state_set import Home, StateSet
from iocheck.sets.universe import Rows, States
from iocheck.spaces.layout import LARGEST_SIZE, SlotLayout
from iocheck.spaces.space import Space, slot_sizes
from iocheck.text.sizes import format_size

_PACKED_VALUES = 1 << 16


class Store:
    """A folder for sets, and `buffer` bytes to work on them. It is a context, at whose end the folder is removed.

    The sets hold states of the `problem`. Without one they hold rows of numbers below these `sizes`, by default one number.
    The other keywords are the options of those names.
    """

    def __init__(
        self,
        problem: Problem | Space | None = None,
        *,
        sizes: Iterable[int] | None = None,
        buffer: Size = "64M",
        block_size: Size | None = None,
        scratch: PathLike | None = None,
        workers: int = 1,
        direct_io: bool = False,
    ) -> None:
        options = Options(buffer=buffer, block_size=block_size, workers=workers)
        plan = Plan.of(options.size("buffer") or 0, workers, options.size("block_size"), in_slabs=True)
        self.buffer = plan.buffer
        self.block_size = plan.block_size
        universe = _universe(problem, sizes)
        heap.tune()
        folder = RunFolder.create(scratch_folder(scratch), digest_of({"command": "sets"}))
        try:
            self._disk = Disk(folder.file_system(direct_io), plan.block_size, in_slabs=True)
        except InputError:
            folder.remove()
            raise
        machine = Machine(self._disk, plan)
        self._home = Home(machine, universe)
        # Sets may outlive the object that made them.
        self._remove = weakref.finalize(self._home, _remove, machine, folder)

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._home.is_open = False
        self._remove()

    def __repr__(self) -> str:
        sizes = f"M = {format_size(self.buffer)}, B = {format_size(self.block_size)}"
        return f"<Store: {sizes}, {self.io.transfers:,} transfers>"

    @property
    def io(self) -> IOSnapshot:
        return IOSnapshot(*(getattr(self._disk.traffic, field.name) for field in fields(IOSnapshot)))

    @property
    def columns(self) -> list[str]:
        """The names of the values in a row. A Promela model gets more as it starts processes."""
        return self._home.universe.columns

    def empty(self) -> StateSet:
        return StateSet(self._home, Run(self._home.machine, self._home.output.shape))

    def initial(self) -> StateSet:
        return self._of_keys([self._home.universe.model.successors.initial()])

    def from_array(self, rows: ArrayLike) -> StateSet:
        """They may be in any order, and repeated. With one column, a flat array will do. I/O: their sort."""
        universe = self._home.universe
        columns = len(universe.layout.sizes)
        try:
            values = np.asarray(rows)
        except (ValueError, OverflowError):
            raise InputError(f"each of the rows must have {columns} values") from None
        if values.ndim == 1 and (columns == 1 or not values.size):
            values = values.reshape(-1, columns)
        if values.ndim != 2:
            raise InputError(
                f"the rows must be an array with {columns} columns, and not of the shape {values.shape}"
            )
        step = _PACKED_VALUES // columns
        return self._of_keys(
            universe.keys_of(values[start : start + step]) for start in range(0, len(values), step)
        )

    def _of_keys(self, chunks: Iterable[Words]) -> StateSet:
        home = self._home
        return home.union(sort_chunks(home.machine, chunks, home.output.shape))


def _universe(problem: Problem | Space | None, sizes: Iterable[int] | None) -> Rows:
    if problem is None:
        return Rows(SlotLayout([LARGEST_SIZE] if sizes is None else slot_sizes(sizes)))
    if sizes is not None:
        raise InputError("a store has either a problem or 'sizes'")
    own = as_problem(problem)
    return States(own._subject if own._listed == 1 else own._explored)


def _remove(machine: Machine, folder: RunFolder) -> None:
    machine.close()
    with suppress(OSError):
        folder.remove()

"""A stack of rows whose lower part lies on disk. I/O: O(1/B) for each push or pop."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.sink import joined, run_of
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.text.sizes import MIB

# A file's space comes back only when all its rows are popped, so the stack takes several.
_FILE_BYTES = 16 * MIB


@stored("Stack")
@dataclass
class Stack:
    """`rows[:height]` is the top, on which kernels work. The rest is in `spilled`."""

    rows: Words
    height: int = 0
    spilled: list[Run] = field(default_factory=list)

    @classmethod
    def empty(cls, machine: Machine, width: int, headroom: int) -> Stack:
        """After `make_room`, at least `headroom` rows can be pushed."""
        return cls(np.zeros((4 * max(machine.plan.chunk_rows(width), headroom), width), np.int64))

    @property
    def room(self) -> int:
        """The height up to which the headroom is there."""
        return len(self.rows) * 3 // 4

    def make_room(self, machine: Machine) -> None:
        """Spill the lower half, if the top is past its room."""
        if self.height > self.room:
            half = len(self.rows) // 2
            shape = Shape(self.rows.shape[1])
            file = self.spilled[-1].file if self.spilled else None
            below = self.spilled.pop() if file and file.size < _FILE_BYTES else Run(machine, shape)
            spill = run_of(machine, Output(shape, True, below.file), [self.rows[:half]])
            self.spilled.append(joined(below, [spill]))
            self.height -= half
            self.rows[: self.height] = self.rows[half : half + self.height]

    def refill(self) -> bool:
        """Bring back some rows if the top is empty. Returns False if the whole stack is."""
        if self.height or not self.spilled:
            return self.height > 0
        run = self.spilled.pop()
        pieces = list(run.pieces)
        while pieces[-1].level:
            pieces[-1:] = run.children(pieces[-1])
        last = run.rows_of(pieces.pop())
        self.height = len(last)
        self.rows[: self.height] = last
        if pieces:
            self.spilled.append(Run(run.machine, run.shape, pieces))
        return True

"""A cycle in a graph in which each number points to at most one other, by pointer jumping.

Invariant: the numbers on cycles stay in the table, and point to each other. A round drops those that nothing points
to, and doubles the length of each pointer. If it drops none, the table is a permutation.

I/O: O(log n) rounds of three sorts, of ever fewer rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iocheck.extmem.runs.run import BY_NUMBER, Run, Shape, first_row
from iocheck.extmem.runs.set_kernels import MAX, SET
from iocheck.extmem.runs.sorter import resorted
from iocheck.extmem.runs.streams import Lookup, keys_of, selected, with_value
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words

POINTERS = Shape(1, MAX, BY_NUMBER)


@stored("Jumping")
@dataclass
class Jumping:
    pointers: Run


def on_a_cycle(stage: Stage, pointers: Run) -> int | None:
    state = stage.state(lambda: Jumping(pointers))
    while (pointers := state.pointers).count:
        stage.machine.meter.next_pass_covers(pointers.count)
        targets = stage.call(
            "targets", resorted, [pointers], Shape(1, SET, BY_NUMBER), lambda rows: rows[:, 1:]
        )

        def flipped(rows: Words, targets: Run = targets) -> Words:
            return selected(rows, Lookup([targets]).values(keys_of(rows, 1)))[:, ::-1]

        def doubled(rows: Words, pointers: Run = pointers) -> Words:
            middles, places = np.unique(rows[:, 0], return_inverse=True)
            ends = Lookup([pointers]).values(middles[:, None].copy())[places]
            return selected(with_value(rows[:, 1:], ends), ends)

        kept = stage.call("flip", resorted, [pointers], Shape(2, SET, BY_NUMBER), flipped)
        if kept.count == pointers.count:
            return first_row(pointers)[0]
        state.pointers = stage.call("jump", resorted, [kept], POINTERS, doubled)
        stage.advance()
    return None

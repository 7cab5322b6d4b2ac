"""When to merge (after Barnat, Brim, Šimeček and Weber 2008, and Evangelista 2008).

Omitting a merge saves a pass over the visited states, but old states that slip through are
expanded again, and so are their descendants. The best rhythm is near the one at which that waste
equals the cost of a merge. Both are estimated from counts, never from clocks, so I/O figures repeat.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from iocheck import tuning
from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.runs.run import Run
from iocheck.extmem.stored import stored


@stored("MergePolicy")
@dataclass
class MergePolicy:
    """`window` is the number of layers from one merge to the next."""

    window: int = tuning.merges.FIRST_WINDOW
    merge_cost: int = tuning.costs.MERGE

    def allowance(self, state_cost: int) -> int:
        """The number of states that may be pending."""
        return tuning.merges.MOST_AT_RISK * self.merge_cost // state_cost

    def is_due(self, layers: int, states: int, state_cost: int) -> bool:
        return layers >= min(self.window, tuning.merges.MOST_PENDING_RUNS) or states >= self.allowance(
            state_cost
        )

    def learn(self, layers: int, work: int, waste: int) -> None:
        """A merge of `layers` layers took `work`, and showed that `waste` had been spent on old states."""
        self.merge_cost = tuning.costs.MERGE + work
        if waste > self.merge_cost:
            self.window = max(1, layers * 3 // 4)
        elif 2 * waste > self.merge_cost:
            self.window = layers
        elif 8 * waste >= self.merge_cost:
            self.window = max(self.window, layers + 1)
        else:
            self.window = max(self.window, layers + 1 + layers // 2)


def is_spill_too_dear(bytes_read: int, visited: Sequence[Run]) -> bool:
    """Whether omitting this merge could move more bytes than it saves, after the pending layers have read so many.

    What spills is written as well as read, and old states make the next layer spill more.
    """
    return bytes_read > 0 and tuning.merges.SPILL_PASSES * bytes_read > sum(
        run.stored_bytes for run in visited
    )


def states_to_come(layers: PackedIntegers) -> int:
    """Layers are expected to shrink as they grew, and to last a little longer at their present size."""
    last = len(layers) // 32 + 1
    size = layers.total(len(layers) - last, len(layers)) // last
    return layers.total(0, layers.first_at_least(size)) + size * len(layers) // 16


def rows_worth_compacting(layers: PackedIntegers) -> int:
    """Late in a search, rewriting more of the visited states would cost more time and disk than it saves."""
    return tuning.merges.COMPACTED_ROWS_PER_STATE * states_to_come(layers)

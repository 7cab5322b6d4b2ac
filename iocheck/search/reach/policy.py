"""When to merge (after Barnat, Brim, Šimeček and Weber 2008, and Evangelista 2008).

Omitting a merge saves a pass over the visited states, but old states that slip through are
expanded again, and so are their descendants. The best rhythm is near the one at which that waste
equals the cost of a merge. Both are estimated from counts, never from clocks, so I/O figures repeat.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.runs.run import Run
from iocheck.extmem.stored import stored

# Nanoseconds that even the smallest merge takes.
_FIXED_COST = 500_000
# Pending work is at most this many merges' worth, which bounds the waste whatever happens.
_MOST_AT_RISK = 6
# Every later layer is compared with each of the pending ones.
MOST_PENDING_RUNS = 8
_SPILL_PASSES = 4
# Room for the next layer, in times the last: it may grow, and its slices and its merge copy it.
LAYER_COPIES = 4
# Rewriting so many rows costs what it saves on one later state.
_ROWS_PER_STATE = 5


@stored("MergePolicy")
@dataclass
class MergePolicy:
    """`window` is the number of layers from one merge to the next."""

    window: int = 8
    merge_cost: int = _FIXED_COST

    def allowance(self, state_cost: int) -> int:
        """The number of states that may be pending."""
        return _MOST_AT_RISK * self.merge_cost // state_cost

    def is_due(self, layers: int, states: int, state_cost: int) -> bool:
        return layers >= min(self.window, MOST_PENDING_RUNS) or states >= self.allowance(state_cost)

    def learn(self, layers: int, work: int, waste: int) -> None:
        """A merge of `layers` layers took `work`, and showed that `waste` had been spent on old states."""
        self.merge_cost = _FIXED_COST + work
        if waste > self.merge_cost:
            self.window = max(1, layers * 3 // 4)
        elif 2 * waste > self.merge_cost:
            self.window = layers
        else:
            self.window = max(self.window, layers + 1 + layers // 2 * (8 * waste < self.merge_cost))


def is_spill_too_dear(bytes_read: int, visited: Sequence[Run]) -> bool:
    """Whether omitting this merge could move more bytes than it saves, after the pending layers have read so many.

    What spills is written as well as read, and old states make the next layer spill more.
    """
    return bytes_read > 0 and _SPILL_PASSES * bytes_read > sum(run.stored_bytes for run in visited)


def rows_worth_tidying(layers: PackedIntegers) -> int:
    """Late in a search, rewriting more of the visited states would cost more time and disk than it saves.

    Layers are expected to shrink as they grew, and to last a little longer at their present size.
    """
    last = len(layers) // 32 + 1
    size = layers.total(len(layers) - last, len(layers)) // last
    return int(_ROWS_PER_STATE * (layers.total(0, layers.first_at_least(size)) + size * len(layers) / 16))

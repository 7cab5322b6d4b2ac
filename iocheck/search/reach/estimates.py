"""What a search expects of its merges and of the layers to come. It goes by counts, never by clocks."""

from __future__ import annotations

from dataclasses import dataclass

from iocheck import tuning
from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.stored import stored


@stored("MergePolicy")
@dataclass
class Rhythm:
    """`window` is the best number of layers from one merge to the next."""

    window: int = tuning.merges.FIRST_WINDOW
    merge_cost: int = tuning.costs.MERGE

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


def states_to_come(layers: PackedIntegers) -> int:
    """Layers are expected to shrink as they grew, and to last a little longer at their present size."""
    last = len(layers) // 32 + 1
    size = layers.total(len(layers) - last, len(layers)) // last
    return layers.total(0, layers.first_at_least(size)) + size * len(layers) // 16


def rows_worth_compacting(layers: PackedIntegers) -> int:
    """Late in a search, rewriting more of the visited states would cost more time and disk than it saves."""
    return tuning.merges.COMPACTED_ROWS_PER_STATE * states_to_come(layers)

"""Memory for the kernels of a pass."""

from __future__ import annotations

import numpy as np

from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.native.jit import Words, address_in


class Scratch:
    """One worker's. It comes from `spare` while that lasts, and lives as long as this does."""

    def __init__(self, spare: Words | None = None) -> None:
        self._spare = np.empty(0, np.int64) if spare is None else spare
        self._held: list[Words] = []
        self._shared = self._spare[:0]

    def has_spare(self, words: int) -> bool:
        return words <= len(self._spare)

    def array(self, count: int) -> Words:
        """At least so many words."""
        # Whole cache lines, and a vector to spare.
        count = count + 15 & -8
        if self.has_spare(count):
            self._held.append(self._spare[:count])
            self._spare = self._spare[count:]
        else:
            self._held.append(np.empty(count, np.int64))
        return self._held[-1]

    def words(self, count: int) -> int:
        """The address of so many."""
        return address_in(self.array(count))

    def bytes(self, count: int) -> int:
        return self.words(count // 8 + 1)

    def rows(self, count: int, width: int) -> int:
        return self.words((count + ROW_SLACK) * width)

    def shared_rows(self, count: int, width: int) -> int:
        """As `rows`, but others may get the same."""
        if len(self._shared) < (count + ROW_SLACK) * width:
            self._shared = self.array((count + ROW_SLACK) * width)
        return address_in(self._shared)

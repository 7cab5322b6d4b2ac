"""The cache where files are moved in slabs.

A merge of thin layers looks into a few blocks of many slabs, and the next merge into nearly the same. Whole slabs would
soon crowd each other out, the more so the larger they are. So those blocks are kept by themselves, still compressed.
"""

from __future__ import annotations

from collections import OrderedDict

# What Python takes for a block, besides its bytes.
_OVERHEAD = 250


class RecentBlocks:
    """By file name and offset. The least recently used go first, and so in time do those of files that are gone.

    Beyond its own `room` it may borrow up to `most_borrowed` bytes from the slabs. It borrows more when a transfer was for
    a block that it has lately dropped, and gives some back when one was for any other.
    """

    def __init__(self) -> None:
        self.room = 0
        self.most_borrowed = 0
        self.borrowed = 0
        self._used = 0
        self._blocks: OrderedDict[tuple[str, int], bytes] = OrderedDict()
        # The last dropped, each with its cost, up to as many as borrowing could have kept.
        self._dropped: OrderedDict[tuple[str, int], int] = OrderedDict()
        self._dropped_bytes = 0

    def get(self, name: str, offset: int) -> bytes | None:
        if (stored := self._blocks.get((name, offset))) is not None:
            self._blocks.move_to_end((name, offset))
        return stored

    def note_transfer(self, name: str, offset: int, step: int) -> None:
        self.borrowed = max(0, self.borrowed + (step if (name, offset) in self._dropped else -step))
        self.fit()

    def add(self, name: str, offset: int, stored: bytes) -> None:
        cost = len(stored) + _OVERHEAD
        self._dropped_bytes -= self._dropped.pop((name, offset), 0)
        self._blocks[name, offset] = stored
        self._used += cost
        self.fit()

    def fit(self) -> None:
        self.borrowed = min(self.borrowed, self.most_borrowed)
        while self._used > self.room + self.borrowed:
            key, stored = self._blocks.popitem(last=False)
            self._dropped[key] = cost = len(stored) + _OVERHEAD
            self._dropped_bytes += cost
            self._used -= cost
        while self._dropped_bytes > self.most_borrowed:
            self._dropped_bytes -= self._dropped.popitem(last=False)[1]

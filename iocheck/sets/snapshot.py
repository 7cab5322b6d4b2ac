"""The I/O of a store so far."""

from __future__ import annotations

import operator
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class IOSnapshot:
    """docs/io.md defines each counter. A later snapshot less an earlier one is the I/O between them."""

    bytes_read: int = 0
    bytes_written: int = 0
    blocks_read: int = 0
    blocks_written: int = 0
    nonsequential_accesses: int = 0
    uncompressed_bytes_read: int = 0
    uncompressed_bytes_written: int = 0

    @property
    def transfers(self) -> int:
        return self.blocks_read + self.blocks_written

    def __add__(self, other: IOSnapshot) -> IOSnapshot:
        return IOSnapshot(*map(operator.add, astuple(self), astuple(other)))

    def __sub__(self, other: IOSnapshot) -> IOSnapshot:
        return IOSnapshot(*map(operator.sub, astuple(self), astuple(other)))

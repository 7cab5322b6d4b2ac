"""What carries bytes between ranks. Every rank makes each call, and none of them fails at one rank alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from iocheck.native.jit import Bytes, Words


class Wire(Protocol):
    rank: int
    size: int
    # Whether other threads of this rank need its cores, so that it must not spin while it waits.
    is_working: Callable[[], bool]

    def all_gather(self, own: Words) -> Words:
        """A row from each rank. This is the call in which ranks wait for each other."""

    def gather(self, own: Bytes, sizes: Words) -> Bytes:
        """The bytes of all ranks, one after another."""

    def add(self, own: Words) -> Words:
        """The sum of arrays of one length."""

    def swap(self, out: Bytes, starts: Words, sizes: Words, into: Bytes, incoming: Words) -> None:
        """Send each rank a stretch of `out`. What comes fills `into`, in the order of the ranks."""

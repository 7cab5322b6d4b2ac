"""The machine of the I/O model: a disk, a bounded memory, some workers, and perhaps other such machines."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from iocheck import tuning
from iocheck.extmem.control import Control
from iocheck.extmem.files.disk import Disk
from iocheck.extmem.key_fields import KEY_FIELD
from iocheck.extmem.meter import Meter
from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.plan import Plan
from iocheck.extmem.pool import Pool
from iocheck.extmem.ranks.failures import Setback
from iocheck.extmem.ranks.peers import Peers
from iocheck.native import heap
from iocheck.native.jit import Words
from iocheck.text.sizes import MIB

_UNBOUNDED = 1 << 62


class TooLittleMemory(Setback):
    """`what` needs more bytes than the buffer can spare. The tree of stages is consistent when this is raised."""

    def __init__(self, what: str, needed: int) -> None:
        super().__init__(what, needed)
        self.what = what
        self.needed = needed


class Allowance:
    """A number of bytes that threads take from and give back."""

    def __init__(self) -> None:
        self.limit = 0
        self.used = 0
        self._lock = threading.RLock()

    def take(self, size: int) -> bool:
        with self._lock:
            granted = self.used + size <= self.limit
            if granted:
                self.used += size
            return granted

    def give(self, size: int) -> None:
        with self._lock:
            self.used -= size


def _no_fields() -> Words:
    return np.empty((0, len(KEY_FIELD)), np.int64)


class Machine:
    def __init__(
        self,
        disk: Disk,
        plan: Plan,
        meter: Meter | None = None,
        control: Control | None = None,
        peers: Peers | None = None,
    ) -> None:
        self.disk = disk
        self.plan = plan
        self.meter = meter or Meter(disk)
        self.control = control or Control()
        self.peers = peers or Peers()
        # The fields of a key that decide which rank owns it.
        self.leading_fields: Callable[[], Words] = _no_fields
        self.pool = Pool(plan.workers)
        self.resident = Allowance()
        # What the memory cap leaves beside the buffer.
        self.headroom = _UNBOUNDED
        # What each worker may use beside it, to remember what a model has done.
        self.memo_bytes = tuning.memory.MOST_MEMO_BYTES
        # Whether the runs that are expected would not all fit in RAM as they are.
        self.is_crowded = False
        self._lent = 0
        self._listed_length = self._listed_bytes = 0
        self._allocating = threading.Lock()
        self._divide()

    def _divide(self) -> None:
        whole = self.plan.flexible - self._lent
        self.slab_bytes = 0
        if self.disk.slabs:
            self.slab_bytes = int(whole * tuning.memory.SLAB_SHARE)
            self.disk.resize_slabs(max(self.slab_bytes, self.plan.least_for_slabs))
            whole -= self.slab_bytes
        free = whole - max(
            0, self.resident.used - int(whole * (1 - tuning.memory.SORT_SHARE - tuning.memory.CACHE_SHARE))
        )
        sort_bytes = min(
            int(free * tuning.memory.SORT_SHARE) // self.plan.workers, tuning.memory.MOST_SORT_BYTES
        )
        self.sort_words = sort_bytes // 8
        self._sort_memory: Words | None = None
        self._shared = whole - sort_bytes * self.plan.workers
        self._usual_limit = self._shared - int(free * tuning.memory.CACHE_SHARE)
        self.expect_runs(None)

    @property
    def most_resident(self) -> int:
        return int(self._shared * (1 - tuning.memory.LEAST_SHARE))

    def expect_runs(self, size: int | None) -> bool:
        """Let runs in RAM grow by `size` bytes, or to their usual share, and leave the rest to the cache.

        No worker may be running. Returns whether there is so much room.
        """
        used = self.resident.used
        most = self.most_resident
        wanted = self._usual_limit if size is None else max(used + size, self._shared - most)
        self.resident.limit = min(max(min(wanted, most), used), self._shared)
        self.disk.resize_cache(self._shared - self.resident.limit)
        self.is_crowded = wanted > most
        return not self.is_crowded

    def disk_is_tight(self, more: int = 0) -> bool:
        """Runs in RAM count, and `more` bytes of them, since a checkpoint has to write them."""
        return self.disk.is_tight(self.resident.used + more)

    def sort_memory(self) -> Words:
        """The large buffers of all workers, as one. It is reused, since fresh pages are dear.

        Any pass may overwrite it, so nothing is left there when one begins.
        """
        with self._allocating:
            if self._sort_memory is None:
                self._sort_memory = np.empty(self.sort_words * self.plan.workers, np.int64)
            return self._sort_memory

    def sort_buffer(self, worker: int, least_words: int = 0, share: int = 1) -> Words:
        """The buffers of all workers lie in the first of `share` parts of the sort memory."""
        words = self.sort_words // share
        if least_words > words:
            return np.empty(least_words, np.int64)
        return self.sort_memory()[worker * words :][:words]

    @property
    def lendable(self) -> int:
        return int(self.plan.flexible * tuning.memory.LENDABLE_SHARE) - self._lent - self.resident.used

    def lendable_by_all(self) -> int:
        return self.peers.least(self.lendable)

    @contextmanager
    def lending(self, size: int) -> Iterator[None]:
        """Let the body allocate `size` bytes of its own, by shrinking everything else."""
        large = size > MIB
        self._lent += size
        self._divide()
        if large:
            heap.release()
        try:
            yield
        finally:
            self._lent -= size
            self._divide()
            if large:
                heap.release()

    def set_aside(self, what: str, size: int) -> None:
        """Make room for `size` bytes that stay until the run ends."""
        self.headroom -= size
        lacks_room = -self.headroom > max(0, self.lendable)
        if needed := self.peers.most(self._lent - self.headroom if lacks_room else 0):
            raise TooLittleMemory(what, needed)
        if self.headroom < 0:
            self._lent -= self.headroom
            self.headroom = 0
            self._divide()
            heap.release()

    def make_room_for(self, layers: PackedIntegers) -> None:
        """Set aside what the sizes of a search's layers, and the rows of the I/O log, have come to take."""
        lists = [layers, *(account.rows for account in self.meter.accounts.values())]
        # Ranks have equally many of both, so they agree on this without asking each other.
        if (length := sum(own.packed_length for own in lists)) > self._listed_length:
            # Twice, since the report has a copy of its own.
            size = max(self._listed_bytes, 2 * sum(own.packed_bytes for own in lists))
            self.set_aside(f"the list of {len(layers):,} layers", size - self._listed_bytes)
            self._listed_length = length
            self._listed_bytes = size

    def close(self) -> None:
        self.pool.close()
        self._sort_memory = None
        self.leading_fields = _no_fields

    def poll(self) -> None:
        """Called for each chunk of work, from any worker."""
        self.control.poll()

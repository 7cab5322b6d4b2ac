"""How the buffer, M of the I/O model, is divided."""

from __future__ import annotations

from dataclasses import dataclass, replace

from iocheck import tuning
from iocheck.errors import InputError
from iocheck.text.sizes import KIB, MIB, format_size, size_option

MIN_BUFFER = 256 * KIB
MIN_BLOCK = 512
MIN_CHUNK_ROWS = 4
# A worker holds at most this many chunks and blocks at once: for the runs that it merges and
# the nodes above them, for the runs that it looks keys up in, and for what it writes.
CHUNKS_PER_WORKER = 28
_BLOCKS_PER_WORKER = 16


def _usual_block(chunk_bytes: int) -> int:
    return min(64 * KIB, 1 << (chunk_bytes // 2).bit_length() - 1)


@dataclass(frozen=True)
class Plan:
    """`flexible` is what the streams leave, for sorting, runs in RAM, cached blocks and per-state bits."""

    buffer: int
    workers: int
    block_size: int
    chunk_bytes: int
    flexible: int
    fan_in: int = 8
    # Entries of a run's index that are kept in RAM; more are folded into a block of their own.
    index_entries: int = 1024
    # The work of one parallel task, in nanoseconds as the callers estimate it.
    least_task: int = 600_000
    most_task: int = 25_000_000
    # Whether rows that live briefly are coded for speed, though more bytes may then be moved.
    codes_briefly: bool = False
    # Unless it is 0, files are moved in slabs of `block_size`, which get at least so many bytes of `flexible`.
    least_for_slabs: int = 0

    @classmethod
    def of(cls, buffer: int, workers: int, block_size: int | None = None, in_slabs: bool = False) -> Plan:
        if buffer < MIN_BUFFER:
            raise InputError(f"--buffer must be at least {size_option(MIN_BUFFER)}")
        if block_size is not None and not MIN_BLOCK <= block_size <= min(buffer // 4, 256 * MIB):
            raise InputError(
                f"--block-size must be from {MIN_BLOCK} bytes to a quarter of the buffer, and at most 256M; "
                f"the buffer is {format_size(buffer)}"
            )
        workers = max(1, min(workers, buffer // max(tuning.memory.BUFFER_PER_WORKER, 64 * (block_size or 0))))
        chunk_bytes = min(buffer // (128 * workers), 512 * KIB)
        block_size = block_size or max(4 * KIB, _usual_block(chunk_bytes))
        blocks = min(_BLOCKS_PER_WORKER, buffer // (workers * block_size * 4) + 1)
        plan = cls(buffer, workers, block_size, chunk_bytes, 0, fan_in=max(2, blocks // 2))
        if in_slabs:
            # A slab that is being read is on average half used up, so more runs fit.
            fan_in = max(2, min(_BLOCKS_PER_WORKER // 2, blocks * 2 // 3))
            plan = replace(plan, fan_in=fan_in, least_for_slabs=workers * blocks * block_size)
        streams = workers * (CHUNKS_PER_WORKER * chunk_bytes + blocks * plan.block_room)
        return replace(plan, flexible=buffer - streams)

    @property
    def block_room(self) -> int:
        """The most bytes in a block of rows. A slab holds several, so a larger B need not make them larger."""
        if self.least_for_slabs:
            return min(self.block_size, max(2 * KIB, _usual_block(self.chunk_bytes)))
        return self.block_size

    def chunk_rows(self, width: int) -> int:
        return max(MIN_CHUNK_ROWS, self.chunk_bytes // (8 * width))

    def page_entries(self, width: int) -> int:
        """So many entries of a run's index make a page."""
        fitting = self.chunk_bytes // (64 * width)
        return max(4, min(self.index_entries, fitting, max(128, fitting // 8)))

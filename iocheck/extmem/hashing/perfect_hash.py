"""A minimal perfect hash over a run: a bijection from its n keys onto 0..n-1, in under 3 bits a key.

A partition is a stretch of consecutive keys. So the build needs one scan and no sort, and the
look-ups of sorted neighbours stay in the same few cache lines.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.hashing import hash_kernels as kernels
from iocheck.extmem.hashing.hash_kernels import bucket_count, extra_slots
from iocheck.extmem.lazy_array import Table
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words, address_in
from iocheck.native.records import as_words

# Slots of a partition are numbered in 16 bits.
_LARGEST_PARTITION = 1 << 15
_SMALLEST_PARTITION = 512


@stored("PerfectHash", OnMove.REMAKE)
@dataclass
class PerfectHash:
    """`fences` has each partition's first key. Partitions before `built` are ready."""

    count: int
    partition: int
    fences: Table
    seeds: Table
    pilots: Table
    remap: Table
    built: int = 0

    @classmethod
    def empty(cls, count: int, width: int, partition: int) -> PerfectHash:
        kinds = (np.int64, np.uint16, np.uint8, np.uint16)
        arrays = (np.zeros(n, kind) for n, kind in zip(_lengths(count, width, partition), kinds, strict=True))
        fences, seeds, pilots, remap = map(Table, arrays)
        return cls(count, partition, fences, seeds, pilots, remap)

    @property
    def _tables(self) -> list[Table]:
        return [self.fences, self.seeds, self.pilots, self.remap]

    @property
    def nbytes(self) -> int:
        return sum(table.read().nbytes for table in self._tables)

    def native(self) -> Words:
        """What `hash_kernels.index_of` takes. It is valid while this hash lives."""
        return as_words(
            kernels.Hash(
                keys=self.count,
                partition=self.partition,
                partitions=len(self.seeds.read()),
                fences=address_in(self.fences.read()),
                seeds=address_in(self.seeds.read()),
                pilots=address_in(self.pilots.read()),
                remap=address_in(self.remap.read()),
            )
        )

    def indices(self, keys: Words) -> Words:
        out = np.empty(len(keys), np.int64)
        kernels.indices_of(
            self.native(), keys, len(keys), keys.shape[1], out, np.empty(kernels.SPARE_WORDS, np.int64)
        )
        return out

    def build_partition(self, number: int, keys: Words) -> None:
        n, width = keys.shape
        pilots = self.pilots.write()[number * bucket_count(self.partition) :]
        remap = self.remap.write()[number * extra_slots(self.partition) :]
        lengths = (bucket_count(n) + 2, bucket_count(n), n + extra_slots(n), 1025)
        words = np.empty(2 * n + 16, np.int64)
        (starts, order, owners, sizes) = (np.empty(k, np.int32) for k in lengths)
        for seed in range(1 << 16):
            if kernels.build_partition(
                keys, n, width, seed, pilots, remap, words, starts, order, owners, sizes
            ):
                self.seeds.write()[number] = seed
                self.fences.write()[number * width : (number + 1) * width] = keys[0]
                return
        raise InternalError("no perfect hash was found, so a run must hold a key twice")


def _lengths(count: int, width: int, partition: int) -> list[int]:
    full, rest = divmod(count, partition)
    parts = full + 1 if rest else full
    pilots, remap = (
        full * size(partition) + (size(rest) if rest else 0) for size in (bucket_count, extra_slots)
    )
    return [parts * width, parts, pilots, remap]


def partition_size(machine: Machine, width: int) -> int:
    """Building one takes the memory of a few chunks."""
    fitting = 16 * machine.plan.chunk_bytes // (8 * width + 24)
    return min(_LARGEST_PARTITION, max(fitting, _SMALLEST_PARTITION if width < 64 else 16))


def hash_bytes(count: int, width: int, partition: int) -> int:
    return int(np.dot(_lengths(count, width, partition), [8, 2, 1, 2]))


def build_hash(stage: Stage, run: Run, partition: int) -> PerfectHash:
    """Of this rank's keys. I/O: one scan of the run."""
    machine = stage.machine
    width = run.shape.width
    table = stage.state(lambda: PerfectHash.empty(run.held, width, partition))
    partitions = len(table.seeds.read())

    def work(_: int, numbers: range) -> None:
        stretch = run.stretches(numbers.start * table.partition, table.partition)
        for number, keys in zip(numbers, stretch, strict=False):
            table.build_partition(number, keys)

    for _ in stage.turns(lambda: table.built < partitions):
        wave = range(
            table.built,
            min(partitions, table.built + 4 * machine.plan.workers * tuning.cycles.PARTITIONS_PER_TASK),
        )
        machine.pool.map(
            work,
            [
                wave[i : i + tuning.cycles.PARTITIONS_PER_TASK]
                for i in range(0, len(wave), tuning.cycles.PARTITIONS_PER_TASK)
            ],
        )
        table.built = wave.stop
        machine.meter.reached(run.count * table.built // max(1, partitions))
    return table

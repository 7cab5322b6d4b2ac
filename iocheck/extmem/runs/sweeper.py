"""Passes over sets of keys in which kernels read, check, decode, merge, code and compress by themselves.

Python has a turn only to open a file, and to place a megabyte or two of what is written.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import TracebackType
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.extmem.files.open_files import OpenFiles
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs import sweep_kernels as kernels
from iocheck.extmem.runs.listing import Listing, listing_from
from iocheck.extmem.runs.reader import Reader
from iocheck.extmem.runs.reader_kernels import READER, READER_WORDS
from iocheck.extmem.runs.run import Key, Piece, Run
from iocheck.extmem.runs.scratch import Scratch
from iocheck.extmem.runs.sieve import cost_of_blocks, cost_of_rows
from iocheck.extmem.runs.sweep_kernels import SWEEP, Sweep
from iocheck.extmem.runs.union import union_of
from iocheck.extmem.runs.union_kernels import DONE, WANTING, Union
from iocheck.extmem.runs.writer import Output, Writer
from iocheck.extmem.runs.writer_kernels import WRITER_WORDS
from iocheck.native.jit import Words, address_in
from iocheck.native.records import as_words


class Wave(NamedTuple):
    """Tasks, each from one of the `fences` up to the next. The last ends at `high`, or nowhere."""

    fences: Words
    high: Key | None


class Sets(NamedTuple):
    """What a pass reads: sets that it unites, and sets that it looks the keys up in.

    If the keys' last word has `tag_bits` to spare, each key of the union has its highest tag.
    """

    united: Sequence[Run]
    known: Sequence[Run] = ()
    tag_bits: int = 0


def wide_fan_in(machine: Machine, width: int) -> int:
    """How many sets a pass can unite, with their readers in half of the sort memory. It is a collective call."""
    plan = machine.plan
    reader_bytes = 8 * width * plan.chunk_rows(width) + plan.chunk_bytes // 2 + 2 * plan.block_room
    fitting = machine.peers.least(8 * machine.sort_words // (2 * reader_bytes))
    if plan.least_for_slabs:
        fitting = min(
            fitting, machine.peers.least(machine.slab_bytes // (2 * plan.workers * plan.block_size))
        )
    return max(plan.fan_in, min(fitting, tuning.merges.WIDEST_FAN_IN))


class Share:
    """What one worker has of a pass. `sweep` is the record that its kernel takes, and `room` the most keys in hand."""

    def __init__(
        self,
        machine: Machine,
        sets: Sets,
        outputs: Sequence[Output],
        scratch: Scratch,
        room: int,
        files: OpenFiles,
    ) -> None:
        self._machine = machine
        self._sets = sets
        self._width = width = outputs[0].shape.key_width
        self.scratch = scratch
        runs = [*sets.united, *sets.known]
        self._reader_words = np.empty((len(runs), READER_WORDS), np.int64)
        self._readers = [
            Reader(
                run,
                self._reader_words[number],
                scratch,
                files,
                is_sought_in=number >= len(sets.united),
            )
            for number, run in enumerate(runs)
        ]
        if sets.united:
            union = union_of(sets.united, self._reader_words, scratch, room, sets.tag_bits)
            union = union._replace(keys=scratch.rows(union.room, width))
        else:
            union = Union(width, address_in(self._reader_words), reader_count=0, room=room)
        self.room = union.room
        self._union = as_words(union)
        self._writer_words = np.empty((len(outputs), WRITER_WORDS), np.int64)
        self._writers = [
            Writer(machine, output, words, output.is_always_coded(machine), scratch)
            for output, words in zip(outputs, self._writer_words, strict=True)
        ]
        self.sweep = as_words(
            Sweep(
                width=width,
                union=address_in(self._union),
                known_count=len(sets.known),
                writers=address_in(self._writer_words),
                writer_count=len(outputs),
                marks=scratch.bytes(self.room // 8),
            )
        )

    def take_tasks(
        self, tasks: Sequence[int], listings: Sequence[Listing], kernel: Callable[[], int]
    ) -> None:
        """`tasks` are the words of `Sweep` from `fences` to `counter`."""
        self.sweep[SWEEP.fences : SWEEP.counter + 1] = tasks
        self.sweep[SWEEP.phase] = kernels.BETWEEN
        for reader, listing in zip(self._readers, listings, strict=True):
            reader.follow(listing)
        try:
            while (stop := kernel()) != DONE:
                self._machine.poll()
                if stop == WANTING:
                    self._readers[self._reader_words[:, READER.wants].argmax()].serve(listing_from)
                else:
                    next(writer for writer in self._writers if writer.is_full).take_away()
        finally:
            for reader in self._readers:
                reader.count_traffic()
        for writer in self._writers:
            writer.finish()

    def take_stretches(self, output: int) -> list[list[Piece]]:
        writer = self._writers[output]
        stretches = writer.stretches
        writer.stretches = []
        return stretches

    def take_work(self) -> int:
        """Roughly the nanoseconds spent on the known sets since the last call, by counts alone."""
        counts = self._reader_words[len(self._sets.united) :, READER.blocks : READER.decoded + 1]
        blocks, size, decoded = counts.sum(axis=0).tolist()
        counts[:] = 0
        return cost_of_blocks(blocks, size) + cost_of_rows(decoded, self._width)


class Sweeper:
    """A context in which the files of a pass stay open. A worker uses its sort buffer, or its `spare` memory.

    `kernel_for(worker, share)` gives what runs a worker's kernel. With no sets to unite, it brings up to `room` keys itself.
    """

    def __init__(
        self,
        machine: Machine,
        sets: Sets,
        outputs: Sequence[Output],
        kernel_for: Callable[[int, Share], Callable[[], int]],
        room: int | None = None,
        spare: Sequence[Words] | None = None,
    ) -> None:
        self._machine = machine
        self._sets = sets._replace(known=[run for run in sets.known if run.held])
        self._outputs = [output.opened(machine) for output in outputs]
        self._kernel_for = kernel_for
        self._room = room
        self._spare = spare
        self._shares: dict[int, tuple[Share, Callable[[], int]]] = {}
        self._files = OpenFiles(machine.disk)

    def __enter__(self) -> Sweeper:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._files.close()

    def _share_of(self, worker: int) -> tuple[Share, Callable[[], int]]:
        if worker not in self._shares:
            machine = self._machine
            scratch = Scratch(self._spare[worker] if self._spare else machine.sort_buffer(worker))
            room = (
                self._room
                or machine.plan.chunk_rows(self._outputs[0].shape.key_width) // tuning.merges.PARTS_OF_CHUNK
            )
            share = Share(machine, self._sets, self._outputs, scratch, room, self._files)
            self._shares[worker] = share, self._kernel_for(worker, share)
        return self._shares[worker]

    def run(self, wave: Wave) -> list[Run]:
        """The rows that each output has got. The ends of its tasks are not yet folded into pages, which `joined` does."""
        machine = self._machine
        low = wave.fences[0].tolist()
        listings = [listing_from(run, low) for run in [*self._sets.united, *self._sets.known]]
        for listing in listings:
            listing.follow_cache()
        fences = wave.fences if wave.high is None else np.vstack([wave.fences, wave.high])
        counter = np.zeros(1, np.int64)
        tasks = address_in(fences), len(wave.fences), wave.high is not None, address_in(counter)

        def work(worker: int, _: int) -> None:
            if counter[0] < len(wave.fences):
                share, kernel = self._share_of(worker)
                share.take_tasks(tasks, listings, kernel)

        machine.poll()
        machine.pool.map(work, range(min(machine.plan.workers, len(wave.fences))))
        return [
            Run(machine, output.shape, self._pieces(number)) for number, output in enumerate(self._outputs)
        ]

    def _pieces(self, output: int) -> list[Piece]:
        stretches = [own for share, _ in self._shares.values() for own in share.take_stretches(output)]
        return [piece for stretch in sorted(stretches, key=lambda own: own[0].first) for piece in stretch]

    def take_work(self) -> int:
        return sum(share.take_work() for share, _ in self._shares.values())

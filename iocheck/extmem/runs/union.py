"""The union of sets of keys, for Python to go through."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs import union_kernels as kernels
from iocheck.extmem.runs.listing import Listing
from iocheck.extmem.runs.reader import Reader
from iocheck.extmem.runs.reader_kernels import READER, READER_WORDS
from iocheck.extmem.runs.run import Key, Run, Span, held, new_rows
from iocheck.extmem.runs.scratch import Scratch
from iocheck.extmem.runs.union_kernels import UNION, Union
from iocheck.native.jit import Words, address_in
from iocheck.native.records import as_words


def union_of(runs: Sequence[Run], readers: Words, scratch: Scratch, room: int, tag_bits: int = 0) -> Union:
    """Its `room` is about that many rows, and its `keys` are left to the caller."""
    count = len(runs)
    shape = runs[0].shape
    room = max(count, min(room, 2 * held(runs)))
    stride = max(1, min(tuning.merges.UNION_BYTES // shape.row_bytes, room // 2) // count)
    return Union(
        width=shape.width,
        readers=address_in(readers),
        reader_count=count,
        stride=stride,
        spare=scratch.rows(count * stride * count.bit_length(), shape.width),
        room=room,
        tag_bits=tag_bits,
        tags=scratch.bytes(room),
    )


def union(runs: Sequence[Run], span: Span) -> Iterator[Words]:
    """The keys in `span`, in chunks. Each is valid until the next is asked for."""
    machine = runs[0].machine
    w = runs[0].shape.width
    scratch = Scratch()
    words = np.empty((len(runs), READER_WORDS), np.int64)
    readers = [Reader(run, own, scratch) for run, own in zip(runs, words, strict=True)]
    for reader in readers:
        reader.follow(Listing(reader.run, span))
    bounds = np.array([span.low or [0] * w, span.high or [0] * w], np.int64)
    record = union_of(runs, words, scratch, machine.plan.chunk_rows(w))
    keys = new_rows(record.room, w)
    high = 0 if span.high is None else address_in(bounds[1])
    job = as_words(record._replace(keys=address_in(keys), low=address_in(bounds), high=high))

    def rest_of(run: Run, low: Key) -> Listing:
        return Listing(run, Span(low, span.high))

    while True:
        machine.poll()
        stop = kernels.fill_union(job)
        if stop == kernels.WANTING:
            readers[words[:, READER.wants].argmax()].serve(rest_of)
            continue
        if filled := job[UNION.filled]:
            yield keys[:filled]
        if stop == kernels.DONE:
            return
        job[UNION.filled] = 0

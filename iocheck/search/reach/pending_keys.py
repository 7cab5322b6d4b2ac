"""Pending layers as kernels take them: in RAM, a range of keys at a time."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iocheck.extmem.runs.run import Chunk, Key, Piece, Run
from iocheck.native.jit import Words, address_in
from iocheck.search.reach.merge_kernels import PendingPiece


class PendingKeys(NamedTuple):
    """`chunks` hold all pending keys from some key up to `end`. `table` has them as pieces for `merge_kernels`."""

    chunks: list[Words]
    table: Words
    end: Key | None


def pending_keys(layers: Sequence[Run], low: Key, memory: Words) -> PendingKeys | None:
    """Decode the pieces on disk from `low` on, as far as `memory` has room. None if that is not beyond `low`."""
    machine = layers[0].machine
    w = layers[0].shape.width

    def pieces(number: int) -> Iterator[tuple[Key, int, Piece]]:
        return ((piece.first, number, piece) for piece in layers[number].leaves(low))

    taken: list[tuple[int, Piece, Words]] = []
    end = None
    for first, number, piece in heapq.merge(*map(pieces, range(len(layers)))):
        if (words := piece.words_to_decode(w)) > len(memory):
            end = first
            break
        taken.append((number, piece, memory[:words]))
        memory = memory[words:]
    if end is not None and (not taken or end <= max(low, taken[0][1].first)):
        return None
    taken.sort(key=lambda entry: entry[0])

    def decode(_: int, entry: tuple[int, Piece, Words]) -> Chunk:
        return layers[entry[0]].tagged_rows_of(*entry[1:])

    is_decoded = all(layer.is_resident for layer in layers)
    chunks = [decode(0, entry) for entry in taken] if is_decoded else machine.pool.map(decode, taken)
    table = [
        PendingPiece(number, len(keys), address_in(keys), tags=0 if tags is None else address_in(tags))
        for (number, _, _), (keys, tags) in zip(taken, chunks, strict=True)
    ]
    return PendingKeys([keys for keys, _ in chunks], np.array(table, np.int64), end)

"""Pending layers as kernels take them: in RAM, a range of keys at a time."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.run import Key, Piece, Resident, Run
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
    free = memory[: len(memory) // w * w].reshape(-1, w)
    for first, number, piece in heapq.merge(*map(pieces, range(len(layers)))):
        rows = piece.home.rows if isinstance(piece.home, Resident) else free[: piece.count + ROW_SLACK]
        if not isinstance(piece.home, Resident):
            if len(rows) < piece.count + ROW_SLACK:
                end = first
                break
            free = free[len(rows) :]
        taken.append((number, piece, rows))
    if end is not None and (not taken or end <= max(low, taken[0][1].first)):
        return None
    on_disk = [entry for entry in taken if not isinstance(entry[1].home, Resident)]
    machine.pool.map(lambda _, entry: layers[entry[0]].rows_of(*entry[1:]), on_disk)
    taken.sort(key=lambda entry: entry[0])
    table = [
        PendingPiece(layer=number, rows=piece.count, keys=address_in(rows), tags=_tags_at(piece))
        for number, piece, rows in taken
    ]
    return PendingKeys([rows[: piece.count] for _, piece, rows in taken], np.array(table, np.int64), end)


def _tags_at(piece: Piece) -> int:
    home = piece.home
    return address_in(home.tags) if isinstance(home, Resident) and home.tags is not None else 0

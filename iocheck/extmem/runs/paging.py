"""Keeping a run's list of pieces short."""

from __future__ import annotations

import json

from iocheck.extmem.files.disk import Block
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Piece


def extend_paged(machine: Machine, pieces: list[Piece], more: list[Piece]) -> None:
    """Enough entries in a row below some level are folded into one block, as in a B-tree."""
    most = machine.plan.page_entries(len(more[0].first)) if more else 0
    for piece in more:
        pieces.append(piece)
        while len(pieces) >= most and _are_one_page(pieces, most):
            tail = pieces[-most:]
            home = tail[-1].home
            assert isinstance(home, Block)
            block = machine.disk.append(home.file, json.dumps([p.describe() for p in tail]).encode(), 0)
            pieces[-most:] = [
                Piece(tail[0].first, tail[-1].last, sum(p.count for p in tail), block, tail[-1].level + 1)
            ]


def _are_one_page(pieces: list[Piece], count: int) -> bool:
    """Whether the last `count` are in one file, and none is above the very last."""
    last = pieces[-1]
    if not isinstance(last.home, Block):
        return False
    # The earliest is the most likely to be out of place.
    for position in range(len(pieces) - count, len(pieces)):
        piece = pieces[position]
        if (
            piece.level > last.level
            or not isinstance(piece.home, Block)
            or piece.home.file is not last.home.file
        ):
            return False
    return True

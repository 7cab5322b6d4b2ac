"""A batch function that takes one key after another."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import at, call_successors, copy_row
from iocheck.native.jit import Bytes, Words, kernel
from iocheck.native.records import offsets
from iocheck.search.model import (
    ASSERTION,
    COUNTING,
    DEADLOCK,
    ERROR,
    FLAGGED,
    FLAGS,
    INVARIANT,
    MORE,
    NARROW,
    NO_ROOM,
    PRUNING,
)


class Header(NamedTuple):
    """It begins with the `BatchHead` of `search.model`. The successor function's workspace follows, and then a page."""

    transitions: int
    deadlocks: int
    mode: int
    width: int
    function: int
    page_rows: int
    page_at: int


HEAD = offsets(Header)
HEAD_WORDS = len(HEAD)


@kernel()
def batch_successors(
    ws: Words, keys: Words, tags: Bytes, n: int, out: Words, out_tags: Bytes, room: int
) -> int:
    """The batch function of `search.model`. It prunes nothing."""
    w = ws[HEAD.width]
    inner = at(ws, HEAD_WORDS)
    page = at(ws, ws[HEAD.page_at])
    is_counting = ws[HEAD.mode] == COUNTING
    stopping = ERROR | NARROW if is_counting else ERROR | NARROW | ASSERTION | INVARIANT
    filled = 0
    for i in range(n):
        number = 0
        flags = MORE
        while flags & MORE:
            is_direct = not is_counting and filled + ws[HEAD.page_rows] <= room
            target = at(out, filled * w) if is_direct else page
            count = call_successors(ws[HEAD.function], inner, at(keys, i * w), number, target, w)
            flags = inner[FLAGS]
            if flags & stopping:
                return FLAGGED
            ws[HEAD.transitions] += count
            ws[HEAD.deadlocks] += flags & DEADLOCK != 0
            number += 1
            if not is_counting:
                if filled + count > room:
                    return NO_ROOM
                if not is_direct:
                    copy_row(at(out, filled * w), page, count * w)
                filled += count
    if ws[HEAD.mode] == PRUNING:
        for i in range(filled):
            out_tags[i] = 0
    return filled

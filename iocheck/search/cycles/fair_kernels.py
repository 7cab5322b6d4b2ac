"""The successor function of a model whose keys end in a fairness counter."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import at, call_successors, words_at
from iocheck.native.jit import Words, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row, same_row
from iocheck.search.model import ACCEPTANCE_PAGE, ACCEPTING, FLAGS, MORE, MOVER_BITS


class Header(NamedTuple):
    """Then come the last key without its counter, and for each process the serial of the last state where it had a step."""

    flags: int
    # Those of the movers.
    function: int
    workspace: int
    processes: int
    owed_at: int
    receivers_wait: int
    # A number for each state.
    serial: int


HEAD = offsets(Header)
HEAD_WORDS = len(HEAD)
_MOVER = (1 << MOVER_BITS) - 1


@kernel()
def counted_successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    inner = words_at(ws[HEAD.workspace])
    plain = at(ws, HEAD_WORDS)
    seen = at(ws, HEAD_WORDS + w)
    counter = key[w - 1]
    if page == ACCEPTANCE_PAGE:
        call_successors(ws[HEAD.function], inner, key, ACCEPTANCE_PAGE, out, w)
        ws[FLAGS] = 0 if counter else inner[FLAGS]
        return 0
    if ws[HEAD.owed_at]:
        inner[ws[HEAD.owed_at]] = max(counter, 1)
    pages = count = 0
    if page == 0 or not same_row(plain, key, w - 1):
        copy_row(plain, key, w - 1)
        ws[HEAD.serial] += 1
        while pages == 0 or inner[FLAGS] & MORE:
            count = call_successors(ws[HEAD.function], inner, plain, pages, out, w)
            pages = pages + 1
            for s in range(count):
                seen[out[s * w + w - 1] & _MOVER] = ws[HEAD.serial]
                if not ws[HEAD.receivers_wait]:
                    seen[out[s * w + w - 1] >> MOVER_BITS] = ws[HEAD.serial]
    if pages != page + 1:
        count = call_successors(ws[HEAD.function], inner, plain, page, out, w)
    ws[FLAGS] = inner[FLAGS] & ~ACCEPTING if counter else inner[FLAGS]
    for s in range(count):
        movers = out[s * w + w - 1]
        waiting = 1 if ws[FLAGS] & ACCEPTING else counter
        while waiting and (
            seen[waiting] != ws[HEAD.serial] or waiting == movers & _MOVER or waiting == movers >> MOVER_BITS
        ):
            waiting = 0 if waiting == ws[HEAD.processes] else waiting + 1
        out[s * w + w - 1] = waiting
    return count

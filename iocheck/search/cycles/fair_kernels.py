"""The successor function of a model whose keys end in a fairness counter."""

from __future__ import annotations

from iocheck.native.intrinsics import at, call_successors, copy_row, same_row, words_at
from iocheck.native.jit import Words, kernel
from iocheck.search.model import ACCEPTING, FLAGS, LABELS, MORE, MOVER_BITS

# After `FLAGS`: the function and workspace of the movers, the number of processes, and a serial for each state.
FUNCTION, WORKSPACE, PROCESSES, SERIAL = range(1, 5)
# Then come the last key without its counter, and for each process the serial of the last state where it had a step.
KEY = 5
_MOVER = (1 << MOVER_BITS) - 1


@kernel()
def counted_successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    inner, plain, seen, counter = words_at(ws[WORKSPACE]), at(ws, KEY), at(ws, KEY + w), key[w - 1]
    if page == LABELS:
        call_successors(ws[FUNCTION], inner, key, LABELS, out, w)
        ws[FLAGS] = 0 if counter else inner[FLAGS]
        return 0
    pages = count = 0
    if page == 0 or not same_row(plain, key, w - 1):
        copy_row(plain, key, w - 1)
        ws[SERIAL] += 1
        while pages == 0 or inner[FLAGS] & MORE:
            count, pages = call_successors(ws[FUNCTION], inner, plain, pages, out, w), pages + 1
            for s in range(count):
                seen[out[s * w + w - 1] & _MOVER] = seen[out[s * w + w - 1] >> MOVER_BITS] = ws[SERIAL]
    if pages != page + 1:
        count = call_successors(ws[FUNCTION], inner, plain, page, out, w)
    ws[FLAGS] = inner[FLAGS] & ~ACCEPTING if counter else inner[FLAGS]
    for s in range(count):
        movers, waiting = out[s * w + w - 1], 1 if ws[FLAGS] & ACCEPTING else counter
        while waiting and (
            seen[waiting] != ws[SERIAL] or waiting == movers & _MOVER or waiting == movers >> MOVER_BITS
        ):
            waiting = 0 if waiting == ws[PROCESSES] else waiting + 1
        out[s * w + w - 1] = waiting
    return count

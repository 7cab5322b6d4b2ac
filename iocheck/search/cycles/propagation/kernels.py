"""Kernels on offers: sorted rows of a key of `w` words and a value, in which a key may come several times."""

from __future__ import annotations

from iocheck.native.intrinsics import at, call_successors, mix, pick, shift_right
from iocheck.native.jit import Ints, Words, kernel
from iocheck.native.rows import copy_row, same_row
from iocheck.search.model import FLAGS, MORE
from iocheck.search.reach.expansion_kernels import find_slot


@kernel({"w": 1}, {"w": 2})
def offered_keys(offers: Words, n: int, w: int, keys: Words) -> int:
    """Write each key once, and count them."""
    count = 0
    for i in range(n):
        copy_row(at(keys, count * w), at(offers, i * (w + 1)), w)
        count += i == n - 1 or not same_row(at(offers, i * (w + 1)), at(offers, (i + 1) * (w + 1)), w)
    return count


@kernel({"w": 1}, {"w": 2})
def rises(offers: Words, n: int, w: int, values: Words, class_shift: int, slack: int, out: Words) -> int:
    """Write the greatest offer of each key that beats its entry in `values`; see `iterations.OfferPolicy`."""
    count = 0
    number = 0
    best = 0
    for i in range(n):
        row = at(offers, i * (w + 1))
        old = values[number]
        wins = (old != 0) & (row[w] > old | slack) & ((row[w] ^ old) >> class_shift == 0)
        best = pick(wins, row[w], best)
        is_last = i == n - 1 or not same_row(row, at(row, w + 1), w)
        copy_row(at(out, count * (w + 1)), row, w)
        out[count * (w + 1) + w] = best
        count = count + (is_last & (best != 0))
        number = number + is_last
        best = pick(is_last, 0, best)
    return count


@kernel({"w": 1}, {"w": 2})
def hash_keys(rows: Words, n: int, w: int, stride: int, seed: int, bits: int, out: Words) -> int:
    """Numbers from 1 up to 2 ** bits - 1."""
    for i in range(n):
        h = mix(seed + 1)
        for c in range(w):
            h = mix(h + rows[i * stride + c])
        out[i] = max(1, shift_right(h, 64 - bits))
    return 0


@kernel()
def pass_on_in_flood(
    function: int,
    ws: Words,
    page: Words,
    w: int,
    rows: Words,
    table: Ints,
    bits: int,
    first: int,
    ends: Words,
    layers: int,
    values: Words,
    offers: Words,
    marks: Words,
    class_shift: int,
    queue: Ints,
    room: int,
) -> int:
    """Until no value rises. See `flood.Revisit`. A row is in the queue while it has an offer, as the first ones do."""
    head = 0
    tail = ends[0]
    for i in range(tail):
        queue[i] = i
    while head != tail:
        source = queue[head]
        head = (head + 1) % room
        offer = offers[source]
        offers[source] = 0
        number = 0
        ws[FLAGS] = MORE
        while ws[FLAGS] & MORE:
            for s in range(call_successors(function, ws, at(rows, source * w), number, page, w)):
                target = table[find_slot(table, bits, rows, w, at(page, s * w), w)]
                old = values[target]
                if old != 0 and offer > old and (offer ^ old) >> class_shift == 0:
                    values[target] = offer | marks[target]
                    if target < ends[layers - 1]:
                        if offers[target] == 0:
                            queue[tail] = target
                            tail = (tail + 1) % room
                        offers[target] = max(offers[target], values[target])
            number += 1
    return 0

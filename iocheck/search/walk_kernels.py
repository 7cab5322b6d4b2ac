"""Random walks that look for a state with a flag."""

from __future__ import annotations

from iocheck.native.intrinsics import at, call_successors, mix, multiply_high
from iocheck.native.jit import Words, kernel
from iocheck.native.rows import copy_row
from iocheck.search.model import FLAGS, MORE


@kernel()
def walk_to_flag(
    function: int, ws: Words, path: Words, n: int, w: int, page: Words, wanted: int, seed: int
) -> int:
    """Fill `path` after its first key, until a state has a wanted flag or no successor, or there are `n` keys.

    Returns the number of keys. `ws[FLAGS]` then has the flags of the last.
    """
    length = 0
    while True:
        here = at(path, length * w)
        length += 1
        flags = number = successors = 0
        while number == 0 or ws[FLAGS] & MORE:
            count = call_successors(function, ws, here, number, page, w)
            flags |= ws[FLAGS]
            number += 1
            successors += count
            # Each successor so far is the one that stays with the same chance.
            seed = mix(seed + length)
            chosen = multiply_high(seed, successors)
            if chosen < count and length < n:
                copy_row(at(here, w), at(page, chosen * w), w)
        if flags & wanted or not successors or length == n:
            ws[FLAGS] = flags
            return length

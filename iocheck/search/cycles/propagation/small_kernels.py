"""The pivots' searches in RAM. They run one at a time from the greatest priority down, so a state never rises in vain."""

from __future__ import annotations

from iocheck.native.intrinsics import at, call_successors, mix, multiply_high
from iocheck.native.jit import Ints, Words, helper, kernel
from iocheck.search.model import ACCEPTING, FLAGS, MORE
from iocheck.search.reach.expansion_kernels import find_slot

# What `classes` holds for a state that is dropped, and for one that the present search has reached without its mark.
_DROPPED = -1
_UNMARKED = -2


@kernel({"w": 1}, {"w": 2})
def link(
    function: int,
    ws: Words,
    page: Words,
    w: int,
    rows: Words,
    n: int,
    table: Ints,
    bits: int,
    starts: Ints,
    edges: Ints,
    room: int,
    accepts: Ints,
) -> int:
    """A row is a class above a bit for a pivot, and a key. List the edges within classes. Returns their number, or -1."""
    keys = at(rows, 1)
    count = 0
    for i in range(n):
        table[find_slot(table, bits, keys, w + 1, at(keys, i * (w + 1)), w)] = i
    for i in range(n):
        starts[i] = count
        number = 0
        ws[FLAGS] = MORE
        while ws[FLAGS] & MORE:
            made = call_successors(function, ws, at(keys, i * (w + 1)), number, page, w)
            number = number + 1
            if count + made > room:
                return -1
            for s in range(made):
                target = edges[count] = table[find_slot(table, bits, keys, w + 1, at(page, s * w), w)]
                count += target >= 0 and rows[target * (w + 1)] >> 1 == rows[i * (w + 1)] >> 1
        accepts[i] = ws[FLAGS] & ACCEPTING
    starts[n] = count
    return count


@helper
def _returns(
    pivot: int, starts: Ints, edges: Ints, accepts: Ints, classes: Ints, plain: Ints, marked: Ints
) -> bool:
    """Search the pivot's class. What it reaches with the mark becomes a class, named after it, and the rest is dropped."""
    own = classes[pivot]
    new = pivot
    plains = 1
    marks = 0
    head = 0
    plain[0] = pivot
    classes[pivot] = _UNMARKED
    while head < plains:
        state = plain[head]
        head = head + 1
        if accepts[state]:
            marked[marks] = state
            marks = marks + 1
            classes[state] = _UNMARKED if state == pivot else new
            continue
        for edge in range(starts[state], starts[state + 1]):
            if classes[edges[edge]] == own:
                plain[plains], plains, classes[edges[edge]] = edges[edge], plains + 1, _UNMARKED
    head = 0
    while head < marks:
        state = marked[head]
        head = head + 1
        for edge in range(starts[state], starts[state + 1]):
            target = edges[edge]
            if target == pivot:
                return True
            if classes[target] == own or classes[target] == _UNMARKED:
                marked[marks] = target
                marks = marks + 1
                classes[target] = new
    for i in range(plains):
        if classes[plain[i]] == _UNMARKED:
            classes[plain[i]] = _DROPPED
    return False


@kernel()
def closing_pivot(
    pivots: Ints,
    count: int,
    seed: int,
    starts: Ints,
    edges: Ints,
    accepts: Ints,
    classes: Ints,
    plain: Ints,
    marked: Ints,
) -> int:
    """One that is on an accepting cycle, or -1. All classes must start as a number that no state has."""
    for i in range(count):
        drawn = i + multiply_high(mix(seed + i), count - i)
        pivot = pivots[drawn]
        pivots[drawn] = pivots[i]
        if classes[pivot] != _DROPPED and _returns(pivot, starts, edges, accepts, classes, plain, marked):
            return pivot
    return -1

"""Comparing what processes mind with what others may still do, by the tables of `reduction.general.plan`."""

from __future__ import annotations

from iocheck.codegen.general.workspace import HEAD, PLACE, PLACE_WORDS, SEAT, SEAT_WORDS
from iocheck.codegen.scalar.workspace import WS
from iocheck.native.intrinsics import at
from iocheck.native.jit import Words, helper, kernel


@helper
def seat_of(ws: Words, process: int) -> Words:
    """Processes are numbered from 1. The record before theirs is for a stubborn set as a whole."""
    return at(ws, ws[HEAD.seats_at] + process * (SEAT_WORDS + ws[HEAD.footprint_words]))


@helper
def place_of(ws: Words, seat: Words) -> Words:
    location = ws[ws[WS.values_at] + seat[SEAT.control]]
    return at(ws, seat[SEAT.places_at] + location * (PLACE_WORDS + ws[HEAD.footprint_words]))


@helper
def _may_overtake(ws: Words, seat: Words, minding: Words) -> bool:
    """Whether a process may still do something that another record minds."""
    future = at(place_of(ws, seat), PLACE_WORDS)
    common = future[0] & minding[SEAT_WORDS]
    for word in range(1, ws[HEAD.footprint_words]):
        common |= future[word] & minding[SEAT_WORDS + word]
    return common != 0


@helper
def _minds_nothing(ws: Words, seat: Words) -> bool:
    minds = seat[SEAT_WORDS]
    for word in range(1, ws[HEAD.footprint_words]):
        minds |= seat[SEAT_WORDS + word]
    return minds == 0


@helper
def may_merge_here(ws: Words, seat: Words) -> int:
    return place_of(ws, seat)[PLACE.may_merge]


@helper
def is_independent(ws: Words, process: int) -> bool:
    """Whether the process is a stubborn set on its own. Its rules must just have been listed."""
    seat = seat_of(ws, process)
    if _minds_nothing(ws, seat):
        return True
    other = ws[HEAD.seat_count]
    while other and (other == process or not _may_overtake(ws, seat_of(ws, other), seat)):
        other -= 1
    return other == 0


@helper
def _close(ws: Words, seed: int, bound: int) -> int:
    """Mark the least stubborn set with this process. Returns its moves, or `bound` if it has as many, or is of no use."""
    whole = seat_of(ws, 0)
    first = seat_of(ws, seed)
    first[SEAT.seed] = seed
    moves = first[SEAT.moves]
    if _minds_nothing(ws, first):
        return moves
    for word in range(SEAT_WORDS, SEAT_WORDS + ws[HEAD.footprint_words]):
        whole[word] = first[word]
    count = ws[HEAD.seat_count]
    # It goes round until a whole round adds nothing. Processes that have been tried come first, as they end it soonest.
    process = seed
    left = count - 1
    while left:
        process = 1 if process == count else process + 1
        left -= 1
        seat = seat_of(ws, process)
        if seat[SEAT.seed] != seed and _may_overtake(ws, seat, whole):
            moves += seat[SEAT.moves]
            if seat[SEAT.is_useless] or moves >= bound:
                return bound
            seat[SEAT.seed] = seed
            for word in range(SEAT_WORDS, SEAT_WORDS + ws[HEAD.footprint_words]):
                whole[word] |= seat[word]
            left = count - 1
    return moves


@kernel()
def choose_processes(ws: Words, moves: int) -> int:
    """Of so many moves in all, find a stubborn set with the fewest. Returns whether it leaves any out."""
    fewest = moves
    for seed in range(ws[HEAD.seat_count], 0, -1):
        seat = seat_of(ws, seed)
        if seat[SEAT.is_useless] or not seat[SEAT.moves]:
            continue
        own = _close(ws, seed, fewest) if seat[SEAT.moves] < fewest else fewest
        # No later set with this process can be smaller.
        seat[SEAT.is_useless] = 1
        if own < fewest:
            fewest = own
            for process in range(1, ws[HEAD.seat_count] + 1):
                other = seat_of(ws, process)
                other[SEAT.is_chosen] = other[SEAT.seed] == seed
            if fewest == 1:
                break
    return fewest < moves

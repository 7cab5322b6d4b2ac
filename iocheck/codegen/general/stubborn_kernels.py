"""Comparing what processes mind with what others may still do, by the tables of `reduction.general.plan`."""

from __future__ import annotations

from iocheck.codegen.general.workspace import HEAD, PLACE, PLACE_WORDS, SEAT, SEAT_WORDS
from iocheck.codegen.scalar.part_kernels import note
from iocheck.codegen.scalar.workspace import WS
from iocheck.native.intrinsics import at
from iocheck.native.jit import Words, helper, kernel


@helper
def _seat_at(ws: Words, process: int) -> int:
    """Processes are numbered from 1."""
    return ws[HEAD.seats_at] + (process - 1) * (SEAT_WORDS + ws[HEAD.footprint_words])


@helper
def seat_of(ws: Words, process: int) -> Words:
    return at(ws, _seat_at(ws, process))


@helper
def place_of(ws: Words, seat: Words) -> Words:
    if ws[WS.notes]:
        note(ws, seat[SEAT.control])
    location = ws[ws[WS.values_at] + seat[SEAT.control]]
    return at(ws, seat[SEAT.places_at] + location * (PLACE_WORDS + ws[HEAD.footprint_words]))


@helper
def _may_overtake(ws: Words, seat: Words, minding: Words) -> bool:
    """Whether a process may still do something that another minds."""
    future = at(place_of(ws, seat), PLACE_WORDS)
    common = future[0] & minding[SEAT_WORDS]
    for word in range(1, ws[HEAD.footprint_words]):
        common |= future[word] & minding[SEAT_WORDS + word]
    return common != 0


@helper
def may_merge_here(ws: Words, seat: Words) -> int:
    return place_of(ws, seat)[PLACE.may_merge]


@helper
def _minds_nothing(ws: Words, seat: Words) -> bool:
    minds = seat[SEAT_WORDS]
    for word in range(1, ws[HEAD.footprint_words]):
        minds |= seat[SEAT_WORDS + word]
    return minds == 0


@helper
def is_independent(ws: Words, seat: Words) -> bool:
    """Whether the process is a stubborn set on its own. Its rules must just have been listed."""
    if _minds_nothing(ws, seat):
        return True
    rival = seat[SEAT.first_rival]
    while rival < seat[SEAT.rivals_end] and not _may_overtake(ws, at(ws, ws[rival]), seat):
        rival += 1
    return rival == seat[SEAT.rivals_end]


@helper
def _close(ws: Words, seed: int, bound: int) -> int:
    """Link the least stubborn set with this seat. Returns its moves, or `bound` if it has as many, or is of no use."""
    last = at(ws, seed)
    last[SEAT.seed] = seed
    last[SEAT.following] = 0
    moves = last[SEAT.moves]
    current = 0 if _minds_nothing(ws, last) else seed
    while current:
        member = at(ws, current)
        for rival in range(member[SEAT.first_rival], member[SEAT.rivals_end]):
            seat = at(ws, ws[rival])
            if seat[SEAT.seed] != seed and _may_overtake(ws, seat, member):
                moves += seat[SEAT.moves]
                if seat[SEAT.is_useless] or moves >= bound:
                    return bound
                seat[SEAT.seed] = seed
                seat[SEAT.following] = 0
                last[SEAT.following] = ws[rival]
                last = seat
        current = member[SEAT.following]
    return moves


@kernel()
def choose_processes(ws: Words, moves: int) -> int:
    """Of so many moves in all, find a stubborn set with the fewest. Returns its seed, or 0 if none leaves any out."""
    fewest = moves
    best = 0
    for process in range(ws[HEAD.seat_count], 0, -1):
        seed = _seat_at(ws, process)
        seat = at(ws, seed)
        if seat[SEAT.is_useless] or not 0 < seat[SEAT.moves] < fewest:
            continue
        own = _close(ws, seed, fewest)
        # No later set with this process can be smaller.
        seat[SEAT.is_useless] = 1
        if own < fewest:
            fewest = own
            best = seed
            member = seed
            while member:
                ws[member + SEAT.chosen_by] = seed
                member = ws[member + SEAT.following]
    return best

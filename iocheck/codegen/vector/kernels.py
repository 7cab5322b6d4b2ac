"""The batch function of a compiled system: it runs the vector code on block after block of keys."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import address, at, bytes_at, call_vectorised, shift_right
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row
from iocheck.native.vectors import common_bits, nonzero_bytes
from iocheck.search.model import BATCH_HEAD, COUNTING, FLAGGED, NO_ROOM, PRUNING

BLOCK = 512
BITMAP_BYTES = BLOCK // 8
BITMAP_WORDS = BLOCK // 64
# A step's function adds to its count the lanes that had a model error, or a value that did not fit, in these bits.
FAILED = 255 << 16
MISFITTED = 255 << 24

# Values of `product` other than 0. Cycles are sought among states that have been seen to have no error.
WHOLE_PRODUCT = 1
CYCLES_OF_PRODUCT = 2
# Bitmaps from `own` on: the keys that there are, those without a step, those that the automaton cannot leave.
PRESENT, IDLE, UNFOLLOWED, ENABLED, CHOSEN, FIRST_FREE = range(6)


class Header(NamedTuple):
    """It begins with the `BatchHead` of `search.model`. The areas from `guards` to `tallies` lie in this order."""

    transitions: int
    deadlocks: int
    mode: int
    width: int
    product: int
    # The function that fills the bitmaps of where steps are not skipped.
    unskipped: int
    # The number of the first bitmap that is no rule's.
    own: int
    # Under partial order reduction: the address of its tables, and the number of its first bitmap.
    choice_tables: int
    choice_bitmap: int
    # The functions that fill the rules' bitmaps; a `StepEntry` for each step; a `Watcher` for each rule of the automaton.
    guards: int
    steps: int
    watchers: int
    # Room for a block's tags, its keys, and successors that are thrown away.
    tags: int
    keys: int
    spill: int
    bitmaps: int
    # A counter for each bitmap: the steps in which the rule of that number took part.
    tallies: int


class StepEntry(NamedTuple):
    """`first` and `second` are the bitmaps of its rules, and `kept` that of where it is not skipped."""

    function: int
    first: int
    second: int
    kept: int
    tag: int


class Watcher(NamedTuple):
    """`target` is shifted to its place in the key. A system alone has one that is always ready."""

    bitmap: int
    target: int


HEAD = offsets(Header)
STEP = offsets(StepEntry)
STEP_WORDS = len(STEP)
WATCHER = offsets(Watcher)
WATCHER_WORDS = len(WATCHER)


@helper
def _bitmap(ws: Words, number: int) -> Words:
    return at(ws, ws[HEAD.bitmaps] + number * BITMAP_WORDS)


@helper
def _take_away(bitmap: Words, others: Words) -> None:
    for i in range(BITMAP_WORDS):
        bitmap[i] &= ~others[i]


@helper
def _prepare(ws: Words, keys: Words, tags: Bytes, start: int, n: int) -> bool:
    """Fill the bitmaps of a block. Returns whether that went without an error."""
    vectors = (n + 7) >> 3
    own = ws[HEAD.own]
    for i in range(BITMAP_WORDS):
        bits = min(max(n - 64 * i, 0), 64)
        _bitmap(ws, own + PRESENT)[i] = shift_right(-1, 64 - bits) if bits else 0
    for guards in range(ws[HEAD.guards], ws[HEAD.steps]):
        if call_vectorised(ws[guards], keys, _bitmap(ws, 0), vectors, ws, 0):
            return False
    if ws[HEAD.mode] == PRUNING:
        padded = bytes_at(address(at(ws, ws[HEAD.tags])))
        for i in range(n):
            padded[i] = tags[start + i]
        call_vectorised(ws[HEAD.unskipped], at(ws, ws[HEAD.tags]), _bitmap(ws, 0), (n + 63) >> 6, ws, 0)
    copy_row(_bitmap(ws, own + IDLE), _bitmap(ws, own + PRESENT), BITMAP_WORDS)
    copy_row(_bitmap(ws, own + UNFOLLOWED), _bitmap(ws, own + PRESENT), BITMAP_WORDS)
    for watcher in range(ws[HEAD.watchers], ws[HEAD.tags], WATCHER_WORDS):
        _take_away(_bitmap(ws, own + UNFOLLOWED), _bitmap(ws, ws[watcher + WATCHER.bitmap]))
    return True


@kernel()
def batch_successors(
    ws: Words, keys: Words, tags: Bytes, n: int, out: Words, out_tags: Bytes, room: int
) -> int:
    """The batch function of `search.model`."""
    w = ws[HEAD.width]
    own = ws[HEAD.own]
    filled = 0
    idle = _bitmap(ws, own + IDLE)
    enabled = _bitmap(ws, own + ENABLED)
    chosen = _bitmap(ws, own + CHOSEN)
    unchecked = ws[HEAD.product] == WHOLE_PRODUCT and ws[HEAD.mode] != COUNTING
    for start in range(0, n, BLOCK):
        block = at(keys, start * w)
        size = min(BLOCK, n - start)
        if size & 7:
            # The last vector is filled up with a key that is really there, so that it shows no false error.
            copy_row(at(ws, ws[HEAD.keys]), block, size * w)
            for i in range(size, (size | 7) + 1):
                copy_row(at(ws, ws[HEAD.keys] + i * w), block, w)
            block = at(ws, ws[HEAD.keys])
        if not _prepare(ws, block, tags, start, size):
            return FLAGGED
        # The last step is the standstill of a deadlock, which only a product takes.
        last = ws[HEAD.watchers] - STEP_WORDS
        for place in range(ws[HEAD.steps], last + 1, STEP_WORDS):
            step = at(ws, place)
            common_bits(enabled, _bitmap(ws, step[STEP.first]), _bitmap(ws, step[STEP.second]))
            count = common_bits(enabled, enabled, _bitmap(ws, own + PRESENT))
            ws[BATCH_HEAD.deadlocks] += count * (place == last)
            if count == 0 or (place == last and not ws[HEAD.product]):
                continue
            _take_away(idle, enabled)
            # A step that the automaton does not follow makes no key, but its errors count.
            if unchecked and common_bits(chosen, enabled, _bitmap(ws, own + UNFOLLOWED)):
                result = call_vectorised(
                    step[STEP.function], block, chosen, nonzero_bytes(chosen), at(ws, ws[HEAD.spill]), 0
                )
                if result & FAILED:
                    return FLAGGED
            for watcher in range(ws[HEAD.watchers], ws[HEAD.tags], WATCHER_WORDS):
                count = common_bits(chosen, enabled, _bitmap(ws, ws[watcher + WATCHER.bitmap]))
                ws[BATCH_HEAD.transitions] += count
                ws[ws[HEAD.tallies] + step[STEP.first]] += count
                ws[ws[HEAD.tallies] + step[STEP.second]] += count * (step[STEP.second] != step[STEP.first])
                if ws[HEAD.mode] == PRUNING:
                    count = common_bits(chosen, chosen, _bitmap(ws, step[STEP.kept]))
                if count == 0 or ws[HEAD.mode] == COUNTING:
                    continue
                if filled + count > room:
                    return NO_ROOM
                target = at(out, filled * w)
                if (
                    call_vectorised(
                        step[STEP.function],
                        block,
                        chosen,
                        nonzero_bytes(chosen),
                        target,
                        ws[watcher + WATCHER.target],
                    )
                    != count
                ):
                    return FLAGGED
                if ws[HEAD.mode] == PRUNING:
                    tag = step[STEP.tag]
                    for i in range(filled, filled + count):
                        out_tags[i] = tag
                filled += count
    return filled

"""The batch function of a DVE model: it runs the vector code on block after block of keys."""

from __future__ import annotations

from iocheck.native.intrinsics import (
    address,
    at,
    bytes_at,
    call_vectorised,
    copy_row,
    shift_right,
)
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.vectors import common_bits, nonzero_bytes
from iocheck.search.model import BATCH_DEADLOCKS, BATCH_TRANSITIONS, COUNTING, FLAGGED, NO_ROOM, PRUNING

BLOCK = 512
BITMAP_BYTES, BITMAP_WORDS = BLOCK // 8, BLOCK // 64
# What a step's function adds to its count.
FAILED, MISFITTED = 255 << 16, 255 << 24

# The workspace's header, after the two counts. Most are offsets of tables, which end where the next begins.
MODE, WIDTH, PRODUCT, UNSKIPPED, GUARDS, STEPS, WATCHERS, LABELS, KEYS, SPILL, BITMAPS, OWN = range(2, 14)
# Under partial order reduction: the address of its tables, and the number of its first bitmap.
CHOICE_TABLES, CHOICE_BITMAP = 14, 15
# The offset of a counter for each bitmap: the steps in which the transition of that number took part.
TALLIES = 16
HEADER = 17
# Values of `PRODUCT` other than 0. Cycles are sought among states that have been seen to have no error.
WHOLE_PRODUCT, CYCLES_OF_PRODUCT = 1, 2
# Bitmaps from `OWN` on: the keys that there are, those without a step, those that the automaton cannot leave.
PRESENT, IDLE, UNFOLLOWED, ENABLED, CHOSEN, FIRST_FREE = range(6)
# A step is a function, the bitmaps of its two transitions and of where it is not skipped, and its label.
FUNCTION, FIRST, SECOND, KEPT, LABEL = range(5)
STEP_WORDS = 5
# A transition of the automaton is its bitmap and its target's bits. A system alone has one that is always ready.
WATCHER_WORDS = 2


@helper
def _bitmap(ws: Words, number: int) -> Words:
    return at(ws, ws[BITMAPS] + number * BITMAP_WORDS)


@helper
def _take_away(bitmap: Words, others: Words) -> None:
    for i in range(BITMAP_WORDS):
        bitmap[i] &= ~others[i]


@helper
def _prepare(ws: Words, keys: Words, labels: Bytes, start: int, n: int) -> bool:
    """Fill the bitmaps of a block. Returns whether that went without an error."""
    vectors, own = (n + 7) >> 3, ws[OWN]
    for i in range(BITMAP_WORDS):
        bits = min(max(n - 64 * i, 0), 64)
        _bitmap(ws, own + PRESENT)[i] = shift_right(-1, 64 - bits) if bits else 0
    for guards in range(ws[GUARDS], ws[STEPS]):
        if call_vectorised(ws[guards], keys, _bitmap(ws, 0), vectors, ws, 0):
            return False
    if ws[MODE] == PRUNING:
        padded = bytes_at(address(at(ws, ws[LABELS])))
        for i in range(n):
            padded[i] = labels[start + i]
        call_vectorised(ws[UNSKIPPED], at(ws, ws[LABELS]), _bitmap(ws, 0), (n + 63) >> 6, ws, 0)
    copy_row(_bitmap(ws, own + IDLE), _bitmap(ws, own + PRESENT), BITMAP_WORDS)
    copy_row(_bitmap(ws, own + UNFOLLOWED), _bitmap(ws, own + PRESENT), BITMAP_WORDS)
    for watcher in range(ws[WATCHERS], ws[LABELS], WATCHER_WORDS):
        _take_away(_bitmap(ws, own + UNFOLLOWED), _bitmap(ws, ws[watcher]))
    return True


@kernel()
def batch_successors(
    ws: Words, keys: Words, labels: Bytes, n: int, out: Words, out_labels: Bytes, room: int
) -> int:
    """The batch function of `search.model`."""
    w, own, filled = ws[WIDTH], ws[OWN], 0
    idle, enabled, chosen = _bitmap(ws, own + IDLE), _bitmap(ws, own + ENABLED), _bitmap(ws, own + CHOSEN)
    unchecked = ws[PRODUCT] == WHOLE_PRODUCT and ws[MODE] != COUNTING
    for start in range(0, n, BLOCK):
        block, size = at(keys, start * w), min(BLOCK, n - start)
        if size & 7:
            # The last vector is filled up with a key that is really there, so that it shows no false error.
            copy_row(at(ws, ws[KEYS]), block, size * w)
            for i in range(size, (size | 7) + 1):
                copy_row(at(ws, ws[KEYS] + i * w), block, w)
            block = at(ws, ws[KEYS])
        if not _prepare(ws, block, labels, start, size):
            return FLAGGED
        # The last step is the standstill of a deadlock, which only a product takes.
        last = ws[WATCHERS] - STEP_WORDS
        for place in range(ws[STEPS], last + 1, STEP_WORDS):
            step = at(ws, place)
            common_bits(enabled, _bitmap(ws, step[FIRST]), _bitmap(ws, step[SECOND]))
            count = common_bits(enabled, enabled, _bitmap(ws, own + PRESENT))
            ws[BATCH_DEADLOCKS] += count * (place == last)
            if count == 0 or (place == last and not ws[PRODUCT]):
                continue
            _take_away(idle, enabled)
            # A step that the automaton does not follow makes no key, but its errors count.
            if unchecked and common_bits(chosen, enabled, _bitmap(ws, own + UNFOLLOWED)):
                result = call_vectorised(
                    step[FUNCTION], block, chosen, nonzero_bytes(chosen), at(ws, ws[SPILL]), 0
                )
                if result & FAILED:
                    return FLAGGED
            for watcher in range(ws[WATCHERS], ws[LABELS], WATCHER_WORDS):
                count = common_bits(chosen, enabled, _bitmap(ws, ws[watcher]))
                ws[BATCH_TRANSITIONS] += count
                ws[ws[TALLIES] + step[FIRST]] += count
                ws[ws[TALLIES] + step[SECOND]] += count * (step[SECOND] != step[FIRST])
                if ws[MODE] == PRUNING:
                    count = common_bits(chosen, chosen, _bitmap(ws, step[KEPT]))
                if count == 0 or ws[MODE] == COUNTING:
                    continue
                if filled + count > room:
                    return NO_ROOM
                target = at(out, filled * w)
                if (
                    call_vectorised(
                        step[FUNCTION], block, chosen, nonzero_bytes(chosen), target, ws[watcher + 1]
                    )
                    != count
                ):
                    return FLAGGED
                if ws[MODE] == PRUNING:
                    label = step[LABEL]
                    for i in range(filled, filled + count):
                        out_labels[i] = label
                filled += count
    return filled

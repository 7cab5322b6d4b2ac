"""Two batch functions: one takes key after key, and the other asks a memo for block after block."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.codegen.memo.match_kernels import bitmap_of, match_block
from iocheck.codegen.memo.records import BITMAP_WORDS, BLOCK, ENTRY_WORDS, MEMO, REGULAR, RESTING_SHARE
from iocheck.codegen.memo.step_kernels import take_matches
from iocheck.native.intrinsics import (
    address,
    at,
    byte_at,
    bytes_at,
    call_successors,
    trailing_zeros,
    try_lock,
    unlock,
    words_at,
)
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row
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
    tallies_at: int
    # The address of a list of memos' addresses, and the one that was used last.
    memos: int = 0
    memo_count: int = 0
    own_memo: int = 0
    # Which of a memo's entries for the automaton to use, from 1, or 0.
    watch: int = 0


HEAD = offsets(Header)
HEAD_WORDS = len(HEAD)


@kernel()
def one_by_one(ws: Words, keys: Words, tags: Bytes, n: int, out: Words, out_tags: Bytes, room: int) -> int:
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


@helper
def _take_memo(ws: Words) -> int:
    """The address of one that no other thread has, or 0."""
    for turn in range(ws[HEAD.memo_count]):
        number = (ws[HEAD.own_memo] + turn) % ws[HEAD.memo_count]
        memo = words_at(ws[HEAD.memos])[number]
        if try_lock(at(words_at(memo), MEMO.is_taken)):
            ws[HEAD.own_memo] = number
            return memo
    return 0


@helper
def _expand_irregular(
    ws: Words, memo: Words, keys: Words, n: int, out: Words, out_tags: Bytes, filled: int, room: int
) -> int:
    w = ws[HEAD.width]
    for group in range(BITMAP_WORDS):
        left = ~bitmap_of(memo, REGULAR)[group]
        while left and 64 * group + trailing_zeros(left) < n:
            i = 64 * group + trailing_zeros(left)
            left &= left - 1
            own_tags = byte_at(out_tags, filled)
            count = one_by_one(ws, at(keys, i * w), own_tags, 1, at(out, filled * w), own_tags, room - filled)
            if count < 0:
                return count
            filled += count
            memo[MEMO.credit] -= memo[MEMO.state_cost]
    return filled


@helper
def _expand_block(
    ws: Words, memo: Words, keys: Words, tags: Bytes, n: int, out: Words, out_tags: Bytes, room: int
) -> int:
    w = ws[HEAD.width]
    watch = memo[MEMO.entries] + (ws[HEAD.watch] - 1) * ENTRY_WORDS if ws[HEAD.watch] else 0
    before = ws[HEAD.transitions]
    is_matched = memo[MEMO.credit] > 0 and match_block(memo, watch, keys, n, w) != 0
    if is_matched:
        own_tags = bytes_at(address(at(memo, memo[MEMO.tags])))
        for i in range(n if ws[HEAD.mode] == PRUNING else 0):
            own_tags[i] = tags[i]
        tallies = at(ws, ws[HEAD.tallies_at])
        filled = take_matches(memo, watch, ws[HEAD.mode], keys, w, ws, tallies, out, out_tags, room)
        if filled >= 0:
            filled = _expand_irregular(ws, memo, keys, n, out, out_tags, filled, room)
    else:
        filled = one_by_one(ws, keys, tags, n, out, out_tags, room)
    cost = n * memo[MEMO.state_cost] + (ws[HEAD.transitions] - before) * memo[MEMO.successor_cost]
    credit = memo[MEMO.credit] + (cost if is_matched else cost // RESTING_SHARE)
    memo[MEMO.credit] = min(credit, memo[MEMO.most_credit])
    return filled


@kernel()
def by_memo(ws: Words, keys: Words, tags: Bytes, n: int, out: Words, out_tags: Bytes, room: int) -> int:
    """The batch function of `search.model`."""
    taken = _take_memo(ws)
    if not taken:
        return one_by_one(ws, keys, tags, n, out, out_tags, room)
    memo = words_at(taken)
    w = ws[HEAD.width]
    blocks = (n + BLOCK - 1) // BLOCK
    filled = 0
    for block in range(blocks):
        start = n * block // blocks
        count = _expand_block(
            ws,
            memo,
            at(keys, start * w),
            byte_at(tags, start),
            n * (block + 1) // blocks - start,
            at(out, filled * w),
            byte_at(out_tags, filled),
            room - filled,
        )
        if count < 0:
            filled = count
            break
        filled += count
    unlock(at(memo, MEMO.is_taken))
    return filled

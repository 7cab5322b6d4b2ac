"""Laying out a memo for each worker."""

from __future__ import annotations

import itertools

import numpy as np

from iocheck import tuning
from iocheck.codegen.memo.records import (
    BITMAP_WORDS,
    BLOCK,
    ENTRY_WORDS,
    FIRST_MATCH,
    LEAF_WORDS,
    LEVELS,
    MEMO,
    QUARTER_WORDS,
    Entry,
    Leaf,
    Memo,
)
from iocheck.codegen.parts import CYCLE_WATCH, NO_PART, NOTES_WORDS, WATCH, Parts
from iocheck.codegen.scalar.code import TableCode
from iocheck.codegen.scalar.workspace import WS
from iocheck.keys.kernels import FIELD
from iocheck.keys.layout import Layout
from iocheck.native.jit import Words, address_in
from iocheck.search.model import SLACK, Room

# A bitmap or a column that straddles cache lines is slow to read.
_LINE_WORDS = 8


def new_memos(parts: Parts, code: TableCode, layout: Layout, room: Room) -> list[Words]:
    """`code` is what expands a state without them. There are none if they would have too little room."""
    workspace = parts.workspace(layout)
    entries = _entries(parts)
    words = room.bytes // 8 - _LINE_WORDS
    w = layout.width
    most_matches = len(entries) + tuning.code.MOST_MATCHES
    sizes = {
        "entries": len(entries) * ENTRY_WORDS,
        "workspace": len(workspace),
        "notes": NOTES_WORDS + 2 * (parts.noted + 1),
        "page": parts.page_rows * w + SLACK,
        "masks": w,
        "change": w,
        "varying": w,
        "footprints": (LEVELS + 1) * 2 * w,
        "walks": 2 * BITMAP_WORDS,
        "quarters": (4 * w + 1) * QUARTER_WORDS,
        "matches": most_matches,
        "tags": BLOCK // 8,
        "words": BLOCK,
        "columns": BLOCK * w,
        "bitmaps": (FIRST_MATCH + most_matches) * BITMAP_WORDS,
        "standstill": LEAF_WORDS + 1,
        "heap": 0,
    }
    starts = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=len(MEMO)), strict=False))
    if 2 * starts["heap"] > words:
        return []
    head = Memo(
        credit=tuning.costs.MEMO_CREDIT,
        most_credit=tuning.costs.MEMO_CREDIT,
        state_cost=code.effort,
        successor_cost=code.successor_cost,
        function=parts.function,
        tally_count=parts.tallies.stop - parts.tallies.start,
        first_mover=_place(len(entries) - len(parts.movers)),
        entry_count=len(entries),
        most_matches=most_matches,
        tallies=starts["workspace"] + parts.tallies.start,
        layout=starts["workspace"] + int(workspace[WS.layout_at]),
        used=starts["heap"],
        nodes=words,
        end=words,
        **starts,
    )
    return [_filled(head, entries, workspace, layout) for _ in range(room.workers)]


def _place(entry: int) -> int:
    return len(MEMO) + entry * ENTRY_WORDS


def _entries(parts: Parts) -> list[Entry]:
    """A level has one or more parts that are no rendezvous, and the rendezvous that follow those."""
    entries = [Entry(number, level=0, sender=0, receiver=0) for number in (WATCH, CYCLE_WATCH, *parts.tests)]
    first = len(entries)
    singles = list(itertools.accumulate(part.sender == NO_PART for part in parts.movers))
    for part, count in zip(parts.movers, singles, strict=True):
        level = (count - 1) * min(LEVELS, singles[-1]) // singles[-1]
        sides = (0 if side == NO_PART else _place(first + side) for side in (part.sender, part.receiver))
        entries.append(Entry(part.number, level, *sides))
    return entries


def _filled(head: Memo, entries: list[Entry], workspace: Words, layout: Layout) -> Words:
    memory = np.zeros(head.end + _LINE_WORDS, np.int64)
    memo = memory[-(address_in(memory) // 8 + head.columns) % _LINE_WORDS :]
    memo[: len(head)] = head
    memo[head.entries : head.workspace] = np.ravel(entries)
    memo[head.workspace : head.notes] = workspace
    memo[head.workspace + WS.notes] = address_in(memo[head.notes :])
    # A slot without bits in the key is no condition. If it counts as noted from the start, it is never listed.
    is_noted = memo[head.notes + NOTES_WORDS : head.page : 2]
    is_noted[:] = True
    is_noted[: len(layout.table)] = layout.table[:, FIELD.mask] == 0
    steps = head.standstill + LEAF_WORDS
    memo[head.standstill : steps] = Leaf(
        step_count=1, moves=0, sends=0, receives=0, tallies=steps, steps=steps
    )
    return memo

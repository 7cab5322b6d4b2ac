"""Taking the steps of a block's matches.

Parts are in order of their *levels*. Take a step of a state, and a level such that the step changes nothing that the parts
below that level touch there, nor they anything that it touches. Their steps then commute with it, so its successor may
skip them: the other order is taken too. That level is the successor's tag.
"""

from __future__ import annotations

from iocheck.codegen.memo.match_kernels import bitmap_of
from iocheck.codegen.memo.records import (
    BITMAP_WORDS,
    CHOSEN,
    CONDITION,
    CONDITION_WORDS,
    ENTRY,
    ENTRY_WORDS,
    FIRST_MATCH,
    KEPT,
    LEAF,
    LEAF_WORDS,
    MEMO,
    REGULAR,
)
from iocheck.native.bitmaps import bytes_up_to, used_words
from iocheck.native.intrinsics import address, at, byte_at, bytes_at, trailing_zeros
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.rows import copy_row, flip_row
from iocheck.native.vectors import WIDTHS, common_bits
from iocheck.search.model import BATCH_HEAD, COUNTING, NO_ROOM, PRUNING


@helper
def _next_step(memo: Words, step: int) -> int:
    return step + 1 + 2 * memo[step]


@helper
def _flip(memo: Words, step: int, row: Words) -> None:
    for pair in range(step + 1, _next_step(memo, step), 2):
        row[memo[pair]] ^= memo[pair + 1]


@helper
def _footprint(memo: Words, level: int, w: int) -> Words:
    """That of the parts below the level: the bits that they touch, and then those that they change."""
    return at(memo, memo[MEMO.footprints] + 2 * w * level)


@helper
def _add_footprint(memo: Words, leaf: int, footprint: Words, w: int) -> None:
    for place in range(leaf + LEAF_WORDS, memo[leaf + LEAF.tallies], CONDITION_WORDS):
        footprint[memo[place + CONDITION.word]] |= memo[place + CONDITION.mask]
    step = memo[leaf + LEAF.steps]
    for _ in range(memo[leaf + LEAF.step_count]):
        for pair in range(step + 1, _next_step(memo, step), 2):
            footprint[w + memo[pair]] |= memo[pair + 1]
        step = _next_step(memo, step)


@helper
def _commutes(memo: Words, leaf: int, step: int, footprint: Words, w: int) -> bool:
    shared = 0
    for place in range(leaf + LEAF_WORDS, memo[leaf + LEAF.tallies], CONDITION_WORDS):
        shared |= footprint[w + memo[place + CONDITION.word]] & memo[place + CONDITION.mask]
    for pair in range(step + 1, _next_step(memo, step), 2):
        shared |= footprint[memo[pair]] & memo[pair + 1]
    return shared == 0


@helper
def _tag_of(memo: Words, leaf: int, step: int, level: int, w: int) -> int:
    low = 0
    high = level
    while low < high:
        middle = high if high == level else (low + high + 1) >> 1
        if _commutes(memo, leaf, step, _footprint(memo, middle, w), w):
            low = middle
        else:
            high = middle - 1
    return low


@helper
def _write_successors(memo: Words, keys: Words, w: int, out: Words) -> None:
    """Of the `CHOSEN` keys, with the bits of `change` flipped."""
    chosen = bitmap_of(memo, CHOSEN)
    change = at(memo, memo[MEMO.change])
    groups = used_words(chosen)
    while groups:
        group = trailing_zeros(groups)
        groups &= groups - 1
        bits = chosen[group]
        while bits:
            flip_row(out, at(keys, (64 * group + trailing_zeros(bits)) * w), change, w)
            out = at(out, w)
            bits &= bits - 1


@helper
def _count(memo: Words, leaf: int, times: int, head: Words, tallies: Words) -> None:
    head[BATCH_HEAD.transitions] += times * memo[leaf + LEAF.step_count]
    for pair in range(memo[leaf + LEAF.tallies], memo[leaf + LEAF.steps], 2):
        tallies[memo[pair]] += times * memo[pair + 1]


@helper
def _begin_level(memo: Words, level: int, w: int) -> None:
    """Its footprint is complete, and the next begins as a copy."""
    copy_row(_footprint(memo, level + 1, w), _footprint(memo, level, w), 2 * w)
    tags = bytes_at(address(at(memo, memo[MEMO.tags])))
    for group in range(BITMAP_WORDS):
        bitmap_of(memo, KEPT)[group] = bytes_up_to(byte_at(tags, 64 * group), level)


@helper
def _take_steps(
    memo: Words, leaf: int, watcher: int, level: int, keys: Words, count: int, w: int, out: Words, tags: Bytes
) -> None:
    """Each of the leaf's with each of the automaton's. Tags are written unless `level` is negative."""
    change = at(memo, memo[MEMO.change])
    filled = 0
    step = memo[leaf + LEAF.steps]
    for _ in range(memo[leaf + LEAF.step_count]):
        _flip(memo, step, change)
        target = memo[watcher + LEAF.steps]
        for _ in range(memo[watcher + LEAF.step_count]):
            _flip(memo, target, change)
            _write_successors(memo, keys, w, at(out, filled * w))
            if level >= 0:
                tag = _tag_of(memo, leaf, step, level, w)
                for i in range(filled, filled + count):
                    tags[i] = tag
            filled += count
            _flip(memo, target, change)
            target = _next_step(memo, target)
        _flip(memo, step, change)
        step = _next_step(memo, step)


@kernel(*WIDTHS)
def take_matches(
    memo: Words,
    watch: int,
    mode: int,
    keys: Words,
    w: int,
    head: Words,
    tallies: Words,
    out: Words,
    out_tags: Bytes,
    room: int,
) -> int:
    """Expand the `REGULAR` keys as a batch function does. A product is not pruned."""
    chosen = bitmap_of(memo, CHOSEN)
    regular = bitmap_of(memo, REGULAR)
    prunes = mode == PRUNING and not watch
    watchers = memo[watch + ENTRY.match_end] if watch else 1
    level = 0 if mode == PRUNING else -1
    if prunes:
        _begin_level(memo, 0, w)
    filled = 0
    for entry in range(memo[MEMO.entries] + 2 * ENTRY_WORDS, memo[MEMO.workspace], ENTRY_WORDS):
        while prunes and level < memo[entry + ENTRY.level]:
            level += 1
            _begin_level(memo, level, w)
        for match in range(memo[entry + ENTRY.first_match], memo[entry + ENTRY.match_end]):
            leaf = memo[memo[MEMO.matches] + match]
            if prunes and entry >= memo[MEMO.first_mover]:
                _add_footprint(memo, leaf, _footprint(memo, level + 1, w), w)
            if not memo[leaf + LEAF.step_count] and memo[leaf + LEAF.tallies] == memo[leaf + LEAF.steps]:
                continue
            for number in range(watchers):
                count = common_bits(chosen, bitmap_of(memo, FIRST_MATCH + match), regular)
                watcher = memo[MEMO.standstill]
                if watch:
                    count = common_bits(chosen, chosen, bitmap_of(memo, FIRST_MATCH + number))
                    watcher = memo[memo[MEMO.matches] + number]
                _count(memo, leaf, count * memo[watcher + LEAF.step_count], head, tallies)
                if prunes:
                    count = common_bits(chosen, chosen, bitmap_of(memo, KEPT))
                rows = count * memo[watcher + LEAF.step_count] * memo[leaf + LEAF.step_count]
                if mode == COUNTING or not rows:
                    continue
                if filled + rows > room:
                    return NO_ROOM
                target = at(out, filled * w)
                _take_steps(memo, leaf, watcher, level, keys, count, w, target, byte_at(out_tags, filled))
                filled += rows
    return filled

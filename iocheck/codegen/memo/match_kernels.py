"""Finding the *matches* of a block of keys: each a leaf, with the bitmap of the keys that meet its conditions.

Sorted neighbours agree in most slots, so a part has few leaves in a block.
"""

from __future__ import annotations

from iocheck.codegen.memo.leaf_kernels import forget_leaves, make_leaf, meets, nearest_leaf
from iocheck.codegen.memo.records import (
    BITMAP_WORDS,
    BLOCK,
    CHOSEN,
    COLUMN_COST,
    CONDITION,
    CONDITION_WORDS,
    ENTRY,
    ENTRY_WORDS,
    FIRST_MATCH,
    LEAF,
    LEAF_WORDS,
    LEFT,
    MATCH_COST,
    MEMO,
    MOVING,
    PART_COST,
    REGULAR,
    SENDING,
)
from iocheck.codegen.parts import IRREGULAR
from iocheck.native.bitmaps import add_bits, clear_bits, copy_bits, matching_words, remove_bits, used_words
from iocheck.native.intrinsics import at, shift_right, trailing_zeros
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.vectors import WIDTHS, common_bits


@helper
def bitmap_of(memo: Words, number: int) -> Words:
    return at(memo, memo[MEMO.bitmaps] + number * BITMAP_WORDS)


@helper
def _fill_columns(memo: Words, keys: Words, n: int, w: int) -> None:
    for word in range(w):
        column = at(memo, memo[MEMO.columns] + word * BLOCK)
        first = keys[word]
        varying = 0
        for i in range(n):
            column[i] = keys[i * w + word]
            varying |= keys[i * w + word] ^ first
        memo[memo[MEMO.varying] + word] = varying


@helper
def _keep_meeting(memo: Words, leaf: int, bitmap: Words) -> None:
    """One of the keys is known to meet the conditions, so all do in the bits that do not vary."""
    for place in range(leaf + LEAF_WORDS, memo[leaf + LEAF.tallies], CONDITION_WORDS):
        word = memo[place + CONDITION.word]
        mask = memo[place + CONDITION.mask]
        if mask & memo[memo[MEMO.varying] + word]:
            column = at(memo, memo[MEMO.columns] + word * BLOCK)
            matching_words(bitmap, column, mask, memo[place + CONDITION.value])
            memo[MEMO.credit] -= COLUMN_COST


@helper
def _record(memo: Words, entry: int, leaf: int, bitmap: Words) -> None:
    if memo[leaf + LEAF.step_count] == IRREGULAR:
        remove_bits(bitmap_of(memo, REGULAR), bitmap)
        return
    memo[entry + ENTRY.sends] |= memo[leaf + LEAF.sends]
    memo[entry + ENTRY.receives] |= memo[leaf + LEAF.receives]
    if memo[leaf + LEAF.moves]:
        add_bits(bitmap_of(memo, MOVING), bitmap)
    memo[memo[MEMO.matches] + memo[MEMO.match_count]] = leaf
    memo[MEMO.match_count] += 1


@helper
def _match_part(memo: Words, entry: int, keys: Words, w: int) -> bool:
    """For the keys that are `LEFT`. Returns whether there was room."""
    left = bitmap_of(memo, LEFT)
    leaf = memo[entry + ENTRY.latest]
    is_latest = leaf != 0
    while used_words(left):
        if memo[MEMO.match_count] == memo[MEMO.most_matches]:
            return False
        group = trailing_zeros(used_words(left))
        key = at(keys, (64 * group + trailing_zeros(left[group])) * w)
        if not (is_latest and meets(memo, leaf, key)):
            leaf = nearest_leaf(memo, memo[entry + ENTRY.root], key)
            if not (leaf and meets(memo, leaf, key)):
                leaf = make_leaf(memo, entry, key, w)
                if not leaf:
                    forget_leaves(memo)
                    return False
            memo[MEMO.credit] -= MATCH_COST
        is_latest = False
        bitmap = bitmap_of(memo, FIRST_MATCH + memo[MEMO.match_count])
        copy_bits(bitmap, left)
        _keep_meeting(memo, leaf, bitmap)
        remove_bits(left, bitmap)
        _record(memo, entry, leaf, bitmap)
    memo[entry + ENTRY.latest] = leaf
    return True


@helper
def _keys_offering(memo: Words, entry: int, side: int, offers: int, bitmap: Words) -> None:
    clear_bits(bitmap)
    for match in range(memo[entry + ENTRY.first_match], memo[entry + ENTRY.match_end]):
        if memo[memo[memo[MEMO.matches] + match] + side] & offers:
            add_bits(bitmap, bitmap_of(memo, FIRST_MATCH + match))


@helper
def _match_entry(memo: Words, entry: int, keys: Words, w: int) -> bool:
    memo[entry + ENTRY.first_match] = memo[entry + ENTRY.match_end] = memo[MEMO.match_count]
    memo[entry + ENTRY.sends] = memo[entry + ENTRY.receives] = 0
    sender = memo[entry + ENTRY.sender]
    receiver = memo[entry + ENTRY.receiver]
    offers = memo[sender + ENTRY.sends] & memo[receiver + ENTRY.receives] if sender else 0
    if not sender:
        copy_bits(bitmap_of(memo, LEFT), bitmap_of(memo, REGULAR))
    elif offers:
        _keys_offering(memo, sender, LEAF.sends, offers, bitmap_of(memo, SENDING))
        _keys_offering(memo, receiver, LEAF.receives, offers, bitmap_of(memo, CHOSEN))
        common_bits(bitmap_of(memo, LEFT), bitmap_of(memo, SENDING), bitmap_of(memo, CHOSEN))
    else:
        return True
    has_room = _match_part(memo, entry, keys, w)
    memo[entry + ENTRY.match_end] = memo[MEMO.match_count]
    return has_room


@kernel(*WIDTHS)
def match_block(memo: Words, watch: int, keys: Words, n: int, w: int) -> int:
    """`watch` is the automaton's entry, or 0. Returns whether there was room.

    The keys that are not `REGULAR` then are those that only the successor function can expand.
    """
    _fill_columns(memo, keys, n, w)
    regular = bitmap_of(memo, REGULAR)
    for group in range(BITMAP_WORDS):
        bits = min(max(n - 64 * group, 0), 64)
        regular[group] = shift_right(-1, 64 - bits) if bits else 0
    memo[MEMO.match_count] = 0
    memo[MEMO.credit] -= PART_COST * memo[MEMO.entry_count]
    if watch and not _match_entry(memo, watch, keys, w):
        return 0
    clear_bits(bitmap_of(memo, MOVING))
    for entry in range(memo[MEMO.entries] + 2 * ENTRY_WORDS, memo[MEMO.workspace], ENTRY_WORDS):
        if not _match_entry(memo, entry, keys, w):
            return 0
    common_bits(regular, regular, bitmap_of(memo, MOVING))
    return 1

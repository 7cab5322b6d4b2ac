"""Finding the *matches* of a block of keys: each a leaf, with the bitmap of the keys that meet its conditions.

Sorted neighbours agree in most slots, so a part has few leaves in a block.
"""

from __future__ import annotations

from iocheck.codegen.memo.leaf_kernels import (
    find_nearest_leaves,
    forget_leaves,
    make_leaf,
    meets,
    nearest_leaf,
)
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
    MANY_MATCHES,
    MATCH_COST,
    MEMO,
    MOVING,
    PART_COST,
    QUARTER,
    QUARTER_WORDS,
    REGULAR,
    SENDING,
)
from iocheck.codegen.parts import IRREGULAR
from iocheck.native.bitmaps import add_bits, clear_bits, copy_bits, matching_shorts, remove_bits, used_words
from iocheck.native.intrinsics import address, at, shift_right, shorts_at, trailing_zeros, words_at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.vectors import WIDTHS, common_bits


@helper
def bitmap_of(memo: Words, number: int) -> Words:
    return at(memo, memo[MEMO.bitmaps] + number * BITMAP_WORDS)


@helper
def _column(memo: Words, word: int, quarter: int) -> int:
    """Its address."""
    return address(at(memo, memo[MEMO.columns] + (4 * word + quarter) * (BLOCK // 4)))


@helper
def _fill_columns(memo: Words, keys: Words, n: int, w: int) -> None:
    words = at(memo, memo[MEMO.words])
    for word in range(w):
        first = keys[word]
        varying = 0
        for i in range(n):
            words[i] = keys[i * w + word]
            varying |= keys[i * w + word] ^ first
        memo[memo[MEMO.varying] + word] = varying
        for quarter in range(4):
            if varying >> 16 * quarter & 0xFFFF:
                column = shorts_at(_column(memo, word, quarter))
                for i in range(BLOCK):
                    column[i] = words[i] >> 16 * quarter


@helper
def _keep_meeting(memo: Words, leaf: int, bitmap: Words) -> None:
    """One of the keys is known to meet the conditions, so all do in the bits that do not vary."""
    quarters = at(memo, memo[MEMO.quarters])
    count = 0
    for place in range(leaf + LEAF_WORDS, memo[leaf + LEAF.tallies], CONDITION_WORDS):
        word = memo[place + CONDITION.word]
        mask = memo[place + CONDITION.mask] & memo[memo[MEMO.varying] + word]
        value = memo[place + CONDITION.value]
        for quarter in range(4 if mask else 0):
            own = at(quarters, count * QUARTER_WORDS)
            own[QUARTER.column] = _column(memo, word, quarter)
            own[QUARTER.mask] = mask >> 16 * quarter
            own[QUARTER.value] = value >> 16 * quarter
            count += mask >> 16 * quarter & 0xFFFF != 0
    if count:
        matching_shorts(bitmap, quarters, count)
        memo[MEMO.credit] -= COLUMN_COST * count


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
def _match_leaf(memo: Words, entry: int, nearest: int, key: Words, w: int) -> bool:
    """Match that of a key that is `LEFT`, given the nearest one. Returns whether there was room."""
    if memo[MEMO.match_count] == memo[MEMO.most_matches]:
        return False
    leaf = nearest if nearest and meets(memo, nearest, key) else make_leaf(memo, entry, key, w)
    if not leaf:
        forget_leaves(memo)
        return False
    left = bitmap_of(memo, LEFT)
    bitmap = bitmap_of(memo, FIRST_MATCH + memo[MEMO.match_count])
    copy_bits(bitmap, left)
    _keep_meeting(memo, leaf, bitmap)
    remove_bits(left, bitmap)
    _record(memo, entry, leaf, bitmap)
    memo[entry + ENTRY.latest] = leaf
    return True


@helper
def _match_part(memo: Words, entry: int, has_many: bool, keys: Words, w: int) -> bool:
    """For the keys that are `LEFT`. Returns whether there was room."""
    left = bitmap_of(memo, LEFT)
    sought = at(memo, memo[MEMO.walks])
    leaves = at(sought, BITMAP_WORDS)
    latest = 0 if has_many else memo[entry + ENTRY.latest]
    while used_words(left):
        groups = used_words(left)
        count = 0
        while groups and (has_many or not count):
            group = trailing_zeros(groups)
            groups &= groups - 1
            sought[count] = address(at(keys, (64 * group + trailing_zeros(left[group])) * w))
            count += 1
        if latest and meets(memo, latest, words_at(sought[0])):
            leaves[0] = latest
        elif count == 1:
            leaves[0] = nearest_leaf(memo, entry, words_at(sought[0]))
        else:
            find_nearest_leaves(memo, entry, sought, count, leaves)
        for walk in range(count):
            i = (sought[walk] - address(keys)) // (8 * w)
            if left[i >> 6] >> (i & 63) & 1:
                memo[MEMO.credit] -= 0 if leaves[walk] == latest else MATCH_COST
                if not _match_leaf(memo, entry, leaves[walk], words_at(sought[walk]), w):
                    return False
        latest = 0
    return True


@helper
def _keys_offering(memo: Words, entry: int, side: int, offers: int, bitmap: Words) -> None:
    clear_bits(bitmap)
    for match in range(memo[entry + ENTRY.first_match], memo[entry + ENTRY.match_end]):
        if memo[memo[memo[MEMO.matches] + match] + side] & offers:
            add_bits(bitmap, bitmap_of(memo, FIRST_MATCH + match))


@helper
def _match_entry(memo: Words, entry: int, keys: Words, w: int) -> bool:
    has_many = memo[entry + ENTRY.match_end] - memo[entry + ENTRY.first_match] >= MANY_MATCHES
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
    has_room = _match_part(memo, entry, has_many, keys, w)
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

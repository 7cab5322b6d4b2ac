"""Kernels on the fields of keys."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row

# The sign bit stays clear, so signed comparisons order keys and -1 is never a key.
WORD_BITS = 63
# So many keys stay in the nearest cache, while one field after another is looked at.
_STRETCH = 256


class Field(NamedTuple):
    """Where a slot lies in a key. It holds the *code*, which is the value less `base`. `keep` masks the rest of its word."""

    base: int
    mask: int
    shift: int
    word: int
    keep: int


class Unpacking(NamedTuple):
    """An entry of `Layout.unpack_table`."""

    slot: int
    shift: int
    mask: int
    offset: int
    type_mask: int
    type_low: int


class Move(NamedTuple):
    """Some bits go from an old key to a new one. On the way they get `offset` added, and wrap at `type_mask`."""

    word: int
    new_word: int
    shift: int
    new_shift: int
    mask: int
    offset: int
    type_mask: int


class Limit(NamedTuple):
    """Some bits of a word, left in their places, must be from `low` to `high`."""

    word: int
    mask: int
    low: int
    high: int


FIELD = offsets(Field)
FIELD_WORDS = len(FIELD)
UNPACKING = offsets(Unpacking)
UNPACKING_WORDS = len(UNPACKING)
MOVE = offsets(Move)
MOVE_WORDS = len(MOVE)
LIMIT = offsets(Limit)
LIMIT_WORDS = len(LIMIT)


@helper
def unpack(key: Words, w: int, table: Words, known: Words, values: Words) -> None:
    """Change `values` from those of the key `known` to those of `key`.

    Sorted neighbours differ only in their last fields.
    """
    for c in range(w):
        word = key[c]
        changed = word ^ known[c]
        known[c] = word
        # A word's fields are listed from the lowest up, and then an entry whose shift is `WORD_BITS`.
        field = at(table, table[c])
        while (changed >> field[UNPACKING.shift]) != 0 and field[UNPACKING.shift] != WORD_BITS:
            code = (word >> field[UNPACKING.shift]) & field[UNPACKING.mask]
            wrapped = (code + field[UNPACKING.offset]) & field[UNPACKING.type_mask]
            values[field[UNPACKING.slot]] = wrapped + field[UNPACKING.type_low]
            field = at(field, UNPACKING_WORDS)


@helper
def _code(key: Words, field: Words) -> int:
    return (key[field[FIELD.word]] >> field[FIELD.shift]) & field[FIELD.mask]


@kernel()
def recode(
    keys: Words, n: int, w: int, moves: Words, count: int, out: Words, v: int, columns: Words, rows: int
) -> int:
    """Turn keys of `w` words into keys of `v` words, by the moves of `Layout.recoded`.

    They pass through `columns`, which holds `w + v` columns of `rows` words, since there the moves vectorise.
    """
    old = columns
    new = at(columns, w * rows)
    for stretch in range((n + rows - 1) // rows):
        start = stretch * rows
        size = min(rows, n - stretch * rows)
        for c in range(w):
            for i in range(size):
                old[c * rows + i] = keys[(start + i) * w + c]
        for i in range(v * rows):
            new[i] = 0
        for number in range(count):
            move = at(moves, MOVE_WORDS * number)
            source = at(old, move[MOVE.word] * rows)
            target = at(new, move[MOVE.new_word] * rows)
            shift = move[MOVE.shift]
            new_shift = move[MOVE.new_shift]
            mask = move[MOVE.mask]
            offset = move[MOVE.offset]
            type_mask = move[MOVE.type_mask]
            for i in range(size):
                target[i] |= ((((source[i] >> shift) & mask) + offset) & type_mask) << new_shift
        for c in range(v):
            for i in range(size):
                out[(start + i) * v + c] = new[c * rows + i]
    return 0


@kernel()
def copy_within(keys: Words, n: int, w: int, limits: Words, count: int, out: Words) -> int:
    """Copy the keys that keep all limits. Returns how many."""
    kept = 0
    for i in range(n):
        key = at(keys, i * w)
        excess = 0
        for number in range(count):
            limit = at(limits, number * LIMIT_WORDS)
            bits = key[limit[LIMIT.word]] & limit[LIMIT.mask]
            excess |= (bits - limit[LIMIT.low]) | (limit[LIMIT.high] - bits)
        copy_row(at(out, kept * w), key, w)
        kept += excess >= 0
    return kept


@kernel()
def survey(
    keys: Words, n: int, w: int, layout: Words, slots: int, lows: Words, highs: Words, varying: Words
) -> int:
    """Extend each slot's range of codes by those in the keys. `varying` is `w` words of scratch space."""
    for start in range(0, n, _STRETCH):
        stretch = at(keys, start * w)
        size = min(_STRETCH, n - start)
        for c in range(w):
            bits = 0
            for i in range(size):
                bits |= stretch[i * w + c] ^ stretch[c]
            varying[c] = bits
        for slot in range(slots):
            field = at(layout, slot * FIELD_WORDS)
            low = lows[slot]
            high = highs[slot]
            first = _code(stretch, field)
            free = _code(varying, field)
            # Mostly the bits that vary among sorted neighbours cannot take a field beyond its range.
            if first & ~free < low or first | free > high:
                for i in range(size if free else 1):
                    code = _code(at(stretch, i * w), field)
                    low = min(low, code)
                    high = max(high, code)
            # Such a field can lose no bit, so it is not looked at again.
            if 2 * (high - low) >= field[FIELD.mask]:
                low = 0
                high = field[FIELD.mask]
            lows[slot] = low
            highs[slot] = high
    return 0

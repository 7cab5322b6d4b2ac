"""Where each slot of a state lies in a key."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.core.system import System
from iocheck.core.variables import Type
from iocheck.keys import kernels
from iocheck.keys.kernels import FIELD, FIELD_WORDS, UNPACKING, WORD_BITS, Field, Move, Unpacking
from iocheck.native.jit import Words
from iocheck.native.records import as_table


class ValueSpan(NamedTuple):
    """`size` values from `low` upwards, wrapping around as their type does.

    So a byte that holds 0..4, or 255 for "none", takes three bits.
    """

    low: int
    size: int

    @property
    def bits(self) -> int:
        return (self.size - 1).bit_length()

    def including(self, value: int, kind: Type) -> ValueSpan:
        """The smallest span with this one inside it, in the same order, and `value`."""
        above = (value - self.low) % (1 << kind.bits) + 1
        below = self.size + (self.low - value) % (1 << kind.bits)
        if above <= self.size:
            return self
        return ValueSpan(self.low, above) if above <= below else ValueSpan(kind.wrap(value), below)

    def joined(self, other: ValueSpan, kind: Type) -> ValueSpan:
        """A span with this one inside it, in the same order, and the ends and middle of `other`."""
        return self if self == other else _joined(self, other, kind)


# The elements of a long array mostly have the same few spans.
@lru_cache(1024)
def _joined(span: ValueSpan, other: ValueSpan, kind: Type) -> ValueSpan:
    for step in range(5):
        span = span.including(other.low + (other.size - 1) * step // 4, kind)
    return span


def words_needed(widths: Iterable[int]) -> int:
    words = 1
    free = WORD_BITS
    for bits in widths:
        if bits > free:
            words += 1
            free = WORD_BITS
        free -= bits
    return words


def as_pairs(pairs: Sequence[tuple[int, int]]) -> Words:
    return np.fromiter(itertools.chain.from_iterable(pairs), np.int64, 2 * len(pairs)).reshape(-1, 2)


class Layout:
    """Fields lie in slot order from the top of the first word down, and none crosses two words.

    Keys therefore compare as their vectors of codes do, whatever the widths of the fields.
    """

    def __init__(self, kinds: Words, spans: Sequence[ValueSpan] | Words) -> None:
        """`kinds` has a row for each slot: the least value of its type, and the mask of its bits."""
        self.bounds = spans if isinstance(spans, np.ndarray) else as_pairs(spans)
        self._moves: tuple[Words, Words] | None = None
        self.type_lows, self.type_masks = kinds.T
        self.table = table = np.zeros((len(spans), FIELD_WORDS), np.int64)
        widths = np.frexp(self.bounds[:, 1] - 1)[1].astype(np.int64)
        ends = np.cumsum(widths)
        start = 0
        self.width = 0
        while start < len(spans):
            top = ends[start] - widths[start] + WORD_BITS
            stop = int(np.searchsorted(ends, top, "right"))
            table[start:stop, FIELD.shift] = top - ends[start:stop]
            table[start:stop, FIELD.word] = self.width
            start = stop
            self.width += 1
        table[:, FIELD.base] = self.bounds[:, 0]
        table[:, FIELD.mask] = (1 << widths) - 1
        # Fields move down to bit 0 of their word, where differences between keys are short.
        unused = np.full(self.width, WORD_BITS, np.int64)
        np.minimum.at(unused, table[:, FIELD.word], table[:, FIELD.shift])
        table[:, FIELD.shift] -= unused[table[:, FIELD.word]]
        table[:, FIELD.keep] = ~(table[:, FIELD.mask] << table[:, FIELD.shift])

    def field(self, slot: int) -> Field:
        return Field._make(self.table[slot].tolist())

    def pack(self, state: Sequence[int]) -> Words:
        key = np.zeros((1, self.width), np.int64)
        codes = (np.array(state, np.int64) - self.table[:, FIELD.base]) & self.type_masks
        np.bitwise_or.at(key[0], self.table[:, FIELD.word], codes << self.table[:, FIELD.shift])
        return key

    def unpack(self, keys: Words, slots: slice = slice(None)) -> Words:
        """The values of the slots, in a row for each key."""
        table = self.table[slots]
        lows = self.type_lows[slots]
        values = keys[:, table[:, FIELD.word]]
        values >>= table[:, FIELD.shift]
        values &= table[:, FIELD.mask]
        values += table[:, FIELD.base] - lows
        values &= self.type_masks[slots]
        values += lows
        return values

    def recoded(self, keys: Words, old: Layout) -> Words:
        known = self._moves
        if known is None or known[0] is not old.bounds:
            self._moves = known = old.bounds, self._moves_from(old)
        out = np.empty((len(keys), self.width), np.int64)
        moves = known[1]
        rows = max(1, min(len(keys), tuning.keys.RECODED_BYTES // (8 * (old.width + self.width))))
        columns = np.empty(rows * (old.width + self.width), np.int64)
        kernels.recode(keys, len(keys), old.width, moves, len(moves), out, self.width, columns, rows)
        return out

    def _moves_from(self, old: Layout) -> Words:
        """A row for each `Move`. Unchanged neighbours move as one."""
        kept = self.table[:, FIELD.mask] != 0
        before = old.table[kept].T
        after = self.table[kept].T
        offsets = before[FIELD.base] - after[FIELD.base]
        bits = np.frexp(before[FIELD.mask])[1]
        places = np.stack(
            [before[FIELD.word], after[FIELD.word], before[FIELD.shift], after[FIELD.shift]], axis=1
        )
        if not len(places):
            return np.empty((0, kernels.MOVE_WORDS), np.int64)
        follows = (places[:-1] == places[1:] + np.outer(bits[1:], [0, 0, 1, 1])).all(axis=1)
        follows &= (offsets[:-1] == 0) & (offsets[1:] == 0)
        firsts = np.flatnonzero(np.append(True, ~follows))
        lasts = np.flatnonzero(np.append(~follows, True))
        masks = (
            np.bitwise_or.reduceat(before[FIELD.mask] << before[FIELD.shift], firsts)
            >> before[FIELD.shift][lasts]
        )
        wraps = np.where(offsets, self.type_masks[kept], -1)
        word, new_word, shift, new_shift = places[lasts].T
        return as_table(
            Move,
            word=word,
            new_word=new_word,
            shift=shift,
            new_shift=new_shift,
            mask=masks,
            offset=offsets[lasts],
            type_mask=wraps[lasts],
        )

    def unpack_table(self, width: int) -> Words:
        """The table that `kernels.unpack` reads: an offset for each of `width` words, then the entries."""
        slots = np.flatnonzero(self.table[:, FIELD.mask])[::-1]
        slots = slots[np.argsort(self.table[slots, FIELD.word], kind="stable")]
        field = Field._make(self.table[slots].T)
        lows = self.type_lows[slots]
        # Each word's entries end with one that has no field.
        entries = np.zeros((len(slots) + width, kernels.UNPACKING_WORDS), np.int64)
        entries[:, UNPACKING.shift] = WORD_BITS
        table = as_table(
            Unpacking,
            slot=slots,
            shift=field.shift,
            mask=field.mask,
            offset=field.base - lows,
            type_mask=self.type_masks[slots],
            type_low=lows,
        )
        entries[np.arange(len(slots)) + field.word] = table
        firsts = np.searchsorted(field.word, np.arange(width)) + np.arange(width)
        return np.concatenate([width + kernels.UNPACKING_WORDS * firsts, entries.ravel()])


def declared_layout(system: System) -> Layout:
    """Every value that a slot may have fits in it."""
    variables = [variable for variable in system.stored for _ in variable.slots]
    kinds = as_pairs([(own.type.low, own.type.mask) for own in variables])
    return Layout(
        kinds,
        [
            ValueSpan(0, own.bound) if own.bound else ValueSpan(own.type.low, 1 << own.type.bits)
            for own in variables
        ],
    )


class Survey:
    """The part of each field that some keys, of which there must be one, really use."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._lock = threading.Lock()
        self._lows = layout.table[:, FIELD.mask].copy()
        self._highs = np.full(len(layout.table), -1, np.int64)

    def add(self, keys: Words) -> None:
        """Several threads may add at once."""
        table = self._layout.table
        width = self._layout.width
        with self._lock:
            lows = self._lows.copy()
            highs = self._highs.copy()
        kernels.survey(keys, len(keys), width, table, len(table), lows, highs, np.empty(width, np.int64))
        with self._lock:
            self._lows = np.minimum(self._lows, lows)
            self._highs = np.maximum(self._highs, highs)

    def extremes(self) -> Words:
        """A key with the least code of each field and one with the greatest, if any key was added."""
        table = self._layout.table
        keys = np.zeros((2, self._layout.width), np.int64)
        for key, codes in zip(keys, (self._lows, self._highs), strict=True):
            np.bitwise_or.at(key, table[:, FIELD.word], codes << table[:, FIELD.shift])
        return keys[:0] if (self._highs < 0).all() else keys

    def spans(self) -> list[ValueSpan]:
        layout = self._layout
        starts = (
            (layout.table[:, FIELD.base] + self._lows - layout.type_lows) & layout.type_masks
        ) + layout.type_lows
        return list(map(ValueSpan, starts.tolist(), (self._highs - self._lows + 1).tolist()))

"""Where each slot of a state lies in a key."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from iocheck.codegen import key_kernels as kernels
from iocheck.codegen import workspace as ws
from iocheck.dve.system import Type
from iocheck.native.jit import Words

# The sign bit stays clear, so signed comparisons order keys and -1 is never a key.
WORD_BITS = 63
# What stays in the nearest cache.
_COLUMN_WORDS = 2048


class Span(NamedTuple):
    """`size` values from `low` upwards, wrapping around as their type does.

    So a byte that holds 0..4, or 255 for "none", takes three bits.
    """

    low: int
    size: int

    @property
    def bits(self) -> int:
        return (self.size - 1).bit_length()

    def including(self, value: int, kind: Type) -> Span:
        """The smallest span with this one inside it, in the same order, and `value`."""
        above = (value - self.low) % (1 << kind.bits) + 1
        below = self.size + (self.low - value) % (1 << kind.bits)
        if above <= self.size:
            return self
        return Span(self.low, above) if above <= below else Span(kind.wrap(value), below)

    def joined(self, other: Span, kind: Type) -> Span:
        """A span with this one inside it, in the same order, and the ends and middle of `other`."""
        return self if self == other else _joined(self, other, kind)


# The elements of a long array mostly have the same few spans.
@lru_cache(1024)
def _joined(span: Span, other: Span, kind: Type) -> Span:
    for step in range(5):
        span = span.including(other.low + (other.size - 1) * step // 4, kind)
    return span


def words_needed(widths: Iterable[int]) -> int:
    words, free = 1, WORD_BITS
    for bits in widths:
        if bits > free:
            words, free = words + 1, WORD_BITS
        free -= bits
    return words


def as_pairs(pairs: Sequence[tuple[int, int]]) -> Words:
    return np.fromiter(itertools.chain.from_iterable(pairs), np.int64, 2 * len(pairs)).reshape(-1, 2)


class Layout:
    """Fields lie in slot order from the top of the first word down, and none crosses two words.

    Keys therefore compare as their vectors of codes do, whatever the widths of the fields.
    """

    def __init__(self, kinds: Words, spans: Sequence[Span] | Words) -> None:
        """`kinds` has a row for each slot: the least value of its type, and the mask of its bits."""
        self.bounds = spans if isinstance(spans, np.ndarray) else as_pairs(spans)
        self._moves: tuple[Words, Words] | None = None
        self.type_lows, self.type_masks = kinds.T
        self.table = table = np.zeros((len(spans), ws.LAYOUT_ENTRY), np.int64)
        widths = np.frexp(self.bounds[:, 1] - 1)[1].astype(np.int64)
        ends, start, self.width = np.cumsum(widths), 0, 0
        while start < len(spans):
            top = ends[start] - widths[start] + WORD_BITS
            stop = int(np.searchsorted(ends, top, "right"))
            table[start:stop, ws.SHIFT], table[start:stop, ws.WORD] = top - ends[start:stop], self.width
            start, self.width = stop, self.width + 1
        table[:, ws.BASE], table[:, ws.MASK] = self.bounds[:, 0], (1 << widths) - 1
        # Fields move down to bit 0 of their word, where differences between keys are short.
        unused = np.full(self.width, WORD_BITS, np.int64)
        np.minimum.at(unused, table[:, ws.WORD], table[:, ws.SHIFT])
        table[:, ws.SHIFT] -= unused[table[:, ws.WORD]]
        table[:, ws.KEEP] = ~(table[:, ws.MASK] << table[:, ws.SHIFT])

    def pack(self, state: Sequence[int]) -> Words:
        key = np.zeros((1, self.width), np.int64)
        codes = (np.array(state, np.int64) - self.table[:, ws.BASE]) & self.type_masks
        np.bitwise_or.at(key[0], self.table[:, ws.WORD], codes << self.table[:, ws.SHIFT])
        return key

    def unpack(self, keys: Words, slots: slice = slice(None)) -> Words:
        """The values of the slots, in a row for each key."""
        table, lows = self.table[slots], self.type_lows[slots]
        values = keys[:, table[:, ws.WORD]]
        values >>= table[:, ws.SHIFT]
        values &= table[:, ws.MASK]
        values += table[:, ws.BASE] - lows
        values &= self.type_masks[slots]
        values += lows
        return values

    def recoded(self, keys: Words, old: Layout) -> Words:
        known = self._moves
        if known is None or known[0] is not old.bounds:
            self._moves = known = old.bounds, self._moves_from(old)
        out, moves = np.empty((len(keys), self.width), np.int64), known[1]
        rows = max(1, min(len(keys), _COLUMN_WORDS // (old.width + self.width)))
        columns = np.empty(rows * (old.width + self.width), np.int64)
        kernels.recode(keys, len(keys), old.width, moves, len(moves), out, self.width, columns, rows)
        return out

    def _moves_from(self, old: Layout) -> Words:
        """A move is two words, two shifts, a mask, and an offset with its mask. Unchanged neighbours move as one."""
        kept = self.table[:, ws.MASK] != 0
        before, after = old.table[kept].T, self.table[kept].T
        offsets, bits = before[ws.BASE] - after[ws.BASE], np.frexp(before[ws.MASK])[1]
        places = np.stack([before[ws.WORD], after[ws.WORD], before[ws.SHIFT], after[ws.SHIFT]], axis=1)
        if not len(places):
            return np.empty((0, 7), np.int64)
        follows = (places[:-1] == places[1:] + np.outer(bits[1:], [0, 0, 1, 1])).all(axis=1)
        follows &= (offsets[:-1] == 0) & (offsets[1:] == 0)
        firsts, lasts = np.flatnonzero(np.append(True, ~follows)), np.flatnonzero(np.append(~follows, True))
        masks = np.bitwise_or.reduceat(before[ws.MASK] << before[ws.SHIFT], firsts) >> before[ws.SHIFT][lasts]
        wraps = np.where(offsets, self.type_masks[kept], -1)
        return np.column_stack([places[lasts], masks, offsets[lasts], wraps[lasts]])

    def unpack_table(self, width: int) -> Words:
        """The table that `kernels._unpack` reads: an offset for each of `width` words, then the entries."""
        slots = np.flatnonzero(self.table[:, ws.MASK])[::-1]
        slots = slots[np.argsort(self.table[slots, ws.WORD], kind="stable")]
        base, mask, shift, word, _ = self.table[slots].T
        lows = self.type_lows[slots]
        # Each word's entries end with one that has no field.
        entries = np.zeros((len(slots) + width, kernels.UNPACK_ENTRY), np.int64)
        entries[:, kernels.FIELD_SHIFT] = WORD_BITS
        columns = [slots, shift, mask, base - lows, self.type_masks[slots], lows]
        entries[np.arange(len(slots)) + word] = np.column_stack(columns)
        firsts = np.searchsorted(word, np.arange(width)) + np.arange(width)
        return np.concatenate([width + kernels.UNPACK_ENTRY * firsts, entries.ravel()])


class Survey:
    """The part of each field that some keys, of which there must be one, really use."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._lock = layout, threading.Lock()
        self._lows, self._highs = layout.table[:, ws.MASK].copy(), np.full(len(layout.table), -1, np.int64)

    def add(self, keys: Words) -> None:
        """Several threads may add at once."""
        table, width = self._layout.table, self._layout.width
        with self._lock:
            lows, highs = self._lows.copy(), self._highs.copy()
        kernels.survey(keys, len(keys), width, table, len(table), lows, highs, np.empty(width, np.int64))
        with self._lock:
            self._lows, self._highs = np.minimum(self._lows, lows), np.maximum(self._highs, highs)

    def extremes(self) -> Words:
        """A key with the least code of each field and one with the greatest, if any key was added."""
        table, keys = self._layout.table, np.zeros((2, self._layout.width), np.int64)
        for key, codes in zip(keys, (self._lows, self._highs), strict=True):
            np.bitwise_or.at(key, table[:, ws.WORD], codes << table[:, ws.SHIFT])
        return keys[:0] if (self._highs < 0).all() else keys

    def spans(self) -> list[Span]:
        layout = self._layout
        starts = (
            (layout.table[:, ws.BASE] + self._lows - layout.type_lows) & layout.type_masks
        ) + layout.type_lows
        return list(map(Span, starts.tolist(), (self._highs - self._lows + 1).tolist()))

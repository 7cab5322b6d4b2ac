"""Where each slot of a state lies in a key."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from iocheck.codegen import kernels
from iocheck.codegen import workspace as ws
from iocheck.dve.system import Type
from iocheck.native.jit import Words

# The sign bit stays clear, so signed comparisons order keys and -1 is never a key.
WORD_BITS = 63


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
        span = self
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


class Layout:
    """Fields lie in slot order from the top of the first word down, and none crosses two words.

    Keys therefore compare as their vectors of codes do, whatever the widths of the fields.
    """

    def __init__(self, types: Sequence[Type], spans: Sequence[Span]) -> None:
        self.spans = list(spans)
        self._moves: dict[Layout, Words] = {}
        self.type_masks = np.array([(1 << kind.bits) - 1 for kind in types], np.int64)
        self.type_lows = np.array([kind.low for kind in types], np.int64)
        rows, word, free = [], 0, WORD_BITS
        for span in spans:
            if span.bits > free:
                word, free = word + 1, WORD_BITS
            free -= span.bits
            rows.append((span.low, (1 << span.bits) - 1, free, word, 0))
        self.width = word + 1
        self.table = table = np.array(rows, np.int64)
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
        if old not in self._moves:
            self._moves[old] = self._moves_from(old)
        out, moves = np.zeros((len(keys), self.width), np.int64), self._moves[old]
        kernels.recode(keys, len(keys), old.width, moves, len(moves), out, self.width)
        return out

    def _moves_from(self, old: Layout) -> Words:
        """A move is two words, two shifts, a mask, and an offset with its mask. Unchanged neighbours move as one."""
        moves: list[list[int]] = []
        for before, after, type_mask in zip(
            old.table.tolist(), self.table.tolist(), self.type_masks.tolist(), strict=True
        ):
            mask, offset = before[ws.MASK], before[ws.BASE] - after[ws.BASE]
            if after[ws.MASK]:
                move = [
                    before[ws.WORD],
                    after[ws.WORD],
                    before[ws.SHIFT],
                    after[ws.SHIFT],
                    mask,
                    offset,
                    type_mask if offset else -1,
                ]
                bits = mask.bit_length()
                if (
                    not offset
                    and moves
                    and moves[-1][:4] == [*move[:2], move[2] + bits, move[3] + bits]
                    and not moves[-1][5]
                ):
                    move[4] |= moves.pop()[4] << bits
                moves.append(move)
        return np.array(moves, np.int64)

    def surveyed(self, chunks: Iterable[Words]) -> list[Span]:
        """The part of each field that the keys, of which there must be one, really use."""
        lows, highs = self.table[:, ws.MASK].copy(), np.zeros(len(self.table), np.int64)
        highs -= 1
        for keys in chunks:
            kernels.survey(keys, len(keys), self.width, self.table, len(self.table), lows, highs)
        starts = ((self.table[:, ws.BASE] + lows - self.type_lows) & self.type_masks) + self.type_lows
        return list(map(Span, starts.tolist(), (highs - lows + 1).tolist()))

    def unpack_table(self) -> list[int]:
        """The table that `kernels._unpack` reads: an offset for each word, then the entries."""
        by_word: list[list[int]] = [[] for _ in range(self.width)]
        columns = zip(self.table.tolist(), self.type_masks.tolist(), self.type_lows.tolist(), strict=True)
        for slot, ((base, mask, shift, word, _), type_mask, low) in reversed(list(enumerate(columns))):
            if mask:
                by_word[word] += [slot, shift, mask, base - low, type_mask, low]
        starts: list[int] = []
        entries: list[int] = []
        for fields in by_word:
            starts.append(self.width + len(entries))
            entries += [*fields, 0, WORD_BITS]
        return starts + entries

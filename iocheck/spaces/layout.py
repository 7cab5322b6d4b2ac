"""The keys of a space. Each slot's size is known, so they never widen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from iocheck.errors import InputError
from iocheck.extmem.key_fields import KeyField
from iocheck.native.jit import Words

_WORD_BITS = 63
LARGEST_SIZE = 1 << _WORD_BITS - 1


class SlotLayout:
    """The first slot is at the top of the first word, so keys are in the order of their rows of values."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = np.array(sizes, np.int64)
        groups: list[list[int]] = [[]]
        for bits in ((size - 1).bit_length() for size in sizes):
            if sum(groups[-1]) + bits > _WORD_BITS:
                groups.append([])
            groups[-1].append(bits)
        self.width = len(groups)
        self.words = np.array([word for word, group in enumerate(groups) for _ in group], np.int64)
        self.shifts = np.array([sum(group[n + 1 :]) for group in groups for n in range(len(group))], np.int64)
        self.masks = np.array([(1 << bits) - 1 for group in groups for bits in group], np.int64)

    def fields(self) -> Words:
        places = zip(self.masks.tolist(), self.shifts.tolist(), self.words.tolist(), strict=True)
        return np.array(
            [KeyField(base=0, mask=mask, shift=shift, word=word, wrap=-1) for mask, shift, word in places]
        )

    def checked(self, rows: ArrayLike, what: str) -> Words:
        """The user's rows of values as an array, if they all fit."""
        try:
            values = np.asarray(rows)
        except (ValueError, OverflowError):
            raise InputError(f"each of {what} must have {len(self.sizes)} values") from None
        if not values.size and values.ndim == 1:
            return np.empty((0, len(self.sizes)), np.int64)
        if values.ndim != 2 or values.shape[1] != len(self.sizes):
            raise InputError(
                f"{what} must be a list of rows with {len(self.sizes)} values each, and not of the shape {values.shape}"
            )
        if values.dtype.kind not in "iub":
            raise InputError(f"{what} must have whole numbers of up to 62 bits, and not {values.dtype}")
        signed = values.astype(np.int64, copy=False)
        if len(wrong := np.argwhere((signed < 0) | (signed >= self.sizes))):
            row, slot = wrong[0]
            raise InputError(
                f"one of {what} has {values[row, slot]} in slot {slot}, which holds 0 to {self.sizes[slot] - 1}"
            )
        return signed

    def pack(self, rows: Words) -> Words:
        keys = np.zeros((len(rows), self.width), np.int64)
        for slot, word in enumerate(self.words):
            keys[:, word] |= rows[:, slot] << self.shifts[slot]
        return keys

    def unpack(self, keys: Words, slots: slice = slice(None)) -> Words:
        return keys[:, self.words[slots]] >> self.shifts[slots] & self.masks[slots]

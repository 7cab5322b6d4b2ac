"""Writing keys as an earlier layout did, so that they can be looked for among its keys."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from iocheck.keys import kernels
from iocheck.keys.kernels import Limit
from iocheck.keys.layout import Layout
from iocheck.native.jit import Words


class Narrowing:
    """`extremes` are those of a `Survey` of the earlier keys. Between them, both layouts have the same order."""

    def __init__(self, layout: Layout, earlier: Layout, extremes: Words) -> None:
        self._layout = layout
        self._earlier = earlier
        lows, highs = layout.recoded(extremes, earlier).tolist()
        limits = []
        # The bits of each word that all earlier keys had alike.
        fixed: dict[int, int] = defaultdict(int)
        for slot in np.flatnonzero((layout.bounds != earlier.bounds).any(axis=1)).tolist():
            field = layout.field(slot)
            mask = field.mask << field.shift
            low = lows[field.word] & mask
            high = highs[field.word] & mask
            if low == high:
                fixed[field.word] |= mask
            else:
                limits.append(Limit(field.word, mask, low, high))
        limits += [Limit(word, mask, lows[word] & mask, lows[word] & mask) for word, mask in fixed.items()]
        self._limits = np.array(limits, np.int64)

    def __call__(self, keys: Words) -> Words:
        """Without those that no earlier key can equal."""
        out = np.empty(keys.shape, np.int64)
        count = kernels.copy_within(keys, len(keys), keys.shape[1], self._limits, len(self._limits), out)
        return self._earlier.recoded(out[:count], self._layout)

"""How many leading fields decide a state's rank.

More of them spread the states more evenly. With fewer, more steps stay within a rank, and its runs compress far better.
So the choice is the fewest that spread a sample evenly.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iocheck import tuning
from iocheck.extmem.key_fields import KEY_FIELD, KeyField
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery.kernels import weigh_salts
from iocheck.extmem.runs.delivery.owners import owners_of, table_of
from iocheck.extmem.runs.run import Run, held
from iocheck.extmem.stored import stored
from iocheck.native.intrinsics import MULTIPLIER
from iocheck.native.jit import Words


@stored("Placement")
@dataclass
class Placement:
    """A hash of the first `fields`, or of all if that is 0, and of `salt`. It was last judged on `states` states."""

    fields: int = 0
    salt: int = 0
    states: int = 0

    def leading(self, fields: Words) -> Words:
        """The salt is one more field, which never varies. As the first, it is multiplied by `MULTIPLIER`."""
        return np.concatenate(
            [[KeyField(base=self.salt, mask=0, shift=0, word=0, wrap=-1)], fields[: self.fields or None]]
        )


class _Sample(NamedTuple):
    keys: Words
    stride: int


class Samples:
    """Of the visited states and of a layer, whose rows may be at any rank."""

    def __init__(
        self, machine: Machine, fields: Words, width: int, visited: Sequence[Run], layer: Sequence[Run]
    ) -> None:
        self._machine = machine
        self._fields = fields
        self._width = width
        size = machine.peers.size
        self._parts = size * -(-tuning.ranks.LEAST_PARTS // size)
        self.states, in_layer = machine.peers.sum([held(visited), held(layer)])
        self._samples = [self._sample(visited, self.states)]
        if in_layer >= tuning.ranks.LEAST_LAYER_PER_PART * self._parts:
            self._samples.append(self._sample(layer, in_layer))

    def _sample(self, runs: Sequence[Run], count: int) -> _Sample:
        machine = self._machine
        keys = [np.empty((0, self._width), np.int64)]
        fitting = machine.peers.most(held(runs) // (2 * machine.plan.chunk_rows(self._width)))
        # Odd, so as not to fall in with the fields.
        stride = max(count // (tuning.ranks.SAMPLE_PER_PART * self._parts), fitting) | 1
        start = 0
        for rows in (rows for run in runs for rows in run.chunks()):
            keys.append(rows[start::stride].copy())
            start = (start - len(rows)) % stride
        return _Sample(np.concatenate(keys), stride)

    def _loads(self, placement: Placement, parts: int, salts: int) -> NDArray[np.float64]:
        """By sample, further salt and part, the share of the states over the mean."""
        table = table_of(placement.leading(self._fields), range(parts))
        own = []
        for keys, _ in self._samples:
            own.append(np.zeros(salts * parts, np.int64))
            weigh_salts(table, keys, len(keys), self._width, MULTIPLIER, salts, own[-1])
        loads = np.reshape(self._machine.peers.sum(np.concatenate(own)), (-1, salts, parts))
        return parts * loads / np.maximum(1, loads.sum(axis=2, keepdims=True))

    def _has_small_groups(self, placement: Placement, most: int) -> bool:
        if len(self._samples) == 1:
            return True
        keys, stride = self._samples[1]
        names = owners_of(table_of(placement.leading(self._fields), range(256)), keys)
        lag = most // stride + 1
        same, count = self._machine.peers.sum([int((names[lag:] == names[:-lag]).sum()), len(names)])
        return 2 * same <= count

    def bear(self, placement: Placement, fullest: float) -> bool:
        is_even = bool(self._loads(placement, self._machine.peers.size, 1).max() <= fullest)
        return is_even and self._has_small_groups(placement, tuning.ranks.BEARABLE_GROUP)

    def _suffices(self, fields: int) -> bool:
        placement = Placement(fields)
        is_even = (
            self._loads(placement, self._parts, tuning.ranks.SALTS).max(axis=(0, 2)).min()
            <= tuning.ranks.FULLEST
        )
        return bool(is_even) and self._has_small_groups(placement, tuning.ranks.GROUP)

    def best(self) -> Placement:
        ends = (np.flatnonzero(self._fields[:, KEY_FIELD.mask]) + 1).tolist()
        place = bisect.bisect_left(ends, True, key=self._suffices)
        fields = ends[place] if place < len(ends) else 0
        loads = self._loads(Placement(fields), self._machine.peers.size, tuning.ranks.SALTS)
        return Placement(fields, int(loads.max(axis=(0, 2)).argmin()), self.states)

"""The layers that a new one is sifted through while it is made."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from iocheck.extmem.runs.run import Run
from iocheck.extmem.runs.sieve import Sieve, source_of
from iocheck.native.jit import Bytes, Words
from iocheck.search.reach import bucket_kernels as kernels

# A recent layer is only sampled, in one of so many turns, while it has less than one of so many keys.
_SAMPLED, _KEYS_PER_FIND = 16, 50


class Known:
    """It learns which recent layers are worth asking. `asked` and `sources` are for `kernels.mark_known`."""

    def __init__(self) -> None:
        # By how many layers lie between a layer and the frontier.
        self._is_worth_asking: dict[int, bool] = {}
        self._turns = itertools.count()
        self.clear()

    def clear(self) -> None:
        self.on_disk: list[Run] = []
        self.asked: Words = np.empty(0, np.int64)
        self.sources: Words = np.empty(0, np.int64)
        self._ages: list[int] = []

    def take(self, recent: Sequence[Run], pending: Sequence[Run], with_disk: bool) -> None:
        """The layers must live until `clear`."""
        layers = [*recent, *pending][::-1]
        self.on_disk = [run for run in layers if with_disk and not run.is_resident]
        self._ages = [age for age, run in enumerate(layers) if run.is_resident]
        sources, asked = list[tuple[int, int, int]](), []
        for age in self._ages:
            every = 1 if age < len(pending) or self._is_worth_asking.get(age, True) else _SAMPLED
            asked.append((len(sources), len(layers[age].pieces), every, 0, 0))
            sources += [source_of(piece, None) for piece in layers[age].pieces]
        self.asked, self.sources = np.array(asked, np.int64), np.array(sources, np.int64)

    def learn(self) -> None:
        for age, row in zip(self._ages, self.asked.tolist(), strict=True):
            if row[kernels.SOUGHT]:
                self._is_worth_asking[age] = row[kernels.FOUND] * _KEYS_PER_FIND > row[kernels.SOUGHT]

    def sifter(self) -> Callable[[Words], Bytes]:
        """For one worker, whose keys come in order."""
        sieve = Sieve(self.on_disk)

        def sift(keys: Words) -> Bytes:
            marks, (n, w) = np.empty(len(keys) // 8 + 16, np.uint8), keys.shape
            kernels.mark_known(
                self.asked, len(self.asked), self.sources, next(self._turns), keys, n, w, marks
            )
            if self.on_disk:
                marks[: n // 8 + 1] |= sieve.marks(keys)
            return marks

        return sift

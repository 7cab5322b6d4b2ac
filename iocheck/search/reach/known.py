"""The layers that a new one is compared with while it is made."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from iocheck import tuning
from iocheck.extmem.runs.run import Run
from iocheck.extmem.runs.sieve import Sieve, source_of
from iocheck.extmem.runs.sieve_kernels import Source
from iocheck.native.jit import Bytes, Words
from iocheck.search.reach import bucket_kernels as kernels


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
        sources: list[Source] = []
        asked = []
        for age in self._ages:
            every = (
                1
                if age < len(pending) or self._is_worth_asking.get(age, True)
                else tuning.layers.SAMPLED_BUCKETS
            )
            asked.append(kernels.KnownRun(len(sources), len(layers[age].pieces), every))
            sources += [source_of(piece, None) for piece in layers[age].pieces]
        self.asked = np.array(asked, np.int64)
        self.sources = np.array(sources, np.int64)

    def learn(self) -> None:
        for age, row in zip(self._ages, self.asked.tolist(), strict=True):
            if row[kernels.KNOWN.sought]:
                self._is_worth_asking[age] = (
                    row[kernels.KNOWN.found] * tuning.layers.CANDIDATES_PER_FIND > row[kernels.KNOWN.sought]
                )

    def marker(self) -> Callable[[Words], Bytes]:
        """For one worker, whose keys come in order."""
        sieve = Sieve(self.on_disk)

        def mark(keys: Words) -> Bytes:
            marks = np.empty(len(keys) // 8 + 16, np.uint8)
            (n, w) = keys.shape
            kernels.mark_known(
                self.asked, len(self.asked), self.sources, next(self._turns), keys, n, w, marks
            )
            if self.on_disk:
                marks[: n // 8 + 1] |= sieve.marks(keys)
            return marks

        return mark

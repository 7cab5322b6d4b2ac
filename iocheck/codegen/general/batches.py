"""A general system's batch function. It calls the successor function, and so lets the search use buckets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from iocheck.codegen.general import batch_kernels as kernels
from iocheck.codegen.general.batch_kernels import HEAD_WORDS, Header
from iocheck.codegen.scalar.code import Adapt, TableCode
from iocheck.native import jit
from iocheck.native.jit import Words
from iocheck.search.model import SLACK, Batch, Successors


@dataclass
class Timing:
    """The views of a model share it."""

    is_due: bool = False


@dataclass
class GeneralBatches:
    """It implements `Batches` of `search.model`. `tallies` are those of the successor function's workspace."""

    successors: Successors
    tallies: slice
    is_forced: bool
    timing: Timing
    # The present one, since a system may grow.
    code: Callable[[], TableCode]

    def specialise(self, work: int, is_sound: Callable[[Batch], bool]) -> None:
        """It only calls the successor function, so there is something to compare only if that is optimised now."""
        if self.is_forced or work >= self.code().batch_work:
            self.code().optimise(lambda adapt: is_sound(self._batch(adapt)))
            self.timing.is_due = True

    def current(self) -> Batch | None:
        return self._batch(lambda _: None) if self.timing.is_due else None

    def _batch(self, adapt: Adapt) -> Batch:
        tallies = slice(HEAD_WORDS + self.tallies.start, HEAD_WORDS + self.tallies.stop)
        return Batch(
            jit.address_of(kernels.batch_successors),
            partial(self._workspace, adapt),
            tallies,
            self.code().successor_cost,
        )

    def _workspace(self, adapt: Adapt, mode: int) -> Words:
        successors = self.successors
        inner = successors.workspace()
        adapt(inner)
        header = Header(
            transitions=0,
            deadlocks=0,
            mode=mode,
            width=successors.width,
            function=successors.function,
            page_rows=successors.page_rows,
            page_at=HEAD_WORDS + len(inner),
        )
        return np.concatenate(
            [header, inner, np.zeros(successors.page_rows * successors.width + SLACK, np.int64)]
        )

"""A general system's batch function. It calls the successor function, and so lets the search use buckets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iocheck.codegen.general import batch_kernels as kernels
from iocheck.codegen.general.batch_kernels import HEAD_WORDS, Header
from iocheck.codegen.scalar.code import TableCode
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
        """It only calls the successor function, so there is nothing to compare it with."""
        if self.is_forced or work >= self.code().batch_work:
            self.code().optimise()
            self.timing.is_due = True

    def current(self) -> Batch | None:
        if not self.timing.is_due:
            return None
        tallies = slice(HEAD_WORDS + self.tallies.start, HEAD_WORDS + self.tallies.stop)
        return Batch(
            jit.address_of(kernels.batch_successors), self._workspace, tallies, self.code().successor_cost
        )

    def _workspace(self, mode: int) -> Words:
        successors = self.successors
        inner = successors.workspace()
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

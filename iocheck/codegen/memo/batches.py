"""When a system without vector code gets which batch function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from iocheck import tuning
from iocheck.codegen.memo import batch_kernels as kernels
from iocheck.codegen.memo.batch_kernels import HEAD_WORDS, Header
from iocheck.codegen.memo.memos import new_memos
from iocheck.codegen.packing import SystemPacking
from iocheck.codegen.parts import Parts
from iocheck.codegen.scalar.code import Adapt, TableCode
from iocheck.native import jit
from iocheck.native.jit import Words
from iocheck.search.model import SLACK, Batch, Room, Successors

if TYPE_CHECKING:
    from iocheck.keys.layout import Layout


class Memos:
    """Those of one layout after another. The views of a model share them."""

    def __init__(self, packing: SystemPacking, is_forced: bool) -> None:
        self.packing = packing
        self.is_forced = is_forced
        # Whether the search has gone on long enough for any batch function.
        self.is_due = False
        # The code whose parts were asked for last, and the layout of the last memos.
        self._code: TableCode | None = None
        self._layout: Layout | None = None
        self._parts: Parts | None = None
        self._memos: list[Words] = []
        self._addresses = np.empty(0, np.int64)

    def make(self, work: int, room: Callable[[], Room], is_sound: Callable[[], bool]) -> None:
        code = self.packing.code
        layout = self.packing.layout
        is_new = code is not self._code
        pays = self.is_forced or work >= code.ir_bytes * tuning.code.TRANSITIONS_PER_NOTING_BYTE
        if layout is self._layout or (is_new and not pays):
            return
        self._memos = []
        if is_new:
            self._parts = code.parts() if code.ir_bytes <= tuning.code.MOST_NOTING_BYTES else None
        self._code = code
        self._layout = layout
        self._memos = new_memos(self._parts, code, layout, room()) if self._parts else []
        self._addresses = np.array(list(map(jit.address_in, self._memos)), np.int64)
        if is_new and self._memos and not is_sound():
            self._parts = None
            self._memos = []

    @property
    def current(self) -> Words | None:
        """Their addresses."""
        return self._addresses if self._memos and self._layout is self.packing.layout else None


@dataclass(frozen=True)
class MemoBatches:
    """It implements `Batches` of `search.model`, for one view. `tallies` are those of the successor function."""

    memos: Memos
    successors: Successors
    cycles_only: bool
    tallies: slice

    @property
    def is_forced(self) -> bool:
        return self.memos.is_forced

    def specialise(self, work: int, room: Callable[[], Room], is_sound: Callable[[Batch], bool]) -> None:
        code = self.memos.packing.code
        if self.is_forced or work >= code.batch_work:
            code.optimise(lambda adapt: is_sound(self._batch(None, adapt)))
            self.memos.is_due = True
        if self.memos.is_due:
            self.memos.make(work, room, lambda: is_sound(self._batch(self.memos.current)))

    def current(self) -> Batch | None:
        return self._batch(self.memos.current) if self.memos.is_due else None

    def _batch(self, memos: Words | None, adapt: Adapt = lambda _: None) -> Batch:
        return Batch(
            jit.address_of(kernels.one_by_one if memos is None else kernels.by_memo),
            partial(self._workspace, memos, adapt),
            slice(HEAD_WORDS + self.tallies.start, HEAD_WORDS + self.tallies.stop),
            self.memos.packing.code.successor_cost if memos is None else tuning.costs.MEMO_SUCCESSOR,
        )

    def _workspace(self, memos: Words | None, adapt: Adapt, mode: int) -> Words:
        successors = self.successors
        packing = self.memos.packing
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
            tallies_at=HEAD_WORDS + packing.code.tallies.start,
        )
        if memos is not None:
            watch = 1 + self.cycles_only if packing.system.automaton else 0
            header = header._replace(memos=jit.address_in(memos), memo_count=len(memos), watch=watch)
        return np.concatenate(
            [header, inner, np.zeros(successors.page_rows * successors.width + SLACK, np.int64)]
        )

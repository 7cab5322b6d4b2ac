"""When a system gets vector code."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

from iocheck import tuning
from iocheck.codegen.packing import SystemPacking
from iocheck.core.system import System, possible_steps
from iocheck.errors import InputError
from iocheck.keys.layout import Layout
from iocheck.search.model import Batch, Batches, Room

# Most of it is imported only when it is used, since a small model never gets vector code.
if TYPE_CHECKING:
    from iocheck.codegen.vector.code import Choice, VectorCode
    from iocheck.reduction.pruning import Pruning

VARIABLE = "IOCHECK_SPECIALISE"


def setting() -> str:
    value = os.environ.get(VARIABLE) or "auto"
    if value not in ("auto", "always", "never"):
        raise InputError(f"{VARIABLE} must be auto, always or never, not {value!r}")
    return value


class VectorCodes:
    """The code of one layout after another. The views of a model share it."""

    def __init__(
        self, system: System, packing: SystemPacking, checks: bool, choice: Choice | None = None
    ) -> None:
        self._system = system
        self._packing = packing
        self._checks = checks
        self.choice = choice
        is_possible = not (system.lockstep or system.is_general)
        self._steps = (
            []
            if not is_possible
            else list(itertools.islice(possible_steps(system), tuning.code.MOST_VECTOR_STEPS + 1))
        )
        pairs = len(self._steps) * (len(system.automaton.rules) if system.automaton else 1)
        self._widest = tuning.code.WIDEST_VECTOR_KEY_BYTES
        # A memo would neither prune a product nor reduce a system.
        if not (system.automaton or choice or setting() == "always"):
            self._widest = min(self._widest, tuning.code.VECTOR_STEP_BYTES // max(1, len(self._steps)))
        is_small = (
            len(self._steps) <= tuning.code.MOST_VECTOR_STEPS and pairs <= tuning.code.MOST_VECTOR_PAIRS
        )
        self.suits = setting() != "never" and is_possible and is_small
        self.is_forced = setting() == "always"
        # The last for which making code was tried.
        self._layout: Layout | None = None
        self._code: VectorCode | None = None

    @cached_property
    def _pruning(self) -> Pruning:
        from iocheck.reduction.pruning import no_pruning, plan_pruning

        # The sibling that would make up for a skipped step may not be in a reduced graph.
        return no_pruning(self._steps) if self.choice else plan_pruning(self._system, self._steps)

    def _pays(self, work: int) -> bool:
        return work * (
            tuning.code.CHOICE_COST if self.choice else 1
        ) >= tuning.code.LEAST_VECTOR_WORK + tuning.code.VECTOR_WORK_PER_STEP * len(self._steps)

    def make(self, work: int, is_sound: Callable[[VectorCode], bool]) -> None:
        layout = self._packing.layout
        if self.is_ruled_out or layout is self._layout or not (self.is_forced or self._pays(work)):
            return
        from iocheck.codegen.vector.code import VectorCode
        from iocheck.codegen.vector.state import TooLong

        self._layout = layout
        self._code = None
        try:
            code = VectorCode(self._system, layout, self._steps, self._pruning, self._checks, self.choice)
        except TooLong:
            return
        if is_sound(code):
            self._code = code
        else:
            self.suits = False

    @property
    def is_ruled_out(self) -> bool:
        """For the present layout."""
        layout = self._packing.layout
        if layout is self._layout:
            return self._code is None
        return not self.suits or 8 * layout.width > self._widest

    @property
    def current(self) -> VectorCode | None:
        return self._code if self._layout is self._packing.layout else None


@dataclass(frozen=True)
class VectorBatches:
    """It implements `Batches` of `search.model`, for one view. `others` serve where there can be no vector code."""

    codes: VectorCodes
    cycles_only: bool
    tally_count: int
    others: Batches

    @property
    def is_forced(self) -> bool:
        return self.codes.is_forced

    def specialise(self, work: int, room: Callable[[], Room], is_sound: Callable[[Batch], bool]) -> None:
        self.codes.make(work, lambda code: is_sound(self._batch(code)))
        if self.codes.is_ruled_out:
            self.others.specialise(work, room, is_sound)

    def current(self) -> Batch | None:
        code = self.codes.current
        return self._batch(code) if code else self.others.current()

    def _batch(self, code: VectorCode) -> Batch:
        first = code.tallies_at(self.cycles_only)
        choice = self.codes.choice
        cost = choice.bitmaps // tuning.costs.CHOICE_BITMAPS_PER_NANOSECOND if choice else 0
        return Batch(
            code.function,
            partial(code.workspace, self.cycles_only),
            slice(first, first + self.tally_count),
            cost,
        )

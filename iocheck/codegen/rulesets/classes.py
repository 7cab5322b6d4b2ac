"""The canonical form, for single states."""

from __future__ import annotations

import random

import numpy as np

from iocheck.codegen.rulesets import canonical_kernels as kernels
from iocheck.codegen.rulesets.workspace import HEAD
from iocheck.codegen.scalar.workspace import WS
from iocheck.core.variables import State
from iocheck.native.jit import Words


class NativeClasses:
    """It implements `Classes` of `search.model`. `code` is only kept alive."""

    def __init__(self, code: object, workspace: Words) -> None:
        self._code = code
        self._workspace = ws = workspace
        self._slots = slice(ws[HEAD.first_slot], ws[HEAD.first_slot] + ws[HEAD.cell_count])
        self._cells = ws[ws[WS.values_at] :][self._slots]
        self._renamed = ws[ws[HEAD.renamed_at] :][: ws[HEAD.cell_count]]
        self._shifts = ws[ws[HEAD.shifts_at] :][: ws[HEAD.item_count]]
        self._items = np.arange(len(self._shifts))
        points = ws[ws[HEAD.points_at] :][: ws[HEAD.point_count]]
        self._blocks = np.split(points, ws[ws[HEAD.blocks_at] :][1 : ws[HEAD.block_count]])

    def representative(self, state: State) -> tuple[State, Words]:
        self._cells[:] = state[self._slots]
        kernels.canonicalise(self._workspace)
        return self._result(state), self._items + self._shifts

    def renamed(self, state: State, naming: Words) -> State:
        self._cells[:] = state[self._slots]
        self._shifts[:] = naming - self._items
        kernels.rename(self._workspace)
        return self._result(state)

    def random_naming(self, chance: random.Random) -> Words:
        naming = self._items.copy()
        for block in self._blocks:
            naming[block] = sorted(block, key=lambda _: chance.random())
        return naming

    def _result(self, state: State) -> State:
        return (*state[: self._slots.start], *self._renamed.tolist(), *state[self._slots.stop :])

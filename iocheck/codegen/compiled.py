"""A system as a `Model`: its two kinds of generated code, and the packing of its keys."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from iocheck.codegen.automaton import cycles_of
from iocheck.codegen.packing import SystemPacking
from iocheck.codegen.scalar import kernels
from iocheck.codegen.scalar.code import Pulse, ScalarCode, scalar_code
from iocheck.codegen.scalar.workspace import WS
from iocheck.codegen.vector.batches import VectorBatches, VectorCodes
from iocheck.core.system import System
from iocheck.native.jit import Words
from iocheck.search.model import NO_TALLIES, SEEN_BOTH, Acceptance, Model, Movers

if TYPE_CHECKING:
    from iocheck.codegen.reduced.code import ReducedCode


@dataclass(frozen=True)
class _Successors:
    """With `cycles_only`, the automaton takes only the rules that lie in a component with an accepting cycle."""

    system: System
    code: ScalarCode
    packing: SystemPacking
    cycles_only: bool = False

    @property
    def width(self) -> int:
        return self.packing.layout.width

    @property
    def function(self) -> int:
        return self.code.function

    @property
    def page_rows(self) -> int:
        return self.code.page_rows

    @property
    def effort(self) -> int:
        return self.code.effort

    def workspace(self) -> Words:
        workspace = self.packing.template.copy()
        workspace[WS.cycles_only] = self.cycles_only
        return workspace

    def initial(self) -> Words:
        keys = np.concatenate(list(map(self.packing.layout.pack, self.system.initial_states)))
        return keys[np.lexsort(keys.T[::-1])]


@dataclass(frozen=True)
class _Propositions:
    successors: _Successors

    @property
    def count(self) -> int:
        return len(self.successors.code.propositions)

    def observe(self, keys: Words, seen: Words) -> None:
        wanted = np.flatnonzero(seen != SEEN_BOTH)
        functions = self.successors.code.propositions[wanted]
        own = np.zeros(len(wanted), np.int64)
        kernels.observe(
            self.successors.workspace(), keys, len(keys), self.successors.width, functions, len(own), own
        )
        seen[wanted] |= own


def compiled_model(
    system: System, *, checks: bool, pulse: Pulse = lambda _: None, page_steps: int = 0
) -> Model:
    """With `checks`, states are flagged for failed assertions and invariants."""
    code = scalar_code(system, checks, pulse, page_steps)
    packing = SystemPacking(system, code)
    tallies = slice(code.areas.tallies, code.areas.rules)
    return _model(_Successors(system, code, packing), VectorCodes(system, packing, checks), checks, tallies)


def reduced_model(reduced: ReducedCode) -> Model:
    system = reduced.system
    packing = SystemPacking(system, reduced.code, reduced.reduction.digest())
    vector = VectorCodes(system, packing, reduced.checks, reduced.choice)
    return _model(_Successors(system, reduced.code, packing), vector, reduced.checks, NO_TALLIES)


def _model(successors: _Successors, vector: VectorCodes, checks: bool, tallies: slice) -> Model:
    system = successors.system
    packing = successors.packing

    @cache
    def noting_code() -> ScalarCode:
        return scalar_code(system, checks, lambda _: None, successors.code.page_steps, movers=True)

    def view(cycles_only: bool) -> Model:
        own = replace(successors, cycles_only=cycles_only)
        own_tallies = NO_TALLIES if cycles_only else tallies

        def movers() -> Movers:
            template = noting_code().workspace(packing.layout, spare_words=1)
            template[WS.cycles_only] = cycles_only
            return Movers(own.function, template.copy, len(system.processes))

        return Model(
            own,
            acceptance=acceptance,
            epochs=packing,
            packing=packing,
            batches=VectorBatches(vector, cycles_only, own_tallies.stop - own_tallies.start)
            if vector.suits
            else None,
            propositions=_Propositions(own) if system.propositions else None,
            movers=None if vector.choice else movers,
            tallies=own_tallies,
            is_reduced=vector.choice is not None,
        )

    acceptance = (
        Acceptance(lambda: view(cycles_only=True), cycles_of(system.automaton).is_weak)
        if system.automaton
        else None
    )
    return view(cycles_only=False)

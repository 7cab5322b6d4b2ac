"""A system as a `Model`: its generated code, and the packing of its keys."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from iocheck.codegen.automaton import cycles_of
from iocheck.codegen.memo.batches import MemoBatches, Memos
from iocheck.codegen.packing import Growth, SystemPacking
from iocheck.codegen.parts import Parts
from iocheck.codegen.scalar import kernels
from iocheck.codegen.scalar.code import Pulse, TableCode, scalar_code
from iocheck.codegen.scalar.workspace import WS
from iocheck.codegen.vector.batches import VectorBatches, VectorCodes, setting
from iocheck.core.symmetry import Symmetry
from iocheck.core.system import System
from iocheck.native.jit import Words
from iocheck.search.model import NO_TALLIES, SEEN_BOTH, Acceptance, Batches, Model, Movers

if TYPE_CHECKING:
    from iocheck.codegen.reduced.code import ReducedCode
    from iocheck.reduction.general.choices import Choices
    from iocheck.reduction.general.plan import Plan


@dataclass(frozen=True)
class _Successors:
    """With `cycles_only`, the automaton takes only the rules that lie in a component with an accepting cycle."""

    packing: SystemPacking
    cycles_only: bool

    @property
    def code(self) -> TableCode:
        return self.packing.code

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
        keys = np.concatenate(list(map(self.packing.layout.pack, self.packing.initial_states)))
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
    system: System,
    *,
    checks: bool,
    pulse: Pulse = lambda _: None,
    page_steps: int = 0,
    growth: Growth | None = None,
    plan_of: Callable[[System, Callable[[], None]], Plan | None] = lambda _, __: None,
) -> Model:
    """With `checks`, states are flagged for failed assertions and invariants. A general system may have a plan."""

    def compile(own: System) -> TableCode:
        if not own.is_general:
            flat = scalar_code(own, checks, pulse, page_steps)
            if not own.lockstep:
                flat.parts = partial(_process_parts, own, checks, None)
            return flat
        # A flat system starts sooner without these modules.
        from iocheck.codegen.general.code import GeneralCode

        # A system grows between safe points, where nothing may stop the search.
        own_pulse = pulse if own is system else lambda _: None
        plan = plan_of(own, lambda: own_pulse(0))
        if plan is None:
            code = GeneralCode(own, checks, own_pulse, page_steps)
            code.parts = partial(_process_parts, own, checks, None)
            return code
        reduced = replace(plan.system, invariants=own.invariants)
        code = GeneralCode(reduced, checks, own_pulse, page_steps, plan.choices)
        code.digest = plan.digest + ("" if code.chooses else " whole")
        if not code.chooses:
            code.parts = partial(_process_parts, reduced, checks, plan.choices)
        return code

    packing = SystemPacking(system, compile, growth=growth)
    return _model(packing, VectorCodes(system, packing, checks), packing.code.tallies)


def _process_parts(system: System, checks: bool, choices: Choices | None) -> Parts:
    from iocheck.codegen.general.parts import process_parts

    return process_parts(system, checks, choices)


def ruleset_model(
    system: System, *, checks: bool, symmetry: Symmetry | None, pulse: Pulse = lambda _: None
) -> Model:
    """As `compiled_model`, for a system with a rulebook. With `symmetry` it has one state of each class."""
    from iocheck.codegen.rulesets.model import goals_of, ruleset_code
    from iocheck.codegen.rulesets.parts import ruleset_parts

    assert system.rulebook is not None
    code = ruleset_code(system, system.rulebook, symmetry, checks, pulse)
    if not code.classes:
        code.parts = partial(ruleset_parts, system, system.rulebook, checks)
    packing = SystemPacking(system, lambda _: code)
    model = _model(packing, VectorCodes(system, packing, checks), code.tallies)
    return replace(model, goals=goals_of(system.rulebook, code, packing), classes=code.classes)


def reduced_model(reduced: ReducedCode) -> Model:
    system = reduced.system
    packing = SystemPacking(system, lambda _: reduced.code)
    return _model(packing, VectorCodes(system, packing, reduced.checks, reduced.choice), NO_TALLIES)


def _model(packing: SystemPacking, vector: VectorCodes, tallies: slice) -> Model:
    system = packing.system
    memos = Memos(packing, vector.is_forced)

    def batches(successors: _Successors, own_tallies: slice) -> Batches | None:
        if setting() == "never":
            return None
        others = MemoBatches(memos, successors, successors.cycles_only, own_tallies)
        return VectorBatches(vector, successors.cycles_only, own_tallies.stop - own_tallies.start, others)

    def view(cycles_only: bool) -> Model:
        own = _Successors(packing, cycles_only)
        own_tallies = NO_TALLIES if cycles_only else tallies

        def movers() -> Movers:
            return packing.code.movers(packing.layout, cycles_only)

        return Model(
            own,
            acceptance=acceptance,
            epochs=packing,
            packing=packing,
            batches=batches(own, own_tallies),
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

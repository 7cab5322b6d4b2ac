"""The parts of a `Model` that only a system of rulesets has."""

from __future__ import annotations

from functools import partial

import numpy as np

from iocheck import tuning
from iocheck.codegen.packing import SystemPacking, random_walk
from iocheck.codegen.rulesets import kernels
from iocheck.codegen.rulesets.code import RulesetCode
from iocheck.codegen.scalar.code import Pulse
from iocheck.core.rulesets import Rulebook
from iocheck.core.symmetry import Symmetry
from iocheck.core.system import System
from iocheck.keys.layout import declared_layout
from iocheck.native.jit import Words
from iocheck.search.model import Goals


def ruleset_code(
    system: System, rulebook: Rulebook, symmetry: Symmetry | None, checks: bool, pulse: Pulse
) -> RulesetCode:
    """A doubted scalarset that a sample of the states shows not to be symmetric is taken out of `symmetry`."""
    while True:
        code = RulesetCode(system, rulebook, symmetry.free if symmetry else {}, checks, pulse)
        if symmetry is None or symmetry.is_sampled:
            return code
        blocks = {scalarset: block for block, scalarset in enumerate(symmetry.free)}
        broken = next((own for own in symmetry.doubts if _is_broken(system, code, blocks[own], pulse)), None)
        if broken is None:
            symmetry.is_sampled = True
            return code
        symmetry.give_up(broken)


def _is_broken(system: System, code: RulesetCode, block: int, pulse: Pulse) -> bool:
    layout = declared_layout(system)
    workspace = code.workspace(layout)
    page = code.page(layout)
    other = np.empty(layout.width, np.int64)
    starts = code.initial_states()[: tuning.analyses.SYMMETRY_WALKS]
    states = min(tuning.analyses.SYMMETRY_SAMPLE, tuning.analyses.SYMMETRY_SAMPLE_NANOSECONDS // code.effort)
    for seed, start in enumerate(starts):
        for keys in random_walk(code, layout, workspace, layout.pack(start), states // len(starts) + 2, seed):
            pulse(0)
            distinct = np.unique(keys, axis=0)
            if kernels.has_asymmetry(
                code.function, workspace, distinct, len(distinct), layout.width, block, page, other
            ):
                return True
    return False


def goals_of(rulebook: Rulebook, code: RulesetCode, packing: SystemPacking) -> Goals:
    def marks(function: int, keys: Words) -> Words:
        found = np.empty(len(keys), np.int64)
        kernels.mark_holding(packing.template.copy(), keys, len(keys), packing.layout.width, function, found)
        return found

    tests = [partial(marks, function) for function in code.recovery_tests]
    return Goals([cover.site for cover in rulebook.covers], list(zip(tests[::2], tests[1::2], strict=True)))

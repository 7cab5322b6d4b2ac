"""The parts of a system of rulesets."""

from __future__ import annotations

from iocheck import tuning
from iocheck.codegen.parts import CHECKS, Part, Parts
from iocheck.codegen.rulesets import part_kernels as kernels
from iocheck.codegen.rulesets.code import RulesetCode
from iocheck.core.rulesets import Rulebook
from iocheck.core.system import System
from iocheck.native import jit


def ruleset_parts(system: System, rulebook: Rulebook, checks: bool) -> Parts | None:
    """Only the first tier has any. The others fire only in a state in which that has no step."""
    conditions = [*(rulebook.invariants if checks else ()), *rulebook.observers]
    movers = rulebook.tiers[0] if rulebook.tiers else []
    if sum(own.instance_count for own in (*conditions, *movers)) > tuning.code.MOST_PARTS:
        return None
    noting = RulesetCode(system, rulebook, {}, checks, lambda _: None, is_noting=True)
    numbers = {family: number for number, family in enumerate(noting.families)}
    tests = [
        kernels.part_number(numbers[own], instance)
        for own in conditions
        for instance in range(own.instance_count)
    ]
    # Instances with the same first argument mostly belong to one component, and commute with those of the others.
    instances = sorted(
        (not arguments, arguments[:1], kernels.part_number(numbers[own], instance))
        for own in movers
        for instance, arguments in enumerate(own.instances())
    )
    return Parts(
        function=jit.address_of(kernels.part_successors),
        workspace=noting.workspace,
        tallies=noting.tallies,
        page_rows=noting.page_rows,
        noted=noting.areas.layout - noting.areas.values,
        tests=[CHECKS, *tests] if checks else tests,
        movers=[Part(number) for *_, number in instances],
    )

"""From a general system to its reduced one, with the tables by which steps are chosen and merged."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from iocheck import tuning
from iocheck.core.system import Rule, System
from iocheck.core.work import TooLarge, Work, without_cycle_collection
from iocheck.reduction.general.accesses import Accesses, used_cells
from iocheck.reduction.general.cells import Cells
from iocheck.reduction.general.choices import Choices, Chooser
from iocheck.reduction.general.clearing import Clearing
from iocheck.reduction.general.computing import Computing, Context
from iocheck.reduction.general.footprints import Footprints
from iocheck.reduction.general.liveness import Liveness
from iocheck.reduction.general.points import Points
from iocheck.reduction.names import DEAD_VARIABLES, MERGING, PARTIAL_ORDER


class Plan(NamedTuple):
    """`system` has the slots of the `plain` one, and `origins` the plain rule for each of its own.

    Plans of one system that have the same `digest` give the same graph.
    """

    plain: System
    system: System
    origins: Mapping[Rule, Rule]
    choices: Choices | None
    digest: str


@without_cycle_collection()
def plan_of(
    system: System, wanted: Collection[str], is_fair: bool, items: int, pulse: Callable[[], None]
) -> Plan:
    """The reductions of those names must suit the automaton, and fairness if it `is_fair`.

    The analysis may keep so many `items`. Raises `TooLarge`. If only the footprints are, the plan has no `choices`.
    """
    cells = Cells(system)
    context = Context(cells, Work(tuning.analyses.LIVENESS_WORK, pulse), Work(items, pulse))
    observed = _observed(context)
    points = Points(context)
    liveness = Liveness(context, points, used_cells(observed), closes_loops=system.automaton is not None)
    clearing = Clearing(cells, points, liveness) if DEAD_VARIABLES in wanted else None
    reduced, origins = _rebuilt(system, points, clearing)
    choices = None
    if MERGING in wanted or PARTIAL_ORDER in wanted:
        with suppress(TooLarge):
            # For each rule there are sets of rules, as bits.
            context.room.spend(len(origins) ** 2 // (2 * tuning.analyses.SLOTS_PER_ITEM))
            footprints = Footprints(cells, points, liveness, observed, is_fair, context.room)
            choices = Chooser(cells, points, footprints).choices(reduced, origins, wanted)
    return Plan(system, reduced, origins, choices, _digest(liveness if clearing else None, choices))


def _rebuilt(system: System, points: Points, clearing: Clearing | None) -> tuple[System, dict[Rule, Rule]]:
    """It has no rules where a process never is, and each conjunct of a guard stands alone."""
    processes = []
    origins = {}
    for process in system.processes:
        own = replace(process, outgoing=[[] for _ in process.locations])
        processes.append(own)
        for location in sorted({point.location for point in points.of[process]}):
            for origin in process.outgoing[location]:
                body = clearing.body_of(origin) if clearing else origin.body
                rule = replace(origin, process=own, guard=points.guards[origin], body=body)
                own.outgoing[location].append(rule)
                origins[rule] = origin
    return replace(
        system, processes=processes, starts=clearing.starts() if clearing else system.starts
    ), origins


def _digest(liveness: Liveness | None, choices: Choices | None) -> str:
    numbers: list[int] = []
    if liveness:
        for process, outside in liveness.outside.items():
            numbers += [outside, *liveness.at_locations(process)]
    if choices:
        numbers += [
            choices.is_partial_order,
            tuning.code.MOST_MERGED_STEPS,
            *itertools.chain(*choices.futures.values()),
        ]
        for minds, waits, is_sticky, may_merge in choices.rules.values():
            numbers += [minds, *waits, is_sticky, may_merge]
    return hashlib.sha256(" ".join(map(hex, numbers)).encode()).hexdigest()[:16]


def _observed(context: Context) -> Accesses:
    system = context.cells.system
    guards = [own for rule in (system.automaton.rules if system.automaton else ()) for own in rule.guard]
    conditions = [*guards, *system.watched, *system.propositions]
    observer = Computing(context, None, {})
    inputs = [observer.comparison(own).as_value().inputs for own in conditions]
    return observer.needed.union(*inputs)


def automaton_may_fail(system: System) -> bool:
    """Whether computing one of its guards may."""
    observer = Computing(
        Context(Cells(system), Work(tuning.analyses.LIVENESS_WORK), Work(tuning.analyses.ITEMS)), None, {}
    )
    try:
        for rule in system.automaton.rules if system.automaton else ():
            observer.value(rule.condition)
    except TooLarge:
        return True
    return observer.may_fail

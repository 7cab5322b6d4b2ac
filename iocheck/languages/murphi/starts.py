"""Running the start states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from iocheck.core.building import combined
from iocheck.core.expressions import TRUE, Argument, Constant, Expression, Failure, Invoke
from iocheck.core.firing import first_unmet
from iocheck.core.operators import ModelError
from iocheck.core.routines import Routine
from iocheck.core.rulesets import Family, Rulebook, Ruleset
from iocheck.core.runner import Dropped, Runner
from iocheck.core.statements import Compute, Return
from iocheck.core.system import Site, System
from iocheck.errors import InputError
from iocheck.text import limits
from iocheck.text.source import SourceError


@dataclass(eq=False)
class Start(Family):
    body: Routine


def with_start_states(name: str, system: System, starts: Sequence[Start]) -> System:
    rulebook = system.rulebook
    assert rulebook is not None
    memory = rulebook.memory
    states: dict[tuple[int, ...], None] = {}
    undefined = [0] * memory.state.size
    runner = Runner(memory, undefined)
    for start in starts:
        for arguments in start.instances():
            runner.cells[: len(undefined)] = undefined
            try:
                runner.invoke(start.body, arguments)
                if rulebook.tidy:
                    runner.invoke(rulebook.tidy, [0])
                if first_unmet(runner, rulebook.assumptions) is None:
                    states[tuple(runner.state)] = None
            except Dropped:
                pass
            except ModelError:
                return _failing(system, rulebook, start, arguments)
            if runner.failed:
                return _failing(system, rulebook, start, arguments)
            if len(states) * len(undefined) > limits.START_VALUES:
                raise SourceError(
                    start.at, f"the start states have more than the limit of {limits.START_VALUES:,} values"
                )
    if not states:
        raise InputError(f"no start state of {name} meets its assumptions, so there is nothing to check")
    return replace(
        system,
        rulebook=replace(rulebook, covers=[own for own in rulebook.covers if own.site not in runner.tallied]),
        starts=[
            {cell: (code,) for cell, code in zip(memory.variables, own, strict=True) if code}
            for own in states
        ],
    )


def _failing(system: System, rulebook: Rulebook, start: Start, arguments: Sequence[int]) -> System:
    """A start state that fails is a violation, which needs a trace. So it becomes the one rule, in an undefined state."""
    memory = rulebook.memory
    is_it: Expression = TRUE
    for number, argument in enumerate(arguments):
        is_it = combined(is_it, "and", combined(Argument(number), "==", argument))
    guard = Routine(memory, len(arguments), [Return(is_it)])
    steps = [Compute(Invoke(start.body, list(map(Constant, arguments))))]
    for assumption in rulebook.assumptions:
        steps += (
            Compute(Invoke(assumption.test, list(map(Constant, own)))) for own in assumption.instances()
        )
    steps.append(Compute(Failure("this start state fails an assertion", start.at)))
    only = Ruleset(
        start.name,
        start.written,
        start.parameters,
        guard,
        Routine(memory, len(arguments), steps),
        len(system.sites),
    )
    sites = [*system.sites, Site("rule", start.name, start.name, start.written, start.name)]
    return replace(system, sites=sites, rulebook=Rulebook(memory, [only]))

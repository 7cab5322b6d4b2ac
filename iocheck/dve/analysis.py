"""Facts about a system that need no search."""

import itertools
from collections.abc import Iterator

from iocheck.dve.system import Chain, Constant, Element, Expression, Process, System, parts


def _expressions(system: System, processes: list[Process]) -> Iterator[Expression]:
    yield from (invariant.condition for invariant in system.invariants)
    for process in processes:
        yield from (assertion.condition for assertion in process.assertions)
        for transition in process.transitions:
            yield transition.guard
            if transition.sync:
                yield from (*transition.sync.values, *transition.sync.targets)
            yield from itertools.chain.from_iterable(transition.effects)


def size_of(system: System, enough: int) -> int:
    """The number of operands and operations, counted until it is more than `enough`."""
    everything = (
        part for expression in _expressions(system, system.all_processes) for part in parts(expression)
    )
    return sum(1 for _ in itertools.islice(everything, enough + 1))


def is_safe_operation(operator: str, right: object) -> bool:
    """Whether the operator cannot fail. `right` is an int if the right operand is known."""
    if operator in ("/", "%"):
        return isinstance(right, int) and right > 0
    return operator not in ("<<", ">>") or (isinstance(right, int) and 0 <= right < 32)


def is_safe(part: Expression) -> bool:
    """Whether this part cannot fail, provided that the parts inside it do not."""
    if isinstance(part, Element):
        return isinstance(part.subscript, Constant) and 0 <= part.subscript.value < len(part.variable.initial)
    return not isinstance(part, Chain) or all(
        is_safe_operation(operator, right.value if isinstance(right, Constant) else None)
        for operator, right, _ in part.rest
    )


def cannot_fail(expression: Expression) -> bool:
    return all(map(is_safe, parts(expression)))


def reads_automaton(system: System) -> bool:
    """Whether any expression, even the property's own, depends on the property's state."""
    everything = (
        part for expression in _expressions(system, system.all_processes) for part in parts(expression)
    )
    control = system.automaton and system.automaton.control
    return any(isinstance(part, Element) and part.variable is control for part in everything)


def can_fail(system: System) -> bool:
    """Whether the system, apart from its property, might fail an assertion or have a model error."""
    if (
        system.synchronous
        or system.overflow_is_error
        or any(process.assertions for process in system.processes)
    ):
        return True
    return not all(map(cannot_fail, _expressions(system, system.processes)))


def always_moves(automaton: Process) -> bool:
    """Whether the automaton can stay where it starts, so that the product has every state of the system."""
    (start,) = automaton.control.initial
    return any(
        t.target == start and isinstance(t.guard, Constant) and t.guard.value
        for t in automaton.outgoing[start]
    )

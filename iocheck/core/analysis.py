"""Facts about a system that its text shows at once."""

import itertools
from collections.abc import Iterable, Iterator

from iocheck.core.expressions import (
    Apply,
    Bounded,
    Chain,
    Constant,
    Element,
    Expression,
    Failure,
    First,
    RoutineExpression,
    deep_parts,
    parts,
    variables_in,
)
from iocheck.core.routines import Routine
from iocheck.core.rulesets import invoked_in, with_callees
from iocheck.core.statements import (
    Call,
    Outgrow,
    Procedure,
    Statement,
    expressions_in,
    statements_in,
    stores_in,
)
from iocheck.core.system import Process, System


def procedures_of(system: System) -> list[Procedure]:
    if not system.is_general:
        return []
    found: dict[Procedure, None] = {}
    bodies: list[Iterable[Statement]] = [rule.body for rule in system.rules]
    for body in bodies:
        for statement in statements_in(body):
            if isinstance(statement, Call) and statement.procedure not in found:
                found[statement.procedure] = None
                bodies.append(statement.procedure.body)
    return list(found)


def may_grow(system: System) -> bool:
    """Whether it may come to need a further process."""
    bodies = (procedure.body for procedure in procedures_of(system))
    return any(isinstance(statement, Outgrow) for body in bodies for statement in statements_in(body))


def routines_of(system: System) -> list[Routine]:
    """Those that a search may run, callees first."""
    if system.rulebook is None:
        return []
    watching = (own for rule in (system.automaton.rules if system.automaton else ()) for own in rule.guard)
    observed = [*(own.condition for own in system.invariants), *system.propositions, *watching]
    return with_callees([*system.rulebook.routines(), *invoked_in(observed)])


def _expressions(system: System, processes: Iterable[Process]) -> Iterator[Expression]:
    yield from (invariant.condition for invariant in system.invariants)
    for process in processes:
        yield from (assertion.condition for assertion in process.assertions)
        for rule in process.rules:
            yield from rule.expressions()
    for procedure in procedures_of(system):
        for statement in statements_in(procedure.body):
            yield from expressions_in(statement)
    for routine in routines_of(system):
        for statement in statements_in(routine.body):
            yield from expressions_in(statement)


def size_of(system: System, enough: int) -> int:
    """The number of operands and operations, counted until it is more than `enough`."""
    everything = deep_parts(_expressions(system, system.all_processes))
    return sum(1 for _ in itertools.islice(everything, enough + 1))


_FALLIBLE = Apply | First | Bounded | Failure | RoutineExpression


def is_safe_operation(operator: str, right: object) -> bool:
    """Whether the operator cannot fail. `right` is an int if the right operand is known."""
    if operator in ("/", "%"):
        return isinstance(right, int) and right > 0
    return operator not in ("<<", ">>") or (isinstance(right, int) and 0 <= right < 32)


def is_safe(part: Expression) -> bool:
    """Whether this part cannot fail, provided that the parts inside it do not."""
    if isinstance(part, Element):
        index = part.subscript
        return part.variable.in_queue or (
            isinstance(index, Constant) and 0 <= index.value < part.variable.length
        )
    if isinstance(part, Chain):
        return all(
            is_safe_operation(operator, right.value if isinstance(right, Constant) else None)
            for operator, right, _ in part.rest
        )
    return not isinstance(part, _FALLIBLE)


def cannot_fail(expression: Expression) -> bool:
    return all(map(is_safe, parts(expression)))


def reads_automaton(system: System) -> bool:
    """Whether any expression, even the automaton's own, depends on the automaton's location."""
    automaton = system.automaton
    return automaton is not None and automaton.control in variables_in(
        _expressions(system, system.all_processes)
    )


def can_fail(system: System) -> bool:
    """Whether the system, apart from its automaton, might fail an assertion or have a model error."""
    if system.lockstep or any(process.assertions for process in system.processes):
        return True
    # An atomic sequence may be endless.
    if system.is_general and (system.has_assertions or any(rule.keeps_control for rule in system.rules)):
        return True
    if system.rulebook or procedures_of(system):
        return True
    if any(not store.target.variable.type.wraps for rule in system.rules for store in stores_in(rule.body)):
        return True
    return not all(map(cannot_fail, _expressions(system, system.processes)))


def always_moves(automaton: Process) -> bool:
    """Whether the automaton can stay where it starts, so that the product has every state of the system."""
    (start,) = automaton.control.initial
    return any(
        rule.target == start and all(isinstance(own, Constant) and own.value for own in rule.guard)
        for rule in automaton.outgoing[start]
    )

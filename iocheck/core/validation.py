"""What a lowering must get right. A slip would otherwise show as a wrong count, or corrupt native code's memory."""

from collections.abc import Iterator, Sequence

from iocheck.core.analysis import procedures_of
from iocheck.core.expressions import Constant
from iocheck.core.statements import Move, Shift, Statement, statements_in, stores_in
from iocheck.core.system import Rule, System
from iocheck.core.variables import Variable
from iocheck.errors import InternalError


def validate(system: System) -> None:
    """Raises `InternalError`."""
    _require(bool(system.starts), "it has no initial state")
    for variable in system.stored:
        _require(variable.type.bits <= 32, f"{variable.full_name} has more than 32 bits")
        for start in system.starts:
            values = start.get(variable, variable.initial)
            fits = variable.type.low <= min(values) and max(values) <= variable.type.high
            _require(fits and len(values) == variable.length, f"{variable.full_name} has a bad initial value")
    for process in system.all_processes:
        locations = len(process.locations)
        _require(
            process.control.bound == locations == len(process.outgoing),
            f"{process.name} miscounts its locations",
        )
    for rule in system.automaton.rules if system.automaton else ():
        _require(
            not (rule.body or rule.offer or rule.yields_to), "a rule of the automaton is more than a guard"
        )
    _require(not (system.lockstep and system.queues), "there is a queue in lockstep")
    stored = set(system.stored)
    for rule in system.rules:
        _require(not (system.lockstep and rule.offer), "there is a port in lockstep")
        _require(_ends_at_target(rule), f"a rule of {rule.process.name} does not go to its target")
        _require(
            stored.issuperset(_written(rule.body)), f"a rule of {rule.process.name} stores outside the state"
        )
        if system.is_general:
            _require(not (system.lockstep or rule.yields_to), "a general system has lockstep or places")
        else:
            _require(not (rule.keeps_control or rule.yields_to_rules), "a flat system has a general rule")
    for procedure in procedures_of(system):
        _require(stored.issuperset(_written(procedure.body)), "a procedure stores outside the state")


def _written(body: Sequence[Statement]) -> Iterator[Variable]:
    yield from (store.target.variable for store in stores_in(body))
    yield from (own.variable for own in statements_in(body) if isinstance(own, Shift | Move))


def _ends_at_target(rule: Rule) -> bool:
    stores = stores_in(rule.body)
    moves = [store.value for store in stores if store.target.variable is rule.process.control]
    return moves == ([] if rule.source == rule.target else [Constant(rule.target)])


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise InternalError(f"the model was lowered wrongly: {fault}")

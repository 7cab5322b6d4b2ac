"""Deadlock as an expression, so that a formula can speak of it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from iocheck.core.expressions import Expression, Unary, binary, joined
from iocheck.core.system import Places, Port, Process, Rule, System


def deadlock_test(system: System) -> Expression:
    """It is linear in the system's size, and computes no guard that a step would not.

    Rules that yield to different places must never be ready together at one port.
    """
    if system.lockstep:
        return Unary("not", joined("and", [_any_ready(process.rules) for process in system.processes]))
    groups: dict[Places | None, list[Rule]] = defaultdict(list)
    for rule in system.rules:
        groups[rule.yields_to].append(rule)
    tests = [
        joined("and", [Unary("not", places.are_occupied()), _any_step(rules)]) if places else _any_step(rules)
        for places, rules in groups.items()
    ]
    return Unary("not", joined("or", tests))


def _any_ready(rules: Iterable[Rule]) -> Expression:
    return joined("or", [joined("and", [rule.process.is_at(rule.source), *rule.guard]) for rule in rules])


def _any_step(rules: Sequence[Rule]) -> Expression:
    by_port: dict[Port, list[Rule]] = defaultdict(list)
    for rule in rules:
        if rule.offer:
            by_port[rule.offer.port].append(rule)
    alone = _any_ready(rule for rule in rules if not rule.offer)
    return joined("or", [alone, *map(_any_pair, by_port.values())])


def _any_pair(rules: Sequence[Rule]) -> Expression:
    """The pairs of a ready sender and a ready receiver outnumber those within one process."""
    sending: dict[Process, list[Rule]] = defaultdict(list)
    receiving: dict[Process, list[Rule]] = defaultdict(list)
    for rule in rules:
        side = sending if rule.offer and rule.offer.sends else receiving
        side[rule.process].append(rule)
    senders = {process: _any_ready(own) for process, own in sending.items()}
    receivers = {process: _any_ready(own) for process, own in receiving.items()}
    pairs = joined("*", [joined("+", receivers.values()), joined("+", senders.values())])
    within = [joined("and", [ready, senders[own]]) for own, ready in receivers.items() if own in senders]
    return binary(pairs, "!=", joined("+", within))

"""A resolved model to the core's system. This is where DVE's channels and `commit` get their meaning."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.core.expressions import TRUE, Expression, Received
from iocheck.core.statements import Assign, Statement, Store, assign
from iocheck.core.system import Offer, Places, Port, Process, Rule, System
from iocheck.languages.dve import model as dve


class Lowering(NamedTuple):
    """`origins` has the transition that each rule comes from."""

    system: System
    origins: dict[Rule, dve.Transition]


def lower(model: dve.Model) -> Lowering:
    written = [*model.processes, model.property_process] if model.property_process else model.processes
    processes = {
        own: Process(own.name, own.states, own.control, own.variables, [], own.assertions, own.accepting)
        for own in written
    }
    ports = {own: Port(own.name, own.types or ()) for own in model.channels if not own.buffer}
    committed = Places(
        [(processes[own], state) for own in model.processes for state in sorted(own.committed)]
    )
    has_commits = bool(committed.members) and not model.synchronous
    origins: dict[Rule, dve.Transition] = {}
    for own, process in processes.items():
        for state, transitions in enumerate(own.outgoing):
            # While a process is committed, only such processes move.
            yields_to = committed if has_commits and state not in own.committed else None
            if own is model.property_process:
                rules = [Rule(process, t.source, t.target, [t.guard], written=t.written) for t in transitions]
            else:
                rules = [_rule(process, transition, ports, yields_to) for transition in transitions]
            process.outgoing.append(rules)
            origins.update(zip(rules, transitions, strict=True))
    system = System(
        variables=model.variables,
        processes=[processes[own] for own in model.processes],
        queues=[channel.buffer for channel in model.channels if channel.buffer],
        lockstep=model.synchronous,
        automaton=processes[model.property_process] if model.property_process else None,
    )
    return Lowering(system, origins)


def _rule(
    process: Process, transition: dve.Transition, ports: dict[dve.Channel, Port], yields_to: Places | None
) -> Rule:
    """The message is sent or stored, then the process moves, and then come the effects."""
    guard: list[Expression] = [] if transition.guard == TRUE else [transition.guard]
    body: list[Statement] = []
    offer = None
    sync = transition.sync
    if sync and sync.channel.buffer:
        buffer = sync.channel.buffer
        guard.append(buffer.has_room() if sync.sends else buffer.has_message())
        body += buffer.put(sync.values) if sync.sends else buffer.take(sync.targets)
    elif sync:
        offer = Offer(ports[sync.channel], sync.sends, sync.values)
        if sync.targets:
            body.append(Assign(tuple(Store(target, Received(n)) for n, target in enumerate(sync.targets))))
    if transition.target != transition.source:
        body.append(process.move_to(transition.target))
    body += (assign(target, value) for target, value in transition.effects)
    return Rule(
        process, transition.source, transition.target, guard, body, offer, yields_to, transition.written
    )

"""Deadlock as an expression, so that a formula can speak of it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from iocheck.dve.system import (
    Chain,
    Channel,
    Constant,
    Element,
    Expression,
    Operation,
    Process,
    System,
    Transition,
    Unary,
    Variable,
)
from iocheck.text.source import Token


def deadlock_test(system: System, at: Token) -> Expression:
    """It is linear in the model's size, and computes no guard that a step would not."""
    build, processes = _Builder(at), system.processes
    if system.synchronous:
        return Unary("not", build.joined("and", [build.any_ready(p.transitions) for p in processes]))
    transitions = system.transitions
    urgent = [t for t in transitions if t.source in t.process.committed]
    ordinary = build.any_step([t for t in transitions if t.source not in t.process.committed])
    committed = build.joined(
        "or", [build.is_in(p, state) for p in processes for state in sorted(p.committed)]
    )
    free = build.joined("and", [Unary("not", committed), ordinary])
    return Unary("not", build.joined("or", [build.any_step(urgent), free]))


class _Builder:
    def __init__(self, at: Token) -> None:
        self._at = at

    def joined(self, operator: str, operands: Iterable[Expression]) -> Expression:
        rest = tuple(Operation(operator, operand, self._at) for operand in operands)
        first = Constant(int(operator in ("and", "*")))
        return Chain(first, rest) if rest else first

    def _compared(self, left: Expression, operator: str, right: Expression) -> Expression:
        return Chain(left, (Operation(operator, right, self._at),))

    def _test(self, variable: Variable, operator: str, value: int) -> Expression:
        return self._compared(Element(variable, Constant(0), self._at), operator, Constant(value))

    def is_in(self, process: Process, state: int) -> Expression:
        return self._test(process.control, "==", state)

    def any_ready(self, transitions: Iterable[Transition]) -> Expression:
        """A buffered channel must also have room, or a message."""
        tests = []
        for transition in transitions:
            needs = [self.is_in(transition.process, transition.source), transition.guard]
            if (sync := transition.sync) and sync.channel.length:
                needs.append(self._test(sync.channel.length, "!=", sync.channel.capacity * sync.sends))
            tests.append(self.joined("and", needs))
        return self.joined("or", tests)

    def any_step(self, transitions: Sequence[Transition]) -> Expression:
        by_channel: dict[Channel, list[Transition]] = defaultdict(list)
        for transition in transitions:
            if transition.sync and transition.is_rendezvous:
                by_channel[transition.sync.channel].append(transition)
        alone = self.any_ready(t for t in transitions if not t.is_rendezvous)
        return self.joined("or", [alone, *map(self._any_pair, by_channel.values())])

    def _any_pair(self, transitions: Sequence[Transition]) -> Expression:
        """The pairs of a ready sender and a ready receiver outnumber those within one process."""
        sides: list[dict[Process, list[Transition]]] = [defaultdict(list), defaultdict(list)]
        for transition in transitions:
            sides[bool(transition.sync and transition.sync.sends)][transition.process].append(transition)
        receivers, senders = ({p: self.any_ready(own) for p, own in side.items()} for side in sides)
        pairs = self.joined("*", [self.joined("+", side.values()) for side in (receivers, senders)])
        both = [self.joined("and", [ready, senders[p]]) for p, ready in receivers.items() if p in senders]
        return self._compared(pairs, "!=", self.joined("+", both))

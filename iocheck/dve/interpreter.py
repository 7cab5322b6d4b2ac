"""The semantics of DVE, written for reading. It is the second opinion on the compiled model."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from iocheck.dve.evaluate import ModelError, evaluate, index_of
from iocheck.dve.system import Assertion, Element, Invariant, Process, Sync, System, Transition

State = tuple[int, ...]
Move = tuple[tuple[Transition, ...], State]
Writes = dict[int, Element]


class Interpreter:
    def __init__(self, system: System) -> None:
        self.system = system

    def steps(self, state: State) -> Iterator[Move]:
        """The steps of the system, paired with those of the property process if there is one."""
        automaton = self.system.automaton
        if automaton is None:
            yield from self.system_steps(state)
            return
        watching, moves = self._ready(automaton, state), self.system_steps(state)
        # In a deadlock the system stands still and the property moves alone.
        for via, successor in itertools.chain([next(moves, ((), state))], moves):
            for transition in watching:
                paired = list(successor)
                paired[automaton.control.slot] = transition.target
                yield (*via, transition), tuple(paired)

    def system_steps(self, state: State) -> Iterator[Move]:
        return self._synchronous(state) if self.system.synchronous else self._asynchronous(state)

    def is_deadlock(self, state: State) -> bool:
        return next(self.system_steps(state), None) is None

    def is_accepting(self, state: State) -> bool:
        automaton = self.system.automaton
        return automaton is not None and state[automaton.control.slot] in automaton.accepting

    def failed_assertion(self, state: State) -> Assertion | None:
        for process in self.system.all_processes:
            for assertion in process.assertions:
                if state[process.control.slot] == assertion.state and not evaluate(
                    assertion.condition, state
                ):
                    return assertion
        return None

    def failed_invariant(self, state: State) -> Invariant | None:
        return next((own for own in self.system.invariants if not evaluate(own.condition, state)), None)

    def _ready(self, process: Process, state: State) -> list[Transition]:
        return [t for t in process.outgoing[state[process.control.slot]] if evaluate(t.guard, state)]

    def _asynchronous(self, state: State) -> Iterator[Move]:
        processes = self.system.processes
        movers = [p for p in processes if state[p.control.slot] in p.committed] or processes
        ready = [transition for process in movers for transition in self._ready(process, state)]
        for transition in ready:
            sync, successor = transition.sync, list(state)
            if sync is None or (sync.channel.capacity and self._use_buffer(sync, state, successor)):
                self._fire(transition, successor)
                yield (transition,), tuple(successor)
            elif transition.is_rendezvous and sync.sends:
                yield from self._rendezvous(transition, sync, ready, state)

    def _rendezvous(
        self, sender: Transition, send: Sync, ready: Iterable[Transition], state: State
    ) -> Iterator[Move]:
        for receiver in ready:
            sync = receiver.sync
            if (
                sync
                and sync.channel is send.channel
                and not sync.sends
                and receiver.process != sender.process
            ):
                successor = list(state)
                self._receive(sync, message_of(send, state), state, successor)
                self._fire(receiver, successor)
                self._fire(sender, successor)
                yield (sender, receiver), tuple(successor)

    def _use_buffer(self, sync: Sync, state: State, successor: list[int]) -> bool:
        channel = sync.channel
        assert channel.length is not None
        length = state[channel.length.slot]
        if length == (channel.capacity if sync.sends else 0):
            return False
        if sync.sends:
            for queue, value in zip(channel.queues, message_of(sync, state), strict=True):
                successor[queue.slot + length] = value
        else:
            self._receive(sync, [state[queue.slot] for queue in channel.queues], state, successor)
            for queue in channel.queues:
                successor[queue.slot : queue.slots.stop] = [*state[queue.slot + 1 : queue.slots.stop], 0]
        successor[channel.length.slot] += 1 if sync.sends else -1
        return True

    def _synchronous(self, state: State) -> Iterator[Move]:
        for via in itertools.product(*[self._ready(process, state) for process in self.system.processes]):
            successor = list(state)
            assigned: Writes = {}
            for transition in via:
                own = list(state)
                writes = self._fire(transition, own)
                for slot, target in writes.items():
                    if slot in assigned:
                        raise ModelError(target.at, f"two processes assign '{target.at.text}' in one step")
                    successor[slot] = own[slot]
                successor[transition.process.control.slot] = transition.target
                assigned |= writes
            yield via, tuple(successor)

    def _receive(self, sync: Sync, message: Sequence[int], state: State, successor: list[int]) -> None:
        for target, value in zip(sync.targets, message, strict=True):
            successor[target.variable.slot + index_of(target, state)] = self._stored(target, value)

    def _fire(self, transition: Transition, state: list[int]) -> Writes:
        state[transition.process.control.slot] = transition.target
        writes = {}
        for target, expression in transition.effects:
            slot = target.variable.slot + index_of(target, state)
            state[slot] = self._stored(target, evaluate(expression, state))
            writes[slot] = target
        return writes

    def _stored(self, target: Element, value: int) -> int:
        kind = target.variable.type
        if self.system.overflow_is_error and kind.wrap(value) != value:
            raise ModelError(target.at, f"overflow: {value} does not fit in {kind.name} '{target.at.text}'")
        return kind.wrap(value)


def message_of(send: Sync, state: State) -> list[int]:
    values, types = [evaluate(value, state) for value in send.values], send.channel.types
    return [kind.wrap(value) for kind, value in zip(types, values, strict=True)] if types else values

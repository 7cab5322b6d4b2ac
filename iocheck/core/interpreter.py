"""What a system's steps are, written for reading. It is the second opinion on the generated code."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, assert_never

from iocheck.core.evaluate import ModelError, evaluate, index_of
from iocheck.core.expressions import Element
from iocheck.core.statements import Assign, Shift
from iocheck.core.system import Assertion, Invariant, Offer, Places, Process, Rule, Step, System
from iocheck.core.variables import State


class Successor(NamedTuple):
    """A state, and the step that leads to it. That is empty for an initial state."""

    step: Step
    state: State


class Interpreter:
    """Whatever computes an expression may raise `ModelError`."""

    def __init__(self, system: System) -> None:
        self.system = system

    def successors(self, state: State) -> Iterator[Successor]:
        """With an automaton, these are of the product: each step goes with each of its ready rules."""
        automaton = self.system.automaton
        if automaton is None:
            yield from self._of_system(state)
            return
        watching = _ready(automaton, state)
        own = self._of_system(state)
        # In a deadlock the system stands still and the automaton moves alone.
        first = next(own, Successor((), state))
        for step, successor in itertools.chain([first], own):
            for rule in watching:
                paired = list(successor)
                paired[automaton.control.slot] = rule.target
                yield Successor((*step, rule), tuple(paired))

    def is_deadlock(self, state: State) -> bool:
        return next(self._of_system(state), None) is None

    def is_accepting(self, state: State) -> bool:
        automaton = self.system.automaton
        return automaton is not None and state[automaton.control.slot] in automaton.accepting

    def failed_assertion(self, state: State) -> Assertion | None:
        for process in self.system.all_processes:
            for assertion in process.assertions:
                if state[process.control.slot] == assertion.location and not evaluate(
                    assertion.condition, state
                ):
                    return assertion
        return None

    def failed_invariant(self, state: State) -> Invariant | None:
        return next((own for own in self.system.invariants if not evaluate(own.condition, state)), None)

    def _of_system(self, state: State) -> Iterator[Successor]:
        occupied = {
            places
            for places in self.system.place_sets
            if any(state[process.control.slot] == location for process, location in places.members)
        }
        ready = [_ready(process, state, occupied) for process in self.system.processes]
        if self.system.lockstep:
            for step in itertools.product(*ready):
                yield Successor(step, _after_lockstep(step, state))
        else:
            for step in _interleaved([rule for own in ready for rule in own]):
                yield Successor(step, _after(step, state))


def _ready(process: Process, state: State, occupied: Collection[Places] = ()) -> list[Rule]:
    return [
        rule
        for rule in process.outgoing[state[process.control.slot]]
        if rule.yields_to not in occupied and all(evaluate(conjunct, state) for conjunct in rule.guard)
    ]


def _interleaved(ready: Sequence[Rule]) -> Iterator[Step]:
    for rule in ready:
        if rule.offer is None:
            yield (rule,)
        elif rule.offer.sends:
            for partner in ready:
                receives = partner.offer and partner.offer.port is rule.offer.port and not partner.offer.sends
                if receives and partner.process is not rule.process:
                    yield rule, partner


def message_of(offer: Offer, state: State) -> list[int]:
    values = [evaluate(value, state) for value in offer.values]
    if offer.port.types:
        return [kind.wrap(value) for kind, value in zip(offer.port.types, values, strict=True)]
    return values


def _after(step: Step, state: State) -> State:
    """In a rendezvous the message is computed, the receiver acts, and then the sender."""
    message = message_of(step[0].offer, state) if step[0].offer else []
    successor = list(state)
    for rule in reversed(step):
        _run(rule, successor, message)
    return tuple(successor)


def _after_lockstep(step: Step, state: State) -> State:
    successor = list(state)
    assigned: set[int] = set()
    for rule in step:
        own = list(state)
        for slot, target in _run(rule, own, []).items():
            if slot in assigned:
                raise ModelError(target.at, f"two processes assign '{target.at.text}' in one step")
            assigned.add(slot)
            successor[slot] = own[slot]
    return tuple(successor)


def _run(rule: Rule, state: list[int], message: Sequence[int]) -> dict[int, Element]:
    """Change the state by the rule's body. Returns the slots that were assigned, each with its target."""
    assigned: dict[int, Element] = {}
    for statement in rule.body:
        if isinstance(statement, Assign):
            assigned |= _assign(statement, state, message)
        elif isinstance(statement, Shift):
            _shift(statement, state)
        else:
            assert_never(statement)
    return assigned


def _assign(statement: Assign, state: list[int], message: Sequence[int]) -> dict[int, Element]:
    computed = [
        (target, target.variable.slot + index_of(target, state, message), evaluate(value, state, message))
        for target, value in statement.stores
    ]
    for target, slot, value in computed:
        kind = target.variable.type
        if not kind.wraps and kind.wrap(value) != value:
            raise ModelError(target.at, f"overflow: {value} does not fit in {kind.name} '{target.at.text}'")
        state[slot] = kind.wrap(value)
    return {slot: target for target, slot, _ in computed}


def _shift(statement: Shift, state: list[int]) -> None:
    first = statement.variable.slot
    end = first + evaluate(statement.length, state)
    state[first:end] = [*state[first + 1 : end], 0]

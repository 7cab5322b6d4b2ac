"""What a system's steps are, written for reading. It is the second opinion on the generated code."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from iocheck.core.evaluate import evaluate
from iocheck.core.execute import Execution
from iocheck.core.firing import Firings
from iocheck.core.mishaps import Listener, Mishap, StepError
from iocheck.core.operators import ModelError
from iocheck.core.statements import Noted
from iocheck.core.system import Assertion, Instance, Invariant, Offer, Places, Process, Rule, Step, System
from iocheck.core.variables import State
from iocheck.text import limits
from iocheck.text.source import NOWHERE, Token


class Successor(NamedTuple):
    """A state, and the step that leads to it. That is empty for an initial state."""

    step: Step
    state: State


@dataclass
class _Path:
    """A step so far. A state that comes again shows an endless loop, so one is remembered, as in Brent's method."""

    rules: list[Rule]
    state: list[int]
    length: int = 0
    choices: int = 0
    remembered: list[int] | None = None
    remembered_holder: Process | None = None

    def copy(self) -> _Path:
        return replace(self, rules=list(self.rules), state=list(self.state))

    def mishap(self, at: Token) -> Mishap:
        return Mishap(at, tuple(self.rules), tuple(self.state))

    def keep_control(self, holder: Process) -> None:
        self.length += 1
        if self.state == self.remembered and holder is self.remembered_holder:
            raise self.error("this atomic sequence has an endless loop")
        if self.length > limits.SEQUENCE_RULES:
            raise self.error(f"this atomic sequence does not end within {limits.SEQUENCE_RULES:,} statements")
        if self.length.bit_count() == 1:
            self.remembered = list(self.state)
            self.remembered_holder = holder

    def choose(self) -> None:
        self.choices += 1
        if self.choices > limits.SEQUENCE_CHOICES:
            raise self.error(f"this atomic sequence does not end within {limits.SEQUENCE_CHOICES:,} choices")

    def error(self, message: str) -> ModelError:
        written = self.rules[-1].written
        return ModelError(written[0] if written else NOWHERE, message)


class Interpreter:
    """Whatever computes an expression may raise `ModelError`, and whatever takes a step `Outgrown`."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._firings = Firings(system.rulebook, system.processes[0]) if system.rulebook else None

    def successors(self, state: State) -> Iterator[Successor]:
        """With an automaton, these are of the product: each step goes with each of its ready rules."""
        automaton = self.system.automaton
        if automaton is None:
            yield from self._of_system(state)
            return
        watching = ready_rules(automaton, state)
        own = self._of_system(state)
        first = next(own, None)
        if first is None and (not self.system.stutters or (self._firings and not self.is_stuck(state))):
            return
        # Without a step the system stands still, and the automaton moves alone.
        first = first or Successor((), tuple(self.unmarked(state)))
        for step, successor in itertools.chain([first], own):
            for rule in watching:
                paired = list(successor)
                paired[automaton.control.slot] = rule.target
                yield Successor((*step, rule), tuple(paired))

    def is_stuck(self, state: State) -> bool:
        """A run that only an assumption ends is not stuck: it does not count at all."""
        return next(self._firings.of(state) if self._firings else self._of_system(state), None) is None

    def is_deadlock(self, state: State) -> bool:
        if self._firings:
            return not any(firing.has_moved for firing in self._firings.of(state))
        has_ended = self.system.is_general and all(
            state[process.control.slot] in process.valid_ends for process in self.system.processes
        )
        return not has_ended and self.is_stuck(state)

    def is_accepting(self, state: State) -> bool:
        automaton = self.system.automaton
        return automaton is not None and state[automaton.control.slot] in automaton.accepting

    def failed_assertion(self, state: State) -> Assertion | Mishap | None:
        """One of the state itself, or a check in one of its steps."""
        for process in self.system.all_processes:
            for assertion in process.assertions:
                if state[process.control.slot] == assertion.location and not evaluate(
                    assertion.condition, state
                ):
                    return assertion
        failed: list[Mishap] = []
        if self.system.is_general:
            with suppress(ModelError):
                if self._firings:
                    self._firings.failed_invariant(state, failed.append)
                any(failed for _ in self._of_system(state, failed.append))
        return failed[0] if failed else None

    def failed_invariant(self, state: State) -> Invariant | None:
        """The model's own come first."""
        if self._firings and (failed := self._firings.failed_invariant(state)):
            return failed
        return next((own for own in self.system.invariants if not evaluate(own.condition, state)), None)

    def notes(self, state: State, step: Step) -> list[list[Noted]]:
        """For each rule of a step from this state, what it notes. The step may end in an error."""
        if self._firings:
            return [self._firings.notes(state, own) if isinstance(own, Instance) else [] for own in step]
        values = self.unmarked(state)
        if self.system.timeout and not any(self._beginnings(state)):
            values[self.system.timeout.slot] = 1
        notes: list[list[Noted]] = [[] for _ in step]
        message: Sequence[int] = ()
        with suppress(ModelError):
            for number, rule in enumerate(step):
                if rule.offer and rule.offer.sends:
                    message = message_of(rule.offer, values)
                Execution(values, notes[number]).run(rule.body, message)
        return notes

    def unmarked(self, state: Sequence[int]) -> list[int]:
        values = list(state)
        if self.system.mark:
            values[self.system.mark.slot] = 0
        return values

    def _all_ready(self, state: Sequence[int]) -> list[list[Rule]]:
        occupied = {
            places
            for places in self.system.place_sets
            if any(state[process.control.slot] == location for process, location in places.members)
        }
        return [ready_rules(process, state, occupied) for process in self.system.processes]

    def _beginnings(self, state: Sequence[int]) -> Iterator[Step]:
        ready = list(itertools.chain.from_iterable(self._all_ready(state)))
        return _interleaved(ready, ready, state)

    def _continuations(self, holder: Process, state: Sequence[int]) -> list[Step]:
        """What a process that has control can begin."""
        own = ready_rules(holder, state)
        sends = any(rule.sends for rule in own)
        others = list(itertools.chain.from_iterable(self._all_ready(state))) if sends else []
        return list(_interleaved(own, others, state))

    def _of_system(self, state: State, listener: Listener | None = None) -> Iterator[Successor]:
        if self._firings:
            for instance, successor, _ in self._firings.of(state, listener):
                if successor is not None:
                    yield Successor((instance,), successor)
            return
        if self.system.lockstep:
            for step in itertools.product(*self._all_ready(state)):
                yield Successor(step, _after_lockstep(step, state))
            return
        for step, values in self._timed_beginnings(state):
            yield from self.completions(step, values, listener)

    def steps_of(self, process: Process, state: State) -> Iterator[Successor]:
        """Of the system alone, those that this process begins."""
        for step, values in self._timed_beginnings(state):
            if step[0].process is process:
                yield from self.completions(step, values)

    def _timed_beginnings(self, state: State) -> Iterator[tuple[Step, Sequence[int]]]:
        """Each with the values that it begins with, in which `timeout` may be set."""
        is_stuck = True
        for step in self._beginnings(state):
            is_stuck = False
            yield step, state
        if is_stuck and self.system.timeout:
            timed_out = list(state)
            timed_out[self.system.timeout.slot] = 1
            for step in self._beginnings(timed_out):
                yield step, timed_out

    def completions(
        self, beginning: Step, state: Sequence[int], listener: Listener | None = None
    ) -> Iterator[Successor]:
        """A step ends where no process has control, or where the one that has it is blocked."""
        waiting = [(_Path([], self.unmarked(state)), beginning)]
        while waiting:
            before, rules = waiting.pop()
            path = before.copy() if before.choices else before
            try:
                choices = [rules]
                while len(choices) == 1:
                    holder = _fire(choices[0], path, listener)
                    choices = self._continuations(holder, path.state) if holder else []
                if choices:
                    path.choose()
            except ModelError as error:
                raise StepError(error, path.mishap(error.at)) from None
            waiting += ((path, own) for own in reversed(choices))
            if not choices:
                for variable in self.system.transient:
                    path.state[variable.slot : variable.slots.stop] = variable.initial
                yield Successor(tuple(path.rules), tuple(path.state))


def ready_rules(process: Process, state: Sequence[int], occupied: Collection[Places] = ()) -> list[Rule]:
    ready = []
    # The numbers of the ready rules that others may yield to.
    leading: list[int] = []
    for number, rule in enumerate(process.outgoing[state[process.control.slot]]):
        if rule.yields_to in occupied or any(own in span for span in rule.yields_to_rules for own in leading):
            continue
        if all(evaluate(conjunct, state) for conjunct in rule.guard):
            ready.append(rule)
            if not rule.receives:
                leading.append(number)
    return ready


def _interleaved(movers: Sequence[Rule], partners: Sequence[Rule], state: Sequence[int]) -> Iterator[Step]:
    for rule in movers:
        if rule.offer is None:
            yield (rule,)
        elif rule.offer.sends:
            for partner in partners:
                is_other = partner.process is not rule.process
                if is_other and partner.offer and _meet(rule.offer, partner.offer, state):
                    yield rule, partner


def _meet(sender: Offer, receiver: Offer, state: Sequence[int]) -> bool:
    if receiver.sends or receiver.port is not sender.port:
        return False
    if evaluate(sender.address, state) != evaluate(receiver.address, state):
        return False
    return receiver.accepts is None or bool(evaluate(receiver.accepts, state, message_of(sender, state)))


def message_of(offer: Offer, state: Sequence[int]) -> list[int]:
    values = [evaluate(value, state) for value in offer.values]
    if offer.port.types:
        return [kind.wrap(value) for kind, value in zip(offer.port.types, values, strict=True)]
    return values


def _fire(rules: Step, path: _Path, listener: Listener | None) -> Process | None:
    """One rule, or a sender and a receiver. Returns the process that has control afterwards.

    In a rendezvous the message is computed, the receiver acts, and then the sender.
    """
    path.rules += rules
    message = message_of(rules[0].offer, path.state) if rules[0].offer else []
    execution = Execution(path.state)
    try:
        for rule in reversed(rules):
            execution.run(rule.body, message)
    finally:
        if listener and execution.failed:
            listener(path.mishap(execution.failed[0].at))
    if not rules[-1].keeps_control:
        return None
    path.keep_control(rules[-1].process)
    return rules[-1].process


def _after_lockstep(step: Step, state: State) -> State:
    successor = list(state)
    assigned: set[int] = set()
    for rule in step:
        own = Execution(list(state))
        own.run(rule.body)
        for slot, target in own.assigned.items():
            if slot in assigned:
                raise ModelError(target.at, f"two processes assign '{target.at.text}' in one step")
            assigned.add(slot)
            successor[slot] = own.state[slot]
    return tuple(successor)

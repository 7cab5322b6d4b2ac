"""The semantics of DVE, straight from the resolved model. It shares neither the lowering nor the core's interpreter."""

import itertools
import operator

from iocheck.core.expressions import Constant, Element, Unary
from iocheck.core.operators import ModelError

# `support.system_of` notes here what each system was lowered from.
LOWERED = {}
LOGICAL = ("and", "or", "imply")
_BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def evaluate(expression, state):
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Element):
        variable, index = expression.variable, index_of(expression, state)
        return variable.initial[index] if variable.is_constant else state[variable.slot + index]
    if isinstance(expression, Unary):
        value = evaluate(expression.operand, state)
        if expression.operator == "not":
            return int(value == 0)
        return _wrap(-value if expression.operator == "-" else ~value)
    value = evaluate(expression.first, state)
    for operation in expression.rest:
        if operation.operator not in LOGICAL:
            value = _apply(operation, value, evaluate(operation.operand, state))
        elif (value != 0) == (operation.operator == "or"):
            value = int(operation.operator != "and")
        else:
            value = int(evaluate(operation.operand, state) != 0)
    return value


def index_of(element, state):
    index, size = evaluate(element.subscript, state), len(element.variable.initial)
    if not 0 <= index < size:
        raise ModelError(element.at, f"index {index} is out of range for {element.variable.name}[{size}]")
    return index


def _wrap(value):
    return (value + 2**31) % 2**32 - 2**31


def is_defined(symbol, right):
    return right != 0 if symbol in ("/", "%") else symbol not in ("<<", ">>") or 0 <= right < 32


def arithmetic(symbol, left, right):
    """Any binary operator but the logical ones, where it is defined."""
    if symbol in ("/", "%"):
        quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
        return _wrap(quotient if symbol == "/" else left - quotient * right)
    return _wrap(_BINARY[symbol](left, right))


def _apply(operation, left, right):
    symbol = operation.operator
    if is_defined(symbol, right):
        return arithmetic(symbol, left, right)
    if symbol in ("/", "%"):
        raise ModelError(operation.at, "division by zero" if symbol == "/" else "remainder by zero")
    raise ModelError(operation.at, f"shift by {right}, which is outside 0..31")


class Oracle:
    """Its steps are given as the core's rules, so that they can be compared. Their bodies are never looked at."""

    def __init__(self, system):
        self.system, lowered = system, LOWERED[system]
        self.model = lowered.model
        self.rules = {transition: rule for rule, transition in lowered.origins.items()}
        self.owners = {
            t: process for process in self.model.processes for own in process.outgoing for t in own
        }

    def steps(self, state):
        """The steps of the system, paired with those of the property process if there is one."""
        automaton = self.system.automaton
        if automaton is None:
            yield from self.system_steps(state)
            return
        rules = automaton.outgoing[state[automaton.control.slot]]
        watching = [rule for rule in rules if all(evaluate(conjunct, state) for conjunct in rule.guard)]
        moves = self.system_steps(state)
        # In a deadlock the system stands still and the property moves alone.
        for via, successor in itertools.chain([next(moves, ((), state))], moves):
            for transition in watching:
                paired = list(successor)
                paired[automaton.control.slot] = transition.target
                yield (*via, transition), tuple(paired)

    def system_steps(self, state):
        for via, after in self._synchronous(state) if self.model.synchronous else self._asynchronous(state):
            yield tuple(map(self.rules.get, via)), after

    def is_deadlock(self, state):
        return next(self.system_steps(state), None) is None

    def is_accepting(self, state):
        automaton = self.system.automaton
        return automaton is not None and state[automaton.control.slot] in automaton.accepting

    def failed_assertion(self, state):
        for process in self.system.all_processes:
            for assertion in process.assertions:
                if state[process.control.slot] == assertion.location and not evaluate(
                    assertion.condition, state
                ):
                    return assertion
        return None

    def failed_invariant(self, state):
        return next((own for own in self.system.invariants if not evaluate(own.condition, state)), None)

    def _ready(self, process, state):
        return [t for t in process.outgoing[state[process.control.slot]] if evaluate(t.guard, state)]

    def _asynchronous(self, state):
        processes = self.model.processes
        movers = [p for p in processes if state[p.control.slot] in p.committed] or processes
        ready = [transition for process in movers for transition in self._ready(process, state)]
        for transition in ready:
            sync, successor = transition.sync, list(state)
            if sync is None or (sync.channel.buffer and self._use_buffer(sync, state, successor)):
                self._fire(transition, successor)
                yield (transition,), tuple(successor)
            elif not sync.channel.buffer and sync.sends:
                yield from self._rendezvous(transition, sync, ready, state)

    def _rendezvous(self, sender, send, ready, state):
        for receiver in ready:
            sync = receiver.sync
            if (
                sync
                and sync.channel is send.channel
                and not sync.sends
                and self.owners[receiver] is not self.owners[sender]
            ):
                successor = list(state)
                self._receive(sync, message_of(send, state), state, successor)
                self._fire(receiver, successor)
                self._fire(sender, successor)
                yield (sender, receiver), tuple(successor)

    def _use_buffer(self, sync, state, successor):
        channel = sync.channel.buffer
        length = state[channel.length.slot]
        if length == (channel.capacity if sync.sends else 0):
            return False
        if sync.sends:
            for queue, value in zip(channel.fields, message_of(sync, state), strict=True):
                successor[queue.slot + length] = value
        else:
            self._receive(sync, [state[queue.slot] for queue in channel.fields], state, successor)
            for queue in channel.fields:
                successor[queue.slot : queue.slots.stop] = [*state[queue.slot + 1 : queue.slots.stop], 0]
        successor[channel.length.slot] += 1 if sync.sends else -1
        return True

    def _synchronous(self, state):
        for via in itertools.product(*[self._ready(process, state) for process in self.model.processes]):
            successor = list(state)
            assigned = {}
            for transition in via:
                own = list(state)
                writes = self._fire(transition, own)
                for slot, target in writes.items():
                    if slot in assigned:
                        raise ModelError(target.at, f"two processes assign '{target.at.text}' in one step")
                    successor[slot] = own[slot]
                successor[self.owners[transition].control.slot] = transition.target
                assigned |= writes
            yield via, tuple(successor)

    def _receive(self, sync, message, state, successor):
        for target, value in zip(sync.targets, message, strict=True):
            successor[target.variable.slot + index_of(target, state)] = self._stored(target, value)

    def _fire(self, transition, state):
        state[self.owners[transition].control.slot] = transition.target
        writes = {}
        for target, expression in transition.effects:
            slot = target.variable.slot + index_of(target, state)
            state[slot] = self._stored(target, evaluate(expression, state))
            writes[slot] = target
        return writes

    def _stored(self, target, value):
        kind = target.variable.type
        if not kind.wraps and kind.wrap(value) != value:
            raise ModelError(target.at, f"overflow: {value} does not fit in {kind.name} '{target.at.text}'")
        return kind.wrap(value)


def message_of(send, state):
    values, types = [evaluate(value, state) for value in send.values], send.channel.types
    return [kind.wrap(value) for kind, value in zip(types, values, strict=True)] if types else values

"""Expressions in the core's form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

from iocheck.core import expressions as core
from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import (
    FALSE,
    LOGICAL,
    TRUE,
    Apply,
    Argument,
    Bounded,
    Constant,
    Element,
    Expression,
    Failure,
    First,
    Function,
    Select,
    binary,
    conditional,
    joined,
    scalar,
)
from iocheck.core.operators import arithmetic, is_defined
from iocheck.errors import suggestion
from iocheck.languages.promela import syntax
from iocheck.languages.promela.channels import Access, accesses, for_shape
from iocheck.languages.promela.storage import Storage
from iocheck.languages.promela.syntax import Reference
from iocheck.languages.promela.uses import spread
from iocheck.languages.promela.world import Instance, World
from iocheck.text.source import SourceError, Token

_OPERATORS = {"&&": "and", "||": "or", "->": "imply", "!": "not"}


class Enabling(Protocol):
    def is_enabled(self, instance: Instance) -> Expression:
        """Whether the process exists, and can begin a step."""


class Values:
    """`instance` is the process whose statement it is, or None for a claim or the value of a global."""

    def __init__(self, world: World, enabling: Enabling, instance: Instance | None) -> None:
        self._world = world
        self._enabling = enabling
        self._instance = instance
        # For each implication that has been lowered, what is on its left.
        self.premises: list[tuple[syntax.Expression, Expression]] = []

    def value(self, expression: syntax.Expression) -> Expression:
        if isinstance(expression, syntax.Number):
            return Constant(expression.value)
        if isinstance(expression, Reference):
            element = self.place(expression)
            index = element.subscript
            is_known = isinstance(index, Constant) and 0 <= index.value < element.variable.length
            return Constant(evaluate(element, ())) if element.variable.is_constant and is_known else element
        if isinstance(expression, syntax.Predefined):
            return self._predefined(expression)
        if isinstance(expression, syntax.Unary):
            operand = self.value(expression.operand)
            result = core.Unary(_OPERATORS.get(expression.operator, expression.operator), operand)
            return Constant(evaluate(result, ())) if isinstance(operand, Constant) else result
        if isinstance(expression, syntax.Chain):
            return self._chain(expression)
        if isinstance(expression, syntax.Conditional):
            return conditional(
                *map(self.value, (expression.condition, expression.then, expression.otherwise))
            )
        if isinstance(expression, syntax.Call):
            return self._call(expression)
        if isinstance(expression, syntax.Poll):
            return for_shape(
                self.channel(expression.channel), lambda own: self._poll(expression, own), expression.at
            )
        if isinstance(expression, syntax.Remote):
            return self._remote(expression)
        raise SourceError(expression.at, "a 'run' must be a statement, or the whole value of an assignment")

    def _chain(self, chain: syntax.Chain) -> Expression:
        first = self.value(chain.first)
        if chain.rest[0].operator == "->":
            self.premises.append((chain.first, first))
        rest: list[core.Operation] = []
        for at, symbol, operand in chain.rest:
            operator = _OPERATORS.get(symbol, symbol)
            right = self.value(operand)
            if operator == "<->":
                left = core.Chain(first, tuple(rest)) if rest else first
                first = binary(core.Unary("not", left), "==", core.Unary("not", right))
                rest = []
            elif rest or not (isinstance(first, Constant) and isinstance(right, Constant)):
                rest.append(core.Operation(operator, right, at))
            elif operator in LOGICAL:
                first = Constant(evaluate(binary(first, operator, right), ()))
            elif is_defined(operator, right.value):
                first = Constant(arithmetic(operator, first.value, right.value))
            else:
                rest.append(core.Operation(operator, right, at))
        return core.Chain(first, tuple(rest)) if rest else first

    def _storage_of(self, reference: Reference) -> Storage:
        is_local = reference.selectors[0].declaration.is_local
        return self._instance.storage if self._instance and is_local else self._world.globals

    def place(self, reference: Reference, storage: Storage | None = None) -> Element:
        """An array without an index stands for its first element."""
        last = reference.selectors[-1]
        if isinstance(last.declaration.type, syntax.Record):
            raise SourceError(last.at, f"'{last.at.text}' is a record; name one of its fields")
        variable = (storage or self._storage_of(reference)).variables[
            tuple(s.declaration for s in reference.selectors)
        ]
        arrays = [own for own in reference.selectors if own.declaration.length]
        if len(reference.selectors) == 1:
            return Element(variable, FALSE if last.subscript is None else self.value(last.subscript), last.at)
        index: Expression = FALSE
        for at, declaration, subscript in arrays:
            length = declaration.length or 1
            own = FALSE if subscript is None else self.value(subscript)
            if not (isinstance(own, Constant) and 0 <= own.value < length):
                own = Bounded(own, length, at)
            index = _sum(_product(index, length), own)
        return Element(variable, index, last.at)

    def _own(self, at: Token) -> Instance:
        if self._instance is None:
            raise SourceError(at, f"'{at.text}' has a meaning only in a process")
        return self._instance

    def _predefined(self, expression: syntax.Predefined) -> Expression:
        world = self._world
        name = expression.name
        if name == "_pid":
            return Constant(self._own(expression.at).pid)
        if name == "_nr_pr":
            return _sum(world.process_count, Constant(world.claims))
        if name == "np_":
            return world.applied("np_", lambda: core.Unary("not", world.is_marked("progress")))
        if name == "timeout" and self._instance is None:
            return core.Unary("not", joined("or", map(self._enabling.is_enabled, world.instances)))
        if name == "_":
            raise SourceError(expression.at, "'_' can be written, but not read")
        variable = {"_last": world.last, "timeout": world.timeout}.get(name)
        if name == "_priority":
            variable = self._own(expression.at).priority
        if variable is None:
            raise SourceError(
                expression.at, f"the states have '{name}' only if the model or its property uses it"
            )
        return scalar(variable)

    def _call(self, call: syntax.Call) -> Expression:
        if call.name == "eval":
            return self.value(call.argument)
        if call.name == "enabled":
            return self._of_process(self.value(call.argument), self._enabling.is_enabled)
        if call.name == "pc_value":
            return self._of_process(self.value(call.argument), self._place_number)
        if call.name == "get_priority":
            return self._of_process(self.value(call.argument), _priority_of)
        if not isinstance(call.argument, Reference):
            raise SourceError(call.argument.at, f"'{call.name}' needs a channel")
        return for_shape(self.channel(call.argument), lambda own: _channel_test(call.name, own), call.at)

    def _of_process(
        self,
        pid: Expression,
        result: Callable[[Instance], Expression],
        proctype: syntax.Proctype | None = None,
    ) -> Expression:
        """The result must be 0 for a process that does not exist."""

        def of_pid(number: int) -> Expression:
            instances = [
                own for own in self._world.at_pid.get(number, ()) if proctype in (None, own.proctype)
            ]
            if not instances:
                # It must not pass for a constant, since the system may grow.
                return Apply(Function(0, FALSE))
            return result(instances[0]) if len(instances) == 1 else joined("+", map(result, instances))

        if isinstance(pid, Constant):
            return of_pid(pid.value)
        pids = sorted({own.pid for own in self._world.instances if proctype in (None, own.proctype)})
        return Select(pid, {number: of_pid(number) for number in pids}, FALSE)

    def _place_number(self, instance: Instance) -> Expression:
        numbers = {location: Constant(node.number) for node, location in instance.locations.items() if node}
        return self._world.applied(
            ("place", instance), lambda: Select(scalar(instance.process.control), numbers, FALSE)
        )

    def _remote(self, remote: syntax.Remote) -> Expression:
        world = self._world
        proctype = world.program.proctypes[remote.at.text]
        flow = world.program.flows[proctype]
        name = remote.member.text
        variable = next((own for own in proctype.variables if own.name.text == name), None)
        if remote.is_label and not flow.labelled(name):
            hint = suggestion(name, flow.label_names)
            raise SourceError(remote.member, f"'{remote.at.text}' has no label '{name[:40]}'{hint}")
        if not remote.is_label and variable is None:
            hint = suggestion(name, (own.name.text for own in proctype.variables))
            raise SourceError(remote.member, f"'{remote.at.text}' has no variable '{name[:40]}'{hint}")

        def result(instance: Instance) -> Expression:
            if remote.is_label or variable is None:
                return instance.is_at(place for place in flow.places if name in place.node.labels)
            return self.place(
                Reference((syntax.Selector(remote.member, variable, remote.subscript),)), instance.storage
            )

        if remote.pid is not None:
            return self._of_process(self.value(remote.pid), result, proctype)
        instances = sorted(
            (own for own in world.instances if own.proctype is proctype), key=lambda own: own.pid
        )
        if len(instances) == 1:
            return result(instances[0])
        exists = Function(
            1, Select(Argument(0), {number: own.exists for number, own in enumerate(instances)}, FALSE)
        )
        oldest = First(exists, [], Constant(len(instances)))
        return Select(oldest, dict(enumerate(map(result, instances))), FALSE)

    def channel(self, reference: Reference) -> list[Access]:
        """One for each shape that it may have."""
        world = self._world
        declaration = reference.declaration
        at = reference.selectors[-1].at
        if declaration.type.name != "chan":
            raise SourceError(at, f"'{at.text}' is not a channel")
        number = self.value(reference)
        aliases = world.program.aliases
        created = self._storage_of(reference).created.get(
            tuple(own.declaration for own in reference.selectors)
        )
        if created and declaration not in aliases.assigned:
            index = self.place(reference).subscript
            if isinstance(index, Constant) and 0 <= index.value < len(created):
                return [Access(world, [created[index.value]], number, at, is_certain=True)]
            return accesses(world, created, number, at)
        creators = aliases.creators_of(reference)
        return accesses(world, [own for own in world.owners if own.creator in creators], number, at)

    def wanted(self, pattern: Sequence[syntax.Expression]) -> dict[int, Expression]:
        """The fields that a receive compares, each with its value."""
        items = enumerate(spread(pattern))
        return {number: self.value(item) for number, item in items if not is_target(item)}

    def _poll(self, poll: syntax.Poll, access: Access) -> Expression:
        if not access.shape.capacity:
            return Failure("a rendezvous channel cannot be polled", poll.at)
        return has_match(access, self.wanted(poll.pattern), poll.is_random)


def is_target(item: syntax.Expression) -> bool:
    return isinstance(item, Reference) or (isinstance(item, syntax.Predefined) and item.name == "_")


def _matches(access: Access, wanted: dict[int, Expression], position: Expression) -> list[Expression]:
    fields = range(len(access.shape.types))
    return [
        binary(access.field(number, position), "==", value)
        for number, value in wanted.items()
        if number in fields
    ]


def first_match(access: Access, wanted: dict[int, Expression]) -> Expression:
    """The position of the first message that matches, or else the channel's length."""
    given: dict[int, Expression] = {number: Argument(2 + place) for place, number in enumerate(wanted)}
    test = joined("and", _matches(access.with_number(Argument(1)), given, Argument(0)))
    return First(Function(2 + len(wanted), test), [access.number, *wanted.values()], access.length)


def has_match(access: Access, wanted: dict[int, Expression], is_random: bool) -> Expression:
    if is_random:
        return binary(first_match(access, wanted), "<", access.length)
    return joined("and", [binary(access.length, "!=", FALSE), *_matches(access, wanted, FALSE)])


def _channel_test(name: str, access: Access) -> Expression:
    """A rendezvous channel is always empty, and never full."""
    if name == "len":
        return access.length
    bound = Constant(max(access.shape.capacity, 1)) if name.endswith("full") else FALSE
    return binary(access.length, "!=" if name.startswith("n") else "==", bound)


def _priority_of(instance: Instance) -> Expression:
    return scalar(instance.priority) if instance.priority else conditional(instance.exists, TRUE, FALSE)


def _sum(left: Expression, right: Expression) -> Expression:
    if isinstance(left, Constant) and isinstance(right, Constant):
        return Constant(left.value + right.value)
    return right if left == FALSE else left if right == FALSE else binary(left, "+", right)


def _product(left: Expression, factor: int) -> Expression:
    return (
        Constant(left.value * factor) if isinstance(left, Constant) else binary(left, "*", Constant(factor))
    )

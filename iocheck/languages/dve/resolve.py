"""Syntax to a resolved model: declarations, channels and transitions."""

from iocheck.core.expressions import TRUE
from iocheck.core.queues import Queue
from iocheck.core.system import Assertion, control_variable
from iocheck.languages.dve import syntax
from iocheck.languages.dve.declarations import TYPES, Declarations, fresh
from iocheck.languages.dve.model import Channel, Model, Process, Sync, Transition
from iocheck.languages.dve.scope import Scope, look_up
from iocheck.languages.interface import Warnings
from iocheck.text import limits
from iocheck.text.source import SourceError


def resolve(
    model: syntax.Model, warnings: Warnings, *, overflow_is_error: bool = False, with_property: bool = True
) -> tuple[Model, Scope]:
    """Check `model`. The scope serves for further expressions over it, such as an invariant."""
    resolver = _Resolver(model, warnings, overflow_is_error)
    return resolver.resolved(with_property), resolver.scope


class _Resolver:
    def __init__(self, model: syntax.Model, warnings: Warnings, overflow_is_error: bool) -> None:
        self.model = model
        self.scope = Scope(warnings, model.system.source.name if model.is_for_divine_3 else None)
        self.channels: dict[str, Channel] = {}
        self.first_uses: dict[str, syntax.Sync] = {}
        self.declarations = Declarations(self.scope, overflow_is_error)

    def resolved(self, with_property: bool) -> Model:
        model = self.model
        scope = self.scope
        for variable in model.variables:
            self.declarations.variable(variable)
        for channel in model.channels:
            self.declare_channel(channel)
        for process in model.processes:
            self.declare_process(process)
        automaton = look_up(scope.processes, model.property, "process") if model.property else None
        processes = [process for process in scope.processes.values() if process is not automaton]
        if model.property and not processes:
            raise SourceError(model.property, "the system has no process besides its property")
        if automaton and not with_property:
            del scope.processes[automaton.name]
        for process in model.processes:
            if process.name.text in scope.processes:
                self.define_process(process, scope.processes[process.name.text] is automaton)
        scope.inside = None
        return Model(
            variables=list(scope.globals.values()),
            channels=list(self.channels.values()),
            processes=processes,
            property_process=automaton if with_property else None,
            synchronous=model.synchronous,
        )

    def declare_channel(self, node: syntax.ChannelDeclaration) -> None:
        name = fresh(node.name, self.channels, "channel")
        if self.model.synchronous:
            raise SourceError(node.name, "a 'system sync' cannot have channels")
        types = None if node.types is None else tuple(TYPES[kind] for kind in node.types)
        channel = self.channels[name] = Channel(name, types)
        if node.size and (capacity := self.declarations.size(node.size, 0)):
            if not types:
                raise SourceError(
                    node.name, "a channel with a buffer needs types, as in 'channel {byte} c[2];'"
                )
            fresh(node.name, self.scope.globals, "the name")
            self.declarations.count_values(node.name, 1 + capacity * len(types))
            channel.buffer = Queue(name, types, capacity)

    def declare_process(self, node: syntax.Process) -> None:
        scope = self.scope
        name = scope.inside = fresh(node.name, scope.processes, "process")
        # A state of a trace has one entry for each of these names.
        if name in scope.globals or (name in self.channels and self.channels[name].buffer):
            raise SourceError(node.name, f"'{name}' is already the name of a variable or channel")
        if len(node.states) > limits.PROCESS_STATES:
            raise SourceError(node.name, f"more than the limit of {limits.PROCESS_STATES:,} states")
        self.declarations.count_values(node.name, 1)
        states = scope.states[name] = {}
        for state in node.states:
            states[fresh(state, states, "state")] = len(states)
        local = scope.locals[name] = {}
        for variable in node.variables:
            self.declarations.variable(variable)
        marked = {mark: [scope.state(name, state) for state in group] for mark, group in node.marks.items()}
        scope.processes[name] = Process(
            name,
            list(states),
            control_variable(name, len(states), *marked["init"]),
            list(local.values()),
            frozenset(marked.get("commit", ())),
            frozenset(marked.get("accept", ())),
            outgoing=[[] for _ in states],
        )

    def define_process(self, node: syntax.Process, is_property: bool) -> None:
        scope = self.scope
        process = scope.processes[node.name.text]
        scope.inside = process.name
        if process.accepting and not is_property:
            note = f"'accept' has no effect, as the 'system' line does not say 'property {process.name}'"
            scope.warnings.append((node.marks["accept"][0], note))
        if is_property and not process.accepting:
            scope.warnings.append((node.name, "the property process has no 'accept' state, so it must hold"))
        if process.committed and (is_property or self.model.synchronous):
            note = "'commit' has no effect in a property process or a 'system sync'"
            scope.warnings.append((node.marks["commit"][0], note))
        for state, condition in node.assertions:
            number = scope.state(process.name, state)
            process.assertions.append(Assertion(number, scope.expression(condition), condition.at))
        for written in node.transitions:
            if is_property and written.sync:
                raise SourceError(written.sync.channel, "'sync' is not allowed in the property process")
            if is_property and written.effects:
                raise SourceError(written.effects[0][0].at, "'effect' is not allowed in the property process")
            transition = Transition(
                scope.state(process.name, written.source),
                scope.state(process.name, written.target),
                scope.expression(written.guard) if written.guard else TRUE,
                written.ends,
                self.sync(written.sync) if written.sync else None,
                tuple((scope.target(target), scope.expression(value)) for target, value in written.effects),
            )
            process.outgoing[transition.source].append(transition)

    def sync(self, node: syntax.Sync) -> Sync:
        channel = look_up(self.channels, node.channel, "channel")
        first = self.first_uses.setdefault(channel.name, node)
        expected = len(channel.types or first.values)
        if len(node.values) != expected:
            where = "in its declaration" if channel.types else f"on line {first.channel.line}"
            note = (
                f"channel '{channel.name}' carries {len(node.values)} value(s) here, but {expected} {where}"
            )
            raise SourceError(node.channel, note)
        if node.sends:
            return Sync(channel, True, tuple(map(self.scope.expression, node.values)), ())
        return Sync(channel, False, (), tuple(map(self.scope.target, node.values)))

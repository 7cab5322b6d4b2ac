"""States and statements in Promela's words. It implements `interface.Wording`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import Chain, Expression
from iocheck.core.interpreter import Interpreter
from iocheck.core.system import Process, Rule, Step, System
from iocheck.core.variables import State
from iocheck.languages.interface import Effect, Transfer
from iocheck.languages.promela import syntax
from iocheck.languages.promela.storage import Channel, Storage, core_type, scalar_of
from iocheck.languages.promela.transfers import Passed
from iocheck.languages.promela.world import Instance, World

_CONVERSION = re.compile(r"%([-+0 #]*[0-9]{0,3})l?([cdeiouxX%])")


class PromelaWording:
    def __init__(self, world: World) -> None:
        self._world = world
        self._mtypes = world.program.model.names.mtypes
        self._instances = {instance.process: instance for instance in world.instances}
        self._texts: dict[int, tuple[Expression, str]] = {}

    def _existing(self, state: Sequence[int]) -> list[Instance]:
        return sorted(
            (own for own in self._world.instances if evaluate(own.exists, state)), key=lambda own: own.pid
        )

    def _channels(self, state: Sequence[int]) -> list[Channel]:
        """In the order of their numbers."""
        local = (channel for instance in self._existing(state) for channel in instance.storage.channels)
        return [*self._world.globals.channels, *local]

    def _shown(self, value: int, kind: syntax.Scalar, channels: Sequence[Channel]) -> int | str:
        if kind.name == "chan" and 0 < value <= len(channels):
            return channels[value - 1].name
        return value if kind.names is None else self._mtypes[kind.names].get(value, value)

    def state(self, system: System, state: State) -> dict[str, Any]:
        """Only the processes that exist have entries."""
        world = self._world
        channels = self._channels(state)
        entries: dict[str, Any] = {}
        for instance in self._existing(state):
            process = instance.process
            entries[process.name] = process.locations[state[process.control.slot]]
            if instance.priority:
                entries[instance.priority.full_name] = state[instance.priority.slot]
            entries |= self._variables(instance.storage, f"{process.name}.", state, channels)
        if automaton := system.automaton:
            entries[automaton.name] = automaton.locations[state[automaton.control.slot]]
        entries |= self._variables(world.globals, "", state, channels)
        if world.last:
            entries["_last"] = state[world.last.slot]
        if world.has_accepted:
            entries["passed accept"] = state[world.has_accepted.slot]
        for channel in channels:
            if queue := channel.queue:
                fields = list(zip(queue.fields, channel.buffer.fields, strict=True))
                entries[channel.name] = [
                    [self._shown(state[field.slot + position], kind, channels) for field, kind in fields]
                    for position in range(state[queue.length.slot])
                ]
        return entries

    def _variables(
        self, storage: Storage, prefix: str, state: State, channels: Sequence[Channel]
    ) -> dict[str, Any]:
        """An array is a list, but each record of an array has entries of its own."""
        entries: dict[str, Any] = {}
        assigned = self._world.program.aliases.assigned
        for leaf, variable in storage.variables.items():
            # The name of a variable that creates a channel is also that of the channel's contents.
            creates = leaf in storage.created
            if variable.is_transient or (creates and leaf[-1] not in assigned):
                continue
            values = [self._shown(state[slot], scalar_of(leaf), channels) for slot in variable.slots]
            length = leaf[-1].length or 1
            for number, name in enumerate(list(storage.element_names(leaf))[::length]):
                name = f"{'chan ' if creates else ''}{prefix}{name.removesuffix('[0]') if leaf[-1].length else name}"
                entries[name] = values[number * length :][:length] if leaf[-1].length else values[number]
        return entries

    def text(self, rule: Rule) -> str | None:
        return None if rule.site is None else self._world.program.sites[rule.site].text

    def clauses(self, rule: Rule) -> list[str]:
        return list(filter(None, [self.text(rule)]))

    def name(self, expression: Expression, text: str) -> None:
        self._texts[id(expression)] = expression, text

    def expression(self, expression: Expression) -> str:
        """Of a premise that has been named, or of several that `and` joins."""
        if id(expression) in self._texts:
            return self._texts[id(expression)][1]
        assert isinstance(expression, Chain)
        operands = [expression.first, *(operation.operand for operation in expression.rest)]
        return " && ".join(f"({self.expression(operand)})" for operand in operands)

    def effects(self, system: System, step: Step, state: State) -> list[Effect]:
        effects = []
        for notes in Interpreter(system).notes(state, step):
            transfer = None
            printed = None
            for subject, values, then in notes:
                if isinstance(subject, Passed):
                    transfer = self._transfer(subject, values, then)
                elif isinstance(subject, syntax.Print):
                    printed = self._printed(subject, values)
            effects.append(Effect(transfer, printed))
        return effects

    def _transfer(self, subject: Passed, values: Sequence[int], state: Sequence[int]) -> Transfer:
        number, position, *fields = values
        channels = self._channels(state)
        channel = channels[number - 1]
        kinds = channel.buffer.fields
        shown = [
            str(self._shown(core_type(kind).wrap(own), kind, channels))
            for own, kind in zip(fields, kinds, strict=False)
        ]
        return Transfer(channel.name, subject.sends, shown, position)

    def _printed(self, action: syntax.Print, values: Sequence[int]) -> str:
        left = list(reversed(list(zip(action.values, values, strict=True))))

        def converted(match: re.Match[str]) -> str:
            flags, letter = match.groups()
            if letter == "%" or not left:
                return "%" if letter == "%" else match[0]
            written, value = left.pop()
            if letter == "e":
                return str(self._mtypes[_subtype_of(written, self._mtypes)].get(value, value))
            if letter == "c":
                return chr(value % 256)
            return f"%{flags}{letter}" % (value if letter in "di" else value % (1 << 32))

        return _CONVERSION.sub(converted, action.format)

    def why_idle(self, process: Process, state: State) -> str:
        here = process.outgoing[state[process.control.slot]]
        if not here:
            return "it does not exist"
        if any(rule.target == 0 for rule in here):
            return "it has ended, and a younger process has not"
        if any(rule.offer and not rule.offer.sends for rule in here):
            return "it waits to receive"
        return "none of its statements is executable"

    def facts(self, system: System) -> dict[str, Any]:
        world = self._world
        program = world.program
        initial = self.state(system, system.initial_states[0])
        return {
            "system": "Promela",
            "processes": [
                {
                    "name": name,
                    "active": proctype.active,
                    "states": [place.node.name for place in program.flows[proctype].places],
                    "transitions": sum(site.kind == name for site in program.sites),
                }
                for name, proctype in program.proctypes.items()
            ],
            "variables": [
                {
                    "name": prefix + own.name.text,
                    "type": _type_text(own),
                    "initial": initial.get(prefix + own.name.text),
                }
                for prefix, declarations in [
                    ("", program.globals),
                    *((f"{name}.", proctype.variables) for name, proctype in program.proctypes.items()),
                ]
                for own in declarations
                if not own.buffer
            ],
            "channels": [
                {
                    "name": own.name,
                    "types": [kind.name for kind in own.buffer.fields],
                    "size": own.buffer.capacity,
                }
                for own in world.owners
            ],
            "claims": [claim.name for claim in program.model.claims],
        }

    def fact_lines(self, facts: Mapping[str, Any]) -> Iterator[str]:
        yield f"{facts['model']}: Promela"
        yield f"proctypes ({len(facts['processes'])}):"
        for process in facts["processes"]:
            sizes = f"{process['transitions']} statements, {len(process['states'])} places"
            yield f"  {process['name']}: {sizes}; {process['active']} active"
        yield f"variables ({len(facts['variables'])}):"
        for variable in facts["variables"]:
            initial = "" if variable["initial"] is None else f" = {variable['initial']!s:.72}"
            yield f"  {variable['name']}: {variable['type']}{initial}"
        yield f"channels ({len(facts['channels'])}):"
        for channel in facts["channels"]:
            kind = f"buffer of {channel['size']}" if channel["size"] else "rendezvous"
            yield f"  {channel['name']}: {kind}, {', '.join(channel['types'])}"
        if facts["claims"]:
            yield f"claims ({len(facts['claims'])}): {', '.join(facts['claims'])}"


def _type_text(declaration: syntax.Declaration) -> str:
    return declaration.type.name + (f"[{declaration.length}]" if declaration.length else "")


def _subtype_of(expression: syntax.Expression, mtypes: Mapping[str, Mapping[int, str]]) -> str:
    if isinstance(expression, syntax.Reference) and isinstance(
        kind := expression.declaration.type, syntax.Scalar
    ):
        return kind.names or ""
    return next((subtype for subtype, names in mtypes.items() if expression.at.text in names.values()), "")

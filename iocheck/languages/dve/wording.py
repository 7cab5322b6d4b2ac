"""States, transitions and expressions in DVE's words. It implements `interface.Wording`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import Chain, Constant, Element, Expression, Operation, Unary
from iocheck.core.system import Process, Rule, Step, System
from iocheck.core.variables import State, Variable
from iocheck.errors import InternalError
from iocheck.languages.dve import model as dve
from iocheck.languages.interface import Effect, Transfer
from iocheck.text.comments import COMMENT
from iocheck.text.source import Token

_SHOWN_VALUES = 80


class DveWording:
    def __init__(self, model: dve.Model, origins: Mapping[Rule, dve.Transition]) -> None:
        self._model = model
        self._origins = origins
        processes = [*model.processes, model.property_process]
        self._locations = {process.control: process.states for process in processes if process}

    def state(self, system: System, state: State) -> dict[str, Any]:
        def value(variable: Variable) -> Any:
            if variable.is_array:
                return list(state[variable.slot : variable.slots.stop])
            return state[variable.slot]

        entries: dict[str, Any] = {}
        for process in system.all_processes:
            entries[process.name] = process.locations[state[process.control.slot]]
            entries |= {own.full_name: value(own) for own in process.variables if not own.is_constant}
        entries |= {own.name: value(own) for own in system.variables if not own.is_constant}
        for channel in self._model.channels:
            if buffer := channel.buffer:
                filled = range(state[buffer.length.slot])
                entries[channel.name] = [[state[field.slot + i] for field in buffer.fields] for i in filled]
        return entries

    def text(self, rule: Rule) -> str | None:
        if not rule.written:
            return None
        # On one line, a comment that runs to the end of its own would seem to swallow the rest.
        text = COMMENT.sub(
            lambda match: match[0] if match[0].startswith("/*") else "", _source_of(rule.written)
        )
        return " ".join(text.split())

    def clauses(self, rule: Rule) -> list[str]:
        """Its guard, sync and effect."""
        if not rule.written:
            return []
        body = COMMENT.sub(" ", _source_of(rule.written)[:-1]).partition("{")[2]
        return [clause for part in body.split(";") if (clause := " ".join(part.split()))]

    def expression(self, expression: Expression) -> str:
        return _written(expression, self._locations)

    def effects(self, system: System, step: Step, state: State) -> list[Effect]:
        return [Effect(self._transfer(rule, state)) for rule in step]

    def _transfer(self, rule: Rule, state: State) -> Transfer | None:
        sync = self._origins[rule].sync if rule in self._origins else None
        if sync is None:
            return None
        values = [evaluate(value, state) for value in sync.values]
        if sync.channel.types:
            values = [kind.wrap(value) for kind, value in zip(sync.channel.types, values, strict=False)]
        return Transfer(sync.channel.name, sync.sends, list(map(str, values)))

    def why_idle(self, process: Process, state: State) -> str:
        here = state[process.control.slot]
        transitions = [self._origins[rule] for rule in process.outgoing[here]]
        committed = [own.name for own in self._model.processes if state[own.control.slot] in own.committed]
        if not transitions:
            return f"no transition leaves {process.locations[here]}"
        if committed and process.name not in committed:
            return f"{committed[0]} is committed"
        ready = [transition for transition in transitions if evaluate(transition.guard, state)]
        if not ready:
            return "its guards are false"
        if not (sync := ready[0].sync):
            return "another process cannot move"
        if sync.channel.buffer:
            return f"{sync.channel.name} is {'full' if sync.sends else 'empty'}"
        return f"it has no partner on {sync.channel.name}"

    def facts(self, system: System) -> dict[str, Any]:
        variables = [*system.variables, *(v for process in system.all_processes for v in process.variables)]
        return {
            "system": "sync" if system.lockstep else "async",
            "processes": [
                {"name": own.name, "states": own.locations, "transitions": len(own.rules)}
                for own in system.processes
            ],
            "variables": [
                {
                    "name": own.full_name,
                    "type": own.type.name,
                    "const": own.is_constant,
                    "initial": list(own.initial) if own.is_array else own.initial[0],
                }
                for own in variables
            ],
            "channels": [
                {
                    "name": own.name,
                    "types": own.types and [kind.name for kind in own.types],
                    "size": own.buffer.capacity if own.buffer else 0,
                }
                for own in self._model.channels
            ],
        }

    def fact_lines(self, facts: Mapping[str, Any]) -> Iterator[str]:
        yield f"{facts['model']}: system {facts['system']}"
        yield f"processes ({len(facts['processes'])}):"
        for process in facts["processes"]:
            yield f"  {process['name']}: {process['transitions']} transitions; states {', '.join(process['states'])}"
        yield f"variables ({len(facts['variables'])}):"
        for variable in facts["variables"]:
            initial = variable["initial"]
            size = f"[{len(initial)}]" if isinstance(initial, list) else ""
            shown = str(initial) if len(str(initial)) < _SHOWN_VALUES else f"{initial!s:.72} ...]"
            kind = f"const {variable['type']}" if variable["const"] else variable["type"]
            yield f"  {kind} {variable['name']}{size} = {shown}"
        yield f"channels ({len(facts['channels'])}):"
        for channel in facts["channels"]:
            kind = f"buffer of {channel['size']}" if channel["size"] else "rendezvous"
            yield f"  {channel['name']}: {kind}, {', '.join(channel['types'] or ['untyped'])}"


def _source_of(written: tuple[Token, Token]) -> str:
    first, last = written
    return first.source.text[first.offset : last.offset + 1]


def _written(
    expression: Expression, locations: Mapping[Variable, Sequence[str]], is_operand: bool = False
) -> str:
    match expression:
        case Constant(value):
            return str(value)
        case Element(variable, subscript):
            name = f"{variable.owner}->{variable.name}" if variable.owner else variable.name
            return f"{name}[{_written(subscript, locations)}]" if variable.is_array else name
        case Unary(operator, operand):
            return ("not " if operator == "not" else operator) + _written(operand, locations, True)
        case Chain(Element(variable), (Operation("==", Constant(place)), *rest)) if variable in locations:
            words = [f"{variable.name}.{locations[variable][place]}"]
        case Chain(first, (*rest,)):
            words = [_written(first, locations, True)]
        case _:
            raise InternalError("a condition reads a message")
    opened = 0
    for number, (operator, operand, _) in enumerate(rest):
        if number and operator != rest[number - 1].operator:
            words[-1] = f"{words[-1]})"
            opened += 1
        words += [operator, _written(operand, locations, True)]
    text = "(" * opened + " ".join(words)
    return f"({text})" if is_operand and rest else text

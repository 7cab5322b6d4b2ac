"""States and rules in Murphi's words. It implements `interface.Wording`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from iocheck.core.expressions import Expression
from iocheck.core.interpreter import Interpreter
from iocheck.core.routines import Memory
from iocheck.core.shapes import Named, Part, Range, Simple, parts_of, scalarsets_in, shown
from iocheck.core.statements import Noted
from iocheck.core.symmetry import Symmetry
from iocheck.core.system import Instance, Process, Rule, Step, System
from iocheck.core.variables import State
from iocheck.languages.interface import Effect
from iocheck.languages.murphi.compatibility import type_text
from iocheck.languages.murphi.statements import Printed


class MurphiWording:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._texts: dict[Expression, str] = {}

    @cached_property
    def _parts(self) -> list[Part]:
        return list(parts_of(self._memory.state, opens_bags=False))

    def name(self, expression: Expression, text: str) -> None:
        self._texts[expression] = text

    def state(self, system: System, state: State) -> dict[str, Any]:
        cells = state[self._memory.slots]
        named: dict[str, Any] = {part.name: shown(part.shape, cells, part.offset) for part in self._parts}
        if automaton := system.automaton:
            named[automaton.name] = automaton.locations[state[automaton.control.slot]]
        return named

    def text(self, rule: Rule) -> str | None:
        return rule.name if isinstance(rule, Instance) else None

    def clauses(self, rule: Rule) -> list[str]:
        return [rule.name] if isinstance(rule, Instance) else []

    def expression(self, expression: Expression) -> str:
        return self._texts[expression]

    def effects(self, system: System, step: Step, state: State) -> list[Effect]:
        return [
            Effect(printed="".join(map(_printed, own)) or None)
            for own in Interpreter(system).notes(state, step)
        ]

    def why_idle(self, process: Process, state: State) -> str:
        return "no rule can fire"

    def facts(self, system: System) -> dict[str, Any]:
        rulebook = system.rulebook
        assert rulebook is not None
        state = self._memory.state
        symmetry = Symmetry(system)

        def standing(scalarset: Named) -> str:
            if scalarset not in symmetry.free:
                return "not reduced"
            return "reduced if a sample of the states agrees" if scalarset in symmetry.doubts else "reduced"

        return {
            "language": "murphi",
            "variables": [
                {"name": name, "type": type_text(field.shape)} for name, field in state.fields.items()
            ],
            "state_bits": sum(cell.type.bits for cell in self._memory.variables),
            "scalarsets": [
                {"name": own.name, "size": own.count, "symmetry": standing(own)}
                for own in scalarsets_in(state)
            ],
            "start_states": len(system.initial_states),
            "rules": [
                {
                    "name": ruleset.name,
                    "line": ruleset.at.line,
                    "parameters": [own.name for own in ruleset.parameters],
                    "instances": ruleset.instance_count,
                }
                for ruleset in rulebook.rulesets
            ],
            "properties": [
                *(own.name for own in (*rulebook.invariants, *rulebook.assumptions)),
                *(own.name for own in rulebook.covers),
                *(own.name for own in rulebook.recoveries),
            ],
        }

    def fact_lines(self, facts: Mapping[str, Any]) -> Iterator[str]:
        yield f"{facts['model']}: Murphi"
        yield f"variables ({len(facts['variables'])}, of {facts['state_bits']:,} bits):"
        yield from (f"  {own['name']}: {own['type']}" for own in facts["variables"])
        yield f"scalarsets ({len(facts['scalarsets'])}):"
        yield from (
            f"  {own['name']}: {own['size']:,} values, {own['symmetry']}" for own in facts["scalarsets"]
        )
        yield f"start states: {facts['start_states']:,}"
        yield f"rules ({len(facts['rules'])}):"
        for rule in facts["rules"]:
            instances = f"{rule['instances']:,} instances of {', '.join(rule['parameters'])}"
            yield f"  line {rule['line']}: {rule['name']}" + (f", {instances}" if rule["parameters"] else "")
        yield f"properties ({len(facts['properties'])}):"
        yield from (f"  {name}" for name in facts["properties"])


def _printed(note: Noted) -> str:
    if not isinstance(note.subject, Printed):
        return str(note.subject)
    shape, is_variable = note.subject
    (value,) = note.values
    if is_variable:
        return str(shown(shape, note.state, value))
    return str(shape.value(value) if isinstance(shape, Simple) and not isinstance(shape, Range) else value)

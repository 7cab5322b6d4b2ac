"""The command `info`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any

from iocheck.cli.arguments import reading_options
from iocheck.cli.printing import warn
from iocheck.cli.stdio import emit
from iocheck.codegen.automaton import classify
from iocheck.dve.system import Variable
from iocheck.problems.dve_model import DveModel
from iocheck.problems.loading import Loader, Reading, as_dve
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    subjects = Loader(given.model, Reading(**reading_options(vars(given)))).subjects()
    warn(subjects)
    for number, subject in enumerate(subjects):
        facts = _facts(as_dve(subject))
        if "json" in given:
            emit([json.dumps(facts)])
        else:
            emit(map(printable, [*(_system_lines(facts) if number == 0 else ()), *_property_lines(facts)]))
    return 0


def _variable(variable: Variable) -> dict[str, Any]:
    initial = list(variable.initial) if variable.is_array else variable.initial[0]
    return {
        "name": variable.full_name,
        "type": variable.type.name,
        "const": variable.const,
        "initial": initial,
    }


def _facts(subject: DveModel) -> dict[str, Any]:
    system = subject.system
    variables = [*system.variables, *(v for process in system.all_processes for v in process.variables)]
    return {
        "model": subject.name,
        "system": "sync" if system.synchronous else "async",
        "processes": [
            {"name": p.name, "states": p.states, "transitions": len(p.transitions)} for p in system.processes
        ],
        "variables": list(map(_variable, variables)),
        "channels": [
            {"name": c.name, "types": c.types and [kind.name for kind in c.types], "size": c.capacity}
            for c in system.channels
        ],
        "checked": list(subject.checked),
        "automaton": _automaton(subject),
        "warnings": list(subject.warnings),
    }


def _automaton(subject: DveModel) -> dict[str, Any] | None:
    process, claim = subject.system.automaton, subject.claim
    if process is None:
        return None
    if claim:
        guards = [claim.guard_text(edge) for edges in claim.automaton.edges for edge in edges]
    else:
        guards = [f"line {t.line}" for t in process.transitions if t.written]
    return {
        "states": process.states,
        "initial": process.states[process.control.initial[0]],
        "accepting": [process.states[state] for state in sorted(process.accepting)],
        "weak": classify(process).weak,
        "transitions": [
            {"from": process.states[t.source], "to": process.states[t.target], "guard": guard}
            for t, guard in zip(process.transitions, guards, strict=True)
        ],
    }


def _system_lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"{facts['model']}: system {facts['system']}"
    yield f"processes ({len(facts['processes'])}):"
    for process in facts["processes"]:
        yield f"  {process['name']}: {process['transitions']} transitions; states {', '.join(process['states'])}"
    yield f"variables ({len(facts['variables'])}):"
    for variable in facts["variables"]:
        initial = variable["initial"]
        size = f"[{len(initial)}]" if isinstance(initial, list) else ""
        shown = str(initial) if len(str(initial)) < 80 else f"{initial!s:.72} ...]"
        yield f"  {'const ' * variable['const']}{variable['type']} {variable['name']}{size} = {shown}"
    yield f"channels ({len(facts['channels'])}):"
    for channel in facts["channels"]:
        kind = f"buffer of {channel['size']}" if channel["size"] else "rendezvous"
        yield f"  {channel['name']}: {kind}, {', '.join(channel['types'] or ['untyped'])}"


def _property_lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"'run' checks: {'; '.join(facts['checked'])}"
    if automaton := facts["automaton"]:
        size = f"{len(automaton['states'])} states, {len(automaton['transitions'])} transitions"
        yield f"automaton for the negated property: {size}, {'weak' if automaton['weak'] else 'not weak'}"
        yield f"  init {automaton['initial']}; accept {', '.join(automaton['accepting']) or 'none'}"
        yield from (f"  {t['from']} -> {t['to']}: {t['guard']}" for t in automaton["transitions"])

"""The command `info`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any

from iocheck.cli.arguments import reading_options
from iocheck.cli.printing import warn
from iocheck.cli.stdio import emit
from iocheck.codegen.automaton import cycles_of
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.subject import Subject
from iocheck.problems.system_problem import SystemProblem
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    loader = Loader(given.model, Reading(**reading_options(vars(given))))
    if loader.whole and loader.whole.language == "python":
        _show_space(loader.whole, "json" in given)
        return 0
    problems = loader.problems()
    warn(problem.warnings for problem in problems)
    for problem in problems:
        facts = _facts(problem)
        if "json" in given:
            emit([json.dumps(facts)])
        else:
            of_system = problem.wording.fact_lines(facts) if problem is problems[0] else ()
            emit(map(printable, [*of_system, *_property_lines(facts)]))
    return 0


def _show_space(subject: Subject, as_json: bool) -> None:
    from iocheck.problems.space_subject import as_space

    program = as_space(subject).program
    slots = dict(zip(program.names, program.layout.sizes.tolist(), strict=True))
    facts = {
        "model": subject.name,
        "slots": slots,
        "key_bytes": 8 * program.layout.width,
        "initial_states": len(program.initial),
        "actions": program.actions,
        "undirected": program.is_undirected,
        "checked": subject.checked,
    }
    lines = [
        f"{subject.name}: {'an undirected' if program.is_undirected else 'a'} space with {program.actions:,} actions, "
        f"{len(program.initial):,} initial states and keys of {facts['key_bytes']} bytes",
        *(f"  {name}: 0 to {size - 1}" for name, size in slots.items()),
        f"'run' checks: {'; '.join(subject.checked)}",
    ]
    emit([json.dumps(facts)] if as_json else map(printable, lines))


def _facts(problem: SystemProblem) -> dict[str, Any]:
    return {
        "model": problem.name,
        **problem.wording.facts(problem.system),
        "checked": problem.checked,
        "automaton": _automaton(problem),
        "warnings": list(problem.warnings),
    }


def _automaton(problem: SystemProblem) -> dict[str, Any] | None:
    process = problem.system.automaton
    claim = problem.claim
    if process is None:
        return None
    if claim:
        guards = [claim.guard_text(edge) for edges in claim.automaton.edges for edge in edges]
    else:
        guards = [f"line {rule.line}" for rule in process.rules if rule.written]
    return {
        "states": process.locations,
        "initial": process.locations[process.control.initial[0]],
        "accepting": [process.locations[state] for state in sorted(process.accepting)],
        "weak": cycles_of(process).is_weak,
        "transitions": [
            {"from": process.locations[rule.source], "to": process.locations[rule.target], "guard": guard}
            for rule, guard in zip(process.rules, guards, strict=True)
        ],
    }


def _property_lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"'run' checks: {'; '.join(facts['checked'])}"
    if automaton := facts["automaton"]:
        size = f"{len(automaton['states'])} states, {len(automaton['transitions'])} transitions"
        yield f"automaton for the negated property: {size}, {'weak' if automaton['weak'] else 'not weak'}"
        yield f"  init {automaton['initial']}; accept {', '.join(automaton['accepting']) or 'none'}"
        yield from (f"  {rule['from']} -> {rule['to']}: {rule['guard']}" for rule in automaton["transitions"])

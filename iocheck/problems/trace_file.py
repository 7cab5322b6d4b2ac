"""Checking a saved trace against a model, with the interpreter alone."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

from iocheck.core.interpreter import Interpreter, Successor
from iocheck.core.operators import ModelError
from iocheck.core.system import Step
from iocheck.core.variables import State
from iocheck.errors import InputError
from iocheck.languages.choice import Parameters, read_model
from iocheck.languages.interface import ModelFile
from iocheck.ltl.buchi import Buchi
from iocheck.ltl.given import GivenAutomaton
from iocheck.options import CHOICES, PathLike, is_python
from iocheck.problems.goals import GOALS
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.question import question_of
from iocheck.problems.replay import Mismatch, Replayed, replay, short_text
from iocheck.problems.system_problem import SystemProblem, growing
from iocheck.problems.trace import BAD_PREFIX, LASSOS, TRACE_VERSIONS, WALK, Trace
from iocheck.text import limits
from iocheck.text.source import printable, read_source

_REASONS = (*LASSOS, BAD_PREFIX, *GOALS, "assertion", "invariant", "deadlock", "model-error", WALK)


def replay_file(model: PathLike, path: PathLike, reading: Mapping[str, Any], fair: bool = False) -> Replayed:
    """The trace says how its model was read. `reading`, the keywords of `load`, overrides that."""
    saved = _read(os.fspath(path))
    if is_python(os.fspath(model), reading.get("language")):
        raise InputError(
            f"{os.fspath(model)} has no processes, so its traces have no chart; 'replay' prints them"
        )
    if saved["settings"].get("language") == "python":
        raise InputError(
            f"{os.fspath(path)} is the trace of a space in Python, and {os.fspath(model)} is no .py file"
        )
    settings = {**saved["settings"], **reading}
    remembered = saved["settings"].get("defines", {})
    defines = reading.get("defines", {})
    if reading.keys() & {"ltl", "ltl_file", "property", "invariant", "safety", "non_progress"}:
        inherited = ["overflow", "language", "include", *(["deadlock"] if "invariant" in reading else [])]
        given = {name: settings[name] for name in inherited if name in settings} | dict(reading)
        problem = Loader(model, Reading(**given), remembered).problem()
    else:
        parameters = Parameters(defines, remembered, settings.get("include", ()), settings.get("language"))
        file = read_model(os.fspath(model), parameters)
        problem = SystemProblem(file, question_of({**settings, "defines": file.defines}))

    try:
        return _followed(problem.with_fairness(fair or bool(settings.get("fair"))), saved)
    except Mismatch as mismatch:
        hint = (
            "\nnote: the options replace the settings in the trace, which needs none"
            if any(reading.values())
            else ""
        )
        raise InputError(f"{os.fspath(path)} is not a trace of {problem.name}: {mismatch}{hint}") from None


def replay_trace(file: ModelFile, trace: Trace) -> Replayed:
    """One that a check or a simulation of that model has given."""
    saved = json.loads("".join(trace.json_parts()))
    try:
        if saved["settings"].get("language", "dve") != file.language:
            raise Mismatch(0, "it is of another language")
        problem = SystemProblem(file, question_of({**saved["settings"], "defines": file.defines}))
        return _followed(problem.with_fairness(bool(saved["settings"].get("fair"))), saved)
    except Mismatch as mismatch:
        raise InputError(f"that is not a trace of {file.source.name}: {mismatch}") from None


def _followed(problem: SystemProblem, saved: Mapping[str, Any]) -> Replayed:
    def attempt(own: SystemProblem) -> Replayed:
        taken, states = zip(*_follow(own, saved["steps"]), strict=True)
        return replay(own, states, saved["reason"], saved.get("loop_start"), taken)

    return growing(problem, attempt)


def replay_space_file(model: PathLike, path: PathLike, reading: Mapping[str, Any]) -> Trace:
    """As `replay_file`, for a Python file."""
    from iocheck.problems.space_replay import space_trace
    from iocheck.problems.space_subject import as_space

    saved = _read(os.fspath(path))
    settings = saved["settings"]
    subject = as_space(Loader(model, Reading(**reading), settings.get("defines", {})).subject())
    program = subject.program
    try:
        for number, step in enumerate(saved["steps"]):
            values = step["state"]
            if values.keys() != set(program.names) or not all(
                type(value) is int for value in values.values()
            ):
                raise Mismatch(number, "it does not have a number for each slot")
        states = [tuple(step["state"][name] for name in program.names) for step in saved["steps"]]
        return space_trace(program, states, saved["reason"], saved.get("loop_start"), settings)
    except Mismatch as mismatch:
        raise InputError(f"{os.fspath(path)} is not a trace of {subject.name}: {mismatch}") from None


def _read(path: str) -> dict[str, Any]:
    """A trace file, or a JSON report that holds a trace. Of a report on each line, the first that does."""
    text = read_source(path, "trace", limits.TRACE_BYTES).text
    try:
        is_several = text.startswith('{"verdict"') and '}\n{"verdict"' in text
        reports = [json.loads(line) for line in (text.strip().split("\n") if is_several else [text])]
        saved = next((own for own in reports if isinstance(own, dict) and own.get("trace")), reports[0])
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a trace, which is JSON: {error}") from None
    if isinstance(saved, dict) and "verdict" in saved:
        if not saved.get("trace"):
            raise InputError(
                printable(
                    f"{path} is not a trace: it is a report without one, whose verdict is '{saved['verdict']!s:.20}'"
                )
            )
        saved = saved["trace"]
    if isinstance(saved, dict) and saved.get("version", 1) not in TRACE_VERSIONS:
        raise InputError(
            f"{path} has trace format {saved['version']!r}, and this release reads up to {TRACE_VERSIONS[-1]}"
        )
    steps = saved.get("steps") if isinstance(saved, dict) else None
    if not (
        isinstance(steps, list)
        and steps
        and all(isinstance(s, dict) and isinstance(s.get("state"), dict) for s in steps)
    ):
        raise InputError(f"{path} is not a trace: it needs 'steps', each with a 'state'")
    if saved.get("reason") not in _REASONS or not isinstance(saved.get("loop_start"), int | None):
        raise InputError(f"{path} is not a trace: its 'reason' or 'loop_start' is missing or wrong")
    if not _are_sound(saved.setdefault("settings", {})):
        raise InputError(f"{path} is not a trace: its 'settings' are malformed")
    return saved


def _are_sound(settings: Any) -> bool:
    try:
        texts = [*settings.get("defines", {}).values()]
        texts += [
            settings.get(name) or "" for name in ("ltl", "overflow", "property_process", "language", "name")
        ]
        texts += settings.get("include", [])
        for own in (settings, *settings.get("invariants", ())):
            texts += [own.get("invariant") or "", *own.get("propositions", {}).values()]
        if "ltl" in settings:
            Buchi.from_json(settings["automaton"])
        if "claim" in settings:
            GivenAutomaton.from_json(settings["claim"])
    except (AttributeError, KeyError, TypeError, ValueError):
        return False
    return (
        all(isinstance(text, str) for text in texts)
        and isinstance(settings.get("unmet", 0), int)
        and settings.get("language", "dve") in CHOICES["language"]
    )


def _follow(problem: SystemProblem, written: list[dict[str, Any]]) -> Iterator[Successor]:
    interpreter = Interpreter(problem.system)
    last: Successor | None = None
    for number, entry in enumerate(written):
        try:
            initial = (Successor((), state) for state in problem.system.initial_states)
            choices = list(interpreter.successors(last.state) if last else initial)
        except ModelError as error:
            raise Mismatch(
                number, f"the step before it is a model error, {error} on line {error.at.line}"
            ) from None
        if not choices:
            raise Mismatch(number, "the model has no step there")
        # The rules that the trace names come first, but only the states must fit.
        choices.sort(key=lambda choice: -_likeness(problem, choice.step, entry.get("via")))
        last = next((choice for choice in choices if problem.named(choice.state) == entry["state"]), None)
        if last is None:
            wrong = min((_differences(problem, choice.state, entry["state"]) for choice in choices), key=len)
            nearest = "no step leads there; the nearest gives" if number else "the initial state has"
            raise Mismatch(number, printable(f"{nearest} {', '.join(wrong[:3])}"[:400]))
        yield last


def _differences(problem: SystemProblem, state: State, wanted: dict[str, Any]) -> list[str]:
    actual = problem.named(state)
    absent = object()
    return [
        f"{name} = {actual.get(name, 'nothing')} where the trace has {wanted.get(name, 'nothing')}"
        for name in actual | wanted
        if actual.get(name, absent) != wanted.get(name, absent)
    ]


def _likeness(problem: SystemProblem, step: Step, written: Any) -> int:
    moves = [move for move in written if isinstance(move, dict)] if isinstance(written, list) else []
    return sum(
        1 + (move.get("line") == rule.line) + (move.get("text") == short_text(problem.wording.text(rule)))
        for rule, move in zip(step, moves, strict=False)
        if move.get("process") == rule.process.name
    )

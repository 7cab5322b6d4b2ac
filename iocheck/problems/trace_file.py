"""Checking a trace file against a model, with the interpreter alone."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from iocheck.dve.evaluate import ModelError
from iocheck.dve.interpreter import Interpreter, Move, State
from iocheck.dve.reading import read_model
from iocheck.dve.system import System
from iocheck.errors import InputError
from iocheck.ltl.buchi import Buchi
from iocheck.options import PathLike
from iocheck.problems.dve_model import DveModel
from iocheck.problems.fairness import Via
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.question import question_of
from iocheck.problems.replay import Misfit, named, text_of
from iocheck.problems.subject import Manner
from iocheck.problems.trace import BAD_PREFIX, LASSO, TRACE_VERSIONS, WALK, Trace
from iocheck.text import limits
from iocheck.text.source import printable, read_source

_REASONS = (LASSO, BAD_PREFIX, "assertion", "invariant", "deadlock", "model-error", WALK)


class Replayed(NamedTuple):
    """`vias` has, for each state, the transitions that led to it."""

    problem: DveModel
    trace: Trace
    states: Sequence[State]
    vias: Sequence[Via]

    def shown(self) -> Replayed:
        trace = self.trace.shown()
        return Replayed(self.problem, trace, self.states[: len(trace.steps)], self.vias[: len(trace.steps)])


def replay_file(model: PathLike, path: PathLike, reading: Mapping[str, Any], fair: bool = False) -> Replayed:
    """The trace says how its model was read. `reading`, the keywords of `load`, overrides that."""
    saved = _read(os.fspath(path))
    settings = {**saved["settings"], **reading}
    remembered, defines = saved["settings"].get("defines", {}), reading.get("defines", {})
    settings["defines"] = {**remembered, **defines}
    if reading.keys() & {"ltl", "ltl_file", "property", "invariant"}:
        inherited = ("overflow", "deadlock") if "invariant" in reading else ("overflow",)
        given = {name: settings[name] for name in inherited if name in settings} | dict(reading)
        problem = Loader(model, Reading(**given), remembered).subject()
    else:
        file = read_model(os.fspath(model), defines, remembered=remembered)
        problem = DveModel(file, question_of(settings))
    if not isinstance(problem, DveModel):
        raise InputError("only a trace of a DVE model can be replayed")
    problem = problem.searched(Manner(fair=fair or bool(settings.get("fair"))))
    try:
        taken, states = zip(*_follow(problem.system, saved["steps"]), strict=True)
        trace, vias = problem.replayed(states, saved["reason"], saved.get("loop_start"), taken)
        return Replayed(problem, trace, states, vias)
    except Misfit as misfit:
        hint = "\nnote: the options replace the settings in the trace, which needs none" * any(
            reading.values()
        )
        raise InputError(f"{os.fspath(path)} is not a trace of {problem.name}: {misfit}{hint}") from None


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
        texts += [settings.get(name) or "" for name in ("ltl", "overflow", "property_process")]
        for own in (settings, *settings.get("invariants", ())):
            texts += [own.get("invariant") or "", *own.get("propositions", {}).values()]
        if "ltl" in settings:
            Buchi.from_json(settings["automaton"])
    except (AttributeError, KeyError, TypeError, ValueError):
        return False
    return all(isinstance(text, str) for text in texts)


def _follow(system: System, written: list[dict[str, Any]]) -> Iterator[Move]:
    interpreter, absent, state = Interpreter(system), object(), system.initial
    for number, step in enumerate(written):
        wanted = step["state"]
        try:
            choices: list[Move] = list(interpreter.steps(state)) if number else [((), state)]
        except ModelError as error:
            raise Misfit(
                number, f"the step before it is a model error, {error} on line {error.at.line}"
            ) from None
        if not choices:
            raise Misfit(number, "the model has no step there")
        # The transitions that the trace names come first, but only the states must fit.
        choices.sort(key=lambda choice: -_likeness(choice[0], step.get("via")))
        if move := next((choice for choice in choices if named(system, choice[1]) == wanted), None):
            state = move[1]
            yield move
            continue

        def differences(state: State, wanted: dict[str, Any] = wanted) -> list[str]:
            actual = named(system, state)
            names = [name for name in actual | wanted if actual.get(name, absent) != wanted.get(name, absent)]
            return [
                f"{name} = {actual.get(name, 'nothing')} where the trace has {wanted.get(name, 'nothing')}"
                for name in names
            ]

        wrong = min((differences(after) for _, after in choices), key=len)
        nearest = "no step leads there; the nearest gives" if number else "the initial state has"
        raise Misfit(number, printable(f"{nearest} {', '.join(wrong[:3])}"[:400]))


def _likeness(via: Via, written: Any) -> int:
    moves = [move for move in written if isinstance(move, dict)] if isinstance(written, list) else []
    return sum(
        1 + (move.get("line") == t.line) + (move.get("text") == text_of(t))
        for t, move in zip(via, moves, strict=False)
        if move.get("process") == t.process.name
    )

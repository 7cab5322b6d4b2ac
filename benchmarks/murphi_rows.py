"""What a row of CMurphi's and Rumur's answers demands of iocheck. `conformance.py` runs these."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import iocheck

Row = dict[str, Any]
Observed = dict[str, Any]
REASONS = ("invariant", "assertion", "deadlock", "liveness", "cover")
LARGE_SECONDS = 2


def _load(model: Path, row: Row, **reading: Any) -> iocheck.Problem:
    return iocheck.load(model, defines=row.get("constants") or {}, **reading)


def checked(model: Path, row: Row, no_deadlock: bool, plain: bool) -> Observed:
    report = iocheck.check(_load(model, row, no_deadlock=no_deadlock), iocheck.Options(plain=plain))
    return {
        "verdict": "violated" if report.verdict == "error" else report.verdict,
        "reason": report.reason,
        "depth": report.trace and len(report.trace.steps) - 1,
        "counts": (report.states, report.transitions),
    }


def _expected(answer: Row, plain: bool) -> Observed:
    expected = {"verdict": answer["verdict"]}
    if reason := answer.get("reason"):
        expected["reason"] = reason if reason in REASONS else "model-error"
    if reason in ("invariant", "deadlock"):
        expected["depth"] = answer["depth"]
    states, fired = ("states", "rules_fired") if plain else ("classes", "rules_fired_classes")
    if answer.get(states) is not None:
        expected["counts"] = answer[states], answer[fired]
    return expected


def started(model: Path, row: Row, no_deadlock: bool) -> Observed:
    """A model with real numbers may be refused."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            problem = _load(model, row, no_deadlock=no_deadlock)
        except iocheck.InputError as error:
            return {"starts": "real numbers" in str(error)}
        for seconds in (LARGE_SECONDS, 10 * LARGE_SECONDS):
            report = iocheck.explore(problem, iocheck.Options(scratch=scratch, max_time=seconds, memory="1G"))
            if report.states > 1:
                break
    return {"starts": report.states > 1}


def refused(model: Path, row: Row) -> Observed:
    try:
        _load(model, row)
    except iocheck.InputError as error:
        return {"is clear": ": error: " in str(error) and "^" in str(error)}
    return {"is clear": False}


def _answers(row: Row) -> Iterator[tuple[bool, Row]]:
    """With whether deadlocks are only counted."""
    yield False, row
    if "without_deadlock_check" in row:
        yield True, row["without_deadlock_check"]


def cases_of(folder: Path, row: Row) -> Iterator[tuple[str, Callable[[], Observed], Observed]]:
    model = folder / row["model"]
    for no_deadlock, answer in _answers(row):
        flags = "--no-deadlock" if no_deadlock else ""
        if answer["verdict"] == "rejected":
            yield "rejected", partial(refused, model, row), {"is clear": True}
        elif answer["verdict"] is None:
            yield f"large {flags}", partial(started, model, row, no_deadlock), {"starts": True}
        else:
            for plain in (False, True):
                name = f"{flags} {'--plain' if plain else ''}"
                yield name, partial(checked, model, row, no_deadlock, plain), _expected(answer, plain)


def hard_cases_of(folder: Path, row: Row) -> Iterator[tuple[list[str], Observed]]:
    """Arguments of the command line, and what their report must have."""
    defines = (f"-D{name}={value}" for name, value in (row.get("constants") or {}).items())
    given = ["run", str(folder / row["model"]), *defines]
    if row["verdict"] == "holds":
        yield (
            [*given, "--plain"],
            {"verdict": "holds", "states": row["states"], "transitions": row["rules_fired"]},
        )
        if row["classes"] != row["states"]:
            yield (
                given,
                {"verdict": "holds", "states": row["classes"], "transitions": row["rules_fired_classes"]},
            )
    elif row.get("reason") in REASONS:
        yield given, {"verdict": "violated", "reason": row["reason"]}

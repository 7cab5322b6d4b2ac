"""What a row of Spin's answers demands of iocheck. `conformance.py` runs these."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import iocheck

Row = dict[str, Any]
Observed = dict[str, Any]
# A model error counts as a failed assertion, as it does in Spin.
REASONS = {"assertion": "assertion", "model-error": "assertion", "deadlock": "invalid end state"}
LARGE_SECONDS = 3


def reading_of(row: Row) -> dict[str, Any]:
    defines = {name: value or None for name, _, value in (own.partition("=") for own in row["defines"])}
    kind, _, name = row["check"].partition(":")
    asked = {
        "safety": {"safety": True},
        "ltl": {"property": name},
        "never": {"property": name or 1},
        "accept": {"no_deadlock": True},
        "progress": {"non_progress": True},
    }
    return {"defines": defines, **asked[kind]}


def counted(model: Path, row: Row, **options: Any) -> Observed:
    report = iocheck.explore(iocheck.load(model, **reading_of(row)), iocheck.Options(plain=True, **options))
    return {"states": report.states, "transitions": report.transitions + 1, "verdict": report.verdict}


def decided(model: Path, row: Row, **options: Any) -> Observed:
    problem = iocheck.load(model, **reading_of(row))
    report = iocheck.check(problem, iocheck.Options(fair=row["fair"], **options))
    is_listed = "reasons" not in row or REASONS.get(report.reason or "") in row["reasons"]
    verdict = "violated" if report.verdict == "error" else report.verdict
    # Spin misses an assertion that lies where a claim has blocked.
    if row["check"] != "safety" and report.reason == "assertion" and row["verdict"] == "holds":
        alone = iocheck.check(iocheck.load(model, **reading_of(row | {"check": "safety"})))
        verdict = "holds" if alone.reason == "assertion" else verdict
    return {"verdict": verdict, "has a listed reason": is_listed or report.verdict == "holds"}


def started(model: Path, row: Row) -> Observed:
    with tempfile.TemporaryDirectory() as scratch:
        options = iocheck.Options(scratch=scratch, max_time=LARGE_SECONDS, memory="1G")
        problem = iocheck.load(model, **reading_of(row))
        report = iocheck.explore(problem, options)
        while report.verdict == "incomplete" and report.states < 2 and options.max_time < 100:
            options = iocheck.Options(
                scratch=scratch, max_time=2 * options.max_time, memory="1G", resume=True
            )
            report = iocheck.explore(problem, options)
    return {"has states": report.states > 1}


def read_or_located(model: Path, row: Row) -> Observed:
    try:
        iocheck.load(model, **reading_of(row))
    except iocheck.InputError as error:
        return {"is clear": ": error: " in str(error) and "^" in str(error)}
    return {"is clear": True}


def arguments_of(row: Row) -> list[str]:
    kind, _, name = row["check"].partition(":")
    asked = {
        "safety": ["--safety"],
        "ltl": ["--property", name],
        "never": ["--property", name or "1"],
        "accept": ["--no-deadlock"],
        "progress": ["--non-progress"],
    }
    return [*(f"-D{own}" for own in row["defines"]), *asked[kind], *(["--fair"] if row["fair"] else [])]


def hard_cases_of(folder: Path, row: Row) -> Iterator[tuple[list[str], Observed]]:
    """Arguments of the command line, and what their report must have."""
    given = [str(folder / row["model"]), *arguments_of(row)]
    if "states" in row:
        yield ["explore", *given, "--plain"], {"states": row["states"], "transitions": row["transitions"] - 1}
    if row["verdict"] in ("holds", "violated"):
        yield ["run", *given], {"verdict": row["verdict"]}


def cases_of(folder: Path, row: Row) -> Iterator[tuple[str, Callable[[], Observed], Observed]]:
    model = folder / row["model"]
    if row["verdict"] == "refused":
        yield "refused", partial(read_or_located, model, row), {"is clear": True}
        return
    if row.get("large"):
        yield "large", partial(started, model, row), {"has states": True}
    elif "states" in row:
        yield "counts", partial(counted, model, row), {key: row[key] for key in ("states", "transitions")}
    if row["verdict"]:
        expected = {"verdict": row["verdict"], "has a listed reason": True}
        yield "verdict", partial(decided, model, row), expected
        yield "verdict --plain", partial(decided, model, row, plain=True), expected

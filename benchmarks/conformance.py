"""Compare iocheck with the known answers of the BEEM models, the language cases, Spin, CMurphi and Rumur.

    python benchmarks/conformance.py ../shared [--sample 40] [--only REGEX] [SUITE ...]

The folder holds `beem/`, `cases/`, `faults/`, `language/`, `promela/` and `murphi/`.
The exit code is 0 only if everything agrees.
"""

from __future__ import annotations

import argparse
import itertools
import json
import os
import random
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import murphi_rows
import spin_rows
from hardships import HARDSHIPS
from measuring import IOCHECK, METHODS, launcher
from sample import sample_note, sample_number

import iocheck
from iocheck.api import subject_of
from iocheck.codegen.scalar.code import page_steps_of
from iocheck.codegen.scalar.program import Program

MOST_STATES = 3_000_000
RANKS, MOST_STATES_ON_RANKS = 3, 300_000
LEAST_HARD_STATES = 10_000
# A case that starts processes counts as so many in a sample.
DEAR_CASE = 3
COUNTS = ("states", "transitions", "levels", "layers", "deadlocks")


class Case(NamedTuple):
    """`observe` must return a dict that agrees with every entry of `expected`."""

    name: str
    states: int
    observe: Callable[[], dict[str, Any]]
    expected: dict[str, Any]


def observe(command: str, model: Path, reading: dict[str, Any], **options: Any) -> dict[str, Any]:
    run = iocheck.check if command == "run" else iocheck.explore
    report = run(iocheck.load(model, **reading), iocheck.Options(**options))
    figures = {name: getattr(report, name) for name in ("verdict", "reason", "reduced", *COUNTS)}
    return figures | {"layers": list(report.layers), "trace_states": report.trace and len(report.trace.steps)}


def loads(model: Path) -> dict[str, Any]:
    return {"loads": bool(iocheck.load(model).checked)}


def small_models(shared: Path) -> Iterator[tuple[str, Path, dict[str, Any]]]:
    for name, known in json.loads((shared / "beem/expected.json").read_text()).items():
        if known.get("states", MOST_STATES + 1) <= MOST_STATES:
            yield name, shared / f"beem/models/{name}.dve", known


def language(shared: Path) -> Iterator[Case]:
    for name, commands in json.loads((shared / "language/expected.json").read_text()).items():
        for command, expected in commands.items():
            yield Case(
                f"{name} {command}",
                0,
                partial(observe, command, shared / f"language/{name}.dve", {}),
                expected,
            )


def observe_command(folder: Path, arguments: list[str], expected: dict[str, Any]) -> dict[str, Any]:
    as_json = [] if arguments[0] == "simulate" else ["--json"]
    done = subprocess.run([*IOCHECK, *arguments, *as_json], cwd=folder, capture_output=True, text=True)
    wanted = itertools.chain(expected.get("reports", ()), itertools.repeat({}))
    reports = [json.loads(line) for line in done.stdout.splitlines() if as_json]
    return {
        "exit": done.returncode,
        "warns": "warning" in done.stderr,
        "says": expected.get("says") if expected.get("says", "") in done.stderr else done.stderr,
        "reports": [
            {key: report[key] for key in keys} for report, keys in zip(reports, wanted, strict=False)
        ],
    }


def misreads(shared: Path) -> Iterator[Case]:
    return commands(shared, "misreads")


def dialects(shared: Path) -> Iterator[Case]:
    return commands(shared, "dialects")


def traps(shared: Path) -> Iterator[Case]:
    return itertools.chain(commands(shared, "reduction"), commands(shared, "fairness"))


def dropped(shared: Path) -> Iterator[Case]:
    return commands(shared, "dropped", "faults")


def safety(shared: Path) -> Iterator[Case]:
    return commands(shared, "safety", "faults")


def commands(shared: Path, group: str, folder: str = "cases") -> Iterator[Case]:
    for case in json.loads((shared / folder / "expected.json").read_text())[group]:
        arguments = case.pop("args")
        yield Case(" ".join(arguments), 0, partial(observe_command, shared / folder, arguments, case), case)


def loading(shared: Path) -> Iterator[Case]:
    for model in sorted((shared / "beem/models").glob("*.dve")):
        yield Case(model.stem, 0, partial(loads, model), {"loads": True})


def counts(shared: Path) -> Iterator[Case]:
    for name, model, known in small_models(shared):
        expected = {key: known[key] for key in COUNTS if key in known}
        for buffer in (None, "1M"):
            run = partial(observe, "explore", model, {}, buffer=buffer)
            yield Case(f"{name} buffer={buffer}", known["states"], run, expected)


def verdicts(shared: Path) -> Iterator[Case]:
    for name, model, known in small_models(shared):
        for mode, algorithm in METHODS if "verdict" in known else ():
            tight = known["states"] <= 300_000 or algorithm == "auto"
            for buffer in (None, "1M") if tight else (None,):
                run = partial(observe, "run", model, {}, buffer=buffer, mode=mode, algorithm=algorithm)
                yield Case(
                    f"{name} {mode} {algorithm} buffer={buffer}",
                    known["states"],
                    run,
                    {"verdict": known["verdict"]},
                )


def deadlocks(shared: Path) -> Iterator[Case]:
    for name, model, known in small_models(shared):
        if "deadlock_depth" in known:
            expected = {"reason": "deadlock", "trace_states": known["deadlock_depth"] + 1}
            yield Case(name, known["states"], partial(observe, "run", model, {"deadlock": True}), expected)


def instances(shared: Path) -> Iterator[tuple[str, Path, int, dict[str, Any]]]:
    sizes = json.loads((shared / "beem/expected.json").read_text())
    for name, known in json.loads((shared / "beem/properties.json").read_text()).items():
        yield (
            name,
            shared / f"beem/models/{name}.dve",
            sizes.get(name, {}).get("states", MOST_STATES + 1),
            known,
        )


def invariants(shared: Path) -> Iterator[Case]:
    for name, model, states, known in instances(shared):
        for entry in known.get("invariants", ()):
            expected = {"verdict": entry["verdict"], "trace_states": entry.get("trace_states")}
            yield Case(
                name, states, partial(observe, "run", model, {"invariant": entry["invariant"]}), expected
            )


def each_formula(shared: Path) -> Iterator[tuple[str, Path, int, dict[str, Any], dict[str, Any]]]:
    for name, model, states, known in instances(shared):
        for entry in known.get("ltl", ()):
            reading = {"ltl_file": shared / f"beem/ltl/{name}.ltl", "property": entry["property"]}
            yield f"{name} property {entry['property']}", model, states, reading, entry


def formulas(shared: Path) -> Iterator[Case]:
    for name, model, states, reading, entry in each_formula(shared):
        yield Case(name, states, partial(observe, "run", model, reading), {"verdict": entry["verdict"]})


def reduced(shared: Path) -> Iterator[Case]:
    for name, model, known in small_models(shared):
        states = known["states"]
        if "verdict" not in known and "deadlocks" in known:
            for command in ("explore", "run"):
                run = partial(observe, command, model, {}, por=True)
                yield Case(
                    f"{name} {command}", states, run, {"deadlocks": known["deadlocks"], "reduced": True}
                )
        for mode, algorithm in METHODS if "verdict" in known else ():
            if states <= 300_000 or algorithm == "auto":
                run = partial(observe, "run", model, {}, por=True, mode=mode, algorithm=algorithm)
                yield Case(f"{name} {mode} {algorithm}", states, run, {"verdict": known["verdict"]})
    for name, model, states, known in instances(shared):
        for entry in known.get("invariants", ()):
            run = partial(observe, "run", model, {"invariant": entry["invariant"]}, por=True)
            yield Case(f"{name} invariant", states, run, {"verdict": entry["verdict"]})
    for name, model, states, reading, entry in each_formula(shared):
        yield Case(
            name, states, partial(observe, "run", model, reading, por=True), {"verdict": entry["verdict"]}
        )


def fair(shared: Path) -> Iterator[Case]:
    sizes = {name: known["states"] for name, _, known in small_models(shared)}
    for name, verdict in json.loads((shared / "beem/fairness.json").read_text()).items():
        states = sizes.get(name, MOST_STATES + 1)
        for mode, algorithm in METHODS:
            if states <= 100_000 or algorithm == "auto":
                run = partial(
                    observe,
                    "run",
                    shared / f"beem/models/{name}.dve",
                    {},
                    fair=True,
                    mode=mode,
                    algorithm=algorithm,
                )
                yield Case(f"{name} {mode} {algorithm}", states, run, {"verdict": verdict})


def observe_ranks(command: str, model: Path, *options: str) -> dict[str, Any]:
    words = [*launcher(RANKS), *IOCHECK, command, str(model), "--json", "--report-file", os.devnull, *options]
    done = subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if not done.stdout:
        raise RuntimeError(done.stderr)
    report = json.loads(done.stdout)
    steps = report["trace"] and len(report["trace"]["steps"])
    return report | {"exit": done.returncode, "ranks": report["cluster"]["ranks"], "trace_states": steps}


def ranks(shared: Path) -> Iterator[Case]:
    """Every other model merges at each layer, so that its thin layers are sent too."""
    small = [entry for entry in small_models(shared) if entry[2]["states"] <= MOST_STATES_ON_RANKS]
    for (name, model, known), merge in zip(small, itertools.cycle(["auto", "always"])):
        asked = {"explore": {key: known[key] for key in COUNTS if key in known} | {"exit": 0}}
        if "verdict" in known:
            asked["run"] = {"verdict": known["verdict"], "exit": int(known["verdict"] != "holds")}
        if "deadlock_depth" in known:
            asked["run --deadlock"] = {"reason": "deadlock", "trace_states": known["deadlock_depth"] + 1}
        for words, expected in asked.items():
            command, *options = words.split()
            run = partial(observe_ranks, command, model, *options, "--merge", merge)
            yield Case(f"{name} {words}", known["states"], run, expected | {"ranks": RANKS})


def automaton_sizes(shared: Path) -> dict[str, Any]:
    ours = spots = 0
    for _, model, _, reading, entry in each_formula(shared):
        ours += len(subject_of(iocheck.load(model, **reading)).problem.system.automaton.locations)
        spots += entry["spot_automaton_states"]
    print(f"automata: {ours} states in sum, against Spot's {spots}", flush=True)
    return {"small": ours <= 1.25 * spots}


def automata(shared: Path) -> Iterator[Case]:
    yield Case("sizes", 0, partial(automaton_sizes, shared), {"small": True})


def compare_parametric(source: Path, defines: dict[str, str], model: Path, explore: bool) -> dict[str, Any]:
    """Equal generated code and initial states make equal models."""
    problems = [
        subject_of(own).problem for own in (iocheck.load(source, defines=defines), iocheck.load(model))
    ]
    first, second = (
        (
            own.wording.state(own.system, own.system.initial_states[0]),
            own.system.initial_states,
            list(Program(own.system, page_steps_of(own.system)).modules()),
        )
        for own in problems
    )
    return {"same": first == second} | (observe("explore", source, {"defines": defines}) if explore else {})


def parametric(shared: Path) -> Iterator[Case]:
    counted = {name: known for name, _, known in small_models(shared)}
    for name, model, states, known in instances(shared):
        defines = dict(parameter.split("=") for parameter in known["parameters"])
        source = shared / f"beem/mdve/{name.split('.')[0]}.mdve"
        expected = {"same": True} | {
            key: value for key, value in counted.get(name, {}).items() if key in COUNTS
        }
        yield Case(
            name, states, partial(compare_parametric, source, defines, model, name in counted), expected
        )


def promela_small(shared: Path) -> Iterator[Case]:
    return promela_rows(shared / "promela/language")


def promela_real(shared: Path) -> Iterator[Case]:
    return promela_rows(shared / "promela/corpus")


def promela_rows(folder: Path) -> Iterator[Case]:
    for row in json.loads((folder / "expected.json").read_text()):
        name = " ".join([row["model"], *row["defines"], row["check"], *(["fair"] if row["fair"] else [])])
        # A row with a claim has no count, and may be large.
        states = row.get("states", 0 if folder.name == "language" else MOST_STATES)
        for aspect, observe_it, expected in spin_rows.cases_of(folder, row):
            yield Case(f"{name} {aspect}", states, observe_it, expected)


def promela_hard(shared: Path) -> Iterator[Case]:
    folder = shared / "promela/corpus"
    for row in json.loads((folder / "expected.json").read_text()):
        states = row.get("states", MOST_STATES)
        if LEAST_HARD_STATES <= states <= MOST_STATES:
            yield from hard_cases(states, spin_rows.hard_cases_of(folder, row))


def murphi_small(shared: Path) -> Iterator[Case]:
    return murphi_cases(shared / "murphi/language")


def murphi_real(shared: Path) -> Iterator[Case]:
    return murphi_cases(shared / "murphi/corpus")


def murphi_cases(folder: Path) -> Iterator[Case]:
    for row in json.loads((folder / "expected.json").read_text()):
        name = " ".join(
            [row["model"], *(f"{own}={value}" for own, value in (row.get("constants") or {}).items())]
        )
        # A violated row has no count, and may be large.
        states = row.get("states") or (0 if folder.name == "language" else MOST_STATES)
        for aspect, observe_it, expected in murphi_rows.cases_of(folder, row):
            yield Case(f"{name} {aspect}", states, observe_it, expected)


def murphi_hard(shared: Path) -> Iterator[Case]:
    folder = shared / "murphi/corpus"
    for row in json.loads((folder / "expected.json").read_text()):
        states = row.get("states") or MOST_STATES
        if LEAST_HARD_STATES <= states <= MOST_STATES:
            yield from hard_cases(states, murphi_rows.hard_cases_of(folder, row))


def hard_cases(states: int, asked: Iterable[tuple[list[str], dict[str, Any]]]) -> Iterator[Case]:
    for (arguments, expected), hardship in itertools.product(asked, HARDSHIPS):
        yield Case(
            f"{' '.join(arguments)} {hardship.__name__}", states, partial(hardship, arguments), expected
        )


SUITES = {
    suite.__name__: suite
    for suite in (
        language,
        misreads,
        dialects,
        dropped,
        safety,
        loading,
        counts,
        verdicts,
        deadlocks,
        invariants,
        formulas,
        automata,
        parametric,
        traps,
        reduced,
        fair,
        ranks,
        promela_small,
        promela_real,
        promela_hard,
        murphi_small,
        murphi_real,
        murphi_hard,
    )
}


def disagreement(case: Case) -> str | None:
    try:
        seen = case.observe()
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    wrong = [
        f"{key} is {seen[key]!s:.80}, not {value!s:.80}"
        for key, value in case.expected.items()
        if seen[key] != value
    ]
    return "; ".join(wrong) or None


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("shared", type=Path)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)} (default: all)")
    parser.add_argument(
        "--sample", type=int, help="this many quick cases of each suite, by the commit's hash"
    )
    parser.add_argument("--only", default="", help="a pattern that a case's name must contain")
    parser.add_argument("--jobs", type=int, default=1, help="cases at a time")
    given = parser.parse_intermixed_args()
    passed = failed = 0
    if given.sample:
        print(sample_note())
    with ProcessPoolExecutor(given.jobs) as pool:
        for suite in given.suites or SUITES:
            started = time.monotonic()
            cases = [case for case in SUITES[suite](given.shared) if re.search(given.only, case.name)]
            if given.sample:
                quick = [case for case in cases if case.states <= 100_000]
                wanted = -(-given.sample // (DEAR_CASE if suite == "ranks" or suite.endswith("_hard") else 1))
                cases = random.Random(sample_number()).sample(quick, min(wanted, len(quick)))
            for case, problem in zip(cases, pool.map(disagreement, cases), strict=True):
                passed, failed = passed + (not problem), failed + bool(problem)
                if problem:
                    print(f"FAILED {suite} {case.name}: {problem}", flush=True)
            print(f"{suite}: {len(cases)} cases in {time.monotonic() - started:.0f} s", flush=True)
    print(f"{passed} passed, {failed} failed")
    return int(failed > 0 or passed == 0)


if __name__ == "__main__":
    sys.exit(main())

"""Leave in a folder everything that a user of the installed iocheck could have stored.

    python benchmarks/leave_behind.py FOLDER SIZE LATER...

`cross_release.py` runs this under an earlier commit, so it asks before it uses what the first release lacks.
A run is stopped as each phase begins, and again each of LATER safe points after that.
"""

from __future__ import annotations

import dataclasses
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from measuring import IOCHECK, METHODS

import iocheck

# No random walk gets to `big`, so the keys have to widen. `z` makes a trace long enough to stop in its replay.
MODEL = """byte k, x, y; int big;
process L { state s, t; init s; assert t: k == 24; trans
  s -> s { guard k < 24; effect k = k + 1; }, s -> s { guard k < 24; effect k = 0; },
  s -> t { guard k == 24; effect big = 30000; }, t -> t {}; }
process R { int z; state s; init s; trans
  s -> s { guard x < SIZE; effect x = x + 1; }, s -> s { guard y < SIZE; effect y = y + 1; },
  s -> s { guard big and x + y == 2 * SIZE and z < 260; effect z = z + 1; }; }
system async;
"""
FORMULAS = (
    'F G "k != 23 or x + y < 2 * SIZE"',
    'F G "big != 0 or k != 24"',
    'F G "big != 0" || G F "k < 24"',
)


def is_offered(mode: str, algorithm: str) -> bool:
    try:
        return bool(iocheck.Options(mode=mode, algorithm=algorithm))
    except iocheck.InputError:
        return False


JOBS = [
    *(
        ("check", {"ltl": ltl}, {"mode": m, "algorithm": a})
        for ltl in FORMULAS
        for m, a in METHODS
        if is_offered(m, a)
    ),
    ("check", {"ltl": 'F "k == 0"'}, {}),
    ("check", {"invariant": "R->z < 260"}, {}),
    ("explore", {}, {}),
    ("explore", {"ltl": FORMULAS[0]}, {"save": "saved.h5", "save_edges": True}),
]
if "por" in iocheck.Options.__annotations__:
    JOBS += [
        ("check", {"invariant": "R->z < 260"}, {"por": True}),
        ("check", {"ltl": FORMULAS[0]}, {"algorithm": "owcty", "fair": True}),
    ]
COMMANDS = ("run", "explore", "info", "replay", "sweep", "plot", "clean", "simulate", "draw")


def answer(report: Any) -> list[Any]:
    """An early find ends generation wherever it has come, so then only the verdict repeats."""
    counts = (
        [report.states, report.transitions, list(report.layers)]
        if report.complete or report.algorithm == "bfs"
        else []
    )
    return [report.verdict, report.reason, *counts]


def interface() -> list[str]:
    """Every public name, argument, field and flag."""
    names = []
    for name in iocheck.__all__:
        value = getattr(iocheck, name)
        members = list(inspect.signature(value).parameters) if inspect.isfunction(value) else []
        if inspect.isclass(value):
            members = [
                m for m in (*vars(value), *getattr(value, "__annotations__", ())) if not m.startswith("_")
            ]
        names += [name, *(f"{name}.{member}" for member in members)]
    for command in COMMANDS:
        usage = subprocess.run([*IOCHECK, command, "--help"], capture_output=True, text=True).stdout
        names += [f"{command} {flag}" for flag in re.findall(r"(?<=[\[ ])--?[A-Za-z][a-z-]*", usage)]
    return sorted(set(names))


def stopped_runs(command: str, reading: dict[str, str], given: dict[str, Any], later: list[int]) -> Any:
    run, problem = getattr(iocheck, command), iocheck.load("model.dve", **reading)
    options = iocheck.Options(scratch="scratch", buffer="256K", workers=1, **given)
    whole = run(problem, options)
    for phase in (phase.name for phase in whole.phases):
        stop = threading.Event()
        report = run(
            problem, options, stop=stop, progress=lambda p, a=phase, s=stop: p.phase == a and s.set()
        )
        for further in range(max(later, default=0) + 1):
            if report.verdict != "incomplete":
                break
            if further in (0, *later):
                yield phase, further, report.folder, answer(whole)
            report = run(problem, dataclasses.replace(options, resume=True, max_time=0))
        shutil.rmtree("scratch")


def main(folder: str, size: str, *later: str) -> None:
    os.chdir(folder)
    Path("model.dve").write_text(MODEL.replace("SIZE", size))
    cases = []
    for command, written, options in JOBS:
        reading = {name: text.replace("SIZE", size) for name, text in written.items()}
        for phase, further, path, whole in stopped_runs(command, reading, options, list(map(int, later))):
            kept = shutil.copytree(path, f"checkpoints/{len(cases)}/{Path(path).name}")
            cases.append({"command": command, "reading": reading, "options": options, "answer": whole})
            cases[-1] |= {"phase": phase, "further": further, "scratch": str(Path(kept).parent)}
    Path("sweep.toml").write_text('models = ["model.dve"]\nmerge = ["auto", "always"]\n')
    violated = ["model.dve", "--ltl", FORMULAS[0].replace("SIZE", size), "--scratch", "scratch"]
    for arguments in (
        ["run", *violated, "--trace", "lasso.json", "--io-log", "log.parquet"],
        ["run", "model.dve", "--invariant", "big == 0", "--trace", "path.json", "--scratch", "scratch"],
        *(["explore", *violated, "--save", f"graph.{ending}", "--save-edges"] for ending in ("zarr", "h5")),
        ["sweep", "sweep.toml", "--scratch", "scratch"],
    ):
        subprocess.run([*IOCHECK, *arguments], capture_output=True, check=arguments[0] != "run")
    graph = answer(iocheck.check(iocheck.load("graph.h5"), iocheck.Options(algorithm="owcty")))
    Path("saved.h5").unlink()
    Path("left.json").write_text(json.dumps({"checkpoints": cases, "graph": graph, "interface": interface()}))


if __name__ == "__main__":
    main(*sys.argv[1:])

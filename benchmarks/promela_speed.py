"""Promela beside Spin: how soon a small model has its verdict, and how fast a large one is searched.

    python benchmarks/promela_speed.py CORPUS_FOLDER [TABLE ...] [--only REGEX] [--best-of N]

CORPUS_FOLDER holds the models and expected.json. The two tools run in turn, as whole processes. iocheck has
`--memory 512M` and warm kernels, and compiles the model each time. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from measuring import MIB, MODELS, hardware, iocheck, measure, row

SMALL_STATES = 100_000
GCC = ["gcc", "-O3", "-march=native", "-w", "-DSAFETY", "-DNOCLAIM", "-DNOREDUCE", "-DMEMLIM=20000"]
PAN = ["./pan", "-c0", "-A", "-E", "-n", "-w26"]


class Benchmark(NamedTuple):
    """`size` is the value of the macro `macro`, and `depth` what Spin's stack must hold."""

    name: str
    file: str
    macro: str = "N"
    size: int | None = None
    depth: int = 15_000_000


BENCHMARKS = (
    Benchmark("Peterson, 4", "nimble-code+Spin/LTL/petersonN.pml", size=4),
    Benchmark("Plan 9's semaphores", "rsc+plan9/9/port/semaphore.p"),
    Benchmark("Futex mutex, 6", "afd+modelcheckingfutexes/drepper_mutex2.pml", "NUM_THREADS", 6, 45_000_000),
    Benchmark("Elevator, 6", "glycerine+spin_paxos/promela-models/ltl.elevator.prm", size=6),
    Benchmark("Philosophers, 15", "glycerine+spin_paxos/promela-models/deadlock.philosophers.prm", size=15),
    Benchmark("Leader election, 8", "nimble-code+Spin/leader0.pml", size=8),
)


@contextmanager
def copied(corpus: Path, file: str) -> Iterator[Path]:
    """Spin writes beside the model, so this is a copy of it, with all that it may include."""
    with tempfile.TemporaryDirectory() as folder:
        top = Path(file).parts[0]
        shutil.copytree(corpus / top, Path(folder, top))
        yield Path(folder, file)


def set_size(model: Path, benchmark: Benchmark) -> None:
    if benchmark.size is not None:
        text = re.sub(rf"(?m)^\s*#\s*define\s+{benchmark.macro}\s.*", "", model.read_text())
        model.write_text(f"#define {benchmark.macro} {benchmark.size}\n{text}")


def small(given: argparse.Namespace) -> None:
    """Each tool reads the model, compiles it and checks its safety."""
    row("Model", "States", "iocheck, s", "spin -run, s", "iocheck / Spin")
    times = []
    for known in json.loads((given.corpus / "expected.json").read_text()):
        is_small = known["check"] == "safety" and known.get("states", SMALL_STATES) < SMALL_STATES
        if not is_small or not re.search(given.only, known["model"]):
            continue
        defines = [f"-D{own}" for own in known["defines"]]
        with copied(given.corpus, known["model"]) as model:
            spin = ["spin", *defines, "-run", "-noclaim", "-m200000", model.name]
            turns = [
                (iocheck("run", model, "--safety", *defines), measure(spin, cwd=model.parent))
                for _ in range(given.best_of)
            ]
        if any((ours.report["verdict"] == "holds") != (known["verdict"] == "holds") for ours, _ in turns):
            raise SystemExit(f"WRONG: {known['model']}")
        ours, theirs = (min(run.seconds for run in runs) for runs in zip(*turns, strict=True))
        times.append((ours, theirs, ours / theirs))
        row(known["model"], known["states"], *(f"{x:.2f}" for x in times[-1]))
    row(f"Median of {len(times)}", "", *(f"{statistics.median(own):.2f}" for own in zip(*times, strict=True)))


def plain(given: argparse.Namespace) -> None:
    """All states, without reductions. Spin's time is that of its verifier, which has been compiled before."""
    row("Model", "Million states", "Seconds", "Peak disk", "Peak RAM", "Spin, s", "Its RAM", "Spin / iocheck")
    environment = {**os.environ, "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
    ratios = []
    for benchmark in BENCHMARKS:
        if not re.search(given.only, benchmark.name):
            continue
        with copied(given.corpus, benchmark.file) as model:
            set_size(model, benchmark)
            for command in (["spin", "-o1", "-o2", "-o3", "-a", model.name], [*GCC, "-o", "pan", "pan.c"]):
                subprocess.run(command, cwd=model.parent, check=True, capture_output=True)
            turns = [
                (
                    iocheck("explore", model, "--safety", "--plain"),
                    measure([*PAN, f"-m{benchmark.depth}"], cwd=model.parent, env=environment),
                )
                for _ in range(given.best_of)
            ]
        ours, theirs = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
        states = ours.report["states"]
        stored = re.search(r"([0-9.e+]+) states, stored", theirs.output)
        if not stored or float(stored[1]) != states:
            raise SystemExit(f"{benchmark.name} has {states} states, but Spin says:\n{theirs.output[-1500:]}")
        ratios.append(theirs.seconds / ours.seconds)
        row(
            *(benchmark.name, f"{states / 1e6:.1f}", f"{ours.seconds:.2f}"),
            *(f"{ours.report['io']['peak_disk_bytes'] / MIB:.1f}", ours.peak_bytes // MIB),
            *(f"{theirs.seconds:.2f}", theirs.peak_bytes // MIB, f"{ratios[-1]:.2f}"),
        )
    print(f"geometric mean of Spin / iocheck: {statistics.geometric_mean(ratios):.2f}")


TABLES = {"small": small, "plain": plain}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--only", default="", help="a pattern that a model's name must contain")
    parser.add_argument("--best-of", type=int, default=3)
    given = parser.parse_intermixed_args()
    if not shutil.which("spin"):
        raise SystemExit("Spin is missing: 'apt-get install spin'")
    print(hardware())
    iocheck("run", MODELS / "lost_wakeup.pml")
    for name in given.tables or TABLES:
        print(f"\n## {name}", flush=True)
        TABLES[name](given)


if __name__ == "__main__":
    main()

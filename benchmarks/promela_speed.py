"""Promela beside Spin: how soon a small model has its verdict, how fast a large one is searched, and how far it is reduced.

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
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from measuring import MIB, MODELS, Measured, hardware, iocheck, measure, row, warm

SMALL_STATES = 100_000
SHARE_STATES = 10_000
GCC = ["gcc", "-O3", "-march=native", "-w", "-DSAFETY", "-DNOCLAIM", "-DMEMLIM=20000"]
PAN = ["./pan", "-c0", "-A", "-E", "-n", "-w26"]


class Benchmark(NamedTuple):
    """`sizes` are the values of some macros, and `depth` is what Spin's stack must hold."""

    name: str
    file: str
    sizes: Mapping[str, int]
    depth: int = 15_000_000


PETERSON = "nimble-code+Spin/LTL/petersonN.pml"
SEMAPHORES = "rsc+plan9/9/port/semaphore.p"
FUTEX = "afd+modelcheckingfutexes/drepper_mutex2.pml"
ELEVATOR = "glycerine+spin_paxos/promela-models/ltl.elevator.prm"
PHILOSOPHERS = "glycerine+spin_paxos/promela-models/deadlock.philosophers.prm"
LEADER = "nimble-code+Spin/leader0.pml"
QRCU = "paulmckrcu+perfbook/qrcu.spin"
BENCHMARKS = (
    Benchmark("Peterson, 4", PETERSON, {"N": 4}),
    Benchmark("Plan 9's semaphores", SEMAPHORES, {}),
    Benchmark("Futex mutex, 6", FUTEX, {"NUM_THREADS": 6}, 45_000_000),
    Benchmark("Elevator, 6", ELEVATOR, {"N": 6}),
    Benchmark("Philosophers, 15", PHILOSOPHERS, {"N": 15}),
    Benchmark("Leader election, 8", LEADER, {"N": 8}),
)
REDUCED_BENCHMARKS = (
    Benchmark("Peterson, 5", PETERSON, {"N": 5}, 45_000_000),
    Benchmark("Plan 9's semaphores, 4", SEMAPHORES, {"N": 4}, 45_000_000),
    # With six threads, Spin's reduced search needs a stack of over 45 million steps.
    Benchmark("Futex mutex, 5", FUTEX, {"NUM_THREADS": 5}),
    *BENCHMARKS[3:5],
    Benchmark("Leader election, 12", LEADER, {"N": 12}),
    Benchmark("QRCU, 2 updaters and 3 readers", QRCU, {"N_QRCU_UPDATERS": 2, "N_QRCU_READERS": 3}),
)


@contextmanager
def copied(corpus: Path, file: str) -> Iterator[Path]:
    """Spin writes beside the model, so this is a copy of it, with all that it may include."""
    with tempfile.TemporaryDirectory() as folder:
        top = Path(file).parts[0]
        shutil.copytree(corpus / top, Path(folder, top))
        yield Path(folder, file)


def set_sizes(model: Path, benchmark: Benchmark) -> None:
    for macro, size in benchmark.sizes.items():
        text = re.sub(rf"(?m)^\s*#\s*define\s+{macro}\s.*", "", model.read_text())
        model.write_text(f"#define {macro} {size}\n{text}")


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


def verifier(model: Path, benchmark: Benchmark, is_plain: bool) -> Callable[[], Measured]:
    """Compile Spin's, and return what runs it."""
    spin = ["spin", *(["-o1", "-o2", "-o3"] if is_plain else []), "-a", model.name]
    gcc = [*GCC, *(["-DNOREDUCE"] if is_plain else []), "-o", "pan", "pan.c"]
    for command in (spin, gcc):
        subprocess.run(command, cwd=model.parent, check=True, capture_output=True)
    environment = {**os.environ, "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
    return partial(measure, [*PAN, f"-m{benchmark.depth}"], cwd=model.parent, env=environment)


def stored_by(spin: Measured) -> int:
    stored = re.search(r"([0-9.e+]+) states, stored", spin.output)
    if not stored or re.search("too small|not completed", spin.output):
        raise SystemExit(f"Spin did not finish:\n{spin.output[-1500:]}")
    return int(float(stored[1]))


def best_of(turns: int, *runs: Callable[[], Measured]) -> list[Measured]:
    rounds = [[run() for run in runs] for _ in range(turns)]
    return [min(own, key=lambda run: run.seconds) for own in zip(*rounds, strict=True)]


def models(given: argparse.Namespace, benchmarks: Iterable[Benchmark]) -> Iterator[tuple[Benchmark, Path]]:
    for benchmark in benchmarks:
        if re.search(given.only, benchmark.name):
            with copied(given.corpus, benchmark.file) as model:
                set_sizes(model, benchmark)
                yield benchmark, model


def plain(given: argparse.Namespace) -> None:
    """All states, without reductions. Spin's time is that of its verifier, which has been compiled before."""
    row("Model", "Million states", "Seconds", "Peak disk", "Peak RAM", "Spin, s", "Its RAM", "Spin / iocheck")
    ratios = []
    for benchmark, model in models(given, BENCHMARKS):
        warm("explore", model, "--safety", "--plain")
        explore = partial(iocheck, "explore", model, "--safety", "--plain")
        ours, theirs = best_of(given.best_of, explore, verifier(model, benchmark, is_plain=True))
        states = ours.report["states"]
        if stored_by(theirs) != states:
            raise SystemExit(f"{benchmark.name} has {states} states, but Spin says:\n{theirs.output[-1500:]}")
        ratios.append(theirs.seconds / ours.seconds)
        row(
            *(benchmark.name, f"{states / 1e6:.1f}", f"{ours.seconds:.2f}"),
            *(f"{ours.report['io']['peak_disk_bytes'] / MIB:.1f}", ours.peak_bytes // MIB),
            *(f"{theirs.seconds:.2f}", theirs.peak_bytes // MIB, f"{ratios[-1]:.2f}"),
        )
    print(f"geometric mean of Spin / iocheck: {statistics.geometric_mean(ratios):.2f}")


def gains(given: argparse.Namespace) -> None:
    """iocheck's default against its plain search."""
    row("Model", "Plain states", "Seconds", "Reduced states", "Seconds", "Time, over plain")
    for benchmark, model in models(given, BENCHMARKS):
        warm("explore", model, "--safety", "--plain")
        warm("explore", model, "--safety")
        explore = partial(iocheck, "explore", model, "--safety")
        runs = best_of(given.best_of, partial(explore, "--plain"), explore)
        figures = (own for run in runs for own in (f"{run.report['states']:,}", f"{run.seconds:.2f}"))
        row(benchmark.name, *figures, f"{runs[1].seconds / runs[0].seconds:.2f}")


def reduced(given: argparse.Namespace) -> None:
    """Each tool with its default reductions. Spin's time is that of its verifier."""
    row("Model", "States", "Seconds", "Peak RAM", "Spin's states", "Its seconds", "Its RAM", "Spin / iocheck")
    for benchmark, model in models(given, REDUCED_BENCHMARKS):
        warm("explore", model, "--safety")
        explore = partial(iocheck, "explore", model, "--safety")
        ours, theirs = best_of(given.best_of, explore, verifier(model, benchmark, is_plain=False))
        row(
            *(benchmark.name, f"{ours.report['states']:,}", f"{ours.seconds:.2f}", ours.peak_bytes // MIB),
            *(f"{stored_by(theirs):,}", f"{theirs.seconds:.2f}", theirs.peak_bytes // MIB),
            f"{theirs.seconds / ours.seconds:.3g}",
        )


def shares(given: argparse.Namespace) -> None:
    """The states after reduction, beside those that Spin is known to store, on the models of over 10,000 states."""
    row("Model", "Plain states", "Spin's", "iocheck's", "iocheck / Spin")
    ratios = []
    for known in json.loads((given.corpus / "expected.json").read_text()):
        is_large = known.get("large") or known.get("states", 0) > SHARE_STATES
        if is_large and known.get("states_default") and re.search(given.only, known["model"]):
            defines = [f"-D{own}" for own in known["defines"]]
            states = iocheck("explore", given.corpus / known["model"], "--safety", *defines).report["states"]
            ratios.append(states / known["states_default"])
            row(known["model"], known.get("states", ""), known["states_default"], states, f"{ratios[-1]:.3f}")
    print(f"of {len(ratios)}: geometric mean {statistics.geometric_mean(ratios):.3f}, most {max(ratios):.3f}")


TABLES = {table.__name__: table for table in (small, plain, gains, reduced, shares)}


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

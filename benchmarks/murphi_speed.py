"""Murphi beside Rumur, with and without symmetry.

    python benchmarks/murphi_speed.py CORPUS_FOLDER [--only REGEX] [--best-of N] [--plain-only]

The two tools run in turn, as whole processes with all cores. iocheck has `--memory 512M` and warm kernels, and its
time includes compiling the model. Rumur's is that of its verifier alone, and with symmetry the better of its heuristic
and its exhaustive reduction. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from measuring import MIB, Measured, hardware, iocheck, measure, row, warm

CC = ["cc", "-std=c11", "-O3", "-march=native", "-mcx16", "-fwhole-program", "-w"]


class Benchmark(NamedTuple):
    name: str
    file: str
    constant: str
    plain_size: int
    symmetric_size: int


BENCHMARKS = (
    Benchmark("German", "civic-fv+rumur-romp/german.m", "NODE_NUM", 5, 6),
    Benchmark("Peterson", "melver+cmurphi/n_peterson.m", "N", 6, 8),
    Benchmark("MCS lock", "melver+cmurphi/mcslock1.m", "N", 5, 5),
)


def rumur(model: Path, reductions: list[str], best_of: int) -> Measured:
    """A run is given up once it has taken as long as the best so far."""
    best = None
    for reduction in reductions:
        flags = ["--threads", str(len(os.sched_getaffinity(0))), "--symmetry-reduction", reduction]
        for command in (
            ["rumur", *flags, "--output", "m.c", model.name],
            [*CC, "-o", "m", "m.c", "-lpthread"],
        ):
            subprocess.run(command, cwd=model.parent, check=True, capture_output=True)
        for _ in range(best_of):
            run = measure(["./m"], best.seconds if best else 3600, cwd=model.parent)
            if run.code:
                break
            best = run
    if best is None:
        raise SystemExit(f"Rumur does not finish {model.name}")
    return best


def compare(given: argparse.Namespace, benchmark: Benchmark, is_plain: bool) -> float:
    size = benchmark.plain_size if is_plain else benchmark.symmetric_size
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.m")
        text = (given.corpus / benchmark.file).read_text()
        model.write_text(re.sub(rf"(?m)^(\s*{benchmark.constant}\s*:\s*)\d+", rf"\g<1>{size}", text, count=1))
        options = ["--plain"] if is_plain else []
        warm("run", model, *options)
        runs = [iocheck("run", model, *options) for _ in range(given.best_of)]
        theirs = rumur(model, ["off"] if is_plain else ["heuristic", "exhaustive"], given.best_of)
    ours = min(runs, key=lambda run: run.seconds)
    states = int(re.findall(r"(\d+) states, \d+ rules fired", theirs.output)[-1])
    if ours.report["verdict"] != "holds" or (is_plain and states != ours.report["states"]):
        raise SystemExit(f"WRONG: {benchmark.name}")
    row(
        *(f"{benchmark.name}, {size}", f"{ours.report['states'] / 1e6:.1f}", f"{ours.seconds:.2f}"),
        *(f"{ours.report['io']['peak_disk_bytes'] / MIB:.1f}", ours.peak_bytes // MIB),
        *(
            f"{states / 1e6:.1f}",
            f"{theirs.seconds:.2f}",
            theirs.peak_bytes // MIB,
            f"{theirs.seconds / ours.seconds:.1f}",
        ),
    )
    return theirs.seconds / ours.seconds


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--only", default="", help="a pattern that a model's name must contain")
    parser.add_argument("--best-of", type=int, default=3)
    parser.add_argument("--plain-only", action="store_true", help="leave out the runs with symmetry")
    given = parser.parse_args()
    if not shutil.which("rumur"):
        raise SystemExit("Rumur is missing: 'apt-get install rumur'")
    print(hardware())
    for is_plain in (True,) if given.plain_only else (True, False):
        print(f"\n## {'plain' if is_plain else 'symmetry'}", flush=True)
        row(
            "Model",
            "Million states",
            "Seconds",
            "Peak disk",
            "Peak RAM",
            "Rumur's states",
            "Its seconds",
            "Its RAM",
            "Rumur / iocheck",
        )
        ratios = [compare(given, own, is_plain) for own in BENCHMARKS if re.search(given.only, own.name)]
        print(f"geometric mean of Rumur / iocheck: {statistics.geometric_mean(ratios):.1f}")


if __name__ == "__main__":
    main()

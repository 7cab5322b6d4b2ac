"""iocheck in 512 MiB against Spin in RAM, and against numpy.sort of one 64-bit key for each transition.

    python benchmarks/speed.py [BEEM_FOLDER] [--only REGEX] [--no-spin]

BEEM_FOLDER holds models/, promela/ and expected.json. Without it, the project's own models are
used, for which there is no Promela. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import MIB, MODELS, hardware, iocheck, is_right, known_answers, measure, row, warm

HEADLINE = ("anderson.6", "lamport.7", "at.5", "bakery.7", "elevator2.3")
OTHERS = ("iprotocol.5", "hanoi.3")
OWN = {"conveyor": {"states": 8**9}, "odometer": {"states": 3000 * 20 * 20}}
SPIN_FLAGS = [
    "-O3",
    "-march=native",
    "-w",
    "-DSAFETY",
    "-DNOREDUCE",
    "-DNOBOUNDCHECK",
    "-DNOFAIR",
    "-DMEMLIM=20000",
]
SPIN_SEARCHES = {"-DNOCOMP": "-m15000000", "-DBFS": "-m40000"}
# BEEM's Promela has a few start-up states more.
START_UP_STATES = 100
SORT = """import sys, time, numpy
keys = numpy.random.default_rng(0).integers(0, 2**64, int(sys.argv[1]), numpy.uint64)
started = time.perf_counter()
keys.sort()
print(time.perf_counter() - started)"""


def spin_seconds(promela: Path, states: int) -> float | None:
    """The better of two searches that find the right count. Compiling the verifier is not counted."""
    best, environment = None, {**os.environ, "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["spin", "-o1", "-o2", "-o3", "-a", promela.resolve()],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        for search, depth in SPIN_SEARCHES.items():
            subprocess.run(["gcc", *SPIN_FLAGS, search, "-o", "pan", "pan.c"], cwd=folder, check=True)
            result = measure(
                ["./pan", "-E", "-c0", "-n", "-w26", depth], best or 3600, cwd=folder, env=environment
            )
            stored = re.search(r"([0-9.e+]+) states, stored", result.output)
            if result.code == 0 and stored and abs(float(stored[1]) - states) <= START_UP_STATES:
                best = min(best or result.seconds, result.seconds)
    return best


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("beem", nargs="?", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--no-spin", action="store_true")
    given = parser.parse_args()
    answers, folder = (known_answers(given.beem), given.beem / "models") if given.beem else (OWN, MODELS)
    if given.beem and not given.no_spin and not shutil.which("spin"):
        parser.error("Spin is missing: 'apt-get install spin', or pass --no-spin")
    print(hardware())
    row(
        "model",
        "exact",
        "s",
        "M states/s",
        "peak MiB",
        "disk B/state",
        "Spin s",
        "Spin/iocheck",
        "sort(E) s",
        "iocheck/sort(E)",
    )
    ratios, wrong = [], 0
    for name in filter(re.compile(given.only).search, (*HEADLINE, *OTHERS) if given.beem else OWN):
        warm("explore", folder / f"{name}.dve")
        ours = iocheck("explore", folder / f"{name}.dve")
        report, promela = ours.report, folder.parent / f"promela/{name}.pm"
        states, exact = report["states"], report["complete"] and is_right(report, answers[name])
        spin = spin_seconds(promela, states) if promela.exists() and not given.no_spin else None
        sort = float(measure([sys.executable, "-c", SORT, report["transitions"]]).output)
        row(
            *(name, "yes" if exact else "NO", f"{ours.seconds:.1f}", f"{states / ours.seconds / 1e6:.1f}"),
            *(ours.peak_bytes // MIB, f"{report['io']['peak_disk_bytes'] / states:.2f}"),
            *((f"{spin:.1f}", f"{spin / ours.seconds:.1f}") if spin else ("-", "-")),
            *(f"{sort:.1f}", f"{ours.seconds / sort:.2f}"),
        )
        wrong += not exact
        ratios += [spin / ours.seconds] if spin and name in HEADLINE else []
    if ratios:
        print(
            f"geometric mean of Spin/iocheck over {len(ratios)} models: {statistics.geometric_mean(ratios):.1f}"
        )
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())

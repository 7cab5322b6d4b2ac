"""What limits the gain from more workers: the time outside their tasks, the size of waves, and the interpreter's lock.

    python benchmarks/threads.py MODEL...

Each model is explored with two workers and `--memory 512M`. The lock is sampled by py-spy, which must be installed.
"""

from __future__ import annotations

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

from measuring import IOCHECK, hardware, row, warm

import iocheck
from iocheck.extmem.pool import Pool

SAMPLES_A_SECOND = 200
# The least work that is handed to a thread, and what it takes to wake one.
LEAST_TASK, WAKING = 2e-4, 5e-5


def waves_of(model: Path) -> tuple[float, list[float]]:
    """The seconds outside the workers' tasks, and those of work in each wave."""
    plain, waves, inside = Pool.map, [], 0.0

    def timed_map(pool: Pool, function: Any, tasks: Any) -> Any:
        def timed(worker: int, task: Any) -> Any:
            begun = time.perf_counter()
            result = function(worker, task)
            spans.append(time.perf_counter() - begun)
            return result

        nonlocal inside
        begun, spans = time.perf_counter(), []
        results = plain(pool, timed, tasks)
        inside += time.perf_counter() - begun
        if spans:
            waves.append(sum(spans))
        return results

    problem = iocheck.load(model)
    with mock.patch.object(Pool, "map", timed_map):
        report = iocheck.explore(problem, iocheck.Options(memory="512M", workers=2))
    return report.seconds - inside, waves


def lock_share(model: Path) -> float:
    """Of the search's time. py-spy also counts a thread that is handing the lock over."""
    spy = shutil.which("py-spy", path=str(Path(sys.executable).parent)) or "py-spy"
    with tempfile.NamedTemporaryFile("r") as stacks:
        options = ["--gil", "--nonblocking", "-r", str(SAMPLES_A_SECOND), "-f", "raw", "-o", stacks.name]
        command = [*IOCHECK, "explore", str(model), "--memory", "512M", "--workers", "2", "--json"]
        output = subprocess.run(
            [spy, "record", *options, "--", *command], capture_output=True, text=True
        ).stdout
        samples = sum(int(line.split()[-1]) for line in stacks if "_find_and_load" not in line)
    report, _ = json.JSONDecoder().raw_decode(output[output.index("{") :])
    return samples / SAMPLES_A_SECOND / report["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", type=Path, nargs="+")
    print(hardware())
    row("Model", "Work, s", "Serial, s", "Waves", "Mean wave, ms", "Lock", "16 cores, estimate", "64 cores")
    for model in parser.parse_args().models:
        warm("explore", model)
        (serial, waves), lock = waves_of(model), lock_share(model)
        work = sum(waves)
        locked = lock * (serial + work / 2)
        gains = [
            (serial + work)
            / max(locked, serial + sum(max(w / n, min(w, LEAST_TASK)) + WAKING for w in waves))
            for n in (16, 64)
        ]
        figures = f"{work:.2f}", f"{serial:.2f}", len(waves), f"{1000 * work / len(waves):.1f}", f"{lock:.0%}"
        row(model.stem, *figures, *(f"{gain:.1f}" for gain in gains))


if __name__ == "__main__":
    main()

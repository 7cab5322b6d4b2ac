"""Models that are large in one way and have few states: ten times the size may take 15 times the time.

    python benchmarks/large_models.py GENERATOR

`python GENERATOR KIND N` prints a model. Each is run with `--memory 512M`, with the kernels compiled
but not the model.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import MIB, MODELS, Measured, hardware, iocheck, row

SIZES = {
    "pairs": (250, 790),
    "effects": (2600, 26_000),
    "terms": (3100, 31_000),
    "commits": (450, 4500),
    "array": (3200, 32_000),
}
MOST_RATIO = 15


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("generator", type=Path)
    generator, within = parser.parse_args().generator, True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        iocheck("run", MODELS / "ticket_lock.dve", env={**os.environ, "XDG_CACHE_HOME": f"{folder}/kernels"})

        def run(kind: str, size: int, *options: str) -> Measured:
            model = folder / "model.dve"
            model.write_bytes(subprocess.check_output([sys.executable, generator, kind, str(size)]))
            shutil.rmtree(folder / "cache", ignore_errors=True)
            shutil.copytree(folder / "kernels", folder / "cache")
            environment = {**os.environ, "XDG_CACHE_HOME": f"{folder}/cache"}
            return iocheck("run", model, "--scratch", folder, *options, env=environment)

        print(hardware())
        row("Kind", "N", "Seconds", "Ratio", "Peak MiB")
        for kind, sizes in SIZES.items():
            small, large = (run(kind, size) for size in sizes)
            ratio = large.seconds / small.seconds
            within &= ratio <= MOST_RATIO and large.peak_bytes <= 512 * MIB and small.code == large.code == 0
            row(
                *(f"`{kind}`", f"{sizes[0]:,}, {sizes[1]:,}", f"{small.seconds:.1f}, {large.seconds:.1f}"),
                *(f"{ratio:.1f}", f"{small.peak_bytes // MIB}, {large.peak_bytes // MIB}"),
            )
        stopped = run("commits", 6000, "--max-time", "2")
        print(f"commits 6000 with --max-time 2: {stopped.report['verdict']} after {stopped.seconds:.1f} s")
    return int(not within or stopped.seconds > 10)


if __name__ == "__main__":
    sys.exit(main())

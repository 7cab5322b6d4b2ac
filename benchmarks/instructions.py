"""The instructions that a search takes, over those of an earlier commit. Unlike times, they show a hundredth.

    python benchmarks/instructions.py COMMIT BEEM

valgrind counts them, with one worker. The start-up, which is that of a tiny model, is shown apart and taken off.
"""

from __future__ import annotations

import argparse
import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measuring import IOCHECK, installed, iocheck, measure, row

CASES = [
    ("explore", "phils.1", "auto"),
    ("explore", "elevator2.3", "auto"),
    ("explore", "iprotocol.4", "auto"),
    ("explore", "hanoi.2", "auto"),
    ("run", "peterson.4.prop4", "auto"),
    ("explore", "peterson.4", "never"),
    ("explore", "iprotocol.3", "never"),
]


def instructions(command: str, model: Path, environment: dict[str, str]) -> int:
    """The first run fills the cache with code for the processor that valgrind pretends to be."""
    with tempfile.NamedTemporaryFile("r") as counts:
        tool = ["valgrind", "--tool=cachegrind", "--cache-sim=no", f"--cachegrind-out-file={counts.name}"]
        iocheck(command, model, "--workers", 1, env=environment)
        for _ in range(2):
            if measure(
                [*tool, *IOCHECK, command, model, "--workers", 1, "--memory", "512M"], env=environment
            ).code:
                raise SystemExit(f"{model} failed under valgrind")
        return int(re.findall(r"^summary: (\d+)", counts.read(), re.M)[0])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument("beem", type=Path)
    given = parser.parse_args()
    row("Work", "Vector code", "Millions then", "Now", "Ratio")
    with installed(given.commit) as earlier, ThreadPoolExecutor(2) as threads:
        start_up = [0, 0]
        for command, name, code in CASES:
            more = {"IOCHECK_SPECIALISE": code, "PYTHONHASHSEED": "0"}
            environments = [earlier.environment | more, os.environ | more]
            counts = list(
                threads.map(
                    instructions, [command] * 2, [given.beem / f"models/{name}.dve"] * 2, environments
                )
            )
            then, now = (count - start for count, start in zip(counts, start_up, strict=True))
            row(f"`{command}` {name}", code, then // 10**6, now // 10**6, f"{now / then:.3f}")
            start_up = start_up if any(start_up) else counts


if __name__ == "__main__":
    main()

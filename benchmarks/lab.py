"""Spaces in Python, transfers against the block size, and `map-owcty`, each beside what it is measured against.

    python benchmarks/lab.py BEEM [PART ...]

`BEEM` holds `expected.json` and `models/`. Times are of whole processes, and ratios are medians of turns.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from measuring import MIB, MODELS, Answers, Measured, hardware, iocheck, known_answers, row, warm

PUZZLE_STATES = 239_500_800
# Each with a buffer of which its keys fill at least ten.
BLOCK_MODELS = {"peterson.4": "512K", "at.4": "2M", "elevator2.3": "2M", "lamport.5": "512K", "hanoi.3": "8M"}
BLOCKS_IN_BUFFER = (512, 256, 128, 64, 32)
LEAST_TIMED_STATES = 700_000


def turns(commands: Sequence[Sequence[Any]], count: int) -> list[list[Measured]]:
    """For each command, its runs. They take turns, so that a slow spell of the machine hits all."""
    for command in commands:
        warm(*command)
    with tempfile.TemporaryDirectory() as scratch:
        rounds = [[iocheck(*command, "--scratch", scratch) for command in commands] for _ in range(count)]
    return list(map(list, zip(*rounds, strict=True)))


def ratio(ours: Sequence[Measured], theirs: Sequence[Measured]) -> float:
    return statistics.median(a.seconds / b.seconds for a, b in zip(ours, theirs, strict=True))


def seconds(runs: Sequence[Measured]) -> str:
    return f"{statistics.median(run.seconds for run in runs):.1f}"


def puzzle(beem: Path, count: int) -> None:
    models = [MODELS / "sliding_puzzle.py", beem / "models/loyd.3.dve"]
    python, dve = turns([["explore", model] for model in models], count)
    row("Model", "States", "Seconds", "MiB read", "MiB written", "Peak MiB of RAM")
    for model, runs in zip(models, (python, dve), strict=True):
        report = runs[0].report
        if report["states"] != PUZZLE_STATES:
            raise SystemExit(f"WRONG: {model}")
        sizes = report["io"]["bytes_read"], report["io"]["bytes_written"], max(run.peak_bytes for run in runs)
        row(model.name, f"{report['states']:,}", seconds(runs), *(f"{size // MIB:,}" for size in sizes))
    read = python[0].report["io"]["bytes_read"] / dve[0].report["io"]["bytes_read"]
    print(f"Python takes {ratio(python, dve):.2f} of the time, and reads {read:.2f} of the bytes")


def blocks(beem: Path, _: int) -> None:
    answers = Answers(beem)
    row("Model", "M", "Keys over M", *(f"M/B = {count}" for count in BLOCKS_IN_BUFFER))
    for name, buffer in BLOCK_MODELS.items():
        size = int(buffer[:-1]) << (10 if buffer.endswith("K") else 20)
        cells = []
        for count in BLOCKS_IN_BUFFER:
            options = [
                "--buffer",
                size,
                "--block-size",
                size // count,
                "--workers",
                1,
                "--checkpoint-every",
                1e9,
            ]
            report = answers.checked(name, iocheck("explore", beem / f"models/{name}.dve", *options)).report
            io = report["io"]
            transfers = report["io_model"]["transfers"]
            fill = (io["bytes_read"] + io["bytes_written"]) / (transfers * io["block_size"])
            cells.append(f"{transfers:,} ({fill:.2f})")
        row(name, buffer, report["states"] * report["io_model"]["key_bytes"] // size, *cells)


def map_owcty(beem: Path, count: int) -> None:
    answers = Answers(beem)
    names = [
        name
        for name, known in known_answers(beem).items()
        if known.get("verdict") == "holds" and known.get("states", 0) >= LEAST_TIMED_STATES
    ]
    row("Model", "OWCTY, s", "map-owcty, s", "Ratio")
    ratios = []
    for name in names:
        command = ["run", beem / f"models/{name}.dve", "--mode", "external", "--algorithm"]
        owcty, both = turns([[*command, "owcty"], [*command, "map-owcty"]], count)
        answers.checked(name, both[0])
        ratios.append(ratio(both, owcty))
        row(name, seconds(owcty), seconds(both), f"{ratios[-1]:.2f}")
    print(f"geometric mean {statistics.geometric_mean(ratios):.2f}, greatest {max(ratios):.2f}")


PARTS = {"puzzle": puzzle, "blocks": blocks, "map-owcty": map_owcty}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("beem", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--turns", type=int, default=3)
    given = parser.parse_args()
    print(hardware())
    for name in given.parts or PARTS:
        PARTS[name](given.beem, given.turns)


if __name__ == "__main__":
    main()

"""The manual's figures of I/O against memory, for the merge policies and for the accepting-cycle algorithms.

    python benchmarks/io_against_memory.py [FOLDER]

It writes two tables and their figures, and goes on where an earlier call stopped. The counts are the same on any machine.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from measuring import MODELS

import iocheck

# One worker and no checkpoints, so that the counts repeat.
FIXED = {"block_size": "4K", "workers": 1, "checkpoint_every": 1e9}


def each_fourth(counts: iocheck.LayerCounts) -> bool:
    return counts.pending_layers == 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("scratch"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    policies = iocheck.sweep(
        MODELS / "ring_election.dve",
        folder / "io-policies.parquet",
        defines={"N": 9},
        command="explore",
        merge=["always", each_fourth, "auto"],
        buffer=["1M", "2M", "4M", "8M", "16M"],
        progress="auto",
        **FIXED,
    )
    iocheck.plot(policies, folder / "io-policies.png", log="xy", bounds=True)
    algorithms = iocheck.sweep(
        MODELS / "conveyor_flows.dve",
        folder / "io-algorithms.parquet",
        mode="external",
        algorithm=["owcty", "map-owcty", "map", "bledge", "negc"],
        buffer=["1M", "2M", "4M", "8M"],
        progress="auto",
        **FIXED,
    )
    parts = ["generation_transfers", "cycles_transfers"]
    iocheck.plot(algorithms, folder / "io-algorithms.png", y=parts, log="xy", bounds=True)
    print(*policies.lines(), *algorithms.lines(), f"figures: {folder}/io-*.png", sep="\n")


if __name__ == "__main__":
    main()

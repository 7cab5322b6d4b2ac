"""What `--por` saves, beside DiVinE and LTSmin, and what it and `--fair` cost in time.

    python benchmarks/reduction.py BEEM_FOLDER [TABLE ...] [--only REGEX]

BEEM_FOLDER holds models/, mdve/ and reduction.json. Times are of whole processes that run in turn, with
`--memory 512M`, warm caches and the best of three. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import json
import re
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from measuring import Measured, hardware, iocheck, row

IRREDUCIBLE = (
    "hanoi.3",
    "loyd.2",
    "peg_solitaire.4",
    "elevator_planning.2",
    "msmie.4",
)
REDUCIBLE = (
    "anderson.6",
    "lamport.7",
    "at.5",
    "bakery.7",
    "iprotocol.5",
    "brp.5",
    "collision.4",
    "production_cell.6",
)
HOLDING = ("anderson.6.prop4", "lamport.7.prop4", "peterson.4.prop4", "elevator.4.prop2")


def command_for(name: str) -> str:
    return "run" if ".prop" in name else "explore"


def shares(beem: Path, only: str) -> None:
    peers = json.loads((beem / "reduction.json").read_text())
    for command in ("explore", "run"):
        row(f"`{command}`", "States", "DiVinE 2.4", "LTSmin", "iocheck")
        table = []
        for name, known in peers.items():
            if command_for(name) == command and re.search(only, name):
                report = iocheck(command, beem / f"models/{name}.dve", "--por").report
                assert report["complete"] and report["reduced"], name
                table.append(
                    [
                        states / known["full"]
                        for states in (known["divine"], known["ltsmin"], report["states"])
                    ]
                )
                row(name, f"{known['full']:,}", *(f"{share:.3f}" for share in table[-1]))
        row(
            f"Geometric mean of {len(table)}",
            "",
            *(f"{statistics.geometric_mean(c):.3f}" for c in zip(*table, strict=True)),
        )


def compared(
    beem: Path, names: Iterable[str], only: str, option: str
) -> Iterator[tuple[str, Measured, Measured]]:
    for name in (name for name in names if re.search(only, name)):
        model = beem / f"models/{name}.dve"
        runs = [[iocheck(command_for(name), model, *more) for more in ([], [option])] for _ in range(3)]
        plain, other = (min(own, key=lambda run: run.seconds) for own in zip(*runs, strict=True))
        assert plain.report["verdict"] == other.report["verdict"], name
        yield name, plain, other


def costs(beem: Path, only: str) -> None:
    row(
        "Model",
        "Plain, s",
        "`--por`, s",
        "Share of the states",
        "Time, over plain",
        "Time for a state, over plain",
    )
    for name, plain, reduced in compared(beem, (*IRREDUCIBLE, *REDUCIBLE, *HOLDING), only, "--por"):
        share, ratio = reduced.report["states"] / plain.report["states"], reduced.seconds / plain.seconds
        row(
            name,
            *(f"{figure:.2f}" for figure in (plain.seconds, reduced.seconds, share, ratio, ratio / share)),
        )


def scheduler(beem: Path, only: str) -> None:
    run = iocheck("explore", beem / "mdve/cyclic_scheduler.mdve", "-D", "N=40", "--por")
    print(f"cyclic_scheduler with N=40: {run.report['states']:,} states in {run.seconds:.2f} s")


def fairness(beem: Path, only: str) -> None:
    row("Model", "Plain, s", "`--fair`, s", "Ratio")
    for name, plain, fair in compared(beem, HOLDING, only, "--fair"):
        row(
            name, *(f"{figure:.2f}" for figure in (plain.seconds, fair.seconds, fair.seconds / plain.seconds))
        )


TABLES = {table.__name__: table for table in (shares, scheduler, costs, fairness)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("beem", type=Path)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--only", default="", help="a pattern that a model's name must contain")
    given = parser.parse_intermixed_args()
    print(hardware())
    for table in given.tables or TABLES:
        print(f"\n## {table}")
        TABLES[table](given.beem, given.only)


if __name__ == "__main__":
    main()

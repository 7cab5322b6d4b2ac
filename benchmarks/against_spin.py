"""Random Promela models, with claims and fairness, in iocheck and in Spin: counts and verdicts must be the same.

    python benchmarks/against_spin.py [--models 2000] [--first 0] [--jobs 2] [--keep FOLDER]

It needs Spin and gcc, and is much faster with tcc.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import ROOT

sys.path.append(str(ROOT))
from tests.promela.spin import compared

OVERRULED = "Spin's -f differs from a plain search for fair cycles, or Spin warns that it cannot see a label"


def difference(seed: int) -> tuple[str, str] | None:
    """The model, and what is wrong. That is `OVERRULED` if it is a known fault of Spin."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            text, theirs, ours = compared(seed, Path(folder))
        except Exception:
            return Path(folder, "model.pml").read_text(), traceback.format_exc(limit=-2)
    wrong = [f"{key}: {ours[key]}, and in Spin {theirs[key]}" for key in theirs if ours[key] != theirs[key]]
    if wrong:
        return text, "; ".join(wrong)
    return (text, OVERRULED) if "overruled" in theirs else None


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder for the models that differ")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.models)
    failed = overruled = 0
    with ProcessPoolExecutor(given.jobs) as pool:
        for seed, found in zip(seeds, pool.map(difference, seeds), strict=True):
            if found:
                overruled += found[1] == OVERRULED
                failed += found[1] != OVERRULED
                print(f"seed {seed}: {found[1]}", flush=True)
                if given.keep:
                    (given.keep / f"{seed}.pml").write_text(found[0])
    print(
        f"{len(seeds) - failed - overruled} agree, {overruled} differ by those faults of Spin, {failed} differ"
    )
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())

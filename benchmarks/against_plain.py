"""Random Promela models, with claims and fairness: each reduction alone, and all together, must give the plain answers.

    python benchmarks/against_plain.py [--models 5000] [--first 0] [--jobs 2] [--keep FOLDER]

The answers are the verdicts, which kinds of error can be reached, and which statements.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import ROOT

from iocheck import tuning

sys.path.append(str(ROOT))
from tests.promela.reducing import CHECKS, compared


def difference(seed: int) -> tuple[str, str] | None:
    """The model, and what is wrong."""
    # Optimising such small models would take most of the time, so only one in eight is.
    tuning.code.UNOPTIMISED_FROM_BYTES = 0 if seed // len(CHECKS) % 8 else sys.maxsize
    with tempfile.TemporaryDirectory() as folder:
        try:
            text, wrong = compared(seed, Path(folder))
        except Exception:
            return Path(folder, "model.pml").read_text(), traceback.format_exc(limit=-3)
    return (text, str(wrong)) if wrong else None


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder for the models that differ")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.models)
    failed = 0
    with ProcessPoolExecutor(given.jobs) as pool:
        for seed, found in zip(seeds, pool.map(difference, seeds), strict=True):
            if found:
                failed += 1
                print(f"seed {seed}: {found[1]}", flush=True)
                if given.keep:
                    (given.keep / f"{seed}.pml").write_text(found[0])
    print(f"{len(seeds) - failed} agree, {failed} differ")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())

"""Random Murphi models against Rumur, and against a count of their classes by brute force.

    python benchmarks/against_rumur.py [--models 2000] [--orbits 300] [--first 0] [--jobs 2] [--keep FOLDER]

With Rumur the reason, the depth and the counts must be the same, with and without symmetry. It needs Rumur and cc.
The models for brute force have unions and multisets too.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from measuring import ROOT

sys.path.append(str(ROOT))
from tests.murphi import orbits, rumur


def outcome(compared: Callable[[int, Path], Any], seed: int) -> tuple[str, str, str | None]:
    """The model, the kind of answer, and what is wrong."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            text, theirs, ours = compared(seed, Path(folder))
        except Exception:
            return Path(folder, "model.m").read_text(), "failed", traceback.format_exc(limit=-2)
    return text, theirs.get("reason") or "holds", None if ours == theirs else f"{ours}, not {theirs}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", type=int, default=2000, help="against Rumur")
    parser.add_argument("--orbits", type=int, default=300, help="against brute force")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder for the models that differ")
    given = parser.parse_args()
    failed = 0
    with ProcessPoolExecutor(given.jobs) as pool:
        for name, compared, count in (
            ("rumur", rumur.compared, given.models),
            ("orbits", orbits.compared, given.orbits),
        ):
            seeds = range(given.first, given.first + count)
            agreeing: Counter[str] = Counter()
            for seed, (text, kind, wrong) in zip(
                seeds, pool.map(partial(outcome, compared), seeds), strict=True
            ):
                if wrong is None:
                    agreeing[kind] += 1
                    continue
                failed += 1
                print(f"{name}, seed {seed}: {wrong}", flush=True)
                if given.keep:
                    (given.keep / f"{name}-{seed}.m").write_text(text)
            print(f"{name}: {agreeing.total()} of {count} agree: {dict(agreeing)}", flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())

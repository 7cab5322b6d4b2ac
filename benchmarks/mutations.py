"""Break each condition of Promela's reductions in a copy of the source, and see that a test notices.

    python benchmarks/mutations.py [--only REGEX] [--jobs 2] [--named-only]

`mutants.py` lists the changes, each with a test. If that one passes, the other tests of the reductions are tried.
A test that hangs has noticed too.
"""

from __future__ import annotations

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from measuring import ROOT
from mutants import MUTANTS, Mutant

TESTS = "tests/promela/test_reductions.py"
LITMUS_TEST = "test_no_order_that_matters_is_lost"
MOST_SECONDS = 120
# Any other code of pytest means that the test did not run.
PASSED, FAILED = 0, 1


def fails(folder: str, test: str) -> bool:
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-n0", "--few-kernels", "--thorough", test]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=MOST_SECONDS)
    except subprocess.TimeoutExpired:
        return True
    if done.returncode not in (PASSED, FAILED):
        raise SystemExit(f"{test} did not run:\n{done.stdout[-1000:]}{done.stderr[-1000:]}")
    return done.returncode == FAILED


def fate(mutant: Mutant, is_named_only: bool) -> str:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("iocheck", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        source = Path(folder, mutant.file)
        source.write_text(source.read_text().replace(mutant.old, mutant.new))
        test = mutant.test if mutant.test.startswith("test_") else f"{LITMUS_TEST}[{mutant.test}]"
        if fails(folder, f"{TESTS}::{test}"):
            return "noticed"
        return "noticed by another test" if not is_named_only and fails(folder, TESTS) else "MISSED"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", default="", help="a pattern that a change's file or test must contain")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--named-only", action="store_true", help="try only the test that each change names")
    given = parser.parse_args()
    mutants = [own for own in MUTANTS if re.search(given.only, f"{own.file} {own.test}")]
    if stale := [own for own in mutants if (ROOT / own.file).read_text().count(own.old) != 1]:
        raise SystemExit("\n".join(f"{own.file} does not have this just once: {own.old!r}" for own in stale))
    missed = 0
    with ThreadPoolExecutor(given.jobs) as pool:
        fates = pool.map(partial(fate, is_named_only=given.named_only), mutants)
        for mutant, own in zip(mutants, fates, strict=True):
            missed += own == "MISSED"
            print(f"{own}: {mutant.test} ({Path(mutant.file).name}: {mutant.old.strip()[:60]!r})", flush=True)
    print(f"{len(mutants) - missed} noticed, {missed} missed")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())

"""What an earlier commit stored must open in the working tree, and what it offered must still be there.

    python benchmarks/cross_release.py COMMIT [--fixture FILE.zip]

The commit is installed in a temporary folder and stopped in every phase of every algorithm. Each checkpoint
is resumed here and compared with an uninterrupted run. Its traces, I/O log, sweep table and saved state spaces
are opened too. With --fixture, a small set of all these is written for the tests instead.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from leave_behind import answer, interface
from measuring import IOCHECK, ROOT, installed

import iocheck


def faults(source: Path) -> Iterator[str]:
    left = json.loads(Path("left.json").read_text())
    for case in left["checkpoints"]:
        run, problem = getattr(iocheck, case["command"]), iocheck.load("model.dve", **case["reading"])
        report = run(problem, iocheck.Options(scratch=case["scratch"], resume=True, **case["options"]))
        ours, theirs = answer(report), case["answer"]
        if not report.resumed or ours[: len(theirs)] != theirs[: len(ours)]:
            yield f"{case | {'answer': theirs[:4]}}: resumed {report.resumed}, {ours[:4]}"
    print(
        f"resumed {len(left['checkpoints'])} checkpoints: {dict(Counter(c['phase'] for c in left['checkpoints']))}"
    )
    for ending in ("zarr", "h5"):
        if (
            answer(iocheck.check(iocheck.load(f"graph.{ending}"), iocheck.Options(algorithm="owcty")))
            != left["graph"]
        ):
            yield f"graph.{ending} gives another answer"
    for arguments, says in (
        *((["replay", "model.dve", name], "The trace fits") for name in ("lasso.json", "path.json")),
        *((["plot", name], "wrote") for name in ("log.parquet", "sweep.parquet")),
        (["sweep", "sweep.toml"], "0 are still to run"),
    ):
        done = subprocess.run([*IOCHECK, *arguments], capture_output=True, text=True)
        if done.returncode or says not in done.stdout + done.stderr:
            yield f"{' '.join(arguments)}: {done.stderr}"
    yield from (f"{name} is gone" for name in sorted(set(left["interface"]) - set(interface())))
    for example in re.findall(r"```python\n(.*?)```", (source / "docs/api.md").read_text(), re.S):
        if subprocess.run(
            [sys.executable, "-P", "-c", example], cwd=source, stdout=subprocess.DEVNULL
        ).returncode:
            yield "an example of docs/api.md fails"
    print(f"opened the other files, and found {len(left['interface'])} public names and flags")


def keep_one_for_each_phase(folder: Path) -> None:
    left, kept = json.loads((folder / "left.json").read_text()), {}
    for case in left["checkpoints"]:
        mode = case["options"].get("mode") if case["phase"] in ("count", "peel") else None
        if kept.setdefault((case["phase"], mode, "por" in case["options"]), case) is not case:
            shutil.rmtree(folder / case["scratch"])
    (folder / "left.json").write_text(json.dumps(left | {"checkpoints": list(kept.values())}))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument("--fixture", type=Path)
    given = parser.parse_args()
    with installed(given.commit) as release, tempfile.TemporaryDirectory() as folder:
        sizes = ["2"] if given.fixture else ["50", "3", "25"]
        script = ROOT / "benchmarks/leave_behind.py"
        subprocess.run([sys.executable, script, folder, *sizes], env=release.environment, check=True)
        if given.fixture:
            keep_one_for_each_phase(Path(folder))
            shutil.make_archive(str(given.fixture.with_suffix("")), "zip", folder)
            return 0
        os.chdir(folder)
        found = list(faults(release.source))
    print("\n".join([*found, f"{len(found)} faults"]))
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())

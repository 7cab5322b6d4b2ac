"""Kill real runs with SIGKILL at seeded moments, and check that each resumes to the exact answer.

    python benchmarks/kill.py [--kills 100] [--seed 0]

A run is killed again and again, each time a random while after it has started to search. The
phase that it was in is read from its progress.
"""

from __future__ import annotations

import argparse
import itertools
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from typing import Any

from measuring import METHODS, MODELS

WORKER = """import json, sys, iocheck
model, ltl, options = json.loads(sys.argv[1])
show = lambda progress: print(progress.phase, flush=True)
report = iocheck.check(iocheck.load(model, ltl=ltl), iocheck.Options(**options), progress=show)
print(json.dumps([report.verdict, report.states, report.transitions, list(report.layers), report.complete]))"""
# The first holds. The second is not weak, and fails.
QUESTIONS = [None, 'F G "cell[0] + cell[3] + cell[6] != 21"']


def attempt(job: list[Any], seconds: float | None) -> tuple[Any, str]:
    """The answer, or None and the phase in which the run was killed."""
    with subprocess.Popen(
        [sys.executable, "-c", WORKER, json.dumps(job)], stdout=subprocess.PIPE, text=True
    ) as child:
        lines = list(itertools.takewhile(lambda line: line != "generate\n", child.stdout))
        if seconds is not None:
            time.sleep(seconds)
            child.kill()
        lines += ["generate", *child.stdout]
    if child.returncode not in (0, -9):
        raise SystemExit(f"a run failed: {job}")
    return (json.loads(lines[-1]), "") if lines[-1].startswith("[") else (None, lines[-1].strip())


def agrees(answer: list[Any], whole: list[Any]) -> bool:
    """A run that finds a cycle on the fly has only the first layers."""
    verdict, _, _, layers, is_complete = answer
    return (
        answer == whole
        if is_complete
        else verdict == whole[0] == "violated" and layers == whole[3][: len(layers)]
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng, phases, runs, wrong = random.Random(given.seed), Counter(), 0, 0
    model = str(MODELS / "conveyor_flows.dve")
    with tempfile.TemporaryDirectory() as scratch:
        exact = {
            ltl: attempt([model, ltl, {"scratch": scratch, "algorithm": "owcty"}], None)[0]
            for ltl in QUESTIONS
        }
        for (mode, algorithm), ltl in itertools.cycle(itertools.product(METHODS[:-1], QUESTIONS)):
            if phases.total() >= given.kills:
                break
            answer, share = None, phases.total() + max(1, given.kills // 8)
            while answer is None:
                options = {
                    "scratch": scratch,
                    "mode": mode,
                    "algorithm": algorithm,
                    "resume": True,
                    "checkpoint_every": 0.05,
                }
                options |= {"workers": rng.choice([1, 2]), "buffer": rng.choice(["16M", "24M", "64M"])}
                spared = phases.total() >= min(share, given.kills)
                answer, phase = attempt([model, ltl, options], None if spared else rng.uniform(0, 0.7))
                phases.update([phase] if answer is None else [])
            runs, wrong = runs + 1, wrong + (not agrees(answer, exact[ltl]))
            print(
                f"{mode} {algorithm}, {answer[0]}: {'exact' if agrees(answer, exact[ltl]) else 'WRONG'}",
                flush=True,
            )
    print(f"{phases.total()} kills in {runs} runs, {wrong} wrong; by phase: {dict(phases.most_common())}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())

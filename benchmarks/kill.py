"""Kill real runs with SIGKILL at seeded moments, and check that each resumes to the exact answer.

    python benchmarks/kill.py [--kills 100] [--seed 0] [--ranks 4]

A run is killed again and again, each time a random while after it has started to search or to move its states.
Each attempt has from 1 to `--ranks` ranks, and a random one of them is killed. The phase that the run was in is
read from its progress.
"""

from __future__ import annotations

import argparse
import itertools
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from typing import Any

from measuring import MODELS, NAMED_METHODS, launcher

# The command line, with its process's number and every phase on standard output.
WORKER = """import os
from iocheck.cli.main import console
from iocheck.session.progress_display import Display
os.write(1, b"process %d\\n" % os.getpid())
Display.__call__ = lambda _, progress: print("phase", progress.phase, flush=True)
console()"""
# The first holds. The second is not weak, and fails.
QUESTIONS = [[], ["--ltl", 'F G "cell[0] + cell[3] + cell[6] != 21"']]
ANSWER = ("verdict", "states", "transitions", "layers", "complete")


def attempt(arguments: list[str], ranks: int, seconds: float | None, victim: int = 0) -> tuple[Any, str]:
    """The answer, or None and the phase in which the run was killed."""
    command = [*launcher(ranks), sys.executable, "-c", WORKER, "run", "--json", *arguments]
    command += ["--report-file", os.devnull]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as child:
        lines = []
        for line in child.stdout:
            lines.append(line)
            if line in ("phase generate\n", "phase move\n"):
                break
        processes = [int(line.split()[1]) for line in lines if line.startswith("process ")]
        if seconds is not None:
            time.sleep(seconds)
            with suppress(ProcessLookupError):
                os.kill(processes[victim], signal.SIGKILL)
        lines += child.stdout
    with suppress(StopIteration, ValueError):
        report = json.loads(next(line for line in lines if line.startswith("{")))
        return [report[key] for key in ANSWER], ""
    # A rank that was reading from the victim's memory notices its death before the launcher does.
    has_noticed = child.returncode == 4 and any("lost touch with the others" in line for line in lines)
    if seconds is None or (child.returncode in (0, 1, 2, 3, 4) and not has_noticed):
        raise SystemExit(f"a run ended with {child.returncode}: {command}\n{''.join(lines[-20:])}")
    return None, [line.split()[1] for line in lines if line.startswith("phase ")][-1]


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
    parser.add_argument("--ranks", type=int, default=4, help="the most ranks of an attempt")
    given = parser.parse_args()
    rng, phases, sizes, runs, wrong = random.Random(given.seed), Counter(), Counter(), 0, 0
    model = str(MODELS / "conveyor_flows.dve")
    exact = [attempt([model, *question, "--algorithm", "owcty"], 1, None)[0] for question in QUESTIONS]
    for (mode, algorithm), number in itertools.cycle(itertools.product(NAMED_METHODS, range(len(QUESTIONS)))):
        if phases.total() >= given.kills:
            break
        answer, ranks, share = None, 1, phases.total() + max(1, given.kills // 10)
        with tempfile.TemporaryDirectory() as scratch:
            while answer is None:
                # Now and then the number stays, so that parts are resumed as they are.
                ranks = rng.choice([ranks, *range(1, 1 + (1 if algorithm == "ddfs" else given.ranks))])
                options = {"scratch": scratch, "mode": mode, "algorithm": algorithm, "checkpoint-every": 0.05}
                options |= {"workers": rng.choice([1, 2]), "buffer": rng.choice(["16M", "24M", "64M"])}
                arguments = [
                    model,
                    *QUESTIONS[number],
                    "--resume",
                    *(f"--{k}={v}" for k, v in options.items()),
                ]
                spared = phases.total() >= min(share, given.kills)
                seconds = None if spared else rng.uniform(0, 0.7 * ranks)
                answer, phase = attempt(arguments, ranks, seconds, rng.randrange(ranks))
                phases.update([phase] if answer is None else [])
                sizes.update([ranks] if answer is None else [])
        runs, wrong = runs + 1, wrong + (not agrees(answer, exact[number]))
        print(
            f"{mode} {algorithm}, {answer[0]}: {'exact' if agrees(answer, exact[number]) else 'WRONG'}",
            flush=True,
        )
    print(f"{phases.total()} kills in {runs} runs, {wrong} wrong; by phase: {dict(phases.most_common())}")
    print(f"by the number of ranks: {dict(sorted(sizes.items()))}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())

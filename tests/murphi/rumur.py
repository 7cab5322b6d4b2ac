"""Rumur's answers, and whether iocheck gives the same."""

import random
import re
import shutil
import subprocess

import pytest

import iocheck
from tests.murphi.random_models import RandomMurphi

needs_rumur = pytest.mark.skipif(
    not (shutil.which("rumur") and shutil.which("cc")), reason="Rumur or cc is missing"
)
MOST_STATES = 30_000
_ERRORS = {
    "deadlock": r"\tdeadlock",
    "invariant": r"\tinvariant .* failed",
    "assertion": "Assertion failed",
    "liveness": "liveness property .* violated",
    "cover": "cover .* not hit",
}


def rumurs_answer(model, is_plain, no_deadlock):
    flags = [
        "--symmetry-reduction",
        "off" if is_plain else "exhaustive",
        "--value-type",
        "int32_t",
        "--threads",
        "1",
    ]
    flags += ["--deadlock-detection", "off" if no_deadlock else "stuttering", "--set-capacity", "100000"]
    for command in (
        ["rumur", *flags, "--colour", "off", "--output", "m.c", model.name],
        ["cc", "-std=c11", "-w", "-pipe", "-mcx16", "-o", "m", "m.c", "-lpthread"],
    ):
        made = subprocess.run(command, cwd=model.parent, capture_output=True, text=True)
        assert not made.returncode, made.stderr
    done = subprocess.run(["./m"], cwd=model.parent, capture_output=True, text=True)
    counts = tuple(map(int, re.search(r"(\d+) states, (\d+) rules fired", done.stdout).groups()))
    found = (reason for reason, pattern in _ERRORS.items() if re.search(pattern, done.stdout))
    reason = next(found, "model-error") if done.returncode else None
    if reason in (None, "liveness", "cover"):
        return {"reason": reason, "counts": counts}
    return {"reason": reason, "depth": len(re.findall(r"^Rule .* fired", done.stdout, re.M))}


def our_answer(model, is_plain, no_deadlock):
    try:
        problem = iocheck.load(model, no_deadlock=no_deadlock)
    except iocheck.InputError as error:
        if "no start state" not in str(error):
            raise
        return None
    report = iocheck.check(problem, iocheck.Options(plain=is_plain))
    if report.reason in (None, "liveness", "cover"):
        return {"reason": report.reason, "counts": (report.states, report.transitions)}
    # A firing that fails is a step of Rumur's trace.
    return {
        "reason": report.reason,
        "depth": len(report.trace.steps) - (report.reason in ("deadlock", "invariant")),
    }


def compared(seed, folder):
    """The text of the seed's model, with Rumur's answer and ours.

    Failures of two kinds that lie within a step of each other may be found in either order, and count as the same.
    """
    rng, model = random.Random(seed), folder / "model.m"
    asked = model, seed % 2 == 0, seed % 3 != 0
    ours = None
    while ours is None:
        model.write_text(text := RandomMurphi(rng, has_bags=False, most_states=MOST_STATES).text())
        ours = our_answer(*asked)
    theirs = rumurs_answer(*asked)
    are_failures = "depth" in ours and "depth" in theirs
    if are_failures and ours["reason"] != theirs["reason"] and abs(ours["depth"] - theirs["depth"]) <= 1:
        return text, theirs, theirs
    return text, theirs, ours

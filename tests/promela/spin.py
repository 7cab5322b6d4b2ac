"""Spin's answers, and whether iocheck gives the same."""

import random
import re
import shutil
import subprocess
from typing import NamedTuple

import pytest

import iocheck
from iocheck.core.interpreter import Interpreter
from iocheck.problems.system_problem import growing
from tests.promela.random_models import RandomPromela
from tests.support import cyclic_components, plain_layers, problem_of

# tcc compiles a verifier twenty times as fast.
COMPILER = shutil.which("tcc") or shutil.which("gcc")
needs_spin = pytest.mark.skipif(
    not (shutil.which("spin") and shutil.which("gcc")), reason="Spin or gcc is missing"
)
CHECKS = ("safety", "ltl", "safety", "never", "accept", "progress")
MOST_STATES = 10_000


class NoAnswer(Exception):
    """Spin refuses the model, or does not finish it."""


class Result(NamedTuple):
    states: int
    transitions: int
    errors: int


def run(folder, *command):
    try:
        return subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=3
        )
    except subprocess.TimeoutExpired:
        raise NoAnswer("too long") from None


class Verifier:
    def __init__(self, model):
        self.folder = model.parent
        made = run(self.folder, "spin", "-o1", "-o2", "-o3", "-a", model.name)
        if made.returncode or "Error" in made.stdout:
            raise NoAnswer(made.stdout)
        self.may_miss_labels = "accept label inside atomic - is invisible" in made.stdout

    def compile(self, *defines):
        flags = [f"-D{name}" for name in ("NOREDUCE", "NFAIR=4", "MEMLIM=40", *defines)]
        if (made := run(self.folder, COMPILER, "-w", *flags, "-o", "pan", "pan.c")).returncode:
            raise NoAnswer(made.stderr)

    def search(self, *flags):
        out = run(self.folder, "./pan", "-n", "-w16", "-m20000", *flags).stdout
        found = [
            re.search(own, out)
            for own in (r"(\d+) states, stored", r"(\d+) transitions \(", r"errors: (\d+)")
        ]
        if not all(found) or re.search("too small|MEMLIM|self-loop|too many|aborting", out):
            raise NoAnswer(out)
        return Result(*(int(own[1]) for own in found))


def spins_answers(model, check):
    verifier = Verifier(model)
    verifier.compile("SAFETY", "NOCLAIM")
    whole = verifier.search("-c0", "-A", "-E")
    if whole.errors or whole.states > MOST_STATES:
        raise NoAnswer("a model error, or too many states")
    answers = {"counts": (whole.states, whole.transitions - 1)}
    if check == "safety":
        return answers | {"assertion": verifier.search("-E").errors > 0, "any": verifier.search().errors > 0}
    verifier.compile(*(["NP"] if check == "progress" else []))
    flag = "-l" if check == "progress" else "-a"
    answers |= {
        name: verifier.search("-E", flag, *more).errors > 0
        for name, more in (("cycle", []), ("fair", ["-f"]))
    }
    return answers | ({"may miss labels": True} if verifier.may_miss_labels else {})


def our_answers(model, check):
    def is_violated(options=None, **reading):
        report = iocheck.check(iocheck.load(model, **reading), options)
        return {"holds": False, "violated": True}.get(
            report.verdict, report.trace and report.trace.conclusion
        )

    whole = iocheck.explore(iocheck.load(model, safety=True), iocheck.Options(plain=True))
    answers = {"counts": (whole.states, whole.transitions) if whole.complete else whole.trace.conclusion}
    if check == "safety":
        return answers | {"assertion": is_violated(no_deadlock=True), "any": is_violated()}
    reading = {"non_progress": True} if check == "progress" else {"no_deadlock": True}
    return answers | {
        "cycle": is_violated(**reading),
        "fair": is_violated(iocheck.Options(fair=True), **reading),
    }


def has_fair_cycle(model, check):
    """By the strongly connected components of the product. Stopping is no step of any process."""

    def search(problem):
        system, interpreter, edges = problem.system, Interpreter(problem.system), {}

        def successors(state):
            if state not in edges:
                edges[state] = list(interpreter.successors(state))
            return [after for _, after in edges[state]]

        states = [state for layer in plain_layers(system.initial_states, successors) for state in layer]
        for component in map(set, cyclic_components(states, successors)):
            inside = [step for state in component for step, after in edges[state] if after in component]
            moving = {rule.process for step in inside for rule in step}
            always_able = set.intersection(
                *({step[0].process for step, _ in edges[state]} for state in component)
            )
            if any(map(interpreter.is_accepting, component)) and always_able <= moving:
                return True
        return False

    reading = {"non_progress": True} if check == "progress" else {"no_deadlock": True}
    return growing(problem_of(iocheck.load(model, **reading)), search)


def compared(seed, folder):
    """The text of the seed's first model that Spin answers, with Spin's answers and ours.

    Spin's `-f` misses some fair cycles, and reports some where it finds no cycle at all without `-f`. Where it
    differs, a plain search decides, and the answers have the key `overruled`. So they do where Spin misses a cycle
    through an `accept` label of which it warns that it cannot see it.
    """
    rng, check, model = random.Random(seed), CHECKS[seed % len(CHECKS)], folder / "model.pml"
    while True:
        model.write_text(text := RandomPromela(rng, check).text())
        try:
            theirs = spins_answers(model, check)
        except NoAnswer:
            continue
        # To Spin, no run is fair in which `provided` or a priority blocks a process.
        if re.search("provided|priority", text):
            theirs.pop("fair", None)
        if theirs["counts"][0] > 10:
            break
    may_miss_labels = theirs.pop("may miss labels", False)
    ours = {key: own for key, own in our_answers(model, check).items() if key in theirs}
    if may_miss_labels and ours["cycle"] is True and not theirs["cycle"]:
        theirs |= {"cycle": True, "overruled": True}
        ours["overruled"] = True
    if ours.get("fair") != theirs.get("fair"):
        theirs |= {"fair": has_fair_cycle(model, check), "overruled": True}
        ours["overruled"] = True
    return text, theirs, ours

"""The answers of a search with some reductions, which must be those of the plain search."""

import random
from functools import cache, partial

import iocheck
from tests.promela.loose_models import LoosePromela
from tests.promela.random_models import RandomPromela

REDUCTIONS = ("dead-variables", "merging", "partial-order")
# Each alone, and all together.
SETTINGS = {
    **{own: {"without": ",".join(set(REDUCTIONS) - {own})} for own in REDUCTIONS},
    "all": {},
}
PLAIN = {"plain": True}
CHECKS = ("safety", "ltl", "safety", "never", "accept", "ltl", "progress", "safety")
MOST_STATES = 30_000


def options(**more):
    return iocheck.Options(workers=1, buffer="8M", **more)


def safety_answers(load, setting, invariant=None):
    """A model error ends a search, so the other answers count only where there is none."""
    whole = iocheck.explore(load(safety=True), options(**setting))
    if whole.verdict == "error":
        return {"model error": True}
    reading = {"invariant": invariant} if invariant else {"safety": True}
    answers = {
        "deadlock": whole.deadlocks > 0,
        "unreached": [entry["fired"] == 0 for entry in whole.coverage],
        "assertion": iocheck.check(load(safety=True, no_deadlock=True), options(**setting)).reason,
    }
    if invariant and not answers["assertion"]:
        answers["verdict"] = iocheck.check(load(no_deadlock=True, **reading), options(**setting)).verdict
    elif answers["deadlock"] and not answers["assertion"]:
        answers["reason"] = iocheck.check(load(**reading), options(**setting)).reason
    return answers


def cycle_answers(load, setting, **reading):
    """Which of several failures is met first may differ."""
    problem = load(**reading)
    holds = iocheck.check(problem, options(**setting)).verdict == "holds"
    return {
        "holds": holds,
        "fair": holds or iocheck.check(problem, options(fair=True, **setting)).verdict == "holds",
    }


def is_small(model):
    """A small one takes a small part of this time, so a seed always gives the same model."""
    limited = options(**PLAIN, max_time=0.7, scratch=model.parent / "scratch")
    report = iocheck.explore(iocheck.load(model, safety=True), limited)
    return 20 < report.states <= MOST_STATES and report.verdict != "incomplete"


def compared(seed, folder):
    """The text of the seed's model, and for each setting what differs from the plain answers."""
    rng, check, model = random.Random(seed), CHECKS[seed % len(CHECKS)], folder / "model.pml"
    while True:
        made = (RandomPromela if rng.random() < 0.2 else LoosePromela)(rng, check)
        model.write_text(text := made.text())
        try:
            if is_small(model):
                break
        except iocheck.InputError:
            continue
    invariant = " || ".join(getattr(made, "atoms", {}).values())

    load = cache(partial(iocheck.load, model))

    def answers(setting):
        if check == "safety":
            return safety_answers(load, setting, invariant)
        return cycle_answers(
            load, setting, **{"non_progress" if check == "progress" else "no_deadlock": True}
        )

    plain = answers(PLAIN)
    reduced = {name: answers(setting) for name, setting in SETTINGS.items()}
    return text, {name: (own, plain) for name, own in reduced.items() if own != plain}

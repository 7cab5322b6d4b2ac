"""Visited states that stay in an old layout must be found there."""

import itertools
import random
import threading

import numpy as np
import pytest

import iocheck
from iocheck import tuning
from iocheck.codegen.packing import SystemPacking
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.extmem.machine import TooLittleMemory
from iocheck.extmem.stages import Stage
from iocheck.keys.layout import Layout, Survey, ValueSpan, as_pairs
from iocheck.keys.narrowing import Narrowing
from iocheck.search.reach import lagging, widening
from tests.ranks import check_on_ranks
from tests.search.test_ranks import move_early  # noqa: F401
from tests.support import interpreted_coverage, interpreted_layers, system_of, tiny_plan

# Each new value of `n` needs wider keys, and leads back to states of all earlier layouts.
RETURNING = """int n; byte a, b;
process P { state s; init s; trans
  s -> s { guard a < 6; effect a = a + 1; }, s -> s { guard b < 4; effect b = b + 1; },
  s -> s { guard a + b == 10 and n < 2500; effect n = n * 7 + 1, a = 0, b = 0; },
  s -> s { guard a == 1; effect n = n / 7; }, s -> s { guard a == 2; effect n = 0; }; }
system async;"""


@pytest.fixture(autouse=True)
def found(monkeypatch):
    """States lag at every widening. The list gets how many of them each merge has met."""
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    monkeypatch.setattr(tuning.keys, "LEAST_LAGGING_STATES", 1)
    monkeypatch.setattr(tuning.keys, "REWRITTEN_STATES_PER_SOUGHT_KEY", 1)
    monkeypatch.setattr(lagging, "states_to_come", lambda _: 0)
    monkeypatch.setattr(tuning.merges, "FIRST_WINDOW", 2)
    monkeypatch.setattr(FileSystem, "sync", lambda *_: None)
    plain, counts = lagging.among, []

    def among(*given):
        result = plain(*given)
        counts.append(result.runs[0].count)
        return result

    monkeypatch.setattr(lagging, "among", among)
    return counts


def wandering(rng):
    """Values spread in both directions, so bytes wrap around, and some steps go far back."""
    steps = ["guard t < 9; effect t = t + 1;", "guard t == 3; effect t = 0;"]
    for name in rng.sample(["x", "y", "z[0]", "z[2]"], 3):
        stride = rng.choice([1, -1, 3, -20, 64])
        moment = f"t == {rng.randrange(10)}"
        steps.append(f"guard {moment} and k < 5; effect {name} = {name} + {stride}, k = k + 1, t = 0;")
        steps.append(
            f"guard t == {rng.randrange(10)} and k > 2; effect x = 0, y = 0, z[0] = 0, z[2] = 0, k = 0;"
        )
    body = ", ".join(f"s -> s {{ {step} }}" for step in steps)
    return f"byte t, y; int x, z[5]; byte k; process P {{ state s; init s; trans {body}; }} system async;"


@pytest.mark.parametrize("seed", range(24))
def test_the_counts_are_those_of_a_plain_search(load, monkeypatch, found, seed):
    rng = random.Random(seed)
    monkeypatch.setenv("IOCHECK_SPECIALISE", rng.choice(["always", "never"]))
    if seed % 2:
        monkeypatch.setattr("iocheck.session.budget.Plan.of", lambda *_: tiny_plan(2))
    if never_due := seed % 3:
        monkeypatch.setattr(tuning.keys, "REWRITTEN_STATES_PER_SOUGHT_KEY", 0)
    problem = load(wandering(rng))
    report = iocheck.explore(problem, iocheck.Options(merge=rng.choice(["auto", "always"])))
    system = system_of(problem)
    assert list(report.layers) == list(map(len, interpreted_layers(system)))
    assert report.transitions == sum(rule["fired"] for rule in interpreted_coverage(system)[0])
    assert found or not never_due


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_search_stops_anywhere_and_resumes_on_any_ranks(load, monkeypatch, scratch, found, ranks):
    monkeypatch.setattr(
        "iocheck.session.budget.Plan.of", lambda *_: tiny_plan(chunk_bytes=64, most_task=3000)
    )
    problem = load(RETURNING)
    layers = list(map(len, interpreted_layers(system_of(problem))))
    plain = Stage.safe_point
    for moment in itertools.count(1, 3):
        stop, points = threading.Event(), itertools.count()

        def safe_point(*given, stop=stop, points=points, moment=moment, **named):
            if next(points) == moment:
                stop.set()
            return plain(*given, **named)

        with monkeypatch.context() as patch:
            patch.setattr(Stage, "safe_point", safe_point)
            if iocheck.explore(problem, stop=stop).complete:
                break
        report = check_on_ranks(
            problem, [iocheck.Options(scratch=scratch, resume=True)] * ranks, checks=False
        )
        assert (report.resumed, list(report.layers)) == (True, layers)
    assert (moment > 50, any(found)) == (True, True)


def test_a_widening_that_fails_leaves_no_states_lagging_in_the_present_epoch(load, monkeypatch):
    problem, plain, seen = load(RETURNING), SystemPacking.widen, []

    def widen(packing, *given):
        if packing.epoch == 2:
            raise TooLittleMemory("a further process", 1 << 30)
        plain(packing, *given)

    def watching(machine, model, goal, search, key):
        try:
            widen_search(machine, model, goal, search, key)
        finally:
            seen[:] = [any(run.is_on_disk for run in search.visited), [own.epoch for own in search.lagging]]

    widen_search = widening._widen
    monkeypatch.setattr(SystemPacking, "widen", widen)
    monkeypatch.setattr(widening, "_widen", watching)
    monkeypatch.setattr(tuning.keys, "REWRITTEN_STATES_PER_SOUGHT_KEY", 0)
    with pytest.raises(iocheck.InputError, match="a further process"):
        iocheck.explore(problem)
    assert seen == [True, [0]]


def test_a_failure_has_its_shortest_trace(load, found):
    problem = load(RETURNING.replace("trans", "assert s: n < 2500; trans"))
    report = iocheck.check(problem)
    assert (report.reason, len(report.trace.steps), any(found)) == ("assertion", 1 + 5 * 11, True)


def test_a_check_that_needs_the_visited_states_lets_none_lag(load, found):
    report = iocheck.check(load(RETURNING, ltl='G F "a < 7 and n != 5"'))
    assert (report.verdict, found) == ("holds", [])


@pytest.mark.parametrize("seed", range(12))
def test_narrowing_keeps_the_earlier_keys_and_the_order(seed):
    rng = random.Random(seed)
    slots = rng.choice([2, 30])
    kinds = as_pairs([(0, 255)] * slots)
    used = [ValueSpan(rng.choice([0, 3, 254]), rng.choice([1, 2, 3, 5])) for _ in range(slots)]

    def around(spans):
        """Each span may reach further on either side."""
        lower = [rng.choice([0, 0, 1, 20]) for _ in spans]
        return [
            ValueSpan((span.low - below) % 256, span.size + below + rng.choice([0, 0, 2, 30]))
            for span, below in zip(spans, lower, strict=True)
        ]

    def drawn(spans):
        return [(span.low + rng.randrange(span.size)) % 256 for span in spans]

    def keys_of(layout, states):
        return np.unique(np.concatenate(list(map(layout.pack, states))), axis=0)

    earlier, old = Layout(kinds, around(used)), [drawn(used) for _ in range(40)]
    survey = Survey(earlier)
    survey.add(keys_of(earlier, old))
    layout = Layout(kinds, spans := around(survey.spans()))
    others = [[*state[:n], *drawn(spans[n : n + 1]), *state[n + 1 :]] for state in old for n in range(slots)]
    narrowed = Narrowing(layout, earlier, survey.extremes())(keys_of(layout, old + others))
    values = earlier.unpack(narrowed).tolist()
    assert np.array_equal(narrowed, np.unique(narrowed, axis=0))
    assert set(map(tuple, old)) <= set(map(tuple, values)) <= set(map(tuple, old + others))

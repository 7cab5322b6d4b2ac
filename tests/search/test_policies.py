"""Merge policies of the user's own."""

import json
import random

import pyarrow.parquet as pq
import pytest

import iocheck
from tests.support import MODELS, interpreted_layers, system_of

# Its steps lead back to layers of any age.
RINGS = """byte x, y; process P { state s; init s; trans s -> s { effect x = (x + 1) % 150; },
    s -> s { guard x % 7 == 0; effect x = x / 2, y = (y + 1) % 9; }; } system async;"""


def never(counts):
    return False


@pytest.mark.parametrize("seed", range(4))
def test_the_counts_are_exact_whatever_it_says(load, seed, request):
    if seed % 2:
        request.getfixturevalue("specialising")
    problem, rng = load(RINGS), random.Random(seed)
    policy = never if seed < 2 else lambda _: rng.random() < 0.1
    report, usual = (iocheck.explore(problem, iocheck.Options(merge=own)) for own in (policy, "always"))
    assert report.layers == list(map(len, interpreted_layers(system_of(problem))))
    assert (report.transitions, report.coverage) == (usual.transitions, usual.coverage)
    assert report.io.merges < report.levels // 4


def test_it_is_asked_after_each_layer_and_obeyed(load, tmp_path):
    asked = []

    def each_third(counts):
        asked.append(counts)
        return counts.depth % 3 == 0

    report = iocheck.explore(load(RINGS), iocheck.Options(merge=each_third, io_log=tmp_path / "log.parquet"))
    assert [counts.depth for counts in asked[: report.levels]] == list(range(1, report.levels + 1))
    for counts in asked:
        assert counts.pending_layers == (counts.depth - 1) % 3 + 1
        assert counts.visited_states == sum(report.layers[: counts.depth - counts.pending_layers + 1])
        assert counts.pending_states >= counts.layer_states >= sum(report.layers[counts.depth :][:1])
    log = pq.read_table(tmp_path / "log.parquet")
    merged = [row["layer"] for row in log.to_pylist() if row["merged"]]
    assert merged[:-1] == list(range(0, report.levels - 1, 3))
    assert json.loads(log.schema.metadata[b"options"])["merge"] == "each_third"


@pytest.mark.parametrize("name", ["auto", "always"])
def test_a_name_stands_for_a_function(load, name):
    by_name, by_function = (
        iocheck.explore(load(RINGS), iocheck.Options(merge=own, workers=1, buffer="1M")).io
        for own in (name, getattr(iocheck, f"merge_{name}"))
    )
    assert by_name == by_function


@pytest.mark.parametrize("algorithm", ["auto", "owcty", "bledge"])
def test_verdicts_do_not_depend_on_it(algorithm):
    options = iocheck.Options(merge=never, mode="external", algorithm=algorithm)
    for formula, verdict in (
        ("G(A.waiting -> F A.critical)", "violated"),
        ("G F !A.critical || G F !B.critical", "holds"),
    ):
        assert iocheck.check(iocheck.load(MODELS / "spin_lock.dve", ltl=formula), options).verdict == verdict


def test_its_exception_reaches_the_caller_and_loses_nothing(load):
    problem = load(RINGS)
    with pytest.raises(ZeroDivisionError) as caught:
        iocheck.explore(problem, iocheck.Options(merge=lambda counts: 1 // (counts.depth - 20) > 0))
    assert "resume=True" in caught.value.__notes__[0]
    report = iocheck.explore(problem, iocheck.Options(resume=True))
    assert report.resumed and report.layers == iocheck.explore(problem).layers

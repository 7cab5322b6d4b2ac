"""What `map-owcty` and BLEDGE do during generation."""

import pytest

import iocheck
from iocheck import tuning
from iocheck.search.reach import next_layer

# `x` goes round in 5 steps, beside a grid that is far larger.
ROUND = """byte x, a, b, c; process R { state s; init s; trans s -> s { effect x = (x + 1) % 5; }; }
process G { state s; init s; trans s -> s { guard a < 40; effect a = a + 1; },
    s -> s { guard b < 40; effect b = b + 1; }, s -> s { guard c < 40; effect c = c + 1; }; } system async;"""
THIN = """int n; process P { state s; init s; trans s -> s { guard n < 3000; effect n = n + 1; },
    s -> s { guard n == 3000; effect n = BACK; }; } system async;"""


@pytest.mark.parametrize("merge", ["auto", "always"])
def test_the_pass_of_map_ends_generation_with_floods_and_without(load, merge):
    problem = load(ROUND, ltl='G F "a == 40" || F G "x != 1"')
    report = iocheck.check(problem, iocheck.Options(algorithm="map-owcty", merge=merge))
    assert (report.verdict, report.algorithm, report.complete) == ("violated", "map-owcty", False)
    assert report.states < 41**3 and len(report.trace.steps) - report.trace.loop_start == 6


def test_owcty_decides_when_the_pass_has_no_credit(load, monkeypatch):
    monkeypatch.setattr(tuning.cycles, "FIRST_MAP_STATES", 0)
    monkeypatch.setattr(tuning.cycles, "STATES_PER_MAP_STATE", 1 << 30)
    problem = load(ROUND.replace("40", "6"), ltl='F G "x != 1"')
    report = iocheck.check(problem, iocheck.Options(algorithm="map-owcty", merge="always"))
    assert (report.verdict, report.complete) == ("violated", True)


@pytest.mark.parametrize(
    ("back", "verdict"), [(0, "violated"), (5, "violated"), (6, "holds"), (2999, "holds")]
)
def test_bledge_floods_thin_layers_and_still_has_the_heads(load, monkeypatch, back, verdict):
    plain, singly = next_layer.LayerMaker.add_next_layer, []
    monkeypatch.setattr(next_layer.LayerMaker, "add_next_layer", lambda *given: singly.append(plain(*given)))
    problem = load(THIN.replace("BACK", str(back)), ltl='F G "n != 5"')
    report = iocheck.check(problem, iocheck.Options(algorithm="bledge"))
    assert report.verdict == verdict and report.levels > 3000 and len(singly) < 50

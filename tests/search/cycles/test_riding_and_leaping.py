"""The pass of MAP in `map-owcty`, and thin layers in BLEDGE and MAP."""

import random

import pytest

import iocheck
from iocheck import tuning
from iocheck.extmem.stages import Stage
from iocheck.search.reach import next_layer
from iocheck.search.strategy import Strategy
from iocheck.search.verify import verify
from tests.ranks import on_ranks
from tests.support import graph_of, on_cycles, plain_layers, random_graph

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


@pytest.mark.parametrize("merge", ["auto", "always"])
def test_the_pass_of_map_goes_on_when_keys_widen(load, merge):
    # No walk is likely to come to the wide values, and the only cycles lie behind them.
    late = "s -> s { guard a + b + c == 0 && x == 4 && w < 1000; effect w = w * 7 + 1, x = 0; }"
    text = ROUND.replace("byte x", "int w; byte x").replace(
        "{ effect x = (x + 1) % 5; }", f"{{ guard x < 4 || w > 999; effect x = (x + 1) % 5; }}, {late}"
    )
    problem = load(text.replace("40", "12"), ltl='F G "x != 1"')
    report = iocheck.check(problem, iocheck.Options(algorithm="map-owcty", merge=merge))
    assert report.verdict == "violated" and "widen" in [phase.name for phase in report.phases]
    assert report.trace.steps[-1].state["w"] == 2801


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


@pytest.mark.parametrize("algorithm", ["map", "bledge"])
@pytest.mark.parametrize("seed", range(32))
def test_leaps_agree_with_components(make_machine, monkeypatch, algorithm, seed):
    monkeypatch.setattr(tuning.cycles, "ITERATIONS_BEFORE_A_LEAP", seed % 3)
    monkeypatch.setattr(tuning.cycles, "MOST_LEAP_BYTES", [400, 4000][seed // 4 % 2])
    monkeypatch.setattr(tuning.cycles, "FIRST_SAMPLE", 4)
    monkeypatch.setattr("iocheck.search.cycles.propagation.pivots.room", lambda *_: 2)
    monkeypatch.setattr("iocheck.search.cycles.propagation.small.room", lambda *_: 2)
    edges, accepting = random_graph(random.Random(seed), 300)
    reached = set().union(*plain_layers([0], edges.__getitem__))

    def check(peers):
        stage = Stage(make_machine(peers=peers, flexible=1 << 18))
        return verify(stage, graph_of(edges, accepting), Strategy(algorithm=algorithm)).reason

    is_violated = bool(on_cycles(reached, edges.__getitem__) & accepting)
    assert set(on_ranks(3 if seed % 4 == 3 else 1, check)) == {"accepting-cycle" if is_violated else None}


@pytest.mark.parametrize("algorithm", ["map", "bledge"])
def test_a_thin_cycle_beyond_the_buffer_takes_few_passes(load, algorithm):
    problem = load(THIN.replace("3000", "9000").replace("BACK", "0"), ltl='F G "n != 5"')
    report = iocheck.check(problem, iocheck.Options(algorithm=algorithm, buffer="512K"))
    (phase,) = (phase for phase in report.phases if phase.name == algorithm)
    assert report.verdict == "violated" and 32 < phase.io.merges < 500

"""Whole checks of random DVE products, against the interpreter and a plain component search."""

import random
import re

import pytest

import iocheck
from iocheck import tuning
from iocheck.codegen.automaton import cycles_of
from iocheck.core.components import components
from tests.dve_oracle import Oracle
from tests.random_models import RandomModel
from tests.ranks import check_on_ranks
from tests.search.test_search import METHODS
from tests.support import MODELS, interpreted_layers, on_cycles, random_graph, system_of


@pytest.mark.parametrize("seed", range(60))
def test_every_method_gives_the_verdict_of_the_interpreter(load, seed):
    problem = load(RandomModel(random.Random(seed), safe=True, with_property=True).text())
    if iocheck.explore(problem).states > 2000:
        problem = iocheck.load(MODELS / "ticket_lock.dve")
    interpreter = Oracle(system_of(problem))
    states = set().union(*interpreted_layers(system_of(problem)))
    edges = {state: [after for _, after in interpreter.steps(state)] for state in states}
    violated = any(map(interpreter.is_accepting, on_cycles(edges, edges.__getitem__)))
    for mode, algorithm in METHODS:
        report = iocheck.check(problem, iocheck.Options(mode=mode, algorithm=algorithm, buffer="256K"))
        assert report.verdict == ("violated" if violated else "holds")
        assert (report.semi_external is not None) == (report.mode == "semi-external")


@pytest.mark.parametrize("seed", range(36))
def test_ranks_with_vector_code_give_the_answers_of_one_process(load, monkeypatch, specialising, seed):
    monkeypatch.setattr(tuning.ranks, "FIRST_JUDGED_STATES", 30)
    rng = random.Random(seed)
    problem = load(RandomModel(rng, safe=seed % 4 > 0).text())
    method = {"mode": rng.choice(["external", "semi-external"]), "merge": rng.choice(["auto", "always"])}
    method |= rng.choice([{}, {"por": True}, {"fair": True}])
    options = [
        iocheck.Options(buffer=rng.choice(["256K", "20M"]), workers=2, algorithm="owcty", **method)
        for _ in range(rng.choice([2, 3]))
    ]
    alone, shared = iocheck.check(problem, options[0]), check_on_ranks(problem, options)
    for name in ("verdict", "reason", "states", "transitions", "layers", "deadlocks"):
        assert getattr(shared, name) == getattr(alone, name)
    assert alone.reason in (None, "accepting-cycle") or len(shared.trace.steps) == len(alone.trace.steps)


@pytest.mark.parametrize(
    ("transitions", "weak", "cyclic"),
    [
        ("a -> a {}, a -> b {}, b -> b {}", True, [False, True]),
        ("a -> b {}, b -> a {}", False, [True, True]),
        ("a -> b {}, b -> a { guard 0; }, b -> b {}", True, [False, True]),
        ("a -> a {}, a -> b {}", True, [False, False]),
    ],
)
def test_classification(load, transitions, weak, cyclic):
    claim = f"process N {{ state a, b; init a; accept b; trans {transitions}; }}"
    shape = cycles_of(
        system_of(load(f"process P {{ state s; init s; }} {claim} system async property N;")).automaton
    )
    assert (shape.is_weak, list(map(bool, shape.components))) == (weak, cyclic)


@pytest.mark.parametrize("seed", range(30))
def test_components(seed):
    edges, _ = random_graph(random.Random(seed), 80)
    found = components(edges)
    place = {node: number for number, members in enumerate(found) for node in members}
    assert sum(map(len, found)) == len(place) == len(edges)
    assert all(place[target] <= place[node] for node in place for target in edges[node])
    looped = {node for node in place if len(found[place[node]]) > 1 or node in edges[node]}
    assert looped == on_cycles(range(len(edges)), edges.__getitem__)


WIDE = """byte a, b, c;
process P { state s; init s; trans s -> s { guard a < 57; effect a = a + 1; },
  s -> s { guard b < 57; effect b = b + 1; }, s -> s { guard c < 57; effect c = c + 1; }; }
process N { state q; init q; accept q; trans q -> q { guard a + b + c < 171; }; }
system async property N;"""


def test_bits_that_do_not_fit_name_the_buffer_that_would_do(load):
    problem = load(WIDE)
    assert iocheck.check(problem, iocheck.Options(buffer="256K")).mode == "external"
    with pytest.raises(iocheck.InputError, match="195,112 states") as raised:
        iocheck.check(problem, iocheck.Options(buffer="256K", mode="semi-external"))
    enough = re.search(r"--buffer (\w+)", str(raised.value))[1]
    report = iocheck.check(problem, iocheck.Options(buffer=enough, mode="semi-external"))
    assert (report.verdict, report.mode, report.states) == ("holds", "semi-external", 58**3)

"""The search algorithms on random explicit graphs, against plain breadth-first search and components."""

import itertools
import random

import pytest

from iocheck.extmem.steps import Step
from iocheck.search.model import DEADLOCK, ERROR
from iocheck.search.strategy import Strategy
from iocheck.search.verify import explore, generated, verify
from tests.support import graph_of, on_cycles, plain_layers, random_graph, rows_in

METHODS = [
    ("external", "owcty"),
    ("external", "map"),
    ("semi-external", "owcty"),
    ("semi-external", "ddfs"),
    ("auto", "auto"),
]


@pytest.fixture(autouse=True)
def probe_from_the_start(monkeypatch):
    monkeypatch.setattr("iocheck.search.verify.FIRST_PROBE_TRANSITIONS", 1)
    monkeypatch.setattr("iocheck.search.verify._TRANSITIONS_PER_PROBE_EDGE", 1)


def depths_from(sources, edges):
    return {
        node: depth for depth, layer in enumerate(plain_layers(sources, edges.__getitem__)) for node in layer
    }


def nodes_of(outcome, edges):
    path = outcome.path[:, 0].tolist()
    assert path[0] == 0
    assert all(after in edges[before] for before, after in itertools.pairwise(path))
    return path


@pytest.mark.parametrize("seed", range(120))
def test_layers_and_counts_are_exact(make_machine, seed):
    rng = random.Random(seed)
    edges, _ = random_graph(rng, 2500)
    step = Step(make_machine(rng.choice([1, 3]), flexible=rng.choice([2000, 16384, 1 << 20])))
    explore(step, graph_of(edges), Strategy(omit_merges=seed % 3 > 0), keep_layers=False)
    search, layers = generated(step), plain_layers([0], edges.__getitem__)
    reached = sorted(set().union(*layers))
    assert list(search.layers) == list(map(len, layers))
    assert sorted(node for run in search.visited for (node,) in rows_in(run)) == reached
    assert search.transitions == sum(len(edges[node]) for node in reached)
    assert search.deadlocks == sum(not edges[node] for node in reached)
    assert seed % 3 or step.machine.disk.traffic.merges_omitted == 0


@pytest.mark.parametrize("seed", range(40))
def test_the_trace_to_a_deadlock_is_shortest(make_machine, seed):
    rng = random.Random(seed)
    edges, _ = random_graph(rng)
    machine = make_machine(rng.choice([1, 3]))
    outcome = verify(Step(machine), graph_of(edges), Strategy(ERROR | DEADLOCK, omit_merges=seed % 3 > 0))
    distances = [depth for node, depth in depths_from([0], edges).items() if not edges[node]]
    assert outcome.reason == ("deadlock" if distances else None)
    if distances:
        path = nodes_of(outcome, edges)
        assert (len(path) - 1, edges[path[-1]]) == (min(distances), [])


def check_cycle_search(machine, edges, accepting, strategy):
    outcome = verify(Step(machine), graph_of(edges, accepting), strategy)
    depths = depths_from([0], edges)
    assert outcome.reason == (
        "accepting-cycle" if on_cycles(list(depths), edges.__getitem__) & accepting else None
    )
    if outcome.reason:
        path, start = nodes_of(outcome, edges), outcome.loop_start
        assert path[start] == path[-1]
        assert path[start] in accepting
        if strategy.algorithm != "auto":
            assert start == depths[path[start]]
            assert len(path) - 1 - start == 1 + depths_from(edges[path[start]], edges)[path[start]]
    return outcome


@pytest.mark.parametrize(("mode", "algorithm"), METHODS)
@pytest.mark.parametrize("seed", range(70))
def test_verdicts_agree_with_components_and_lassos_are_shortest(make_machine, seed, mode, algorithm):
    rng = random.Random(seed)
    edges, accepting = random_graph(rng, 250)
    strategy = Strategy(mode=mode, algorithm=algorithm, omit_merges=seed % 3 > 0)
    check_cycle_search(make_machine(rng.choice([1, 3])), edges, accepting, strategy)


@pytest.mark.parametrize(("mode", "algorithm"), METHODS)
@pytest.mark.parametrize("loop", [1, 150, 301])
def test_a_cycle_is_found_behind_many_shallower_accepting_states_that_are_on_none(
    make_machine, loop, mode, algorithm
):
    leaves = [node for node in range(1, 302) if node != loop]
    edges = [[] for _ in range(304)]
    edges[0], edges[302], edges[303], edges[loop] = [*leaves, 302], [303], [loop], [303, *leaves]
    outcome = check_cycle_search(
        make_machine(), edges, {*leaves, loop}, Strategy(mode=mode, algorithm=algorithm)
    )
    assert outcome.path[-1, 0] == loop


@pytest.mark.parametrize(("mode", "algorithm"), METHODS)
def test_alternating_cycles_and_accepting_states_take_many_rounds_but_hold(make_machine, mode, algorithm):
    edges = [[node + 1] if node % 2 else [node, node + 1] for node in range(40)] + [[]]
    outcome = check_cycle_search(
        make_machine(), edges, set(range(1, 40, 2)), Strategy(mode=mode, algorithm=algorithm)
    )
    assert outcome.reason is None


@pytest.mark.parametrize("flexible", [2500, 1 << 20])
@pytest.mark.parametrize("loop", [False, True])
def test_in_degrees_beyond_the_counters_are_exact(make_machine, flexible, loop):
    """Fans of 300 nodes meet in hubs, one after another."""
    edges = []
    for hub in range(0, 5 * 301, 301):
        edges += [list(range(hub + 1, hub + 301))] + [[hub + 301]] * 300
    edges.append([301] if loop else [])
    strategy = Strategy(mode="semi-external", algorithm="owcty")
    outcome = check_cycle_search(
        make_machine(flexible=flexible), edges, set(range(0, len(edges), 301)), strategy
    )
    assert bool(outcome.reason) == loop


def test_map_survives_ranks_that_collide(make_machine, monkeypatch):
    monkeypatch.setattr("iocheck.search.cycles.map._RANK_BITS", 5)
    for seed in range(25):
        edges, accepting = random_graph(random.Random(seed), 16)
        check_cycle_search(make_machine(), edges, accepting, Strategy(algorithm="map"))


def test_a_shallow_cycle_is_found_before_the_rest_is_generated(make_machine):
    edges = [[node + 1] for node in range(20_000)] + [[]]
    edges[7].append(5)
    step = Step(make_machine())
    outcome = verify(step, graph_of(edges, {6}), Strategy())
    assert (outcome.method.algorithm, outcome.path[:, 0].tolist()) == (
        "probe",
        [0, 1, 2, 3, 4, 5, 6, 7, 5, 6],
    )
    assert generated(step).states < 200


def test_a_deep_stack_spills_to_disk(make_machine):
    edges = [[node + 1] for node in range(5000)] + [[2500]]
    machine = make_machine()
    check_cycle_search(machine, edges, set(range(2600)), Strategy(algorithm="ddfs"))
    assert machine.meter.accounts["first-dfs"].traffic.bytes_read > 0

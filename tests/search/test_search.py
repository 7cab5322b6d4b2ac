"""The search algorithms on random explicit graphs, against plain breadth-first search and components."""

import itertools
import random

import pytest

from benchmarks.measuring import METHODS
from iocheck import tuning
from iocheck.extmem.stages import Stage
from iocheck.search.model import DEADLOCK, ERROR
from iocheck.search.outcome import generated
from iocheck.search.strategy import ON_THE_FLY, Strategy
from iocheck.search.verify import explore, verify
from tests.support import POLICIES, graph_of, on_cycles, plain_layers, random_graph, rows_in


@pytest.fixture(autouse=True)
def probe_from_the_start(monkeypatch):
    monkeypatch.setattr(tuning.cycles, "FIRST_PROBE_TRANSITIONS", 1)
    monkeypatch.setattr(tuning.cycles, "TRANSITIONS_PER_PROBE_EDGE", 1)
    monkeypatch.setattr(tuning.cycles, "FIRST_ATTEMPT_TRANSITIONS", 40)
    monkeypatch.setattr(tuning.cycles, "FIRST_SAMPLE", 2)
    monkeypatch.setattr(tuning.cycles, "SAMPLE_GROWTH", 3)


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
    stage = Stage(make_machine(rng.choice([1, 3]), flexible=rng.choice([2000, 16384, 1 << 20])))
    explore(stage, graph_of(edges), Strategy(policy=POLICIES[seed % 4]), keep_layers=False)
    search, layers = generated(stage), plain_layers([0], edges.__getitem__)
    reached = sorted(set().union(*layers))
    assert list(search.layers) == list(map(len, layers))
    assert sorted(node for run in search.visited for (node,) in rows_in(run)) == reached
    assert search.transitions == sum(len(edges[node]) for node in reached)
    assert search.deadlocks == sum(not edges[node] for node in reached)
    assert seed % 4 or stage.machine.disk.traffic.merges_omitted == 0


@pytest.mark.parametrize("seed", range(40))
def test_the_trace_to_a_deadlock_is_shortest(make_machine, seed):
    rng = random.Random(seed)
    edges, _ = random_graph(rng)
    machine = make_machine(rng.choice([1, 3]))
    outcome = verify(Stage(machine), graph_of(edges), Strategy(ERROR | DEADLOCK, policy=POLICIES[seed % 4]))
    distances = [depth for node, depth in depths_from([0], edges).items() if not edges[node]]
    assert outcome.reason == ("deadlock" if distances else None)
    if distances:
        path = nodes_of(outcome, edges)
        assert (len(path) - 1, edges[path[-1]]) == (min(distances), [])


def check_cycle_search(machine, edges, accepting, strategy):
    outcome = verify(stage := Stage(machine), graph_of(edges, accepting), strategy)
    depths = depths_from([0], edges)
    assert outcome.reason == (
        "accepting-cycle" if on_cycles(list(depths), edges.__getitem__) & accepting else None
    )
    if outcome.reason:
        path, start = nodes_of(outcome, edges), outcome.loop_start
        assert path[start] == path[-1]
        assert path[start] in accepting
        assert strategy.algorithm == "auto" or start == depths[path[start]]
        if strategy.algorithm != "auto" and generated(stage).complete:
            assert len(path) - 1 - start == 1 + depths_from(edges[path[start]], edges)[path[start]]
    return outcome


@pytest.mark.parametrize(("mode", "algorithm"), METHODS)
@pytest.mark.parametrize("seed", range(70))
def test_verdicts_agree_with_components_and_lassos_are_shortest(make_machine, seed, mode, algorithm):
    rng = random.Random(seed)
    edges, accepting = random_graph(rng, 250)
    strategy = Strategy(mode=mode, algorithm=algorithm, policy=POLICIES[seed % 4])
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


@pytest.mark.parametrize("algorithm", ON_THE_FLY)
def test_hashes_that_collide_only_cost_time(make_machine, monkeypatch, algorithm):
    monkeypatch.setattr(tuning.cycles, "PRIORITY_BITS", 5)
    monkeypatch.setattr(tuning.cycles, "CLASS_BITS", 2)
    monkeypatch.setattr(tuning.cycles, "POINTER_BITS", 6)
    for seed in range(25):
        edges, accepting = random_graph(random.Random(seed), 16)
        check_cycle_search(make_machine(flexible=300), edges, accepting, Strategy(algorithm=algorithm))


def pieces_in_a_row(rng, count):
    """Chains of accepting states, self-loops, and tangles of back-level edges. Only a `ring` is an accepting cycle."""
    edges, accepting = [], set()
    kinds = rng.choices(["chain", "loop", "tangle"], k=count)
    for place in rng.sample(range(count), rng.choice([0, 0, 1, 2])):
        kinds[place] = "ring"
    for kind in kinds:
        first, size = len(edges), 1 if kind == "loop" else rng.choice([1, 4, 30])
        nodes = range(first, first + size)
        edges += [[node + 1] for node in nodes]
        if kind == "chain":
            accepting.update(nodes)
            # Shortcuts make edges of the chain go back a level.
            edges[first] += rng.sample(nodes[1:], size // 4)
        elif kind == "ring":
            accepting.add(rng.choice(nodes))
            edges[-1].append(first)
        else:
            for node in nodes:
                edges[node] += rng.choices(nodes, k=2)
    return [*edges, []], accepting


@pytest.mark.parametrize(("mode", "algorithm"), METHODS)
@pytest.mark.parametrize("seed", range(24))
def test_chains_self_loops_and_cycles_behind_cycles(make_machine, seed, mode, algorithm):
    rng = random.Random(seed)
    edges, accepting = pieces_in_a_row(rng, 8)
    machine = make_machine(rng.choice([1, 3]), flexible=rng.choice([1500, 16384]))
    check_cycle_search(
        machine, edges, accepting, Strategy(mode=mode, algorithm=algorithm, policy=POLICIES[seed % 4])
    )


@pytest.mark.parametrize("algorithm", ON_THE_FLY)
@pytest.mark.parametrize("seed", range(45))
def test_without_room_for_a_class_or_an_early_attempt(make_machine, monkeypatch, seed, algorithm):
    monkeypatch.setattr(tuning.cycles, "FIRST_ATTEMPT_TRANSITIONS", 1 << 60)
    edges, accepting = random_graph(random.Random(seed), 120)
    check_cycle_search(make_machine(flexible=600), edges, accepting, Strategy(algorithm=algorithm))


@pytest.mark.parametrize("algorithm", ON_THE_FLY)
def test_an_algorithm_ends_generation_by_its_own_means(make_machine, algorithm):
    edges = [[node + 1] for node in range(20_000)] + [[]]
    edges[7].append(5)
    stage = Stage(make_machine())
    outcome = verify(stage, graph_of(edges, {6}), Strategy(algorithm=algorithm))
    assert (outcome.method.algorithm, outcome.path[:, 0].tolist()) == (algorithm, [*range(8), 5, 6])
    assert generated(stage).states < 1000 and "probe" not in stage.machine.meter.accounts


def test_negc_does_not_wait_for_a_distance_to_pass_the_number_of_states(make_machine, monkeypatch):
    monkeypatch.setattr(tuning.cycles, "FIRST_ATTEMPT_TRANSITIONS", 1 << 60)
    edges, machine = [[1, *range(3, 2000)], [2], [1], *[[3]] * 1997], make_machine()
    assert check_cycle_search(machine, edges, {1, *range(4, 2000)}, Strategy(algorithm="negc")).reason
    assert machine.meter.accounts["negc"].traffic.merges < 100


def test_a_shallow_cycle_is_found_before_the_rest_is_generated(make_machine):
    edges = [[node + 1] for node in range(20_000)] + [[]]
    edges[7].append(5)
    stage = Stage(make_machine())
    outcome = verify(stage, graph_of(edges, {6}), Strategy())
    assert (outcome.method.algorithm, outcome.path[:, 0].tolist()) == (
        "probe",
        [0, 1, 2, 3, 4, 5, 6, 7, 5, 6],
    )
    assert generated(stage).states < 200


def test_a_deep_stack_spills_to_disk(make_machine):
    edges = [[node + 1] for node in range(5000)] + [[2500]]
    machine = make_machine()
    check_cycle_search(machine, edges, set(range(2600)), Strategy(algorithm="ddfs"))
    assert machine.meter.accounts["first-dfs"].traffic.bytes_read > 0

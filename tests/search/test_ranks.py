"""The search algorithms on several ranks, against plain breadth-first search and components."""

import random

import pytest

import iocheck
from iocheck import tuning
from iocheck.extmem.stages import Stage
from iocheck.search.model import DEADLOCK, ERROR
from iocheck.search.outcome import generated
from iocheck.search.reach import buckets
from iocheck.search.strategy import Strategy
from iocheck.search.verify import explore, verify
from tests.ranks import check_on_ranks, on_ranks
from tests.search.test_search import (
    METHODS,
    check_cycle_search,
    depths_from,
    nodes_of,
    pieces_in_a_row,
    probe_from_the_start,  # noqa: F401
)
from tests.support import POLICIES, graph_of, plain_layers, random_graph, rows_in

SHARED_METHODS = [method for method in METHODS if "ddfs" not in method]


@pytest.fixture(autouse=True)
def move_early(monkeypatch):
    monkeypatch.setattr(tuning.ranks, "FIRST_JUDGED_STATES", 20)
    monkeypatch.setattr(tuning.ranks, "JUDGING_GROWTH", 3)
    monkeypatch.setattr(tuning.ranks, "LEAST_LAYER_PER_PART", 2)
    monkeypatch.setattr(tuning.ranks, "LEAST_PARTS", 2)


@pytest.fixture
def on_machines(make_machine):
    """Ranks that differ in their workers and memory."""

    def run(rng, function, sizes=(2000, 16384, 1 << 20)):
        plans = [(rng.choice([1, 1, 3]), rng.choice(sizes)) for _ in range(rng.choice([2, 3, 5]))]
        return on_ranks(
            len(plans),
            lambda peers: function(make_machine(plans[peers.rank][0], peers, flexible=plans[peers.rank][1])),
        )

    return run


@pytest.mark.parametrize("seed", range(24))
def test_each_state_is_at_one_rank_and_the_counts_are_exact(on_machines, seed):
    rng = random.Random(seed)
    edges, _ = random_graph(rng, 1000)

    def search(machine):
        explore(
            stage := Stage(machine), graph_of(edges), Strategy(policy=POLICIES[seed % 4]), keep_layers=False
        )
        return generated(stage)

    searches, layers = on_machines(rng, search), plain_layers([0], edges.__getitem__)
    reached = sorted(set().union(*layers))
    assert sorted(node for own in searches for run in own.visited for (node,) in rows_in(run)) == reached
    for own in searches:
        assert list(own.layers) == list(map(len, layers))
        assert own.transitions == sum(len(edges[node]) for node in reached)
        assert own.deadlocks == sum(not edges[node] for node in reached)


@pytest.mark.parametrize("seed", range(18))
def test_the_trace_to_a_deadlock_is_shortest(on_machines, seed):
    rng = random.Random(seed)
    edges, _ = random_graph(rng)
    strategy = Strategy(ERROR | DEADLOCK, policy=POLICIES[seed % 4])
    distances = [depth for node, depth in depths_from([0], edges).items() if not edges[node]]
    for outcome in on_machines(rng, lambda machine: verify(Stage(machine), graph_of(edges), strategy)):
        assert outcome.reason == ("deadlock" if distances else None)
        if distances:
            path = nodes_of(outcome, edges)
            assert (len(path) - 1, edges[path[-1]]) == (min(distances), [])


@pytest.mark.parametrize(("mode", "algorithm"), SHARED_METHODS)
@pytest.mark.parametrize("seed", range(16))
def test_verdicts_agree_with_components_and_lassos_are_shortest(
    on_machines, monkeypatch, seed, mode, algorithm
):
    rng = random.Random(seed)
    edges, accepting = random_graph(rng, 120) if seed % 2 else pieces_in_a_row(rng, 5)
    if seed % 4 > 1:
        monkeypatch.setattr(tuning.cycles, "FIRST_ATTEMPT_TRANSITIONS", 1 << 60)
        monkeypatch.setattr(tuning.cycles, "LASSO_GUESSES", 0)
    strategy = Strategy(mode=mode, algorithm=algorithm, policy=POLICIES[seed % 4])
    on_machines(rng, lambda machine: check_cycle_search(machine, edges, accepting, strategy), (1500, 16384))


@pytest.mark.parametrize("loop", [False, True])
def test_in_degrees_beyond_the_counters_are_exact(on_machines, loop):
    edges = []
    for hub in range(0, 2 * 301, 301):
        edges += [list(range(hub + 1, hub + 301))] + [[hub + 301]] * 300
    edges.append([301] if loop else [])
    strategy, hubs = Strategy(mode="semi-external", algorithm="owcty"), set(range(0, len(edges), 301))
    outcomes = on_machines(
        random.Random(1), lambda machine: check_cycle_search(machine, edges, hubs, strategy), [1 << 16]
    )
    assert bool(outcomes[0].reason) == loop


@pytest.mark.parametrize(
    ("bits", "has_tags"), [(20, True), (57, True), (58, False), (63, False), (120, True), (126, False)]
)
def test_buckets_deliver_keys_of_any_length_with_the_tags_that_fit(
    load, monkeypatch, specialising, bits, has_tags
):
    """Four counters of three bits, after flags that one step raises together."""
    flags = ", ".join(f"f[{i}] = 1" for i in range(bits - 12))
    counter = "byte n; state s; init s; trans s -> s { guard n < 7; effect n = n + 1; };"
    problem = load(
        f"byte f[{bits - 12}]; process F {{ state s; init s; trans s -> s {{ guard !f[0]; effect {flags}; }}; }}"
        + "".join(f"process P{i} {{ {counter} }}" for i in range(4))
        + "system async;"
    )
    plain, seen = buckets.delivered, set()

    def delivered(*arguments):
        runs = plain(*arguments)
        seen.update(own is not None and own.any() for run in runs for _, own in run.tagged())
        return runs

    monkeypatch.setattr(buckets, "delivered", delivered)
    options = [iocheck.Options(workers=1, buffer="8M")] * 3
    report = check_on_ranks(problem, options, checks=False)
    assert (report.states, report.transitions, report.levels) == (2 * 8**4, 8**4 + 2 * 4 * 7 * 8**3, 30)
    assert any(seen) == has_tags and seen

"""Spaces against a plain search and published counts."""

import itertools
import json
import random
import signal
import subprocess
import threading
import time

import h5py
import pyarrow.parquet as pq
import pytest

import iocheck
from benchmarks.measuring import METHODS, launcher
from iocheck import tuning
from iocheck.extmem.control import Control
from tests.ranks import check_on_ranks
from tests.spaces.graphs import GRAPHS, graph, nodes_in, space_of
from tests.support import COMMAND, MODELS, on_cycles, plain_layers

PANCAKES = [1, 9, 72, 575, 3963, 22825, 106461, 377863, 919365, 1309756, 814678, 73232]
# The 8-puzzle from a corner, which is A089473 of the OEIS.
EIGHT_PUZZLE = [
    1,
    2,
    4,
    8,
    16,
    20,
    39,
    62,
    116,
    152,
    286,
    396,
    748,
    1024,
    1893,
    2512,
    4485,
    5638,
    9529,
    10878,
]
EIGHT_PUZZLE += [16993, 17110, 23952, 20224, 24047, 15578, 14560, 6274, 3910, 760, 221, 2]


def expected(number):
    edges, _ = graph(number)
    layers = plain_layers([0], edges.__getitem__)
    return list(map(len, layers)), sum(len(edges[node]) for layer in layers for node in layer)


def way_of_making_layers(seed, monkeypatch, request):
    if seed // 2 % 3 == 1:
        request.getfixturevalue("specialising")
    elif seed // 2 % 3 == 2:
        monkeypatch.setattr("iocheck.search.reach.next_layer.is_thin", lambda *_: False)


@pytest.mark.parametrize("seed", range(GRAPHS))
def test_layers_are_those_of_a_plain_search(seed, monkeypatch, request, tmp_path):
    way_of_making_layers(seed, monkeypatch, request)
    for undirected in {False, seed % 2 == 1}:
        report = iocheck.explore(space_of(seed, undirected), iocheck.Options(buffer="256K"))
        assert (report.layers, report.transitions) == expected(seed)
        assert report.language == "python" and report.complete
        assert report.io.merges + report.io.merges_omitted == report.levels
        assert (report.io.merges == 0) == undirected


@pytest.mark.parametrize("seed", range(GRAPHS))
def test_a_search_stops_anywhere_and_goes_on_with_other_ranks(seed, monkeypatch, request):
    way_of_making_layers(seed, monkeypatch, request)
    monkeypatch.setattr(tuning.ranks, "FIRST_JUDGED_STATES", 30)
    rng, problem = random.Random(seed), iocheck.load(space_of(seed, undirected=seed % 2 == 1))
    is_due, options = Control.is_due, iocheck.Options(resume=True, buffer="256K")
    for turn in itertools.count(1):
        stop, countdown = threading.Event(), itertools.count(rng.randint(3, 8 * 3**turn), -1)

        def stopping(control, stop=stop, countdown=countdown):
            if next(countdown) <= 0:
                stop.set()
            return is_due(control)

        monkeypatch.setattr(Control, "is_due", stopping)
        ranks = rng.choice([1, 3])
        report = check_on_ranks(problem, [options] * ranks, checks=False, stop=stop)
        if report.verdict != "incomplete":
            break
    assert (report.layers, report.transitions) == expected(seed)
    assert ranks == 1 or sum(report.cluster["states_per_rank"]) == report.states


@pytest.mark.parametrize("seed", range(0, GRAPHS))
def test_every_algorithm_finds_the_accepting_cycles(seed):
    edges, accepting = graph(seed)
    reached = set().union(*plain_layers([0], edges.__getitem__))
    is_violated = bool(on_cycles(reached, edges.__getitem__) & accepting)
    for mode, algorithm in METHODS[seed // 2 % 2 :: 2]:
        report = iocheck.check(space_of(seed, seed % 2 == 1), iocheck.Options(mode=mode, algorithm=algorithm))
        assert report.verdict == ("violated" if is_violated else "holds")
        if is_violated:
            nodes = nodes_in(report.trace)
            assert nodes[0] == 0 and nodes[-1] == nodes[report.trace.loop_start] and nodes[-1] in accepting
            for (source, target), step in zip(itertools.pairwise(nodes), report.trace.steps[1:], strict=True):
                assert edges[source][step.via[0].parameters["action"]] == target


@pytest.mark.parametrize("seed", range(0, GRAPHS, 6))
def test_a_false_promise_to_be_undirected_is_refused(seed):
    edges, _ = graph(seed)
    reached = set().union(*plain_layers([0], edges.__getitem__))
    if all(node in edges[target] for node in reached for target in edges[node]):
        assert iocheck.explore(space_of(seed, undirected=True)).states == len(reached)
    else:
        with pytest.raises(
            iocheck.InputError, match=r"not undirected: a step leads from \[.*none leads back"
        ):
            iocheck.explore(space_of(seed, undirected=True))


def test_ten_pancakes():
    report = iocheck.explore(iocheck.load(MODELS / "pancakes.py"), iocheck.Options(memory="512M"))
    assert (report.layers, report.transitions, report.io.merges) == (PANCAKES, 9 * 3_628_800, 0)


@pytest.mark.parametrize("buffer", ["256K", "4M"])
def test_the_eight_puzzle_on_disk_with_a_log_and_saved(tmp_path, buffer, specialising):
    problem = iocheck.load(MODELS / "sliding_puzzle.py", defines={"COLUMNS": 3})
    log, saved = tmp_path / "log.parquet", tmp_path / "states.parquet"
    report = iocheck.explore(problem, iocheck.Options(buffer=buffer, io_log=log, save=saved))
    assert report.layers == EIGHT_PUZZLE
    rows = [row for row in pq.read_table(log).to_pylist() if row["phase"] == "generate"]
    assert [row["states"] for row in rows] == EIGHT_PUZZLE and not any(row["merged"] for row in rows)
    states = pq.read_table(saved)
    assert sorted(own["counts"] for own in states["layer"].value_counts().to_pylist()) == sorted(EIGHT_PUZZLE)
    assert states.slice(0, 1).to_pylist()[0]["cell8"] == 8


def test_a_saved_space_has_its_verdict(tmp_path):
    space, path = space_of(2), tmp_path / "space.h5"
    iocheck.explore(space, iocheck.Options(save=path, save_edges=True))
    with h5py.File(path) as file:
        assert list(file["wide"]) == [
            (int(a) * 25 + int(b)) * 1_000_000_007 for a, b in zip(file["high"], file["low"], strict=True)
        ]
    ours, saved = (
        iocheck.check(own, iocheck.Options(algorithm="owcty")) for own in (space, iocheck.load(path))
    )
    assert (ours.verdict, ours.layers) == (saved.verdict, saved.layers)


def test_a_killed_run_of_a_file_goes_on_with_three_ranks(scratch):
    arguments = [
        "explore",
        MODELS / "sliding_puzzle.py",
        "-D",
        "COLUMNS=3",
        "--buffer",
        "256K",
        "--json",
        "--resume",
    ]
    with subprocess.Popen(
        [*COMMAND, *arguments, "--checkpoint-every", "0"], stderr=subprocess.DEVNULL
    ) as process:
        while not list(scratch.glob("*/resumable")) and process.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    done = subprocess.run([*launcher(3), *COMMAND, *arguments], capture_output=True, check=True)
    report = json.loads(done.stdout)
    assert (report["resumed"], report["layers"], report["io"]["merges"]) == (True, EIGHT_PUZZLE, 0)

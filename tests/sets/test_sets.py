"""Sets on disk against Python's, and the manual's algorithms against the built-in ones."""

import random
import re

import numpy as np
import pytest

import iocheck
from tests.spaces.graphs import GRAPHS, graph, space_of
from tests.support import MODELS, ROOT


@pytest.fixture(scope="module")
def manual():
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs/lab.md").read_text(), re.S)[-1]
    exec(code.partition("\nproblem =")[0], names := {})
    return names


def rows_of(states):
    return list(map(tuple, states.to_array().tolist()))


@pytest.mark.parametrize("seed", range(8))
def test_operations_agree_with_python_sets(seed):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    sizes = rng.choice([[50_000], [40, 1, 900], [30, 1 << 62, 30]])
    arrays = [
        numbers.integers(0, np.minimum(sizes, 50_000), (rng.choice([0, 5, 30_000]), len(sizes))) for _ in "ab"
    ]
    a, b = (set(map(tuple, own.tolist())) for own in arrays)
    with iocheck.Store(sizes=sizes, buffer="256K", block_size=rng.choice([512, "8K"])) as store:
        x, y = map(store.from_array, arrays)
        for ours, theirs in ((x, a), (x | y, a | b), (x - y, a - b), (y - x, b - a), (x & y, a & b)):
            assert rows_of(ours) == sorted(theirs) and len(ours) == len(theirs)
        assert rows_of(x.filter(lambda rows: rows[:, -1] % 3 == 0)) == sorted(
            row for row in a if row[-1] % 3 == 0
        )
        assert (x == y, x <= y, x & y <= y, x - y | x & y == x) == (a == b, a <= b, True, True)


def test_snapshots_subtract_to_the_transfers_of_a_scan_and_files_go(scratch):
    with iocheck.Store(buffer="1M", block_size="4K", workers=2) as store:
        numbers = store.from_array(np.random.default_rng(0).integers(0, 1 << 62, 400_000))
        (file,) = (path for path in scratch.glob("*/*.run") if path.stat().st_size > 2 << 20)
        before = store.io
        assert sum(map(len, numbers.chunks())) == 400_000
        scan = store.io - before
        assert scan.bytes_written == 0 and before + scan == store.io
        assert 0.8 < scan.transfers / (file.stat().st_size / 4096) < 1.1
        del numbers
        store.from_array([1])
        assert not file.exists()
        kept = store.empty()
    assert not list(scratch.iterdir())
    with pytest.raises(iocheck.InputError, match="closed"):
        kept | kept


@pytest.mark.parametrize("seed", range(GRAPHS))
def test_the_manual_has_the_built_in_answers_for_spaces(manual, seed):
    space = space_of(seed)
    with iocheck.Store(space, buffer="256K") as store:
        assert [len(layer) for layer, _ in manual["layers_from"](store.initial())] == iocheck.explore(
            space
        ).layers
        if len(graph(seed)[0]) < 100:
            assert manual["has_accepting_cycle"](store) == (iocheck.check(space).verdict == "violated")
        assert store.from_array(space.initial) == store.initial()


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (MODELS / "spin_lock.dve", "G(A.waiting -> F A.critical)"),
        (MODELS / "spin_lock.dve", "G F !A.critical || G F !B.critical"),
        (MODELS / "two_phase_commit.pml", None),
        (MODELS / "lease_directory.m", None),
    ],
)
def test_the_manual_has_the_built_in_answers_in_each_language(manual, model, formula):
    problem = iocheck.load(model, ltl=formula, defines={"CLIENTS": 2} if model.suffix == ".m" else None)
    with iocheck.Store(problem, buffer="512K") as store:
        layers = [layer for layer, _ in manual["layers_from"](store.initial())]
        assert list(map(len, layers)) == iocheck.explore(problem, iocheck.Options(plain=True)).layers
        assert layers[0] == store.initial() and layers[0].to_array().shape[1] == len(store.columns)
        if formula:
            assert manual["has_accepting_cycle"](store) == (iocheck.check(problem).verdict == "violated")


def test_sets_keep_their_states_when_keys_widen_and_processes_start():
    text = """int n; proctype Q() { n > 0 }
        init { do :: n < 30 -> n++ :: n == 30 -> n = 1000000; run Q(); run Q(); break od }"""
    problem = iocheck.load(text)
    with iocheck.Store(problem) as store:
        layers = [store.initial()]
        while layers[-1]:
            layers.append(layers[-1].image())
        values = [set(layer.to_array()[:, store.columns.index("n")].tolist()) for layer in layers]
    assert values[:4] == [{0}, {0}, {1}, {1}] and values[-2] == {1_000_000}


def test_misuse_is_named(load):
    failing = load("byte x; process P { state s; init s; trans s -> s { effect x = 1 / x; }; } system async;")
    with iocheck.Store(sizes=[3, 3]) as plain, iocheck.Store(failing) as states:
        some = plain.from_array([[1, 2]])
        for misuse, words in (
            (lambda: plain.from_array([[1, 3]]), "has 3 in slot 1"),
            (lambda: plain.from_array([1, 2]), "an array with 2 columns"),
            (lambda: plain.from_array([[1.5, 2]]), "whole numbers"),
            (lambda: some.filter(lambda rows: rows > 0), "a Boolean for each of the 1 rows"),
            (some.image, "no steps"),
            (lambda: some | states.initial(), "of the same store"),
            (lambda: states.from_array([[0, 0]]), "not states of a model file"),
            (states.initial().image, r"a step fails in the state \[0, 0\]"),
            (states.initial().accepting, "no property"),
            (lambda: iocheck.Store(buffer="1K"), "at least 256K"),
        ):
            with pytest.raises(iocheck.InputError, match=words):
                misuse()

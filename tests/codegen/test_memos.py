"""Memos against the successor function, in each language."""

import random
import threading

import numpy as np
import pytest

import iocheck
from iocheck import tuning
from iocheck.codegen.compiled import compiled_model
from iocheck.codegen.memo import batches
from iocheck.codegen.memo.records import MEMO
from iocheck.search import model as flags
from iocheck.search.reach import cross_check
from iocheck.search.reach.bucket_kernels import JOB, call_on_batch
from iocheck.search.reach.buckets import Buckets
from tests.codegen.test_vector_code import COUNTERS, asynchronous, unchecked_batch
from tests.murphi.random_models import RandomMurphi
from tests.promela.loose_models import LoosePromela
from tests.promela.random_models import RandomPromela
from tests.random_models import LooseModel
from tests.ranks import check_on_ranks
from tests.support import system_of, tiny_plan

MOST_STATES = 30_000


@pytest.fixture
def memos(monkeypatch):
    """All that are made. They are used from the first state on, and in place of vector code."""
    made, new_memos = [], batches.new_memos
    monkeypatch.setenv("IOCHECK_SPECIALISE", "always")
    monkeypatch.setattr(tuning.code, "MOST_VECTOR_STEPS", -1)
    monkeypatch.setattr(batches, "new_memos", lambda *given: made.append(new_memos(*given)) or made[-1])
    return made


def answers(problem, ranks=1, **options):
    """A search that is too long is given up."""
    stop = threading.Event()
    found = []
    for checks in (False, True):
        report = check_on_ranks(
            problem,
            [iocheck.Options(algorithm="owcty" if checks else "auto", **options)] * ranks,
            checks=checks,
            progress=lambda now: now.phase == "generate" and now.done > MOST_STATES and stop.set(),
            stop=stop,
        )
        if stop.is_set():
            return None
        counts = list(report.layers), report.transitions, report.deadlocks, report.coverage
        found.append((report.verdict == "holds", report.complete and counts))
    return found


def compare(monkeypatch, memos, rng, new_problem, **options):
    """Nothing is checked on a sample, which would hide a fault."""
    monkeypatch.setattr(tuning.waiting, "PROGRESS", -1)
    monkeypatch.setattr(tuning.keys, "WALK_STATES", rng.choice([2, 1000]))
    monkeypatch.setattr(tuning.code, "GENERAL_PAGE_STEPS", rng.choice([2, 64, 64]))
    monkeypatch.setattr(tuning.code, "MOST_MATCHES", rng.choice([5, 500, 500]))
    monkeypatch.setattr(tuning.costs, "MEMO_CREDIT", rng.choice([20_000, 10**12, 10**12]))
    monkeypatch.setattr(cross_check, "agrees", lambda *_: True)
    expected = None
    with monkeypatch.context() as patch:
        patch.setenv("IOCHECK_SPECIALISE", "never")
        while not (expected and expected[0][1] and sum(expected[0][1][0]) > 30):
            try:
                problem = new_problem()
            except iocheck.InputError:
                continue
            expected = answers(problem, **options)
    if rng.random() < 0.5 and sum(expected[0][1][0]) < 3000:
        plan = tiny_plan(rng.choice([1, 3]), chunk_bytes=2048, flexible=200_000, codes_briefly=True)
        monkeypatch.setattr("iocheck.session.budget.Plan.of", lambda *_: plan)
    assert answers(problem, rng.choice([1, 1, 1, 2]), **options) == expected
    return any(memo[MEMO.used] > memo[MEMO.heap] for own in memos for memo in own)


@pytest.mark.parametrize("seed", range(40))
def test_dve(load, monkeypatch, memos, seed):
    rng = random.Random(seed)

    def new_problem():
        return load(LooseModel(rng).text() if seed % 2 else asynchronous(rng.random(), safe=seed % 4 == 0))

    assert compare(monkeypatch, memos, rng, new_problem)


@pytest.mark.parametrize("seed", range(40))
def test_promela(write, monkeypatch, memos, seed):
    rng = random.Random(seed)
    check = rng.choice(["safety", "safety", "ltl", "progress"])

    def new_problem():
        text = rng.choice([RandomPromela, LoosePromela])(rng, check).text()
        return iocheck.load(
            write(text, "m.pml"), non_progress=check == "progress", no_deadlock=check == "ltl"
        )

    assert compare(
        monkeypatch,
        memos,
        rng,
        new_problem,
        **({"plain": True} if seed % 2 else {"without": "partial-order"}),
    )


@pytest.mark.parametrize("seed", range(24))
def test_murphi(write, monkeypatch, memos, seed):
    rng = random.Random(seed)

    def new_problem():
        text = RandomMurphi(
            rng, has_bags=seed % 2 == 0, most_states=MOST_STATES, may_fail=seed % 3 == 0
        ).text()
        return iocheck.load(write(text, "m.m"))

    assert compare(monkeypatch, memos, rng, new_problem, plain=True)


def test_what_commutes_is_not_generated(load, memos):
    processes = "".join(f"process P{i} {{ state a, b; init a; trans a -> b {{}}; }}" for i in range(8))
    model = compiled_model(system_of(load(processes + "system async;")), checks=False)
    batch, keys, tags, sizes = unchecked_batch(model), model.successors.initial(), np.zeros(1, np.uint8), []
    while len(keys):
        out, marks, workspace = (
            np.empty((300, 1), np.int64),
            np.empty(300, np.uint8),
            batch.workspace(flags.PRUNING),
        )
        sizes.append(
            count := call_on_batch(batch.function, workspace, keys, tags, len(keys), out, marks, 290)
        )
        assert workspace[flags.BATCH_HEAD.transitions] == len(keys) * (9 - len(sizes))
        keys, tags = out[:count], marks[:count]
    assert (sizes, len(memos)) == ([8, 28, 56, 70, 56, 28, 8, 1, 0], 1)


@pytest.mark.parametrize("has_vector_code", [False, True])
@pytest.mark.parametrize("ranks", [1, 2])
def test_layers_in_slices_and_on_disk_are_pruned_too(load, monkeypatch, memos, has_vector_code, ranks):
    """Each state is then made once."""
    monkeypatch.setattr(tuning.code, "MOST_VECTOR_STEPS", 100 * has_vector_code)
    plan = tiny_plan(1, chunk_bytes=2048, flexible=60_000, codes_briefly=True)
    monkeypatch.setattr("iocheck.session.budget.Plan.of", lambda *_: plan)
    slices, scattered = [], Buckets._scattered
    monkeypatch.setattr(Buckets, "_scattered", lambda *given: slices.append(own := scattered(*given)) or own)
    processes = "".join(f"process P{i} {{ state a, b; init a; trans a -> b {{}}; }}" for i in range(15))
    report = check_on_ranks(load(processes + "system async;"), [iocheck.Options()] * ranks, checks=False)
    assert (report.states, report.transitions) == (2**15, 15 * 2**14)
    assert len(slices) > 2 * ranks * report.levels and report.io.bytes_read > 0
    # A layer that is moved between ranks loses its tags.
    assert sum(own.job[JOB.used] for own in slices) < 1.2 * ranks * report.states


def test_a_full_memo_begins_anew(load, monkeypatch, memos):
    """Each state has a leaf of its own."""
    monkeypatch.setattr(tuning.code, "MOST_MATCHES", 600)
    monkeypatch.setattr(tuning.costs, "MEMO_CREDIT", 10**12)
    monkeypatch.setattr(tuning.memory, "MOST_MEMO_BYTES", 160_000)
    text = COUNTERS.replace("< 9;", "< 29 && a + b + c < 99;") % "true"
    report = iocheck.check(load(text), iocheck.Options(workers=1))
    assert (report.verdict, report.states, report.transitions) == ("holds", 30**3, 3 * 29 * 30**2)
    assert memos[-1]


def test_a_value_that_is_stored_and_overwritten_widens_the_keys(load, monkeypatch, memos):
    """The successor function of a flat system would not take that state."""
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    problem = load("""byte n, x;
    process P { state s, t; init s; trans s -> s { guard n < 20; effect n = n + 1; },
      s -> t { guard n == 19; effect x = 10 * n, x = 0; }; }
    process Q { state s; init s; assert s: not P.t; }
    system async;""")
    assert len(iocheck.check(problem).trace.steps) == 21


@pytest.mark.parametrize("ranks", [1, 2])
def test_parts_that_differ_are_not_used(load, monkeypatch, memos, ranks):
    """They are made from another model, which stands in for a fault of the compiler."""
    from iocheck.codegen.general import parts

    text, notes, process_parts = COUNTERS % "true", [], parts.process_parts
    other = system_of(load(text.replace("a < 9", "a < 2")))
    monkeypatch.setattr(parts, "process_parts", lambda _, *rest: process_parts(other, *rest))
    report = check_on_ranks(
        load(text), [iocheck.Options()] * ranks, progress=lambda now: notes.append(now.note)
    )
    assert (report.states, sum("differs" in note for note in notes)) == (1000, 1)

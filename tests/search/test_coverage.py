"""Coverage and vacuity, against the interpreter."""

import json
import random
import threading
from collections import Counter

import pytest

import iocheck
from iocheck import tuning
from iocheck.core.evaluate import evaluate
from iocheck.core.operators import ModelError
from iocheck.problems.propositions import distinct, propositions_of
from tests.cli.test_mpiexec import Job
from tests.dve_oracle import LOWERED, Oracle
from tests.random_models import RandomModel
from tests.ranks import check_on_ranks
from tests.support import (
    MODELS,
    ROOT,
    interpreted_coverage,
    interpreted_layers,
    problem_of,
    system_of,
    tiny_plan,
    whole_graph,
)

BEEM = ROOT.parent / "shared/beem"
# Steps lead back to much older states, a field outgrows its width, and one state has several pages of rendezvous.
WINDING = (
    "byte a, b; int n; channel c;"
    "process P { state s, t, u; init s; trans s -> s { guard a < 20; effect a = a + 1; },\n"
    "s -> s { guard a > 5; effect a = a - 6; }, s -> s { effect b = (b + 1) % 9; },\n"
    "s -> t { guard a == 20 and b == 8 and n == 0; effect n = 20000; }, s -> u { guard a > 30; },\n"
    + ", ".join(["t -> s { sync c!; }"] * 15)
    + "; } process Q { state q; init q; trans\n"
    + ", ".join(["q -> q { sync c?; }"] * 15)
    + "; } system async;"
)


@pytest.fixture
def omitting(monkeypatch):
    """Every merge is put off for as long as it can be."""
    monkeypatch.setattr("iocheck.search.reach.estimates.Rhythm.learn", lambda *_, **__: None)
    monkeypatch.setattr("iocheck.tuning.merges.SPILL_PASSES", 0)


def stopped_and_resumed(problem, options, monkeypatch, every):
    turns, stop, report = iter(range(1, 1 << 30)), threading.Event(), None

    def is_due(_):
        return next(turns) % every == 0 and not stop.set()

    with monkeypatch.context() as patch:
        patch.setattr("iocheck.extmem.control.Control.is_due", is_due)
        while not report or report.verdict == "incomplete":
            assert not report or report.complete or report.coverage is None
            stop.clear()
            report = iocheck.explore(problem, iocheck.Options(resume=True, **options), stop=stop)
    return report


@pytest.mark.parametrize("code", ["never", "always", "auto"])
@pytest.mark.parametrize("seed", range(45))
def test_random_models(load, monkeypatch, omitting, seed, code):
    monkeypatch.setenv("IOCHECK_SPECIALISE", code)
    monkeypatch.setattr(tuning.code, "LEAST_VECTOR_WORK", 0)
    monkeypatch.setattr(tuning.code, "VECTOR_WORK_PER_STEP", 0)
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    rng = random.Random(seed)
    problem = load(WINDING if seed < 3 else RandomModel(rng, safe=True).text())
    if not whole_graph(system_of(problem)):
        problem = iocheck.load(MODELS / "ticket_lock.dve")
    if seed % 2:
        monkeypatch.setattr("iocheck.session.budget.Plan.of", lambda *_: tiny_plan(2, flexible=60_000))
    options = {"buffer": "20M", "workers": 2, "merge": "always" if seed % 5 == 4 else "auto"}
    if seed % 3 == 0:
        report = iocheck.explore(problem, iocheck.Options(**options))
    elif seed % 3 == 1:
        report = stopped_and_resumed(problem, options, monkeypatch, rng.choice([17, 29]))
    else:
        report = check_on_ranks(problem, [iocheck.Options(**options)] * 2, checks=False)
    assert (report.coverage, report.unreached) == interpreted_coverage(system_of(problem))
    assert seed >= 3 or report.io.merges_omitted


@pytest.mark.skipif(not BEEM.is_dir(), reason="the BEEM models are not beside the project")
@pytest.mark.parametrize("share", range(4))
def test_beem_models(monkeypatch, omitting, tmp_path, thorough, share):
    known = json.loads((BEEM / "expected.json").read_text())
    names = [name for name in known if known[name].get("states", 1 << 30) <= (10_000 if thorough else 1500)][
        share::4
    ]
    for number, name in enumerate(names if thorough else names[:2]):
        problem = iocheck.load(path := BEEM / f"models/{name}.dve")
        expected = interpreted_coverage(system_of(problem))[0]
        monkeypatch.setenv("IOCHECK_SPECIALISE", "always" if number % 2 else "never")
        assert iocheck.explore(problem).coverage == expected, name
        assert stopped_and_resumed(problem, {"buffer": "256K"}, monkeypatch, 41).coverage == expected, name
        if thorough:
            assert Job(tmp_path, 2).run("explore", path, "--buffer", "256K")[1][0]["coverage"] == expected, (
                name
            )


def test_what_is_printed(cli, write):
    path = write(WINDING)
    _, out, _ = cli("explore", path)
    assert "1 of 35 transitions never fired, and 1 location was never reached\n" in out
    assert "line 3" not in out
    _, out, _ = cli("run", path, "--config", write("coverage = true", "options.toml"))
    assert "never    line 3: s -> u { guard a > 30; }\n" in out
    assert "  1    line 3: s -> t {" in out and "never reached: u\n" in out
    assert json.loads(cli("run", path, "--coverage", "--json")[1])["unreached"] == [
        {"process": "P", "location": "u"}
    ]


@pytest.mark.parametrize(
    ("options", "says"),
    [(["--por"], "no coverage under --por"), (["--deadlock"], "not all states were generated")],
)
def test_there_is_none_of_a_part_of_the_space(cli, options, says):
    arguments = "run", MODELS / "philosophers.dve", "--coverage", *options
    assert says in cli(*arguments)[1]
    assert json.loads(cli(*arguments, "--json")[1])["coverage"] is None


def values_by_interpreter(problem):
    subject = problem_of(problem)
    states, constants = set().union(*interpreted_layers(system_of(problem))), []
    for text, proposition, is_premise in distinct(
        subject.claim.propositions(subject.system, subject.wording)
    ):
        try:
            values = {evaluate(proposition, state) != 0 for state in states}
        except ModelError:
            continue
        if values == {False} or (values == {True} and not is_premise):
            constants.append({"proposition": text, "value": values.pop()})
    return constants


@pytest.mark.parametrize("seed", range(45))
def test_constant_propositions_are_those_of_the_interpreter(load, monkeypatch, seed):
    monkeypatch.setattr("iocheck.session.budget.Plan.of", lambda *_: tiny_plan(2, flexible=60_000))
    model = RandomModel(random.Random(seed), safe=True, with_property=False)
    text, atoms = model.text(), [f'"{model.expression(1)}"' for _ in range(4)]
    problem = load(text, ltl=f"G(({' && '.join(atoms)}) -> F {atoms[0]})")
    if not whole_graph(system_of(problem)):
        problem = load(WINDING, ltl='G(("a == 13 and b == 4" && P.u && "n >= 0") -> F "a == 13 and b == 4")')
    report = check_on_ranks(problem, [iocheck.Options()] * (1 + seed % 2))
    expected = values_by_interpreter(problem) if report.verdict == "holds" else []
    assert report.constant_propositions == expected


@pytest.mark.parametrize("seed", range(30))
def test_a_proposition_of_a_property_process_is_written_so_that_it_means_the_same(load, seed):
    text = RandomModel(random.Random(seed), safe=True, with_property=True).text()
    system = system_of(load(text))
    states = list(Oracle(system).steps(system.initial_states[0]))[:9]
    for written, proposition, _ in propositions_of(system, LOWERED[system].wording):
        read = system_of(load(text, invariant=written))
        for _, state in [((), system.initial_states[0]), *states]:
            assert evaluate(read.invariants[0].condition, state[-len(read.initial_states[0]) :]) == evaluate(
                proposition, state
            )


@pytest.mark.parametrize(
    ("options", "warnings"),
    [
        (
            ["--ltl", "G(P.u -> F P.t)"],
            ["'P.u' is false in every reachable state, so the property may hold vacuously"],
        ),
        (
            ["--ltl", "G(P.u -> F P.t)", "--por"],
            ["'P.u' is false in every state that was searched", "(the reduction may"],
        ),
        (
            ["--ltl", 'X X "n == 0"'],
            ["'n == 0' is true in every state that was searched", "automaton may hide"],
        ),
        (["--ltl", 'G("1 == 2" -> F P.t)'], ["'1 == 2' is false in every reachable state"]),
        (["--ltl", 'P.u -> G "n == 0"'], []),
        (["--ltl", 'G(P.t -> "n > 0")'], []),
        (["--ltl", "G(P.u || G F P.t)"], []),
    ],
)
def test_the_warning_says_no_more_than_is_known(cli, write, options, warnings):
    said = cli("run", write(WINDING), *options)[2]
    assert Counter(line.split(":")[0] for line in said.splitlines())["warning"] == bool(warnings)
    assert all(warning in said for warning in warnings)

"""Promela's rules, against Spin's recorded answers, against Spin itself, and against the interpreter."""

import json
import os
import random
from collections import Counter
from pathlib import Path

import pytest

import iocheck
from benchmarks import spin_rows
from iocheck import tuning
from iocheck.core.interpreter import Interpreter
from iocheck.core.operators import ModelError
from iocheck.problems.system_problem import growing
from tests.promela.random_models import RandomPromela
from tests.promela.spin import compared, needs_spin
from tests.ranks import check_on_ranks
from tests.support import plain_layers, problem_of

FOLDER = Path(__file__).parent / "language"
SEEDS = range(int(os.environ.get("IOCHECK_TEST_SEEDS", 24)))


@pytest.mark.parametrize(
    "row",
    json.loads((FOLDER / "expected.json").read_text()),
    ids=lambda row: f"{row['model']} {row['check']} {row['fair']}",
)
def test_a_small_model_has_spins_answers(row):
    for aspect, observe, expected in spin_rows.cases_of(FOLDER, row):
        if "--plain" not in aspect:
            assert expected.items() <= observe().items()


@needs_spin
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model_has_spins_answers(seed, tmp_path):
    text, theirs, ours = compared(seed, tmp_path)
    assert ours == theirs, text


def interpreted(problem):
    """The sizes of the layers, and how often each statement is executed. None if there are many states."""
    interpreter, fired = Interpreter(problem.system), Counter()

    def successors(state):
        for step, after in interpreter.successors(state):
            fired.update(rule.site for rule in step)
            yield after

    layers = plain_layers(problem.system.initial_states, successors, 600)
    sizes = list(map(len, layers))
    return (
        (sizes, [fired[site] for site in range(len(problem.system.sites))]) if 20 < sum(sizes) < 600 else None
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_generated_code_agrees_with_the_interpreter(seed, write, monkeypatch):
    """Also with tiny pages, a poor guess of the processes, buckets and several ranks."""
    rng, expected = random.Random(seed), None
    monkeypatch.setattr(tuning.code, "GENERAL_PAGE_STEPS", rng.choice([1, 2, 64]))
    monkeypatch.setattr(tuning.analyses, "GUESSED_PROCESSES", seed % 2)
    monkeypatch.setattr(tuning.keys, "WALK_STATES", rng.choice([2, 1000]))
    monkeypatch.setenv("IOCHECK_SPECIALISE", rng.choice(["always", "auto"]))
    while expected is None:
        try:
            problem = iocheck.load(write(RandomPromela(rng, "safety").text(), "model.pml"))
            expected = growing(problem_of(problem), interpreted)
        except (iocheck.InputError, ModelError):
            continue
    report = check_on_ranks(problem, [iocheck.Options(plain=True)] * rng.choice([1, 1, 2]), checks=False)
    assert (report.layers, [entry["fired"] for entry in report.coverage]) == expected


@pytest.mark.parametrize(
    ("text", "states", "transitions"),
    [
        # Spin 6.5.2 gave each of these counts.
        (
            "atomic { x = 1; goto M }; M: goto L; atomic { x = 3; L: x = 4; x = 5 } } active proctype Q() { y = 1",
            10,
            13,
        ),
        (
            "if :: { x = 1 } unless { y == 0; z = 1 } :: { x = 2 } unless { y == 0; z = 2; z = 3 } :: x = 3 fi",
            5,
            4,
        ),
        ("do :: d_step { x = 1; y = _last } od } active proctype Q() { do :: z = 1 od", 7, 14),
        ("L: { { x = 1 } unless { y = 1 } } unless { z = 1 }", 5, 4),
        ("do :: { { x = 1 } unless { y = 1 } } unless { z = 1 } od", 4, 8),
        ("L: for (y : 0 .. 1) { z = 2 }; x = 1; goto L", 11, 11),
    ],
)
def test_what_only_spin_itself_tells(write, text, states, transitions):
    report = iocheck.explore(
        iocheck.load(write(f"byte x, y, z; active proctype P() {{ {text} }}", "m.pml")),
        iocheck.Options(plain=True),
    )
    assert (report.states, report.transitions) == (states, transitions)


@pytest.mark.parametrize(
    "body",
    [
        "byte a[3] = { 1, 2 }; assert(a[2] == 2)",
        "M m; c!1, 0; c!2, 1; for (m in c) { x = x + m.a }; assert(x == 3 && len(c) == 2 && c?[1, 0])",
        "x = twice(3); assert(x == 6)",
        "x = 1; assert(pc_value(0) == 2 && !enabled(1) && !enabled(9))",
        "assert(np_); progress: assert(!np_)",
        "set_priority(0, 3); assert(_priority == 3 && get_priority(1) == 1)",
        "d_step { if :: x == 5 :: x = 1 fi }; assert(x == 1)",
        "assert('a' == 97 && '\\n' == 10 && !!7 == 1)",
        "byte i; select (i : 0 .. 40); atomic { select (x : 0 .. 200); x = 0 }; i == 0; false -> assert(false)",
    ],
)
def test_assertions_that_hold(write, body):
    text = f"""typedef M {{ byte a; bit b }}; chan c = [2] of {{ M }}; byte x
    inline twice(n) {{ return 2 * n }}
    active proctype P() {{ {body} }}
    active proctype Q() {{ end: false }}"""
    report = iocheck.check(iocheck.load(write(text, "m.pml"), no_deadlock=True))
    assert report.verdict == "holds"
    assert all(
        entry["fired"]
        for entry in report.coverage
        if entry["text"].startswith("assert(") and "false" not in entry["text"]
    )


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("atomic { do :: x = 1 - x od }", "endless loop"),
        ("d_step { do :: x++ od }", "endless loop"),
        ("atomic { do :: break :: x = 1 - x od }", "endless loop"),
        ("int n; atomic { do :: n++ :: break od }", "within 4,096 choices"),
        ("x = 1 / x", "division by zero"),
        ('atomic { x = 2; printf("%d", a[x]) }', "index 2 is out of range for a[2]"),
        ("x = 2; t[x - 2].row[x] = 1", "index 2 is out of range for row[2]"),
        ("chan none; none!1", "this is no channel"),
        ("c!1", "has 2 fields, not 1"),
        ("r?[1]", "cannot be polled"),
        ("d_step { skip; r!1 }", "no rendezvous inside a d_step"),
        ("do :: run Q() od", "at most 255 processes"),
    ],
)
def test_a_model_error_has_a_trace(write, cli, tmp_path, body, says):
    head = "typedef T { bit row[2] }; T t[2]; byte x, a[2]; chan c = [1] of { bit, bit }, r = [0] of { bit }"
    model = write(f"{head}\nproctype Q() {{ end: false }}\nactive proctype P() {{ {body} }}", "m.pml")
    code, out, _ = cli("run", model, "--trace", tmp_path / "t.json")
    assert (code, says in out, "m.pml:3:" in out, "verdict      error" in out) == (1, True, True, True)
    assert says in cli("replay", model, tmp_path / "t.json")[1]


def test_a_hidden_value_that_matters_later_is_kept(write):
    text = "hidden byte h, t; byte x; active proctype P() { d_step { t = 3; h = t }; x = h; assert(x == 3) }"
    problem = iocheck.load(write(text, "m.pml"))
    assert iocheck.check(problem).verdict == "holds"
    assert ["'h' may outlive a step" in warning for warning in problem.warnings] == [True]


def test_a_process_that_cannot_move_is_owed_nothing(write):
    """Spin finds no fair run here at all."""
    text = "bit x, y; active proctype P() provided (x) { x = 1 } active proctype Q() { do :: y = !y od } ltl { <> x }"
    assert iocheck.check(iocheck.load(write(text, "m.pml")), iocheck.Options(fair=True)).verdict == "violated"


def test_fairness_counts_each_partner_in_a_chain_of_rendezvous(write):
    text = """chan a = [0] of { bit }, b = [0] of { bit }, c = [0] of { bit }; bit done
    active proctype A() { do :: a!1 od }
    active proctype B() { do :: atomic { a?1 -> b!1 } :: done = 1 od }
    active proctype C() { do :: atomic { b?1 -> c!1 } :: done = 1 od }
    active proctype D() { do :: c?1 :: done = 1 od }
    ltl { <> done }""".replace("b!1 }", "b!1; skip }").replace("c!1 }", "c!1; skip }")
    report = iocheck.check(iocheck.load(write(text, "m.pml")), iocheck.Options(fair=True))
    assert (report.verdict, report.trace.starved) == ("violated", [])

"""Input that could be taken for something else."""

import json
import random
import re

import pytest

import iocheck
from iocheck.ltl.formula import holds_on
from tests.dve.test_language import system_with
from tests.ltl.test_formulas import parsed
from tests.support import ROOT, system_of
from tests.text.test_input import needs_m4

CASES = ROOT / "tests/cases"


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=" ".join(case["args"]), marks=[needs_m4] * ("counter.mdve" in case["args"]))
        for case in json.loads((CASES / "expected.json").read_text())
    ],
)
def test_sample_case(cli, monkeypatch, case):
    monkeypatch.chdir(CASES)
    code, out, err = cli(*case["args"], "--json")
    for line, expected in zip(out.splitlines(), case.get("reports", []), strict=True):
        assert {key: json.loads(line)[key] for key in expected} == expected
    # A case that is silent on warnings may be about a proposition that never changes.
    warns = any(
        "warning" in line and ("warns" in case or "vacuously" not in line) for line in err.splitlines()
    )
    assert (code, warns) == (case.get("exit", code), case.get("warns", False))
    assert case.get("says", "") in err


def formula_warnings(write, formula):
    lines = [f"#define {name} tries == {value}" for value, name in enumerate("abcd")] + [
        f"#property {formula}"
    ]
    return iocheck.load(CASES / "door.dve", ltl_file=write("\n".join(lines), "p.ltl")).warnings


@pytest.mark.parametrize(
    ("formula", "ours", "theirs"),
    [
        ("a -> b U c", "a -> (b U c)", "(a -> b) U c"),
        ("G(a || b && !c)", "G (a || (b && !c))", "G ((a || b) && !c)"),
        ("a U b U c", "a U (b U c)", "(a U b) U c"),
        ("a -> b -> c", "a -> (b -> c)", "(a -> b) -> c"),
    ],
)
def test_both_readings_of_a_formula_are_shown(write, formula, ours, theirs):
    (warning,) = formula_warnings(write, formula)
    assert f"p.ltl:5:11: warning: this is read as {ours}, but DiVinE 2 reads it as {theirs};" in warning
    assert not iocheck.load(
        CASES / "door.dve", ltl=formula, ltl_file=write("#define a 1\n#define b 1\n#define c 1", "q.ltl")
    ).warnings


@pytest.mark.parametrize(
    "formula",
    ["a && b || c", "a && b && c", "a -> b || c", "a <-> b <-> c", "a U b -> c", "GFa && GFb -> GFc"],
)
def test_readings_that_agree_get_no_warning(write, formula):
    assert not formula_warnings(write, formula)


def test_a_formula_without_a_warning_means_the_same_when_grouped_to_the_left(write):
    rng, quiet = random.Random(0), 0
    for _ in range(60):
        plain = left = "a"
        for name in "bcd"[: rng.randint(2, 3)]:
            tail = f" {rng.choice(['&&', '||', '->', '<->', 'U', 'R'])} {rng.choice(['', '!', 'F'])}{name}"
            plain, left = plain + tail, f"({left}{tail})"
        words = [[rng.randrange(16) for _ in range(rng.randint(1, 4))] for _ in range(400)]
        ours, theirs = parsed(plain)[0], parsed(left)[0]
        same = all(
            holds_on(ours, word, len(word) // 2) == holds_on(theirs, word, len(word) // 2) for word in words
        )
        assert same == (not formula_warnings(write, plain)), plain
        quiet += same
    assert 10 < quiet < 50


@pytest.mark.parametrize(
    ("guard", "warns"),
    [
        *(
            (guard, True)
            for guard in (
                "! x == 2",
                "not x == 1",
                "x and !x < 2",
                "!x + 1 == 2",
                "!x != a[0]",
                "!P.s < 1 + x",
            )
        ),
        *(
            (guard, False)
            for guard in (
                "!(x == 2)",
                "(!x) == 2",
                "!x == 0",
                "!x != 0",
                "!P.s == 1",
                "!P.s == P.t",
                "!x > 0",
            )
        ),
        *((guard, False) for guard in ("!x and x == 2", "x == !x", "-x == 2")),
    ],
)
def test_a_negation_before_a_comparison(load, write, guard, warns):
    plain = system_with("")
    for problem in (
        load(system_with(f"guard {guard};")),
        load(plain, invariant=guard),
        load(plain, ltl=f'G "{guard}"'),
        load(plain, ltl_file=write(f"#define p {guard}\n#property G p", "p.ltl")),
    ):
        assert ["binds tighter than" in warning for warning in problem.warnings] == [True] * warns


TWICE = """default(N, 010) int plain = N * 2, computed = eval(N * 2), less = eval(50 - N);
process P { state s; init s; } system async;"""


@needs_m4
@pytest.mark.parametrize(
    ("value", "number"),
    [
        ("010", 10),
        (" 09 ", 9),
        ("-010", -10),
        ("+3", 3),
        ("0x10", 16),
        ("00", 0),
        ("1 + 02", 3),
        (True, 1),
        (None, 10),
    ],
)
def test_a_parameter_means_the_same_to_m4_and_to_dve(write, value, number):
    problem = iocheck.load(write(TWICE, "m.mdve"), defines={} if value is None else {"N": value})
    assert system_of(problem).initial_states[0][:3] == (2 * number, 2 * number, 50 - number)


@needs_m4
@pytest.mark.parametrize(("value", "message"), [("4294967297", "32 bits"), ("3 // three", "hide the rest")])
def test_a_parameter_that_would_be_misread_is_refused(write, value, message):
    with pytest.raises(iocheck.InputError, match=message):
        iocheck.load(write(TWICE, "m.mdve"), defines={"N": value})


@pytest.mark.parametrize("merge", ["auto", "always"])
def test_the_deadlocks_of_the_last_layer_are_counted(load, merge):
    text = "process P { state s, a, b, c, d; init s; trans s -> a {}, s -> b {}, s -> c {}, c -> d {}; } system async;"
    report = iocheck.check(load(text, deadlock=True), iocheck.Options(merge=merge))
    assert (report.reason, report.states, report.deadlocks) == ("deadlock", 4, 2)


def test_a_model_too_long_to_read_within_the_cap_is_refused_with_one_that_does(cli, write, monkeypatch):
    monkeypatch.setattr("iocheck.problems.memory_needs.READ_TOKEN_BYTES", 200_000)
    model = write(system_with("guard " + " + ".join(["x"] * 400) + ";"))
    code, _, err = cli("run", model, "--memory", "233M")
    assert (code, "even to read" in err) == (2, True)
    assert cli("run", model, *re.search(r"--memory \w+", err)[0].split())[0] == 0

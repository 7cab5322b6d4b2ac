"""What Murphi means: the answers of CMurphi and Rumur, and the interpreter beside the generated code."""

import json
import os
from collections import Counter
from pathlib import Path

import pytest

import iocheck
from benchmarks import murphi_rows
from iocheck.core.interpreter import Interpreter
from tests.murphi import orbits, rumur
from tests.support import plain_layers, system_of

FOLDER = Path(__file__).parent / "language"
SEEDS = range(int(os.environ.get("IOCHECK_TEST_SEEDS", 24)))
FLIP = "startstate begin t := false end; "


@pytest.fixture
def check(write):
    return lambda text, **reading: iocheck.check(iocheck.load(write(text, "m.m"), **reading))


@pytest.mark.parametrize(
    "row", json.loads((FOLDER / "expected.json").read_text()), ids=lambda row: row["model"]
)
def test_a_small_model_has_the_tools_answers(row):
    for _, observe, expected in murphi_rows.cases_of(FOLDER, row):
        assert expected.items() <= observe().items()


@rumur.needs_rumur
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model_has_rumurs_answer(seed, tmp_path):
    text, theirs, ours = rumur.compared(seed, tmp_path)
    assert ours == theirs, text


@pytest.mark.parametrize("seed", range(12))
def test_quick_and_optimised_code_do_what_the_interpreter_does(seed, tmp_path, monkeypatch):
    text, problem, _ = orbits.small_model(seed, tmp_path)
    fired = Counter()
    system = system_of(problem)

    def successors(state):
        moves = list(Interpreter(system).successors(state))
        fired.update(step[0].site for step, _ in moves)
        return [after for _, after in moves]

    layers = list(map(len, plain_layers(system.initial_states, successors)))
    for setting in ("never", "always"):
        monkeypatch.setenv("IOCHECK_SPECIALISE", setting)
        report = iocheck.explore(problem, iocheck.Options(plain=True))
        assert list(report.layers) == layers, text
        assert [entry["fired"] for entry in report.coverage] == [
            fired[site] for site in range(len(system.sites))
        ]


@pytest.mark.parametrize(
    ("declarations", "body", "message"),
    [
        ("a: array [0..1] of 0..1", "t := a[i] = 0", "'a[i]', which is a[0], is undefined"),
        ("a: array [1..2] of boolean", "a[i] := true", "the index 0 is not in 1..2, in 'a[i]'"),
        ("n: 1..2", "n := i", "0 is not in 1..2, the type of 'n'"),
        ("m: multiset [1] of boolean", "multisetadd(t, m); multisetadd(t, m)", "the multiset 'm' is full"),
        (
            "n: 0..1",
            "n := 0; while n = 0 do t := !t end",
            "this loop on 'n' does not end within 1,000 rounds",
        ),
        ("r: record n: 0..1 end; n: 0..1", "n := r.n", "'r.n' is undefined"),
        ("function f(n: 0..1): boolean; begin return f(n) end", "t := f(i)", "'f' calls itself more deeply"),
        ("function f(): boolean; begin end", "t := f()", "'f' ends without a 'return'"),
        ("procedure p(n: 1..2); begin end", "p(i)", "0 is not in 1..2, the type of the parameter 'n' of 'p'"),
        ("type P: scalarset(2); H: enum {h}; var u: union {H, P}; p: P", "u := h; p := u", "h is not in P"),
        ("n: 0..1", "n := 0; for k := 0 to 1 by n do end", "this loop's step is 0"),
    ],
)
def test_an_error_names_the_variable_the_rule_and_its_parameters(check, declarations, body, message):
    report = check(
        f'var t: boolean; {declarations}; {FLIP} ruleset i: 0..1 do rule "go" begin {body} end end'
    )
    assert report.reason == "model-error"
    assert message in report.trace.conclusion and 'rule "go", i = 0' in report.trace.conclusion


def test_a_failing_guard_is_named(check):
    report = check(f'var t: boolean; u: 0..1; {FLIP} ruleset i: 3..4 do rule "go" u = i ==> begin end end')
    assert 'rule "go", i = 3' in report.trace.conclusion and "in the guard" in report.trace.conclusion


@pytest.mark.parametrize(
    ("body", "reason"), [("x := i", "model-error"), ('x := 0; assert i < 2 "few"', "assertion")]
)
def test_a_start_state_that_fails_is_a_violation(check, body, reason):
    report = check(
        f'var x: 0..1; ruleset i: 0..2 do startstate "s" begin {body} end end; rule begin x := 1 - x end'
    )
    assert report.reason == reason and '"s", i = 2' in report.trace.conclusion


def test_what_a_guard_writes_shows_only_in_its_own_successor(check):
    report = check(
        f"""var t: boolean; n: 0..2; function mark(v: 0..2; holds: boolean): boolean; begin n := v; return holds end;
        {FLIP} rule mark(2, false) ==> begin end; rule mark(1, true) ==> begin t := !t end; rule begin t := !t end;
        invariant isundefined(n) | n = 1"""
    )
    assert (report.verdict, report.states) == ("holds", 4)


def test_writing_to_a_removed_element_leaves_no_trace(check):
    report = check(
        """var m: multiset [2] of boolean; startstate begin multisetadd(true, m) end;
        rule multisetcount(i: m, true) = 0 ==> begin multisetadd(true, m) end;
        choose i: m do alias e: m[i] do rule begin multisetremove(i, m); e := false end; rule begin multisetremove(i, m) end
        end end"""
    )
    assert (report.verdict, report.states) == ("holds", 2)


def test_the_loop_limit_can_be_raised(check):
    text = (FOLDER / "while_limit.m").read_text()
    assert check(text, defines={"LOOP_LIMIT": 1500}).verdict == "holds"
    assert check(text, defines={"LOOP_LIMIT": 1499}).verdict == "error"


def test_deep_recursion_is_replayed(check):
    report = check(
        """var x: 0..999; function depth(n: 0..999): 0..999; var own: 0..999;
        begin own := n; if n = 0 then return 0 end; return depth(n - 1) + (own = n ? 1 : 0) end;
        startstate begin x := 0 end; rule begin x := depth(999) end; invariant x = 0"""
    )
    assert (report.reason, report.trace.steps[-1].state["x"]) == ("invariant", 999)


def test_a_million_instances_are_loops(check):
    report = check(
        """var x: 0..999; startstate begin x := 0 end;
        ruleset i: 0..999; j: 0..999 do rule i = x & j < 200 & x < 3 ==> begin x := j % 4 end end""",
        no_deadlock=True,
    )
    assert (report.verdict, report.states, report.transitions, report.deadlocks) == ("holds", 4, 600, 1)


def test_a_step_on_an_earlier_page_is_no_deadlock(check):
    report = check(f"var t: boolean; {FLIP} ruleset i: 0..499 do rule begin t := i = 0 ? !t : t end end")
    assert (report.verdict, report.transitions) == ("holds", 1000)


def test_a_ruleset_may_count_in_steps(check):
    report = check(
        "var x: 0..9; startstate begin x := 0 end; ruleset i := 9 to 2 by -3 do rule begin x := i end end; invariant x != 6"
    )
    assert (report.reason, report.trace.steps[-1].via[0].parameters) == ("invariant", {"i": 6})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (
            """type A: scalarset(2); B: scalarset(2); var u: union {A, B};
            ruleset a: A; b: B do rule u := t ? a : b end end; invariant !ismember(u, B)""",
            "invariant",
        ),
        (
            """var m: multiset [2] of 0..3; function f(): 0..3; begin multisetadd(1, m); return 2 end;
            rule !t ==> multisetadd(f(), m); t := true end; invariant multisetcount(i: m, true) < 2""",
            "invariant",
        ),
        ('startstate t := true; cover "at once" t end', None),
        ("rule for i := 0 to 2147483647 do t := true end end", "model-error"),
        ("rule for i := -2000000000 to 2000000000 by 1000000000 do t := true end end", "model-error"),
    ],
    ids=["union of a choice", "element first", "cover at the start", "long loop", "wide loop"],
)
def test_corners(check, text, reason):
    assert check(f"var t: boolean; {FLIP} {text}", no_deadlock=True).reason == reason


def test_a_condition_of_a_formula_may_guard_an_undefined_value(check):
    text = f"var t: boolean; d: 0..1; {FLIP} rule !t ==> t := true; d := 1 end; rule t ==> t := false; undefine d end"
    for formula in ("G F (t & d = 1)", "(!t | d = 1) U (t & d = 1)"):
        assert check(text, ltl=formula).verdict == "holds"

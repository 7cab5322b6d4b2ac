"""Symmetry is exact, its traces are real runs, and it is never used in silence where it may be unsound."""

import os

import pytest

import iocheck
from tests.murphi import orbits
from tests.ranks import check_on_ranks

SEEDS = range(int(os.environ.get("IOCHECK_TEST_SEEDS", 16)))
TOKEN = """type P: scalarset(3); var at: P; before: P; two_before: P;
ruleset p: P do
  startstate begin at := p end;
  rule "pass" p != at & p != before ==> begin two_before := before; before := at; at := p end;
end;"""


@pytest.fixture
def run(cli, write):
    return lambda text, *options: cli("run", write(text, "m.m"), *options)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_classes_of_a_random_model_are_its_orbits(seed, tmp_path):
    text, theirs, ours = orbits.compared(seed, tmp_path)
    assert ours == theirs, text


@pytest.mark.parametrize(
    ("text", "classes"),
    [
        # Unlabelled graphs, permutations by their cycles, and maps: A000088, A000041 and A001372 of the OEIS.
        (
            """type P: scalarset(7); var g: array [P] of array [P] of boolean; startstate begin clear g end;
            ruleset p: P; q: P do rule p != q ==> begin g[p][q] := true; g[q][p] := true end end""",
            1044,
        ),
        (
            """type P: scalarset(12); var f: array [P] of P; startstate begin for p: P do f[p] := p end end;
            ruleset p: P; q: P do rule var t: P; begin t := f[p]; f[p] := f[q]; f[q] := t end end""",
            77,
        ),
        (
            """type P: scalarset(8); var f: array [P] of P; startstate begin for p: P do f[p] := p end end;
            ruleset p: P; q: P do rule begin f[p] := q end end""",
            951,
        ),
        (
            """type P: scalarset(40); var s: multiset [40] of P; startstate begin end;
            ruleset p: P do rule multisetcount(i: s, s[i] = p) = 0 ==> begin multisetadd(p, s) end end""",
            41,
        ),
    ],
    ids=["graphs", "permutations", "maps", "subsets"],
)
def test_published_counts_take_no_factorial(write, text, classes):
    report = iocheck.explore(iocheck.load(write(text, "m.m")))
    assert (report.states, report.reductions, report.reduced) == (classes, ["symmetry"], True)


def test_a_lasso_is_repeated_until_it_closes_under_one_naming(write, cli, tmp_path):
    model, trace = write(TOKEN, "m.m"), tmp_path / "t.json"
    problem = iocheck.load(model, ltl="F G isundefined(before)")
    for report in (
        iocheck.check(problem, iocheck.Options(trace=trace)),
        check_on_ranks(problem, [iocheck.Options()] * 3),
    ):
        loop = report.trace.steps[report.trace.loop_start + 1 :]
        assert report.reductions == ["symmetry"] and {step.state["at"] for step in loop} == {
            "P_1",
            "P_2",
            "P_3",
        }
    assert cli("replay", model, trace)[0] == 0


def test_an_error_that_only_another_naming_meets_is_found(write):
    """Under one naming `exists` is settled before it reads the undefined cell."""
    for value in ("true", "false"):
        for size in (2, 5):
            text = f"""type P: scalarset({size}); var a: array [P] of boolean; t: boolean;
            ruleset p: P do startstate begin for q: P do if q != p then a[q] := {value} end end; t := false end end;
            rule exists q: P do a[q] = {value} end ==> begin t := !t end"""
            report = iocheck.check(iocheck.load(write(text, "m.m")))
            assert report.reason == "model-error" and report.trace.steps[0].state["a[P_1]"] == "undefined"


LOOPS = """type P: scalarset(3); var a: array [P] of 0..1; n: 0..3; at: P; m: multiset [3] of P; t: boolean;
procedure set(p: P); begin a[p] := 1 end; procedure add(p: P); begin multisetadd(p, m) end;
function first(): P; begin for p: P do if a[p] = 0 then return p end end; return UNDEFINED end;
startstate begin clear a; n := 0; t := false; for p: P do at := p end end;
ruleset q: P do rule begin a[q] := 1 - a[q] end; rule begin n := 0; undefine m; LOOP end end"""


@pytest.mark.parametrize(
    ("loop", "standing"),
    [
        ("for p: P do a[p] := 1 - a[p] end", "proved"),
        ("for p: P do if p != q then set(p) end end", "proved"),
        ("for p: P do if a[p] = 1 then n := n + 1; t := true; add(p) end end", "proved"),
        ("for p: P do n := n + a[p] end", "assumed"),
        ("for p: P do t := !t end", "assumed"),
        ("for p: P do at := p end", "broken"),
        ("for p: P do a[p] := 1 - a[q] end", "broken"),
        ("for p: P do if n = 0 then a[p] := 1 end; n := n + 1 end", "broken"),
        ("for p: P do t := true; if a[p] = 1 then t := false end end", "broken"),
        ("for p: P do if multisetcount(i: m, true) = 0 then add(p) end end", "broken"),
        # Those that it may return are all alike.
        ("at := first()", "assumed"),
        ("clear at", "not used"),
    ],
)
def test_a_loop_is_proved_or_tried_and_the_user_is_told(write, loop, standing):
    problem, notes = iocheck.load(write(LOOPS.replace("LOOP", loop), "m.m")), []
    report = iocheck.check(problem, progress=lambda progress: notes.append(progress.note or ""))
    told = " ".join(notes)
    signs = {"assumed": "is assumed", "broken": "is not symmetric", "not used": "is not used"}
    assert [name for name, sign in signs.items() if sign in told] == (
        [] if standing == "proved" else [standing]
    )
    assert standing == "proved" or "m.m:" in told
    plain = iocheck.check(problem, iocheck.Options(plain=True))
    assert report.verdict == plain.verdict == "holds"
    assert (report.states < plain.states) == report.reduced == (standing in ("proved", "assumed"))


def test_a_property_that_names_a_value_keeps_the_symmetry_of_the_others(run):
    code, out, err = run(TOKEN, "--ltl", "G F at = P_1")
    assert code == 0 and "up to symmetry" in out and "only the other values of P" in err
    code, out, err = run(TOKEN, "--ltl", "G (at = P_1 -> X at = P_2)")
    assert code == 1 and "the symmetry of P is not used" in err
    assert run(TOKEN, "--ltl", "forall p: P do G F at = p end")[0] == 0
    assert run(TOKEN, "--ltl", "exists p: P do F G at = p end")[0] == 1


def test_liveness_for_each_value_is_not_taken_for_any_value(run):
    text = """type P: scalarset(2); var owner: P; t: boolean; startstate begin t := false end;
    ruleset p: P do rule isundefined(owner) ==> begin owner := p end; liveness "own" owner = p end; rule begin t := !t end"""
    code, out, err = run(text)
    assert code == 1 and 'liveness "own", p = P_1' in out and "is not used" in err


def test_two_scalarsets_that_are_mixed_are_not_reduced(run):
    text = """type P: scalarset(2); Q: scalarset(2); var p: P; q: Q; t: boolean;
    ruleset i: P do startstate begin p := i; t := false end end; rule begin q := p; t := !t end; invariant t -> p = q"""
    code, _, err = run(text)
    assert code == 0 and "mixes two scalarsets" in err


def test_a_checkpoint_of_classes_is_not_resumed_as_one_of_states(write, scratch):
    problem = iocheck.load(write(TOKEN, "m.m"))
    assert iocheck.check(problem, iocheck.Options(keep=True)).states == 3
    report = iocheck.check(problem, iocheck.Options(plain=True, resume=True))
    assert (report.states, report.resumed) == (15, False)
    assert iocheck.check(problem, iocheck.Options(resume=True)).resumed


PAIR = """type T: scalarset(2); Msg: record src, dst: T end; B: multiset [2] of T; R: record v: boolean end;
var x, y: T; m, other: B; net: multiset [2] of Msg; a: array [T] of boolean; r, q: R; done: boolean;
function kept(i: T): boolean; begin assume i = x; return true end;
procedure thin(var b: B); begin multisetremovepred(j: b, multisetcount(i: m, true) > 1) end;
procedure drop(p: T); begin multisetremovepred(j: m, m[j] = p) end;
ruleset s: T; t: T do startstate var g: Msg; begin
  assume s != t; x := s; done := false; r.v := false; clear a;
  for i: T do g.src := s; g.dst := i; multisetadd(g, net); multisetadd(i, m); multisetadd(i, other) end
end end;"""


@pytest.mark.parametrize(
    ("binders", "body", "invariant"),
    [
        (
            "choose j: net do",
            "assume net[j].dst != x; multisetremovepred(i: net, net[i].src = net[j].src)",
            "multisetcount(i: net, true) = 0",
        ),
        (
            "choose j: net do",
            "assume net[j].dst = x; multisetremovepred(i: net, net[i].src = net[j].src)",
            "multisetcount(i: net, true) = 0",
        ),
        ("alias z: x do", "assume exists i: T do kept(i) end", "false"),
        (
            "choose j: m do",
            "undefine m; for i: T do multisetadd(i, m) end; assume isundefined(y); y := m[j]",
            "y != x",
        ),
        ("alias z: x do", "thin(m)", "multisetcount(i: m, m[i] = x) = 0"),
        ("alias z: x do", "thin(m)", "multisetcount(i: m, m[i] = x) = 1"),
        ("choose j: net do", "y := net[j].dst; for k := 0 to 0 do drop(y) end", "y != x"),
        ("alias z: done ? q : r do", "for i: T do a[i] := z.v; r.v := true end", "a[x]"),
        ("alias z: done ? q : r do", "for i: T do a[i] := z.v; r.v := true end", "!a[x]"),
    ],
    ids=lambda text: text[:24],
)
def test_no_other_way_to_see_the_order_hides_a_violation(write, binders, body, invariant):
    text = (
        f"{PAIR} {binders} rule !done ==> begin {body}; done := true end end; invariant done -> {invariant}"
    )
    problem = iocheck.load(write(text, "m.m"), no_deadlock=True)
    assert [iocheck.check(problem, iocheck.Options(plain=plain)).reason for plain in (True, False)] == [
        "invariant"
    ] * 2


@pytest.mark.parametrize("named", ["x", "y"])
def test_an_entry_of_one_multiset_in_another_is_doubted(write, named):
    text = f"""type T: scalarset(2); var x, y, got: T; n: array [0..1] of multiset [2] of T;
    ruleset s: T; t: T do startstate assume s != t; x := s; y := t; multisetadd(x, n[0]); multisetadd(x, n[1]);
    multisetadd(y, n[1]) end end; choose j: n[0] do rule got := n[1][j] end end; invariant got != {named}"""
    assert iocheck.check(iocheck.load(write(text, "m.m"), no_deadlock=True)).reason == "invariant"


@pytest.mark.parametrize("order", ["xy", "yx"])
def test_reordering_a_multiset_is_no_progress_under_any_naming(write, order):
    text = """type T: scalarset(2); var x, y: T; m: multiset [2] of T;
    ruleset s: T; t: T do startstate assume s != t; x := s; y := t; multisetadd(x, m); multisetadd(y, m) end end;
    rule undefine m; multisetadd({}, m); multisetadd({}, m) end""".format(*order)
    assert iocheck.check(iocheck.load(write(text, "m.m"))).reason == "deadlock"


def test_a_removal_by_a_parameter_that_is_no_element_is_proved(run):
    code, out, err = run(PAIR + "ruleset p: T do rule drop(p); drop(x); done := !done end end")
    assert (code, err) == (0, "") and "up to symmetry" in out

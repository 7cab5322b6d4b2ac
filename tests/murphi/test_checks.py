"""What can be asked of a Murphi model, and that all else works with one."""

import json
import random
import threading

import pyarrow.parquet as pq
import pytest

import iocheck
from benchmarks.measuring import METHODS
from iocheck.codegen.rulesets.code import RulesetCode
from iocheck.codegen.rulesets.workspace import Functions, RulesetEntry
from tests.ranks import check_on_ranks
from tests.support import MODELS, cyclic_components, plain_layers

LEASES = MODELS / "lease_directory.m"
BROKEN = {"COUNTS_RETURNS": "false"}
WORKERS = """type P: scalarset(2); var done: array [P] of boolean; tick: boolean;
function finished(): boolean; begin return forall p: P do done[p] end end;
startstate begin clear done; tick := false end;
ruleset p: P do rule "work" begin done[p] := true; tick := !tick; put "by "; put p end end;"""


def graph_model(edges, tail):
    """A rule for each edge, from node 0."""
    rules = (
        f"rule x = {source} ==> begin x := {target} end;" for source, own in edges.items() for target in own
    )
    return f"var x: 0..{len(edges)}; startstate begin x := 0 end; {' '.join(rules)} {tail}"


def among(nodes):
    return "(" + " | ".join(["false", *(f"x = {node}" for node in nodes)]) + ")"


def random_edges(rng, count):
    return {n: [rng.randrange(count) for _ in range(rng.choice([1, 1, 2, 2, 3]))] for n in range(count)}


def test_the_example_holds_and_its_fault_has_a_shortest_named_trace(cli, tmp_path):
    report = iocheck.check(iocheck.load(LEASES))
    assert (report.verdict, report.language, report.unreached) == ("holds", "murphi", [])
    trace = tmp_path / "t.json"
    broken = iocheck.check(iocheck.load(LEASES, defines=BROKEN), iocheck.Options(trace=trace))
    plain = iocheck.check(iocheck.load(LEASES, defines=BROKEN), iocheck.Options(plain=True))
    assert (
        len(broken.trace.steps) == len(plain.trace.steps) and '"a writer is alone"' in broken.trace.conclusion
    )
    first = json.loads(trace.read_text())["steps"][1]["via"][0]
    assert first["rule"] == "ask" and first["parameters"].keys() == {"c", "lease"}
    code, out, _ = cli("replay", LEASES, trace)
    assert code == 0 and 'rule "ask", c = Client_' in out
    for name in ("t.html", "t.svg", "t.dot"):
        assert cli("draw", LEASES, "--trace", trace, "-o", tmp_path / name)[0] == 0
        assert "take a grant" in (tmp_path / name).read_text()


@pytest.mark.parametrize("seed", range(24))
def test_liveness_is_a_backward_search(seed, write, cli, tmp_path):
    rng = random.Random(seed)
    edges = random_edges(rng, 60)
    asked, goals = rng.sample(range(60), 20), rng.sample(range(60), rng.choice([1, 8]))
    layers = plain_layers([0], edges.get)
    lost = (
        depth
        for depth, layer in enumerate(layers)
        for node in layer
        if node in asked and set(goals).isdisjoint(set().union(*plain_layers([node], edges.get)))
    )
    depth = next(lost, None)
    model = write(
        graph_model(edges, f'liveness x >= 0; liveness "back" {among(asked)} CANGETTO {among(goals)}'), "m.m"
    )
    problem, trace = iocheck.load(model, no_deadlock=True), tmp_path / "t.json"
    for report in (
        iocheck.check(problem, iocheck.Options(trace=trace)),
        check_on_ranks(problem, [iocheck.Options()] * 3),
    ):
        assert (report.trace and len(report.trace.steps) - 1) == depth
        assert depth is None or (report.reason == "liveness" and '"back"' in report.trace.conclusion)
    assert depth is None or cli("replay", model, trace)[0] == 0


@pytest.mark.parametrize("is_trapped", [False, True])
def test_liveness_on_disk_goes_on_after_every_stop(write, is_trapped):
    text = f"""var a: array [0..2] of 0..24; startstate begin clear a end;
    ruleset i: 0..2 do rule {"a[0] + a[1] + a[2] < 72 ==>" if is_trapped else ""} begin a[i] := (a[i] + 1) % 25 end end;
    liveness forall i: 0..2 do a[i] = 0 end"""
    problem, stops = iocheck.load(write(text, "m.m"), no_deadlock=True), []
    while True:
        stop = threading.Event()

        def watch(progress, stop=stop):
            if progress.phase in ("edges", "liveness") and len(stops) < 6:
                stop.set()

        report = iocheck.check(
            problem, iocheck.Options(buffer="256K", resume=True), progress=watch, stop=stop
        )
        if report.verdict != "incomplete":
            break
        stops.append(report)
    assert stops and report.states == 25**3 and report.io.bytes_read
    assert (report.trace and len(report.trace.steps) - 1) == (72 if is_trapped else None)


def test_a_cover_counts_states_and_steps_and_is_set_aside_with_a_note(write, cli):
    text = """var x: 0..3; startstate begin x := 0 end; rule begin x := (x + 1) % 3; cover "step" x = STEP end;
    const STEP: 2; ruleset i: 2..3 do cover "state" x = i end"""
    model = write(text, "m.m")
    report = iocheck.check(iocheck.load(model))
    assert report.verdict == "holds" and [entry["fired"] for entry in report.coverage] == [3, 1, 1]
    code, out, _ = cli("run", model, "-D", "STEP=3")
    assert code == 1 and 'the cover "step" is never met' in out
    code, _, err = cli("run", model, "-D", "STEP=3", "--safety")
    assert code == 0 and "set aside" in err


@pytest.mark.parametrize("seed", range(12))
def test_formulas_and_fairness_agree_with_the_components(seed, write):
    rng = random.Random(seed)
    edges = random_edges(rng, 12)
    goals = rng.sample(range(12), 3)
    # Rule k moves along the k-th edge of a node, if it has one.
    tables = [{n: own[k] for n, own in edges.items() if k < len(own)} for k in range(3)]
    rules = (
        f"rule {among(table)} ==> begin switch x {' '.join(f'case {n}: x := {to}' for n, to in table.items())} end end;"
        for table in tables
    )
    model = write(f"var x: 0..12; startstate begin x := 0 end; {' '.join(rules)}", "m.m")
    nodes = set().union(*plain_layers([0], edges.get)) - set(goals)
    components = cyclic_components(nodes, lambda node: [own for own in edges[node] if own in nodes])
    has_fair = any(
        all(any(table.get(n) in part or n not in table for n in part) for table in tables)
        for part in components
    )
    problem = iocheck.load(model, ltl=f"G F {among(goals)}")
    mode, algorithm = METHODS[seed % len(METHODS)]
    for fair, expected in ((False, bool(components)), (True, has_fair)):
        report = iocheck.check(problem, iocheck.Options(fair=fair, mode=mode, algorithm=algorithm))
        assert (report.verdict == "violated") == expected


def test_each_instance_is_owed_its_turn(write, cli):
    model = write(WORKERS, "m.m")
    code, out, _ = cli("run", model, "--ltl", "F finished()")
    assert code == 1 and 'unfair: "work", p = P_' in out and "prints: by P_" in out
    code, _, err = cli("run", model, "--ltl", "<> finished()", "--fair")
    assert code == 0 and "without symmetry" in err


def test_the_models_invariants_stay_beside_the_users_properties(write):
    model = write(WORKERS + 'invariant "own" !finished()', "m.m")
    for reading in ({"ltl": "G F tick"}, {"ltl": "!tick"}, {"invariant": "tick | !tick"}, {"safety": True}):
        assert '"own"' in iocheck.check(iocheck.load(model, **reading)).trace.conclusion


def test_several_invariants_share_a_search_of_classes(write):
    texts = ["!finished()", "tick -> exists p: P do done[p] end", "!tick"]
    reports = iocheck.check_all(iocheck.load_all(write(WORKERS, "m.m"), invariant=texts))
    assert [report.trace and len(report.trace.steps) for report in reports] == [3, None, 2]


def test_a_run_that_an_assumption_ends_is_no_counterexample(write):
    text = "var x: 0..2; startstate begin x := 0 end; rule x < 2 ==> begin x := x + 1 end;"
    assert iocheck.check(iocheck.load(write(text, "m.m"), ltl="G F x = 0")).verdict == "violated"
    assert (
        iocheck.check(iocheck.load(write(text + "assume x < 2", "m.m"), ltl="G F x = 0")).verdict == "holds"
    )


def test_claims_and_definitions_come_from_files(write):
    model = write(WORKERS, "m.m")
    never = write("#define busy (tick == true)\nnever { do :: true :: busy -> break od }", "claim.pml")
    assert iocheck.check(iocheck.load(model, ltl=never)).violated_at == 1
    listed = write("#define all finished()\n#property G (all -> G all)\n#property G !all", "m.ltl")
    assert [own.verdict for own in iocheck.check_all(iocheck.load_all(model, ltl_file=listed))] == [
        "holds",
        "violated",
    ]


def test_a_name_of_the_model_may_be_a_temporal_letter(write):
    model = write(
        "var F: boolean; U: boolean; startstate begin F := false; U := true end; rule begin F := !F end",
        "m.m",
    )
    for formula, verdict in (
        ("G F F", "holds"),
        ("U U F", "holds"),
        ("F", "violated"),
        ("G (F -> X !F)", "holds"),
    ):
        assert iocheck.check(iocheck.load(model, ltl=formula)).verdict == verdict


def test_states_are_saved_by_name(write, tmp_path):
    model = write(WORKERS.replace("tick: boolean", "tick: boolean; n: -3..3"), "m.m")
    iocheck.explore(iocheck.load(model), iocheck.Options(save=tmp_path / "s.parquet", plain=True))
    table = pq.read_table(tmp_path / "s.parquet").to_pydict()
    assert set(table["done[P_2]"]) == {1, 2} and set(table["n"]) == {-4} and len(table["n"]) == 7
    iocheck.explore(iocheck.load(model), iocheck.Options(save=tmp_path / "s.zarr", save_edges=True))
    assert iocheck.explore(iocheck.load(tmp_path / "s.zarr")).states == 5


def test_the_other_commands(write, cli, tmp_path):
    model = write(WORKERS, "m.m")
    code, out, _ = cli("simulate", model, "--random", 5, "--seed", 1, "--trace", tmp_path / "w.json")
    assert code == 0 and out.count('rule "work"') == 5 and cli("replay", model, tmp_path / "w.json")[0] == 0
    for flags, shown in (([], "work"), (["--states"], "7 states"), (["--ltl", "F finished()"], "finished()")):
        assert cli("draw", model, *flags, "-o", tmp_path / "g.dot")[0] == 0
        assert shown in (tmp_path / "g.dot").read_text()
    assert json.loads(cli("info", model, "--json")[1])["scalarsets"] == [
        {"name": "P", "size": 2, "symmetry": "reduced"}
    ]
    code, out, err = cli("run", model, "--por", "--coverage")
    assert code == 0 and "there is none for Murphi" in err and '"work"' in out


def test_optimised_code_that_differs_is_not_used(monkeypatch):
    whole = iocheck.explore(iocheck.load(LEASES))
    notes = []
    table = RulesetCode._function_table

    def with_one_rule_for_all(code, library):
        functions = table(code, library)
        if library is not code.library:
            entries = functions[len(Functions._fields) :].reshape(-1, len(RulesetEntry._fields))
            entries[:, 0] = entries[0, 0]
        return functions

    monkeypatch.setattr(RulesetCode, "_function_table", with_one_rule_for_all)
    monkeypatch.setenv("IOCHECK_SPECIALISE", "always")
    report = iocheck.explore(iocheck.load(LEASES), progress=lambda own: notes.append(own.note))
    assert (report.states, report.transitions) == (whole.states, whole.transitions)
    assert any("differs" in note for note in notes)


@pytest.mark.parametrize("setting", ["never", "always"])
def test_a_cover_in_a_function_of_an_invariant_counts_in_the_first_state_too(
    write, monkeypatch, specialising, setting
):
    monkeypatch.setenv("IOCHECK_SPECIALISE", setting)
    text = """var a: 0..3; b: 0..3;
    function f(): boolean; begin if a = 0 then cover "c" b = 0 end; return true end;
    startstate begin a := 0; b := 0 end;
    rule a < 3 ==> a := a + 1 end; rule b < 3 ==> b := b + 1 end; rule a = 3 & b = 3 ==> a := 1 end;
    invariant f();"""
    report = iocheck.check(iocheck.load(write(text, "m.m")))
    assert (report.verdict, report.coverage[0]["fired"]) == ("holds", 1)

"""Options that are given more than once: nothing that was asked for is dropped."""

import json
import pydoc
import random

import pyarrow.parquet as pq
import pytest

import iocheck
from iocheck.core.evaluate import evaluate
from iocheck.sweeps.grid import read_grid
from tests.random_models import SparseModel
from tests.ranks import check_all_on_ranks
from tests.support import interpreted_layers, system_of, whole_graph

STEPS = (
    "byte n; process P { state s; init s; trans s -> s { guard n < 4; effect n = n + 1; }; } system async;"
)
LISTED = "#define low n < 2\n#property F low\n#property G low\n"


@pytest.fixture
def model(write):
    return write(STEPS)


def verdicts(out):
    return [json.loads(line)["verdict"] for line in out.splitlines()]


@pytest.mark.parametrize(
    ("flag", "false", "true"),
    [("--invariant", "n < 2", "n < 5"), ("--ltl", "G n < 2", "F n == 4"), ("--property", 2, 1)],
)
def test_each_value_has_a_report_in_the_order_given(cli, model, write, flag, false, true):
    more = ["--ltl-file", write(LISTED, "p.ltl")] if flag == "--property" else []
    code, out, err = cli("run", model, flag, false, flag, true, "--json", *more)
    assert (code, verdicts(out), "2 checks: 1 violated, 1 holds" in err) == (1, ["violated", "holds"], True)
    code, out, _ = cli("run", model, flag, true, flag, false, *more)
    assert (code, [line.split()[0] for line in out.splitlines()[-3:]]) == (
        1,
        ["summary", "holds", "violated"],
    )


def test_each_property_file_is_checked(cli, model, write):
    files = "--ltl-file", write(LISTED, "p.ltl"), "--ltl-file", write("#property F n == 9", "q.ltl")
    assert verdicts(cli("run", model, *files, "--json")[1]) == ["holds", "violated", "violated"]
    assert cli("run", model, *files, "--property", 1)[0] == 2


def test_each_violation_has_a_trace_file_that_replays(cli, model, tmp_path):
    invariants = "--invariant", "n < 9", "--invariant", "n < 3", "--invariant", "n < 1"
    assert cli("run", model, *invariants, "--trace", tmp_path / "t.json")[0] == 1
    for name, states in (("t.json", 4), ("t.3.json", 2)):
        assert f"all {states} states" in cli("replay", model, tmp_path / name)[1]


def test_a_stop_names_what_was_not_checked(cli, model):
    code, out, _ = cli("run", model, "--ltl", "F n == 4", "--ltl", "F n == 9", "--max-time", 0)
    assert (code, "1 incomplete, 1 not checked" in out) == (3, True)


@pytest.mark.parametrize("command", [("simulate", "--random", 1), ("draw", "-o", "x.dot")])
def test_a_command_that_takes_one_formula_refuses_two(cli, model, command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    code, _, err = cli(*command, model, "--ltl", "G n < 2", "--ltl", "G n < 9")
    assert (code, "more than once" in err) == (2, True)


def test_other_options_warn_when_a_value_is_overridden(cli, model, write):
    assert (
        "--memory is given twice; 2G counts, not 1G"
        in cli("run", model, "--memory", "1G", "--memory", "2G")[2]
    )
    assert cli("run", model, "--memory", "1G", "--memory", "1G")[2] == ""
    with_input = write("input byte k;" + STEPS, "input.dve")
    assert "-D k is given twice" in cli("run", with_input, "-D", "k=1", "-D", "k=2")[2]


def test_configs_take_lists_and_say_what_they_lose(cli, model, write):
    first, second = write('invariant = ["n < 2", "n < 5"]', "a.toml"), write("json = true", "b.toml")
    assert verdicts(cli("run", model, "--config", first, "--config", second)[1]) == ["violated", "holds"]
    code, _, err = cli("run", model, "--config", first, "--invariant", "n < 5")
    assert (code, f"replaces that of {first}, which is not checked" in err) == (0, True)
    for text in ("invariant = []", 'ltl-file = "a"\nltl_file = "b"'):
        assert cli("run", model, "--config", write(text, "c.toml"))[2].count("c.toml: ") == 1


def test_the_api_takes_lists(model):
    problems = iocheck.load_all(model, invariant=["n < 5", "n < 2"])
    assert [report.verdict for report in iocheck.check_all(problems)] == ["holds", "violated"]
    assert [iocheck.check(problem).verdict for problem in problems] == ["holds", "violated"]
    assert iocheck.check(iocheck.load(model, invariant=["n < 2", "n < 5"])).verdict == "violated"
    with pytest.raises(iocheck.InputError, match="more than once"):
        iocheck.load(model, ltl=["G n < 2", "G n < 5"])
    with pytest.raises(iocheck.InputError, match="empty list"):
        iocheck.load_all(model, invariant=[])


def test_the_package_shows_its_public_names_and_no_others():
    assert {name for name in dir(iocheck) if name[0] != "_"} == set(iocheck.__all__) - {"__version__"}
    text = pydoc.render_doc(iocheck, renderer=pydoc.plaintext)
    assert (all(f" {name}(" in text for name in ("load", "check", "explore")), "importlib" in text) == (
        True,
        False,
    )


def depth_of_failure(problem):
    system = system_of(problem)
    layers = enumerate(interpreted_layers(system))
    return next(
        (n for n, layer in layers if not all(evaluate(system.invariants[0].condition, s) for s in layer)),
        None,
    )


@pytest.mark.parametrize("seed", range(48))
def test_invariants_in_one_search_fail_where_a_plain_search_says(write, seed, monkeypatch):
    rng = random.Random(seed)
    while not whole_graph(system_of(iocheck.load(path := write((model := SparseModel(rng)).text()))), 1500):
        pass
    conditions = [" or ".join(f"({model.condition()})" for _ in range(rng.randint(1, 4))) for _ in range(5)]
    problems, por, resumes = iocheck.load_all(path, invariant=conditions), seed % 4 == 1, seed % 4 == 3
    options = iocheck.Options(por=por, resume=resumes, max_time=0 if resumes else None)
    monkeypatch.setattr("iocheck.extmem.machine.Machine.poll", lambda _: None)
    for _ in range(500):
        reports = check_all_on_ranks(problems, [options] * (2 if seed % 4 == 2 else 1))
        if all(report.verdict != "incomplete" for report in reports):
            break
    depths = list(map(depth_of_failure, problems))
    assert [report.verdict for report in reports] == ["holds" if d is None else "violated" for d in depths]
    if not por:
        assert [report.trace and len(report.trace.steps) - 1 for report in reports] == depths
    assert len({report.seconds for report in reports}) == 1


def test_an_older_trace_is_named(cli, model, write):
    trace = write("{}", "t.json")
    assert f"warning: {trace} is from an earlier run" in cli("run", model, "--trace", trace)[2]
    assert cli("run", model, "--trace", trace, "--invariant", "n < 1")[2] == ""


def test_a_report_file_is_this_runs_or_is_not_there(cli, model, write):
    file = write("old", "report.json")
    assert (cli("run", model, "--ltl", "G (", "--report-file", file)[0], file.exists()) == (2, False)
    out = cli("run", model, "--ltl", "G n < 2", "--ltl", "G n < 5", "--report-file", file, "--json")[1]
    assert file.read_text() == out
    assert (cli("run", model, "--report-file", model)[0], model.read_text()) == (2, STEPS)


@pytest.mark.parametrize(
    ("option", "text", "premise"),
    [
        ("invariant", "n == 7 -> n == 8", "n == 7"),
        ("invariant", "n > 2 -> (n < 2 -> n == 8)", "(n > 2) and (n < 2)"),
        ("invariant", "n == 3 -> n > 2", None),
        ("invariant", "n < 9 -> n < 8", None),
        ("ltl", "G((n == 1 && n == 2) -> F n == 3)", "(n == 1) && (n == 2)"),
        ("ltl", "G((n == 1 || n == 2) -> F n == 3)", None),
    ],
)
def test_a_premise_that_is_never_met_is_named(cli, model, option, text, premise):
    code, out, err = cli("run", model, f"--{option}", text, "--json")
    expected = [{"proposition": premise, "value": False}] if premise else []
    assert (code, json.loads(out)["constant_propositions"], "vacuously" in err) == (
        0,
        expected,
        bool(premise),
    )


@pytest.mark.parametrize(
    ("defines", "cells"),
    [
        ("{k = [2, 3], a = [1, 2]}", [("2", "{1, 2}"), ("3", "{1, 2}")]),
        ("{k = 2, a = [1, 2]}", [("2", "{1, 2}")]),
        ("{k = 2, a = [[1, 2], [3, 4]]}", [("2", "{1, 2}"), ("2", "{3, 4}")]),
    ],
)
def test_in_a_sweep_a_list_of_defines_is_an_axis_unless_it_fills_an_array(write, defines, cells):
    write("input byte k, a[2];" + STEPS)
    grid = read_grid(str(write(f'models = ["model.dve"]\ndefines = {defines}', "s.toml")))
    assert [tuple(cell.options["defines"].values()) for cell in grid.cells] == cells


def test_a_cell_of_several_invariants_and_a_plot_without_the_incomplete_ones(cli, model, write, tmp_path):
    config = write('models = ["model.dve"]\ninvariant = [["n < 2", "n < 5"]]\nmax-time = [0, 1000]', "s.toml")
    cli("sweep", config, "-o", table := tmp_path / "t.parquet")
    rows = pq.read_table(table).to_pylist()
    assert [(json.loads(row["options"])["invariant"], row["verdict"]) for row in rows[-2:]] == [
        ("n < 2", "violated"),
        ("n < 5", "holds"),
    ]
    code, _, err = cli("plot", table)
    assert (code, "warning: left out as" in err, "max_time=0" in err) == (0, True, True)

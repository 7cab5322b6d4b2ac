import json

import pytest
import zarr

import iocheck
from tests.support import MODELS

POR = iocheck.Options(por=True)
SPINNER = "process Spinner { state a, b; init a; trans a -> b {}, b -> a {}; }"


def walkers(count, steps=3):
    states = ", ".join(f"s{i}" for i in range(steps + 1))
    moves = ", ".join(f"s{i} -> s{i + 1} {{}}" for i in range(steps))
    return "".join(f"process W{n} {{ state {states}; init s0; trans {moves}; }}\n" for n in range(count))


def test_independent_processes_run_one_after_another(load):
    report = iocheck.explore(load(f"{walkers(70)} system async;"), POR)
    assert (report.reduced, report.states, report.deadlocks) == (True, 70 * 3 + 1, 1)


@pytest.mark.parametrize(
    "text",
    [
        # Each uses its own element, by an index that only the analysis of values knows.
        "byte a[2]; process A { byte i; state s, t; init s; trans s -> t { effect a[i] = a[i] * 2 + 1; }; }"
        "process B { byte i = 1; state s, t; init s; trans s -> t { effect a[i] = a[i] * 2 + 1; }; }",
        "byte n; process A { state s, t; init s; trans s -> t { effect n = n + 1; }; }"
        "process B { state s, t; init s; trans s -> t { effect n = n - 2; }; }",
        "byte x; process A { state s, t; init s; trans s -> t { guard x < 5; effect x = 1; }; }"
        "process B { state s, t; init s; trans s -> t { guard x != 3; effect x = 1; }; }",
    ],
)
def test_sharing_a_variable_need_not_be_a_conflict(text, load):
    assert iocheck.explore(load(f"{text} system async;"), POR).states == 3


def test_the_ends_of_a_buffer_do_not_conflict(load):
    text = """channel {byte} q[6];
    process A { byte n; state s; init s; trans s -> s { guard n < 20; sync q!n; effect n = n + 1; }; }
    process B { byte v; state s; init s; trans s -> s { sync q?v; }; } system async;"""
    assert iocheck.explore(load(text), POR).states == 41


@pytest.mark.parametrize(
    ("other", "reading", "reason"),
    [
        ("assert c: 0; trans a -> b {}, b -> c {};", {}, "assertion"),
        ("trans a -> b { effect n = 2; }, b -> c { effect cells[n] = 1; };", {}, "model-error"),
        ("trans a -> b { effect n = 2; }, b -> c { guard cells[n]; };", {}, "model-error"),
        ("trans a -> a { effect n = n + 100; };", {"overflow": "error"}, "model-error"),
        ("trans a -> b {}, b -> c {};", {"invariant": "not Slow.c"}, "invariant"),
        ("trans a -> b {}, b -> c {};", {"ltl": "G !Slow.c"}, "accepting-cycle"),
    ],
)
@pytest.mark.parametrize("spinner_first", [True, False])
def test_a_busy_loop_hides_nothing(other, reading, reason, spinner_first, load):
    processes = [SPINNER, f"process Slow {{ byte n, cells[2]; state a, b, c; init a; {other} }}"]
    text = "".join(processes[:: 1 if spinner_first else -1])
    report = iocheck.check(load(f"{text} {walkers(2)} system async;", **reading), POR)
    assert (report.reduced, report.reason) == (True, reason)


def test_a_trace_ends_where_a_step_that_was_left_out_fails(load):
    text = """byte cells[2];
    process A { state a, b, c; init a; assert c: 0; trans a -> b {}, b -> c {}; }
    process B { byte n = 2; state a, b; init a; trans a -> b { effect cells[n] = 1; }; } system async;"""
    report = iocheck.check(load(text), POR)
    assert (report.verdict, len(report.trace.steps)) == ("error", 1)


CLAIM = (
    "process N { state q, r; init q; accept r; ASSERT trans q -> q {}, q -> r { guard GUARD; }, r -> r {}; }"
)
WATCHED = (
    "byte i, a[2]; process P { state s; init s; trans s -> s { guard READ; effect i = a[0] + i + 1; }; }"
)


def watched(assertion="", guard="i == 9", read="i < 1"):
    text = (
        (WATCHED + SPINNER + CLAIM).replace("ASSERT", assertion).replace("GUARD", guard).replace("READ", read)
    )
    return f"{text} system async property N;"


@pytest.mark.parametrize(
    ("text", "arguments", "why"),
    [
        (f"{walkers(2)} system sync;", [], "system sync"),
        (f"{walkers(2)} system async;", ["--ltl", "X W0.s1"], "not stutter-invariant"),
        (f"{walkers(2)} system async;", ["--ltl", "F W0.s1", "--fair"], "--fair"),
        (watched(read="N.q and i < 1"), [], "reads its property"),
        (watched(assertion="assert r: 0;"), [], "has assertions"),
        (watched(guard="a[i + 1]"), [], "may fail"),
        (
            f"byte x; process P {{ state s; init s; trans s -> s {{ guard x{' + x' * 400}; }}; }} system async;",
            [],
            "too large",
        ),
    ],
)
def test_where_it_would_be_unsound_the_search_is_plain_and_says_why(text, arguments, why, write, cli):
    _, plain, _ = cli("run", write(text), "--json", *arguments)
    _, out, err = cli("run", write(text), "--json", "--por", *arguments)
    assert why in next(line for line in err.splitlines() if "without partial order reduction" in line)
    assert all(json.loads(out)[key] == json.loads(plain)[key] for key in ("verdict", "states", "reduced"))


@pytest.mark.parametrize(
    ("declared", "read"),
    [("", ""), ("byte k;", "guard N->k == 0;"), ("const byte k = 0;", "guard N->k == 0;")],
)
def test_an_automaton_that_blocks_hides_no_assertion(declared, read, load):
    """It follows only runs in which P moves first."""
    processes = [
        "process P { state a, b, c; init a; assert c: 0; trans a -> b { effect x = 1; }, b -> c {}; }",
        f"process Q {{ state a, b; init a; trans a -> b {{ {read} }}; }}",
    ]
    claim = f"""process N {{ {declared} state q0, q1, q2; init q0; accept q2; trans q0 -> q1 {{ guard x == 0; }},
      q1 -> q1 {{ guard x == 1; }}, q0 -> q2 {{ guard x == 2; }}, q2 -> q2 {{}}; }}"""
    for order in (processes, processes[::-1]):
        problem = load(f"byte x; {''.join(order)} {claim} system async property N;")
        assert iocheck.check(problem, POR).reason == "assertion"


def test_a_model_in_which_nothing_commutes_says_so(write, cli):
    text = "byte x; process P { state s; init s; trans s -> s { effect x = x * 2; }, s -> s { effect x = x + 1; }; }"
    _, out, err = cli("explore", write(f"{text} system async;"), "--por", "--json")
    assert json.loads(out)["states"] == 256 and "no step to spare" in err


@pytest.mark.parametrize("option", ["por", "fair"])
def test_a_checkpoint_belongs_to_its_setting(option, cli):
    command = ["run", MODELS / "ticket_lock.dve", "--json"]
    assert cli(*command, f"--{option}", "--max-time", 0)[0] == 3
    _, out, err = cli(*command, "--resume")
    assert not json.loads(out)["resumed"] and f"it has a different --{option}" in err
    assert json.loads(cli(*command, f"--{option}", "--resume")[1])["resumed"]


def test_a_checkpoint_of_other_rules_is_refused_and_kept(load, monkeypatch):
    problem = load(f"{walkers(3)} system async;")
    iocheck.explore(problem, iocheck.Options(por=True, keep=True))
    with monkeypatch.context() as patch:
        patch.setattr("iocheck.reduction.stubborn.Reduction.digest", lambda _: "other")
        with pytest.raises(iocheck.InputError, match="reduction"):
            iocheck.explore(problem, iocheck.Options(por=True, resume=True))
    assert iocheck.explore(problem, iocheck.Options(por=True, resume=True)).resumed


def test_the_reduced_graph_is_saved_and_marked(load, tmp_path, cli):
    path = tmp_path / "space.zarr"
    problem = load(f"{walkers(3)} process A {{ state s; init s; assert s: not W2.s3; }} system async;")
    report = iocheck.explore(problem, iocheck.Options(por=True, save=path, save_edges=True))
    again = iocheck.explore(iocheck.load(path))
    assert (
        (again.states, again.transitions, again.deadlocks)
        == (report.states, report.transitions, 1)
        == (10, 9, 1)
    )
    assert zarr.open_group(path).attrs["reduced"]
    assert "saved with --por" in cli("run", path)[2]
    assert "no processes" in cli("explore", path, "--por")[2] and cli("run", path, "--fair")[0] == 2


def test_configs_and_sweeps_take_both_options(write, cli, tmp_path):
    model = write(f"{walkers(3)} system async;")
    report = json.loads(
        cli("run", model, "--json", "--config", write("por = true\nfair = true", "c.toml"))[1]
    )
    assert (report["reduced"], report["fair"], report["states"]) == (True, True, 10)
    out = cli(
        "sweep", write('models = ["model.dve"]\npor = [false, true]', "s.toml"), "-o", tmp_path / "t.parquet"
    )[1]
    assert [line.split()[1:4] for line in out.splitlines()[1:3]] == [
        ["por=False", "holds", "64"],
        ["por=True", "holds", "10"],
    ]

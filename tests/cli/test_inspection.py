"""`iocheck info` and `iocheck replay`."""

import json

import pytest

from tests.support import LANGUAGE, MODELS, ROOT

LOCK = MODELS / "spin_lock.dve"


def test_info(cli):
    _, out, _ = cli("info", LANGUAGE / "buffered_fifo.dve")
    assert all(
        part in out
        for part in ("Rx: 2 transitions; states s, got", "int Rx.b = 0", "q: buffer of 3, byte, int")
    )
    _, out, _ = cli("info", LOCK, "--ltl", "G F A.idle")
    assert all(part in out for part in ("2 states, 3 transitions, weak", "q1 -> q1: !A.idle"))
    assert json.loads(cli("info", LOCK, "--json")[1])["automaton"]["accepting"] == ["stuck"]


@pytest.mark.parametrize(
    "arguments",
    [
        [LOCK],
        [LOCK, "--ltl", "F G B.idle"],
        [LOCK, "--ltl-file", MODELS / "spin_lock.ltl"],
        [LOCK, "--invariant", "not A.critical"],
        [MODELS / "philosophers.dve", "--deadlock"],
        [LANGUAGE / "assertion.dve"],
        [LANGUAGE / "assertion.dve", "--ltl", "P.s"],
        [LANGUAGE / "deadlock_stutters.dve"],
        [LANGUAGE / "wraps.dve", "--overflow", "error"],
    ],
)
def test_a_saved_trace_replays_without_its_options(cli, tmp_path, arguments):
    path = tmp_path / "trace.json"
    code, printed, _ = cli("run", *arguments, "--trace", path)
    assert code == 1
    code, replayed, _ = cli("replay", arguments[0], path)
    assert code == 0
    assert replayed.rsplit("The trace fits", 1)[0] in printed


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: t["steps"][2]["state"].update(locked=7), "step 2 does not fit"),
        (lambda t: t["steps"][0]["state"].update(extra=1), "step 0 does not fit"),
        (lambda t: t["steps"].pop(1), "step 1 does not fit"),
        (lambda t: t["steps"].pop(), "the loop began"),
        (lambda t: t.update(reason="deadlock"), "shows no deadlock"),
        (lambda t: t.update(version=99), "format 99"),
        (lambda t: t.update(steps=[3]), "not a trace"),
        (lambda t: t.update(settings={"ltl": "true"}), "not a trace"),
    ],
)
def test_the_first_step_that_does_not_fit_is_named(cli, write, damage, message):
    trace = json.loads(cli("run", LOCK, "--json")[1])["trace"]
    damage(trace)
    code, _, err = cli("replay", LOCK, write(json.dumps(trace), "trace.json"))
    assert (code, message in err) == (2, True), err


def test_a_lasso_that_satisfies_the_formula_is_rejected(cli, write):
    trace = json.loads(cli("run", LOCK, "--ltl", "F G B.idle", "--json")[1])["trace"]
    trace["settings"]["ltl"] = "G F B.idle"
    assert "the formula is true" in cli("replay", LOCK, write(json.dumps(trace), "trace.json"))[2]


def test_a_trace_of_format_1_replays(cli):
    assert cli("replay", LOCK, ROOT / "tests/fixtures/trace-1.json")[0] == 0

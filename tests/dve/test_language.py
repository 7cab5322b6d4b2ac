"""The language: its sample cases, and what it refuses."""

import json

import pytest

import iocheck
from tests.support import LANGUAGE, interpreted_layers, system_of

CASES = json.loads((LANGUAGE / "expected.json").read_text())


def system_with(body, declarations="byte x, a[2];", ending="system async;"):
    return f"{declarations}\nprocess P {{ state s, t; init s; trans s -> t {{ {body} }}; }}\n{ending}"


@pytest.mark.parametrize(("name", "command"), [(name, command) for name in CASES for command in CASES[name]])
def test_sample_case(cli, name, command):
    code, out, _ = cli(command, LANGUAGE / f"{name}.dve", "--json")
    report = json.loads(out)
    report["trace_states"] = report["trace"] and len(report["trace"]["steps"])
    assert {key: report[key] for key in CASES[name][command]} == CASES[name][command]
    assert code == (report["verdict"] in ("violated", "error"))


@pytest.mark.parametrize(
    "name", [n for n, case in CASES.items() if case.get("explore", {}).get("states", 1e9) < 5000]
)
def test_the_interpreter_gives_the_sample_counts(name):
    layers, expected = (
        interpreted_layers(system_of(iocheck.load(LANGUAGE / f"{name}.dve"))),
        CASES[name]["explore"],
    )
    assert (sum(map(len, layers)), len(layers)) == (expected["states"], expected["levels"])


@pytest.mark.parametrize(
    "truth",
    [
        "1 + 2 * 3 == 7",
        "7 - 2 - 1 == 4",
        "(1 or 0 and 0) == 1",
        "(1 | 2 & 0) == 1",
        "(1 ^ 1 | 1) == 1",
        "(0 imply 0 imply 0) == 0",
        "(not 2 == 1) == 0",
        "1 << 2 + 1 == 8",
        "(1 < 2 == 1) == 1",
        "-7 / 2 == -3",
        "-7 % 2 == -1",
        "-8 >> 1 == -4",
        "2147483647 + 1 < 0",
        "(x or 5) == 1",
        "(3 and x + 2 and 1) == 1",
    ],
)
def test_operators(load, truth):
    assert iocheck.explore(load(system_with(f"guard {truth};"))).states == 2


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("effect x = 1 / x;", "division by zero"),
        ("effect x = 1 % 0;", "remainder by zero"),
        ("guard a[x - 1];", "index -1 is out of range"),
        ("guard a[2];", "index 2 is out of range"),
        ("guard 1 << x + 32;", "shift by 32"),
        ("guard 1 >> x - 1;", "shift by -1"),
        ("effect x = 256;", "256 does not fit"),
    ],
)
@pytest.mark.parametrize("search", [iocheck.check, iocheck.explore])
def test_model_errors(load, search, body, message):
    report = search(load(system_with(body), overflow="error"))
    assert (report.verdict, report.reason, len(report.trace.steps)) == ("error", "model-error", 1)
    assert message in report.trace.conclusion
    assert "model.dve:2:" in report.trace.conclusion


@pytest.mark.parametrize(("first", "second", "verdict"), [("x", "x", "error"), ("a[0]", "a[1]", "holds")])
def test_two_writers_in_a_synchronous_step(load, first, second, verdict):
    other = f"process Q {{ state s; init s; trans s -> s {{ effect {second} = 1; }}; }} system sync;"
    assert (
        iocheck.check(load(system_with(f"effect {first} = 1, {first} = 1;", ending=other))).verdict == verdict
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (system_with("guard y;"), "unknown variable 'y'"),
        (system_with("guard count;", "byte counter;"), "did you mean 'counter'"),
        (system_with("guard P.u;"), "unknown state 'u' of process 'P'"),
        (system_with("guard Q->x;"), "unknown process 'Q'"),
        (system_with("guard x[0];"), "not an array"),
        (system_with("gaurd x;"), "did you mean 'guard'"),
        (system_with("guard x"), "expected ';'"),
        (system_with("guard 4294967296;"), "does not fit in 32 bits"),
        (system_with("effect k = 1;", "const byte k = 1;"), "is const"),
        (system_with("", "byte x; byte x;"), "declared twice"),
        (system_with("", "byte x; byte a[x];"), "must be constant"),
        (system_with("", "byte a[0];"), "at least 1"),
        (system_with("sync c!1;", "channel {byte, byte} c[1];"), "carries 1 value"),
        (system_with("sync c!1; }, s -> s { sync c?;", "channel c;"), "carries 0 value"),
        (system_with("sync c?1;", "channel c;"), "only a variable"),
        (system_with("", "channel c;", "system sync;"), "cannot have channels"),
        (system_with("", "input N = 2;"), "'input'"),
        (system_with("", "/* open"), "never closed"),
        (system_with("", ending="system async property Q;"), "unknown process 'Q'"),
        (
            system_with("sync c!;", "channel c;", "process Q { state s; init s; } system async property P;"),
            "'sync' is not",
        ),
        ("process P(byte n) {", "process parameters"),
        ("process P { state s; init s; trans s => {", "probabilistic"),
        *(
            (f"process P {{ state s; init s; accept {kind} (s);", kind)
            for kind in ("genbuchi", "muller", "rabin", "streett")
        ),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(iocheck.InputError, match=r"model.dve:\d+:\d+: error") as raised:
        load(text)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (system_with("guard x or x and x;"), "DiVinE 2"),
        (system_with("guard x | x & x;"), "DiVinE 2"),
        (system_with("guard a;"), "element 0"),
        (system_with("", "byte a[1] = {1, 2};"), "surplus"),
        (system_with("", "byte x = 256;"), "wraps to 0"),
        (system_with("guard x and x or (x and x);"), None),
    ],
)
def test_warnings(load, text, message):
    assert [message in warning for warning in load(text).warnings] == [True] * bool(message)


def test_a_repeated_group_means_what_it_does_in_each_process(load):
    group = "(x == 1 and x + x == 2 and x + x + x == 3)"
    body = f"state s, t; init s; trans s -> t {{ guard {group} and {group}; }};"
    problem = load(
        f"byte x; process P {{ {body} }} process Q {{ byte x = 1; {body} }} system async;", deadlock=True
    )
    assert iocheck.check(problem).trace.steps[-1].state == {"P": "s", "Q": "t", "Q.x": 1, "x": 0}


def test_a_repeated_group_sees_a_local_that_was_declared_in_between(load):
    group = "(N + 0 + 0 + 0 + 0 + 0 + 0 + 0 + 0)"
    process = f"process P {{ byte a = {group}; byte N = 2; state s; init s; assert s: {group} == 1; }}"
    assert iocheck.check(load(f"const byte N = 1; {process} system async;")).reason == "assertion"

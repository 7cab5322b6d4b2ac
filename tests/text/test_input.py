"""Files as they are really saved, files that are something else, and input past the limits."""

import io
import json
import random
import re
import shutil

import pytest

import iocheck
from iocheck.text import limits
from tests.random_models import RandomModel
from tests.support import MODELS

needs_m4 = pytest.mark.skipif(not shutil.which("m4"), reason="GNU m4 is not installed")
IDLE = "process P { state s; init s; } system async;"
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "latin-1": lambda text: text.encode("latin-1", "replace"),
    "cp1250": lambda text: text.encode("cp1250"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "no-break spaces in cp1250": lambda text: text.replace(" ", "\xa0").encode("cp1250"),
    "no final newline": lambda text: text.rstrip().encode(),
}


def outcome(cli, *arguments):
    code, out, _ = cli("run", *arguments, "--json")
    return code, [
        (r["verdict"], r["layers"], r["trace"] and r["trace"]["steps"])
        for r in map(json.loads, out.splitlines())
    ]


@pytest.mark.parametrize("encode", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_they_are_saved(cli, write, encode):
    texts = [
        "// Šimeček, Pelánek: příliš žluťoučký…\n" + (MODELS / f"spin_lock.{end}").read_text()
        for end in ("dve", "ltl")
    ]
    clean = outcome(cli, write(texts[0]), "--ltl-file", write(texts[1], "p.ltl"))
    assert (
        outcome(
            cli, write(encode(texts[0]), "můj model.DVE"), "--ltl-file", write(encode(texts[1]), "é p.LTL")
        )
        == clean
    )
    assert len(clean[1]) == 3


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO((MODELS / "spin_lock.dve").read_bytes())))
    assert outcome(cli, "-") == outcome(cli, MODELS / "spin_lock.dve")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("active proctype p() { skip }", "Promela"),
        ("---- MODULE Clock ----\nVARIABLE hr\n====", "TLA+"),
        (b"\x7fELF\x02\x01\x01\x00\x00\x00\x03", "binary"),
        (b"\x1f\x8b\x08\x08abcdefgh", "binary"),
        ("", "empty"),
        ("#define a b\n#property G a", "--ltl-file"),
        ("default(N, 3)\n" + IDLE, ".mdve"),
    ],
)
def test_other_kinds_of_file_are_named(cli, write, content, message):
    code, _, err = cli("run", write(content))
    assert (code, message in err) == (2, True)


def test_a_folder_and_a_missing_file_are_named(cli, tmp_path):
    assert "is a folder" in cli("run", tmp_path)[2]
    assert "No such file" in cli("run", tmp_path / "absent.dve")[2]


def test_control_characters_do_not_reach_the_terminal(cli, write):
    assert "\x1b" not in cli("run", write("byte x /* \x1b[2J */ y;"))[2]


def guarded(expression):
    return f"byte x, a[2]; process P {{ state s; init s; trans s -> s {{ guard {expression}; }}; }} system async;"


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        (guarded("(" * 5000 + "x" + ")" * 5000), None),
        (guarded("-" * 5000 + "x"), None),
        (guarded("a[" * 5000 + "0" + "]" * 5000), None),
        ("byte a[2000000000];" + IDLE, None),
        ("byte a[30000], b[30000], c[30000];" + IDLE, None),
        ("channel {int} c[2000000000];" + IDLE, None),
        (" " * limits.FILE_BYTES + IDLE, None),
        (IDLE, "X" * 5000 + " P.s"),
        (IDLE, "(" * 5000 + "P.s" + ")" * 5000),
        (IDLE, " U ".join(["P.s"] * 3000)),
        (IDLE, " && ".join(["P.s"] * 20000)),
        (guarded("x"), " || ".join(f'G "x != {i}"' for i in range(30))),
    ],
    ids=range(12),
)
def test_limits(load, monkeypatch, thorough, text, formula):
    if not thorough:
        monkeypatch.setattr(limits, "TRANSLATION_STEPS", limits.TRANSLATION_STEPS // 10)
    with pytest.raises(iocheck.InputError, match="limit"):
        load(text, ltl=formula)


@pytest.mark.parametrize(
    ("expression", "formula"),
    [
        (" + ".join(["x"] * 5000), None),
        ("a[" * 190 + "0" + "]" * 190, None),
        ("x + (" * 95 + "x" + ")" * 95, None),
        ("not " * 190 + "x", None),
        ("x", "X" * 190 + "P.s"),
        ("x", "GF" * 40 + '("x" U ' * 30 + "!P.s" + ")" * 30),
    ],
    ids=range(6),
)
def test_input_near_the_limits_is_checked(load, expression, formula):
    report = iocheck.check(load(guarded(expression), ltl=formula, deadlock=not formula))
    assert report.verdict == ("holds" if formula and formula[0] == "X" else "violated")


def mutated(rng, text):
    tokens = re.findall(r"\w+|->|[=!<>]=|&&|\|\||\S", text)
    for _ in range(rng.randint(1, 2)):
        i, j, kind = rng.randrange(len(tokens)), rng.randrange(len(tokens)), rng.randrange(3)
        if kind == 0:
            del tokens[i]
        elif kind == 1:
            tokens[i], tokens[j] = tokens[j], tokens[i]
        else:
            tokens.insert(i, tokens[j])
    return " ".join(tokens).replace(" . ", ".")


@pytest.mark.parametrize("seed", range(10))
def test_damaged_models_and_formulas_give_a_result_or_a_located_error(cli, write, seed):
    rng = random.Random(seed)
    formula = 'G (A.waiting -> X F ("locked + 1 > 1" U B.idle)) && ! <> [] false'
    for _ in range(40):
        for arguments in (
            ["info", write(mutated(rng, RandomModel(rng).text()))],
            [
                "run",
                write(mutated(rng, re.sub("//.*", "", (MODELS / "spin_lock.dve").read_text())), "lock.dve"),
            ],
            ["run", MODELS / "spin_lock.dve", f"--ltl={mutated(rng, formula)}"],
        ):
            code, _, err = cli(*arguments)
            assert code in (0, 1) or (code == 2 and re.search(r":\d+:\d+: error: .*\n.*\n *\^", err)), err


@needs_m4
@pytest.mark.parametrize(
    ("defines", "states", "deadlocks"), [({}, 8, 0), ({"N": 7}, 14, 0), ({"N": 3, "LOSSY": 1}, 7, 1)]
)
def test_parameters(defines, states, deadlocks):
    report = iocheck.explore(iocheck.load(MODELS / "token_ring.mdve", defines=defines))
    assert (report.states, report.deadlocks) == (states, deadlocks)


@needs_m4
def test_the_prelude(write):
    text = """default(N, 2) default(KIND, plain) queue(q, 3) stack(s, N) bool top = true; byte got;
    byte list[4] = {myloop(i, 2, 5, `eval(i * i)', `,')}; forloop(i, 1, 0, `nonsense') forallx(`byte v`'x = x;')
    buffer_channel(c, 2) bounded_loosy_channel(d, 1) /* async_channel(e) */
    process P { state a, b, e, f, KIND; init a; trans
      a -> b { guard empty(q); effect push(q, 7), push(q, 8), push(s, 1), push(s, 2); },
      b -> e { guard full(s); sync c!front(q) + top(s); effect pop_front(q), pop(s); },
      e -> f { sync c?got; }, f -> KIND { sync d!got; }; }
    system async;"""
    problem = iocheck.load(write(text, "m.mdve"), defines={"KIND": "fancy"}, invariant="not P.fancy")
    assert iocheck.check(problem).trace.steps[-1].state == {
        **{"P": "fancy", "q": [8, 0, 0], "q_act": 1, "s": [1, 0], "s_act": 1, "top": 1, "got": 9},
        **{
            "list": [4, 9, 16, 25],
            "v0": 0,
            "v1": 1,
            "channel_c": "q",
            "channel_c.buf": [0, 0],
            "channel_c.buf_act": 0,
        },
        **{"channel_d": "tr", "channel_d.v": 9, "channel_d.lost": 0},
    }


@needs_m4
@pytest.mark.parametrize(
    "call",
    [
        *(
            "syscmd(touch NEW)",
            "esyscmd(touch NEW)",
            "builtin(`syscmd', touch NEW)",
            "indir(`syscmd', touch NEW)",
        ),
        *(
            "include(SECRET)",
            "sinclude(SECRET)",
            "undivert(SECRET)",
            "debugfile(NEW)",
            "mkstemp(NEW)",
            "maketemp(NEW)",
        ),
        *("popdef(`syscmd')syscmd(touch NEW)", "define(`run', defn(`esyscmd'))run(touch NEW)"),
    ],
)
@pytest.mark.parametrize("as_value", [False, True])
def test_a_model_cannot_reach_outside(cli, write, tmp_path, call, as_value):
    call = call.replace("NEW", f"`{tmp_path}/new'").replace("SECRET", f"`{write('byte hidden;', 'secret')}'")
    model = write(f"{'CALL' if as_value else call}\n{IDLE}", "m.mdve")
    code, out, err = cli("info", model, *(["-D", f"CALL={call}"] if as_value else []))
    assert (code, "hidden" in out + err, list(tmp_path.glob("new*"))) == (2, False, [])


@needs_m4
@pytest.mark.parametrize(
    "text", ["define(a, `a')a", "define(a, `b a')a", "define(a, `len(a)')a", "define(a, `a(`$1$1x')')a"]
)
def test_endless_expansion_is_stopped(cli, write, monkeypatch, text):
    monkeypatch.setattr(limits, "EXPANSION_SECONDS", 1)
    code, _, err = cli("info", write(text, "m.mdve"))
    assert (code, "does not end" in err) == (2, True)


@needs_m4
def test_errors_in_a_parametric_model_name_its_own_line(cli, write):
    path = write("forloop(i, 0, 9, `byte x`'i;\n')\nbyte y = oops;\n" + IDLE, "m.mdve")
    assert cli("info", path)[2].startswith(f"{path}:3:10: error: unknown variable 'oops'")
    assert "error: m4:" in cli("info", MODELS / "token_ring.mdve", "-D", "N=4 --version")[2]
    assert "did you mean 'LOSSY'" in cli("info", MODELS / "token_ring.mdve", "-D", "LOSY=1")[2]


def test_without_m4(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt-get install m4" in cli("info", MODELS / "token_ring.mdve")[2]


@needs_m4
def test_a_relay_process_has_the_line_of_its_macro(write):
    text = """byte got;
    buffer_channel(c, 2)
    async_channel(d)
    process P { state s; init s; trans
      s -> s { sync c!1; }, s -> s { sync c?got; }, s -> s { sync d!got; }, s -> s { sync d?got; }; }
    system async;"""
    coverage = iocheck.explore(iocheck.load(write(text, "m.mdve"))).coverage
    assert {(entry["process"], entry["line"]) for entry in coverage} == {
        ("channel_c", 2),
        ("channel_d", 3),
        ("P", 5),
    }

"""Python files on the command line."""

import json
import pickle

import pytest
import xarray

import iocheck
from iocheck.native import heap
from tests.support import ROOT, measured

COUNTER = ROOT / "tests/fixtures/counter.py"
SMALL = "import iocheck\n{}\nspace = iocheck.Space([N], [[0]], 1, lambda state, action: False)\n"


def test_a_define_replaces_a_constant_and_the_trace_remembers_it(cli, tmp_path):
    assert cli("run", COUNTER)[0] == 0
    code, out, err = cli(
        "run", COUNTER, "-D", "LIMIT=3", "--json", "--trace", trace := tmp_path / "trace.json"
    )
    assert (code, json.loads(out)["reason"], "a file may print" in err) == (1, "invariant", True)
    assert json.loads(trace.read_text()) == json.loads((ROOT / "tests/fixtures/trace-6.json").read_text())
    code, out, _ = cli("replay", COUNTER, trace)
    assert code == 0 and "action = 0, state = 0" in out and "The invariant is false" in out
    assert "does not show the reason" in cli("replay", COUNTER, trace, "-D", "LIMIT=4")[2]
    trace.write_text(trace.read_text().replace('"state": 1', '"state": 2'))
    assert "no action leads there" in cli("replay", COUNTER, trace)[2]


def test_nothing_but_its_name_or_the_option_has_a_file_run(cli, write):
    renamed = write(COUNTER.read_text(), "counter.txt")
    for arguments in (["info"], ["replay", ROOT / "tests/fixtures/trace-6.json"]):
        code, _, err = cli(arguments[0], renamed, *arguments[1:])
        assert code == 2 and "a file may print\n" not in err
    assert cli("info", renamed, "--language", "python")[0] == 0


@pytest.mark.parametrize(
    ("line", "defines", "size"),
    [
        ("N = 3", ["N=5"], 5),
        ("N: int = 3\nN += 1", ["N=5"], 6),
        ("M, N = 2, 3\nN *= M", ["M=4"], 12),
        ("N = globals().get('SIZE', 3)", ["SIZE=0x10"], 16),
        ("L = []\nN = L[0]", ["L={7, 2}"], 7),
        ("WORD = ''\nN = len(WORD)", ["WORD=exit()"], 6),
        ("from beside import N", [], 11),
        ("from beside import N", ["N=5"], 5),
        ("if True:\n    N = 3", ["N=5"], 5),
        ("FAST = True\nN = 2 + FAST", ["FAST=false"], 2),
        ("N = 3\nif __name__ == '__main__': N = 4", [], 3),
    ],
)
def test_parameters(cli, write, line, defines, size):
    write("N = 11", "beside.py")
    _, out, _ = cli("info", write(SMALL.format(line), "model.py"), "--json", *(f"-D{own}" for own in defines))
    assert json.loads(out)["slots"] == {"s0": size}


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("x = (", [], "model.py:1: '(' was never closed"),
        ("return 1", [], "model.py:1: SyntaxError"),
        ("\n1 / 0", [], "model.py:2: ZeroDivisionError"),
        ("import sys\nsys.exit(0)", [], "model.py:2: SystemExit"),
        ("x = 1", [], "defines no space"),
        (SMALL.format("N = 0"), [], "model.py:3: each of 'sizes'"),
        (
            SMALL.format("N = 1").replace("space =", "a = iocheck.Space([1], [[0]], 1, len); b ="),
            [],
            "2 spaces",
        ),
        (SMALL.format("N = 1"), ["-D", "n=3"], "has no global of that name; did you mean 'N'?"),
        (SMALL.format("def f(K=3): return K\nN = f()"), ["-D", "K=3"], "has no global of that name"),
        (SMALL.format("N = 1"), ["-D", "N"], "needs NAME=VALUE"),
        (SMALL.format("N = 1"), ["--ltl", "G p"], "give the space the function 'invariant' or 'accepting'"),
        (SMALL.format("N = 1"), ["--invariant", "s0 > 0"], "do not apply"),
        (SMALL.format("N = 1"), ["--fair"], "--fair does not apply"),
    ],
    ids=range(13),
)
def test_bad_files_and_options(cli, write, text, arguments, words):
    code, _, err = cli("run", write(text, "model.py"), *arguments)
    assert code == 2 and words in err


def test_it_is_drawn_walked_saved_and_pickled(cli, tmp_path):
    assert cli("draw", COUNTER, "-o", tmp_path / "graph.dot")[0] == 0
    assert "25 states, 50 transitions" in (tmp_path / "graph.dot").read_text()
    assert cli("simulate", COUNTER, "--random", 9, "--seed", 1, "--trace", tmp_path / "walk.json")[0] == 0
    assert "all 10 states were checked" in cli("replay", COUNTER, tmp_path / "walk.json")[1]
    assert cli("simulate", COUNTER, "--random", 9, "-D", "LIMIT=2")[0] == 1
    assert cli("explore", COUNTER, "--save", tmp_path / "saved.h5")[0] == 0
    with xarray.open_dataset(tmp_path / "saved.h5", engine="h5netcdf") as saved:
        assert (saved["action"].sum(), saved["state.state"].sum(), saved["failure"].sum()) == (50, 50, 0)
    assert iocheck.explore(pickle.loads(pickle.dumps(iocheck.load(COUNTER)))).states == 25


def test_the_least_cap_is_named_and_holds_while_compiling(cli, write, tmp_path):
    # A constant that no earlier run has had, so that the code is not in the cache.
    model = write(COUNTER.read_text().replace("% 5", f"% 5 + ({hash(tmp_path)} == 1)"), "model.py")
    code, _, err = cli("run", model, "--memory", "240M")
    least = err.split()[-1]
    code_then, _, peak = measured("run", model, "--memory", least)
    assert (code, code_then) == (2, 0) and peak < int(least.removesuffix("M")) << 20


def test_a_compiler_that_outgrows_the_cap_is_ended(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr(heap, "resident", lambda *_: 450 << 20)
    code, _, err = cli(
        "run", write(SMALL.format(f"N = {abs(hash(tmp_path)) >> 3}"), "model.py"), "--memory", "512M"
    )
    assert code == 2 and "compiling this space takes more than the 416.0 MiB" in err


def test_what_a_file_holds_counts_towards_the_cap(cli, write):
    model = write(SMALL.format("N = 2\nimport numpy\nHELD = numpy.ones(100 << 17)"), "model.py")
    code, _, err = cli("run", model, "--memory", "320M")
    assert code == 2 and 380 < int(err.split()[-1].removesuffix("M")) < 410

"""The command `simulate`."""

import io
import json
import os
import pty
import random
import re
import subprocess

import pytest

from tests.random_models import RandomModel
from tests.support import COMMAND, MODELS, ROOT

COUNTER = """byte n, seen[2];
process P { state s, t; init s; assert t: n != 2; trans
  s -> s { guard n < 3; effect n = n + 1; },
  s -> s { effect seen[0] = 0; },
  s -> s { effect seen[1] = 0; },
  s -> t {},
  t -> s { guard n == 3; effect seen[n] = 1; }; }
system async;"""


@pytest.fixture
def simulate(cli, monkeypatch, write):
    def run(commands, *options, model=None):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(commands.encode())))
        return cli("simulate", model or write(COUNTER), *options)

    return run


@pytest.mark.parametrize("seed", range(60))
def test_a_random_walk_repeats_and_replays(cli, write, tmp_path, seed):
    model, walk = write(RandomModel(random.Random(seed), safe=seed % 2).text()), tmp_path / "walk.json"
    code, out, _ = cli("simulate", model, "--random", 40, "--seed", seed, "--trace", walk)
    saved = json.loads(walk.read_text())
    assert (code, out) == cli("simulate", model, "--random", 40, "--seed", seed)[:2]
    assert code == (saved["reason"] in ("assertion", "model-error"))
    assert saved["reason"] != "walk" or len(saved["steps"]) == 41 or "no transition" in out
    replayed = cli("replay", model, walk)
    assert (replayed[0], out.startswith(replayed[1].rpartition("The trace fits")[0])) == (0, True)


@pytest.mark.parametrize(
    ("commands", "reason", "says"),
    [
        ("4", "deadlock", "is a deadlock"),
        ("1\n1\n4", "assertion", "this assertion fails"),
        ("1\n1\n1\n3", "model-error", "index 3 is out of range"),
        ("1\n1\n4\nback", "walk", "state after step 2 of 3"),
    ],
)
def test_what_the_last_state_shows_is_the_reason(simulate, cli, tmp_path, commands, reason, says):
    code, out, _ = simulate(commands, "--trace", walk := tmp_path / "walk.json")
    saved = json.loads(walk.read_text())
    assert (code, says in out, saved["reason"], saved["version"]) == (
        0,
        True,
        reason,
        3 if reason == "walk" else 1,
    )
    assert cli("replay", tmp_path / "model.dve", walk)[0] == 0


def test_random_steps_stop_at_each_kind_of_fault(cli, write):
    endings = {cli("simulate", write(COUNTER), "--random", 999, "--seed", n)[:2] for n in range(60)}
    kinds = {
        (code, kind)
        for code, out in endings
        for kind in ("deadlock", "assertion", "model error")
        if kind in out
    }
    assert (kinds, max(out.count("\n") for _, out in endings) < 300) == (
        {(0, "deadlock"), (1, "assertion"), (1, "model error")},
        True,
    )


def test_expressions_are_printed_and_watched(simulate):
    _, out, _ = simulate(
        "watch n * 2\nw 6 / n\n1\nunwatch n * 2\nstep 1\nprint seen\np P\np P.s and n == 2\ngoto 1\nforward"
    )
    lines = [line.strip() for line in out.splitlines()]
    assert [line for line in lines if line.startswith("n * 2")] == ["n * 2 = 0", "n * 2 = 2"]
    assert "6 / n has no value here: division by zero" in lines
    assert [line[-1] for line in lines if line.startswith("6 / n =")] == list("6363")
    assert {"seen = [0, 0]", "P = s", "P.s and n == 2 = 1"} <= set(lines)


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("9", "there is no step 9 here; they go from 1 to 4"),
        ("back 2", "the walk has only the states from 0 to 1"),
        ("bakc", "did you mean 'back'"),
        ("random x", "needs a whole number"),
        ("print m", "unknown variable 'm'"),
        ("save /nowhere/walk.json", "there is no folder"),
        ("save MODEL", "it is an input"),
    ],
)
def test_a_bad_command_changes_nothing(simulate, tmp_path, command, says):
    command = command.replace("MODEL", str(tmp_path / "model.dve"))
    code, out, said = simulate(f"1\n{command}\n\n# a comment\nprint n\nquit\nprint 7", "--seed", 0)
    assert (code, says in said, said.count("error"), out.splitlines()[-1]) == (2, True, 1, "n = 1")


def test_of_two_steps_to_one_state_the_one_taken_is_kept(simulate, cli, tmp_path):
    simulate(f"3\n2\nsave {(walk := tmp_path / 'walk.json')}")
    assert [step["via"][0]["line"] for step in json.loads(walk.read_text())["steps"][1:]] == [5, 4]
    out = cli("replay", tmp_path / "model.dve", walk)[1]
    assert out.index("line 5") < out.index("line 4")


def test_it_begins_from_a_counterexample(simulate, cli, tmp_path):
    model, lasso, copy = MODELS / "spin_lock.dve", tmp_path / "lasso.json", tmp_path / "copy.json"
    cli("run", model, "--ltl", "G F A.critical", "--trace", lasso)
    simulate(
        "goto 0\nforward 2\nback\nforward\ngoto 1\nprint LTL\n", "--from", lasso, "--trace", copy, model=model
    )
    assert json.loads(copy.read_text())["steps"] == json.loads(lasso.read_text())["steps"][:2]
    assert simulate("", "--from", lasso, "--trace", copy, model=model)[0] == 0
    assert copy.read_text() == lasso.read_text()
    simulate("", "--from", lasso, "--random", 1, "--trace", copy, model=model)
    assert (json.loads(copy.read_text())["loop_start"], cli("replay", model, copy)[0]) == (None, 0)


def test_comments_do_not_garble_a_step(simulate, write, tmp_path):
    text = "a /* { */ -> a { guard x < 2; // why\n effect x = 1; }"
    text = f"byte x; process P {{ state a; init a; trans {text}; }} system async;"
    _, out, _ = simulate(f"1 # go\nwalk\nsave '{tmp_path}/a b'\nquit now\n9", model=write(text))
    assert "1  P: a -> a { guard x < 2; effect x = 1 }  (line 1)" in out
    assert "line 1: a /* { */ -> a { guard x < 2; effect x = 1; }" in out
    assert (tmp_path / "a b").exists()


def test_it_begins_from_the_reports_of_several_properties(simulate, cli, write):
    model = MODELS / "spin_lock.dve"
    reports = cli("run", model, "--ltl-file", MODELS / "spin_lock.ltl", "--json")[1]
    assert simulate("", "--from", write(reports, "all.json"), model=model)[0] == 0
    holds = next(line for line in reports.splitlines() if '"holds"' in line)
    assert "whose verdict is 'holds'" in simulate("", "--from", write(holds, "one.json"), model=model)[2]


def test_a_property_process_is_set_aside(cli):
    code, out, said = cli("simulate", MODELS / "spin_lock.dve", "--random", 50)
    assert (code, "after 50 steps" in out, "set aside" in said, "--seed" in said) == (0, True, True, True)


def test_at_a_terminal_it_prompts_and_compiles_nothing(write, tmp_path):
    ours, theirs = pty.openpty()
    os.write(ours, b"1\nnonsense\n\x04")
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [*COMMAND, "simulate", write(COUNTER)]
    done = subprocess.run(
        command, stdin=theirs, capture_output=True, text=True, env=environment, cwd=ROOT, timeout=60
    )
    for descriptor in (ours, theirs):
        os.close(descriptor)
    assert (done.returncode, "> state after step 1" in done.stdout, (tmp_path / "cache").exists()) == (
        0,
        True,
        False,
    )


@pytest.mark.parametrize("end", ["\r", "\r\n"])
def test_commands_with_any_line_end(simulate, end):
    assert simulate(f"1{end}1{end}print n{end}", "--seed", 1) == simulate("1\n1\nprint n\n", "--seed", 1)


def test_a_violation_is_named_from_its_step_on(simulate):
    out = simulate("1\n1\n1\nback 3\n", "--ltl", "G n < 1")[1]
    views = re.split("state after step|initial state", out)[1:]
    said = ["whatever follows" in view for view in views]
    assert (said[0], said[-1], said[3]) == (False, False, True)

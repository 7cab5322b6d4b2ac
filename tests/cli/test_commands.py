"""The command line, as users and their scripts see it."""

import json
import os
import pty
import re
import subprocess

import pytest

from iocheck.text.sizes import parse_size
from tests.support import COMMAND, LANGUAGE, MODELS, ROOT, measured

CUBE = """byte a, b, c;
process P { state s; init s; trans s -> s { guard a < 99; effect a = a + 1; },
  s -> s { effect b = (b * 21 + 1) % 100; }, s -> s { effect c = (c * 41 + 3) % 100; }; }
system async;"""


@pytest.mark.parametrize(
    ("arguments", "code", "verdict", "reason"),
    [
        (["run", "ticket_lock.dve"], 0, "holds", None),
        (["run", "spin_lock.dve"], 1, "violated", "accepting-cycle"),
        (["run", "spin_lock.dve", "--deadlock"], 0, "holds", None),
        (["explore", "spin_lock.dve"], 0, "explored", None),
        (["run", "philosophers.dve"], 0, "holds", None),
        (["run", "philosophers.dve", "--deadlock"], 1, "violated", "deadlock"),
    ],
)
def test_exit_codes_and_reports(cli, arguments, code, verdict, reason):
    command, model, *options = arguments
    exit_code, out, _ = cli(command, MODELS / model, "--json", *options)
    report = json.loads(out)
    assert (exit_code, report["verdict"], report["reason"]) == (code, verdict, reason)
    assert (report["trace"] is not None) == (code == 1)
    assert (sum(report["layers"]), len(report["layers"])) == (report["states"], report["levels"])
    for counter in (
        "bytes_read",
        "bytes_written",
        "blocks_read",
        "blocks_written",
        "merges",
        "merges_omitted",
    ):
        assert sum(phase["io"][counter] for phase in report["phases"]) == report["io"][counter]


def test_a_lasso_is_printed_and_saved(cli, tmp_path):
    _, out, _ = cli("run", MODELS / "spin_lock.dve", "--trace", tmp_path / "trace.json")
    for part in ("A: idle -> waiting", "line 8: idle -> waiting {}", "locked = 1", "the loop begins here"):
        assert part in out
    trace = json.loads((tmp_path / "trace.json").read_text())
    assert trace["steps"][0] == {
        "state": {"A": "idle", "B": "idle", "Starves": "any", "locked": 0},
        "via": [],
    }
    assert trace["steps"][-1]["state"] == trace["steps"][trace["loop_start"]]["state"]


def test_a_buffered_channel_shows_its_messages(cli):
    steps = json.loads(cli("run", LANGUAGE / "buffered_fifo.dve", "--deadlock", "--json")[1])["trace"][
        "steps"
    ]
    assert steps[0]["state"] == {"Tx": "s", "Tx.n": 0, "Rx": "s", "Rx.a": 0, "Rx.b": 0, "q": []}


def test_the_summary_says_how_to_reach_a_deadlock(cli):
    assert re.search(r"deadlocks +1 .*--deadlock", cli("run", MODELS / "philosophers.dve")[1])


def test_an_error_has_its_place_and_a_caret(cli, write):
    path = write("byte x;\nprocess P {\tstate s; init z; }\nsystem async;")
    code, out, err = cli("run", path)
    assert (code, out) == (2, "")
    assert err.splitlines() == [
        f"{path}:2:27: error: unknown state 'z' of process 'P'",
        "  process P { state s; init z; }",
        "                            ^",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--memory", "lots"], "--memory: 'lots' is not a size"),
        (["--buffer", "1K"], "at least 256K"),
        (["--buffer", "0"], "at least 256K"),
        (["--buffer", "1G", "--memory", "512M"], "the smallest that works"),
        (["--block-size", "1"], "--block-size"),
        (["--workers", "0"], "--workers"),
        (["--merge", "allways"], "did you mean 'always'"),
        (["--memroy", "1G"], "did you mean '--memory'"),
        (["--trace", "/no/such/folder/t"], "there is no folder"),
        (["--trace", MODELS / "spin_lock.dve"], "an input of this run"),
        (["--scratch", MODELS / "spin_lock.dve"], "is a file"),
    ],
)
def test_bad_options(cli, options, message):
    code, out, err = cli("run", MODELS / "spin_lock.dve", *options)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("text", "size"), [("512M", 2**29), ("1.5GiB", 3 * 2**29), ("64kb", 2**16), ("4096", 4096)]
)
def test_sizes(text, size):
    assert parse_size(text) == size


def test_the_smallest_memory_that_is_named_is_honoured(cli, write):
    code, _, err = cli("explore", write(CUBE), "--memory", "20M")
    smallest = re.search(r"smallest that works is --memory (\w+)", err)[1]
    assert code == 2
    assert cli("explore", write(CUBE), "--memory", parse_size(smallest) - 2**20)[0] == 2
    code, out, peak = measured("explore", write(CUBE), "--memory", smallest, "--json")
    assert (code, json.loads(out)["states"]) == (0, 100**3)
    assert peak <= parse_size(smallest)


def test_counts_do_not_depend_on_the_settings(cli, write):
    settings = [
        [],
        ["--buffer", "256K"],
        ["--buffer", "5M", "--merge", "always"],
        ["--buffer", "1M", "--block-size", "256K"],
    ]
    reports = [json.loads(cli("explore", write(CUBE), "--json", *options)[1]) for options in settings]
    assert {(r["states"], r["transitions"], tuple(r["layers"])) for r in reports} == {
        (100**3, 3 * 100**3 - 100**2, tuple(reports[0]["layers"]))
    }


def test_direct_io_moves_whole_pages(cli, write):
    code, out, err = cli("explore", write(CUBE), "--json", "--direct-io", "--buffer", "8M")
    if "--direct-io does not work" in err:
        pytest.skip("this file system has no direct I/O")
    report = json.loads(out)
    assert (code, report["states"], report["io"]["bytes_read"] % 4096) == (0, 100**3, 0)


def test_a_run_removes_only_its_own_files(cli, scratch):
    scratch.mkdir()
    (scratch / "000001.run").write_text("mine")
    cli("run", MODELS / "ticket_lock.dve")
    assert [path.name for path in scratch.iterdir()] == ["000001.run"]
    cli("run", MODELS / "ticket_lock.dve", "--keep")
    (kept,) = [path for path in scratch.iterdir() if path.is_dir()]
    assert list(kept.glob("*.run"))


def test_progress_is_shown_on_a_terminal_only(cli):
    assert cli("run", MODELS / "ticket_lock.dve")[2] == ""
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", MODELS / "ticket_lock.dve", "--algorithm", "owcty"]
    subprocess.run(command, stderr=theirs, stdout=subprocess.DEVNULL, cwd=ROOT, check=True)
    os.close(theirs)
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    assert all(f"{phase}:" in shown for phase in ("compile", "generate", "peel"))


def test_a_crash_is_no_verdict(cli, monkeypatch):
    monkeypatch.setattr("iocheck.search.verify.search_on", None)
    assert cli("run", MODELS / "spin_lock.dve")[:2] == (4, "")

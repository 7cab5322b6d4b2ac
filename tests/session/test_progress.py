"""Progress, in a log and through the API, and stopping while a model is read or compiled."""

import itertools
import json
import re
import signal
import subprocess
import threading
from collections import defaultdict
from types import SimpleNamespace

import pytest

import iocheck
from benchmarks.measuring import NAMED_METHODS
from iocheck import tuning
from iocheck.cli.signals import stopping_on_signals
from iocheck.errors import Stopped
from iocheck.extmem.control import Control
from tests.support import COMMAND, MODELS, ROOT, tiny_plan

LOCK = MODELS / "spin_lock.dve"
LINE = (
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ([a-z-]+): [\d,]+( of [\d,]+)? \w+( \(.*\))?, [\d,]+/s, disk [\d.]+ \w+"
)


def phases_in(err):
    return [re.fullmatch(LINE, line)[1] for line in err.splitlines()]


def test_styles(cli, write, monkeypatch):
    assert phases_in(cli("run", LOCK, "--progress", "lines")[2])[:3] == ["compile", "generate", "select"]
    assert "generate:" in cli("run", LOCK, "--config", write('progress = "bar"', "c.toml"))[2]
    assert "did you mean 'lines'" in cli("run", LOCK, "--progress", "line")[2]
    monkeypatch.setattr("iocheck.session.progress_display.LINE_SECONDS", 0)
    assert "generate" in phases_in(cli("run", LOCK)[2])
    assert cli("run", LOCK, "--progress", "off")[2] == ""


def test_the_api_prints_lines_when_asked(capsys):
    iocheck.explore(iocheck.load(LOCK), iocheck.Options(progress="lines"))
    iocheck.explore(iocheck.load(LOCK), progress="lines")
    assert phases_in(capsys.readouterr().err) == ["compile", "generate"] * 2


# Few layers, so that progress must come from within them.
FLAT = """byte a, b, c;
process P { state s, t, u, v; init s; trans %s, %s, u -> v { effect c = a * b; }, v -> v { guard a + b == 78; }; }
process N { state q, r; init q; accept q; trans q -> q {}, q -> r {}, r -> q { guard 0 * a; }; }
system async property N;""" % tuple(  # noqa: UP031
    ", ".join(f"{edge} {{ effect {name} = {i}; }}" for i in range(40))
    for edge, name in (("s -> t", "a"), ("t -> u", "b"))
)


@pytest.mark.parametrize("method", [*NAMED_METHODS, "save"], ids=str)
def test_every_long_phase_moves(load, monkeypatch, tmp_path, method):
    monkeypatch.setattr(tuning.waiting, "PROGRESS", -1)
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    monkeypatch.setattr(
        "iocheck.session.budget.Plan.of", lambda *_: tiny_plan(flexible=1 << 16, most_task=2000)
    )
    monkeypatch.setattr(tuning.cycles, "PARTITIONS_PER_TASK", 1)
    seen = defaultdict(list)
    run, options = iocheck.explore, {"save": tmp_path / "x.h5", "save_edges": True}
    if method != "save":
        run, options = iocheck.check, {"mode": method[0], "algorithm": method[1]}
    run(load(FLAT), iocheck.Options(**options), progress=lambda p: seen[p.phase].append(p))
    assert len(seen) >= 3
    for phase in seen.keys() - {"replay", "widen", "second-dfs", "first-dfs"}:
        assert len({p.done for p in seen[phase]}) > (3 if phase in ("count", "select", "save") else 1), phase
        assert all(p.done <= p.total for p in seen[phase] if p.total), phase
    assert max(p.disk_bytes for p in seen["generate"]) > 0


def test_a_stop_is_heeded_while_a_model_compiles(load, monkeypatch):
    monkeypatch.setattr(tuning.waiting, "PATIENCE", 0)
    monkeypatch.setattr(tuning.waiting, "PROGRESS", -1)
    pairs = ", ".join(f"s -> s {{ sync c!{i}; }}" for i in range(200))
    stop, seen = threading.Event(), []

    def watch(progress):
        seen.append(progress.done)
        if progress.done == 5:
            stop.set()

    report = iocheck.check(
        load(f"channel c; process P {{ state s; init s; trans {pairs}; }} system async;"),
        progress=watch,
        stop=stop,
    )
    assert (report.reason, [phase.name for phase in report.phases], max(seen)) == ("signal", ["compile"], 5)


def test_the_time_limit_holds_while_a_model_is_awaited():
    with subprocess.Popen(
        [*COMMAND, "run", "-", "--max-time", "0"], stdin=subprocess.PIPE, stderr=subprocess.PIPE, cwd=ROOT
    ) as child:
        assert (child.wait(60), b"max-time" in child.stderr.read()) == (3, True)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU])
def test_the_warnings_of_batch_systems_stop_a_run_with_a_checkpoint(cli, monkeypatch, number):
    turns = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(
            "iocheck.extmem.meter.Meter.count_merge",
            lambda *_: next(turns) == 1 and signal.raise_signal(number),
        )
        code, out, _ = cli("run", LOCK, "--json")
    assert (code, json.loads(out)["reason"]) == (3, "signal")
    assert json.loads(cli("run", LOCK, "--resume", "--json")[1])["resumed"]


@pytest.mark.parametrize(
    ("numbers", "patience"),
    [([signal.SIGUSR1], 300), ([signal.SIGTERM], 3), ([signal.SIGUSR1, signal.SIGTERM], 3)],
)
def test_a_warning_leaves_minutes_to_reach_a_safe_point(monkeypatch, numbers, patience):
    now = [0.0]
    monkeypatch.setattr("iocheck.extmem.control.time", SimpleNamespace(monotonic=lambda: now[0]))
    with stopping_on_signals(gently=True, ends_process=False) as stop:
        control = Control(interrupt=stop)
        for number in numbers:
            signal.raise_signal(number)
    with pytest.raises(Stopped):
        while now[0] < 1000:
            control.poll()
            now[0] += 1
    assert now[0] == patience


def test_after_a_resume_progress_goes_on_from_where_it_was(load, monkeypatch, capsys):
    monkeypatch.setattr(tuning.waiting, "PROGRESS", -1)
    monkeypatch.setattr("iocheck.session.progress_display.LINE_SECONDS", 0)
    counters = "".join(
        f"process P{n} {{ byte x; state s; init s; trans s -> s {{ effect x = (x + 1) % 20; }}; }}"
        for n in range(4)
    )
    problem, stop = load(counters + "system async;"), threading.Event()
    first = iocheck.explore(problem, progress=lambda now: now.done > 20_000 and stop.set(), stop=stop)
    last = iocheck.explore(problem, iocheck.Options(resume=True, progress="lines"))
    lines = re.findall(r"generate: ([\d,]+) states.* ([\d,]+)/s", capsys.readouterr().err)
    done = [int(count.replace(",", "")) for count, _ in lines]
    assert (done[0], done[-1], done) == (first.states, last.states, sorted(done))
    assert {rate for _, rate in lines} != {"0"}


def test_under_open_mpi_checkpoints_come_early_and_at_its_first_signal(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("iocheck.extmem.control.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "1")
    with stopping_on_signals(gently=True, ends_process=False) as stop:
        control = Control(interrupt=stop)
        assert not control.is_due()
        signal.raise_signal(signal.SIGCONT)
    assert control.is_due()
    control.act()
    assert not control.is_due()
    now[0] = 1.0
    assert (control.is_due(), Control().is_due()) == (True, False)

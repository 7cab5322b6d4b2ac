"""Stopping, resuming, damage, and the scratch folder."""

import contextlib
import json
import os
import random
import re
import resource
import shlex
import shutil
import signal
import subprocess
import threading
import time
import weakref
from pathlib import Path
from types import SimpleNamespace

import pytest

import iocheck
from iocheck import tuning
from iocheck.extmem import control
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.extmem.machine import Machine
from iocheck.native import cache
from iocheck.search.reach.merge import Merger
from iocheck.search.reach.next_layer import LayerMaker
from iocheck.search.reach.search_state import Search
from iocheck.session.run_folder import RunFolder
from tests.cli.test_commands import CUBE
from tests.support import BANNER, COMMAND, FIRST_RUN, MODELS, ROOT, measured, run_with_banner

LOCK = MODELS / "spin_lock.dve"
FIXTURES = ROOT / "tests/fixtures"


def report_of(result):
    return json.loads(result[1])


def test_a_run_that_is_stopped_again_and_again_gets_there(cli, scratch):
    whole = report_of(cli("run", LOCK, "--json"))
    code, out, _ = cli("run", LOCK, "--json", "--max-time", "0")
    first = before = json.loads(out)
    assert (code, first["verdict"], first["reason"], first["complete"]) == (
        3,
        "incomplete",
        "max-time",
        False,
    )
    for _ in range(500):
        code, out, _ = cli(*shlex.split(first["resume_command"])[1:])
        report = json.loads(out)
        assert report["resumed"]
        assert report["io"]["bytes_written"] >= before["io"]["bytes_written"]
        before = report
        if code != 3:
            break
    assert (code, report["layers"], report["trace"]) == (1, whole["layers"], whole["trace"])
    assert list(scratch.iterdir()) == []


def test_finished_properties_are_not_checked_again(cli, scratch):
    arguments = ["run", LOCK, "--ltl-file", MODELS / "spin_lock.ltl", "--json"]
    whole = [json.loads(line) for line in cli(*arguments)[1].splitlines()]
    assert list(scratch.iterdir()) == []
    for _ in range(1000):
        reports = [
            json.loads(line) for line in cli(*arguments, "--resume", "--max-time", "0")[1].splitlines()
        ]
        if reports[-1]["verdict"] != "incomplete":
            break
    for key in ("verdict", "states", "transitions", "trace", "folder"):
        assert [report[key] for report in reports] == [report[key] for report in whole]
    assert list(scratch.iterdir()) == []


def test_a_trace_that_does_not_fit_names_the_memory_that_would_do(cli, write):
    fill = ", ".join(f"a[{i}] = n * {2 * i + 1}" for i in range(1500))
    text = f"int n, a[1500]; process P {{ state s; init s; trans s -> s {{ guard n < 16000; effect n = n + 1, {fill}; }}; }}"
    arguments = ["run", write(text + " system async;"), "--deadlock", "--resume", "--max-time", "0"]
    smallest = re.search(r"--memory \w+", cli(*arguments, "--memory", "1M")[2])[0].split()
    code, _, err = cli(*arguments[:-2], *smallest)
    assert (code, "a trace of 16,000 steps needs" in err) == (2, True)
    assert cli(*arguments, *re.search(r"--memory \w+", err)[0].split())[0] == 3


def test_resume_refuses_other_runs_and_leaves_them(cli, scratch, write):
    cli("run", LOCK, "--max-time", "0")
    (folder,) = scratch.iterdir()
    for arguments, reason in [
        (["run", LOCK, "--overflow", "error"], "--overflow"),
        (["run", LOCK, "--ltl", "G F A.idle"], "formula"),
        (["run", LOCK, "--deadlock"], "--deadlock"),
        (["explore", LOCK], "command"),
        (["run", write(LOCK.read_text().replace("locked = 1", "locked = 2"))], "model text"),
    ]:
        code, out, err = cli(*arguments, "--resume", "--json")
        assert (code in (0, 1), json.loads(out)["resumed"]) == (True, False)
        assert all(part in err for part in (f"refusing to resume {folder}", reason, "starting afresh"))
    assert not report_of(cli("run", LOCK, "--json"))["resumed"]
    assert report_of(cli("run", LOCK, "--json", "--resume", "--buffer", "256K", "--algorithm", "map"))[
        "resumed"
    ]


def test_the_disk_limit_is_kept(cli, write, monkeypatch):
    model, most = write(CUBE), []
    plain_write = FileSystem.write

    def watched(self, *arguments):
        plain_write(self, *arguments)
        most.append(sum(self.sizes().values()))

    monkeypatch.setattr(FileSystem, "write", watched)
    stopped = report_of(cli("run", model, "--json", "--max-disk", "60K", "--workers", "1"))
    assert (stopped["reason"], stopped["states"] > 0, max(most) <= 60 * 1024) == ("max-disk", True, True)
    report = report_of(cli(*shlex.split(stopped["resume_command"])[1:]))
    assert (report["verdict"], report["states"], report["resumed"]) == ("holds", 100**3, True)


# Its layers grow fast, and its states do not compress.
SCRAMBLER = """int a, b;
process P { state s; init s; trans
    s -> s { effect a = (a * 1237 + b * b / 7 + 1) & 2047, b = (b * 3331 + a * a / 5 + 3) & 4095; },
    s -> s { effect b = (b * 1931 + a * a / 3 + 7) & 4095, a = (a * 2777 + b * b / 11 + 5) & 2047; },
    s -> s { effect a = (a * 797 + b * b / 13 + 11) & 2047, b = (b * 4099 + a * a / 9 + 13) & 4095; };
}
system async;"""


@pytest.mark.parametrize("reason", ["max-disk", "disk-full"])
def test_states_stay_in_ram_only_while_a_checkpoint_would_fit(load, monkeypatch, specialising, reason):
    room, plain, unwritten = 5_200_000, Search.show_progress, []

    def watching(search, meter):
        plain(search, meter)
        unwritten.append(sum(8 * run.count for run in search.visited if run.is_resident))

    monkeypatch.setattr(Search, "show_progress", watching)
    # Otherwise the time that a sync takes would decide which checkpoint is the last.
    monkeypatch.setattr(tuning.waiting, "PRESSED_FACTOR", 0)
    if reason == "disk-full":
        monkeypatch.setattr(FileSystem, "spare_bytes", lambda self: room - sum(self.sizes().values()))
    options = iocheck.Options(buffer="1G", workers=1, max_disk=room if reason == "max-disk" else None)
    assert iocheck.explore(load(SCRAMBLER), options).reason == reason
    assert 0 < max(unwritten) < room / 3
    resumed = iocheck.explore(load(SCRAMBLER), iocheck.Options(resume=True, max_time=0))
    assert resumed.resumed and resumed.states > room / 8


@pytest.mark.parametrize(("is_tight", "cost", "pause"), [(False, 1, 60), (False, 2, 80), (True, 2, 20)])
def test_checkpoints_are_spaced_by_their_cost(monkeypatch, is_tight, cost, pause):
    times = [0]
    monkeypatch.setattr(control, "time", SimpleNamespace(monotonic=lambda: sum(times)))
    timer = control.Control()
    timer.save, timer.disk_is_tight = lambda: times.append(cost), lambda: is_tight
    timer.act()
    times.append(pause - 1)
    assert not timer.is_due()
    times.append(1)
    assert timer.is_due()


def test_the_sort_memory_is_free_while_a_probe_borrows_it(load, monkeypatch, specialising):
    plain_memory, plain_lending, made, alive = Machine.sort_memory, Machine.lending, [], []

    def sort_memory(machine):
        made.append(weakref.ref(memory := plain_memory(machine)))
        return memory

    @contextlib.contextmanager
    def lending(machine, size):
        with plain_lending(machine, size):
            alive.append(made and any(memory() is not None for memory in made))
            yield

    monkeypatch.setattr(Machine, "sort_memory", sort_memory)
    monkeypatch.setattr(Machine, "lending", lending)
    iocheck.check(load(CUBE, ltl='G F "a == 99" || F G "a < 99"'), iocheck.Options(buffer="32M", workers=1))
    assert False in alive and True not in alive


def test_a_disk_is_not_filled_to_the_brim(cli, write, monkeypatch):
    monkeypatch.setattr(FileSystem, "spare_bytes", lambda self: 50_000 - sum(self.sizes().values()))
    code, out, _ = cli("run", write(CUBE), "--json", "--workers", "1")
    assert (code, json.loads(out)["reason"]) == (3, "disk-full")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_cleanly_and_a_live_run_is_locked(cli, scratch, number):
    arguments = ["explore", MODELS / "combination_lock.dve", "--json", "--memory", "300M"]
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            while not list(scratch.glob("*/*.run")) and child.poll() is None:
                time.sleep(0.02)
            code, _, err = cli(*arguments, "--resume")
            assert (code, "locked" in err, "still running" in cli("clean")[1]) == (2, True, True)
        finally:
            child.send_signal(number)
        report = json.loads(child.communicate(timeout=60)[0])
    assert (child.returncode, report["verdict"], report["reason"]) == (3, "incomplete", "signal")
    assert report_of(cli(*arguments, "--resume", "--max-time", "0"))["states"] >= report["states"]


@pytest.mark.parametrize("kind", ["flip", "cut", "remove"])
def test_damage_to_any_file_is_named(cli, scratch, tmp_path, kind):
    cli("run", LOCK, "--keep", "--algorithm", "ddfs")
    sound, rng = shutil.copytree(scratch, tmp_path / "sound"), random.Random(0)
    names = [path.relative_to(sound) for path in sound.glob("*/*") if path.stat().st_size]
    assert len(names) > 3
    for name in names:
        shutil.copytree(sound, scratch, dirs_exist_ok=True)
        data = bytearray((scratch / name).read_bytes())
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        (scratch / name).write_bytes(data if kind == "flip" else (sound / name).read_bytes()[:-1])
        if kind == "remove":
            (scratch / name).unlink()
        code, out, err = cli("run", LOCK, "--resume")
        assert (code, out, str(scratch / name) in err) == (4, "", True)


def test_clean(cli, scratch, tmp_path):
    folder = Path(report_of(cli("run", LOCK, "--max-time", "0", "--json"))["folder"])
    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())} == {0}
    (scratch / "notes.txt").write_text("mine")
    elsewhere = shutil.copytree(folder, tmp_path / "elsewhere")
    (scratch / f"{folder.name[:-8]}linklink").symlink_to(elsewhere)
    assert f"would remove {folder}" in cli("clean", "--dry-run")[1]
    assert f"removed {folder}" in cli("clean", "--scratch", scratch)[1]
    assert (folder.exists(), (scratch / "notes.txt").exists(), (elsewhere / "manifest").exists()) == (
        False,
        True,
        True,
    )


def test_a_folder_that_others_can_write_is_not_resumed(cli, scratch):
    Path(report_of(cli("run", LOCK, "--max-time", "0", "--json"))["folder"]).chmod(0o777)
    assert RunFolder.all_in(scratch) == []


def test_tmpfs_gets_a_warning(cli, monkeypatch):
    monkeypatch.setattr("iocheck.session.host.is_in_ram", lambda _: True)
    assert "tmpfs" in cli("run", LOCK)[2]


def test_cached_code_must_be_sound_and_private(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.store("key", b"code")
    path = tmp_path / "iocheck/code/key"
    assert cache.fetch("key") == b"code"
    path.parent.chmod(0o777)
    assert cache.fetch("key") is None
    path.parent.chmod(0o700)
    path.write_bytes(path.read_bytes()[:-1] + b"X")
    assert cache.fetch("key") is None


def test_an_output_that_cannot_be_written_does_not_lose_the_search(cli):
    code, _, err = cli("run", LOCK, "--trace", "/dev/full")
    assert (code, "/dev/full" in err, "--resume" in err) == (4, True, True)
    assert report_of(cli("run", LOCK, "--resume", "--json"))["resumed"]


WIDE = """int a[400]; byte i;
process P { state s; init s; trans
  s -> s { guard i < 16; effect a[i * 25] = 32767 - i, i = i + 1; }, s -> s { guard i < 16; effect i = i + 1; }; }
process Fill { int k; state s, t; init s; commit s; trans
  s -> s { guard k < 400; effect a[k] = k * 80 - 16000, k = k + 1; }, s -> t { guard k == 400; }; }
system async;"""
# One state with 4^12 steps, to as many states.
BUSHY = "".join(
    f"process P{i} {{ state s, a, b, c, d; init s; trans s -> a {{}}, -> b {{}}, -> c {{}}, -> d {{}}; }}"
    for i in range(12)
)


@pytest.mark.parametrize(
    ("text", "states"), [(WIDE, 2**17 + 400), (BUSHY + "system sync;", 4**12 + 1)], ids=["wide", "bushy"]
)
def test_the_cap_holds_with_few_open_files(write, text, states):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))

    code, out, peak = measured("run", write(text), "--memory", "240M", "--json", preexec_fn=few_files)
    assert (code, json.loads(out)["states"]) == (0, states)
    assert peak <= 240 * 2**20


def test_the_cap_holds_while_the_kernels_compile_and_a_banner_does_no_harm(tmp_path, monkeypatch):
    if FIRST_RUN not in os.environ:
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    first = json.loads(os.environ[FIRST_RUN]) if FIRST_RUN in os.environ else run_with_banner()
    for code, out, peak in (first, run_with_banner()):
        report = json.loads(out.replace(BANNER, ""))
        assert (code, report["reason"], peak <= 233 * 2**20) == (1, "accepting-cycle", True)


@pytest.mark.parametrize(
    "case", json.loads((FIXTURES / "checkpoints-1/cases.json").read_text()), ids=lambda case: case["name"]
)
def test_checkpoints_of_format_1_resume(scratch, case):
    """These fixtures are never made again: every later release must resume them."""
    folder = shutil.copytree(FIXTURES / "checkpoints-1" / case["name"], scratch / case["folder"])
    folder.chmod(0o700)
    problem = iocheck.load(FIXTURES / "checkpoints-1/model.dve", ltl=case["ltl"])
    report = iocheck.check(problem, iocheck.Options(resume=True, **case["options"]))
    assert (report.resumed, report.verdict, report.states, report.transitions) == (True, *case["answer"])


def test_a_search_in_floods_resumes_with_too_little_memory_for_them(load, monkeypatch):
    steps = ", ".join(f"s -> s {{ guard {name} < 59; effect {name} = {name} + 1; }}" for name in "abc")
    problem = load(f"byte a, b, c; process P {{ state s; init s; trans {steps}; }} system async;")
    stop, plain = threading.Event(), Merger.compact_visited

    def compacting(merger, stage):
        plain(merger, stage)
        if any(flooded):
            stop.set()

    flooded, flood = [], LayerMaker.add_thin_layers
    monkeypatch.setattr(Merger, "compact_visited", compacting)
    monkeypatch.setattr(LayerMaker, "add_thin_layers", lambda own: flooded.append(flood(own)) or flooded[-1])
    assert iocheck.explore(problem, stop=stop).reason == "signal"
    assert iocheck.explore(problem, iocheck.Options(resume=True, buffer="256K")).states == 60**3


def test_the_cap_holds_for_millions_of_layers(write):
    model = write("""int low, high;
    process P { state s; init s; trans
      s -> s { guard low < 9999; effect low = low + 1; },
      s -> s { guard low == 9999 and high < 599; effect low = 0, high = high + 1; }; }
    system async;""")
    code, out, peak = measured("run", model, "--memory", "256M", "--json")
    assert (code, json.loads(out)["levels"], peak <= 256 << 20) == (0, 6_000_000, True)

"""A result reaches its reader whole, or stays resumable."""

import errno
import json
import os
import pickle
import shlex
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pyarrow as pa
import pytest
import zarr

import iocheck
from iocheck.errors import Stopped
from iocheck.export.whole_files import OutputFile
from iocheck.extmem.files.filesystem import FileSystem
from tests.support import COMMAND, MODELS, ROOT

LOCK = MODELS / "spin_lock.dve"


def shell(line, **popen):
    command = f"{shlex.join(COMMAND)} {line}"
    return subprocess.run(["bash", "-c", command], capture_output=True, text=True, cwd=ROOT, **popen)


@pytest.mark.parametrize("redirection", ["> /dev/full", ">&-", "--json <&- >&- 2>&-"])
def test_a_report_that_cannot_be_delivered_is_resumable(cli, scratch, redirection):
    done = shell(f"run {LOCK} {redirection}")
    assert (done.returncode, "Traceback" in done.stderr) == (4, False)
    assert "2>" in redirection or ("standard output" in done.stderr and "--resume" in done.stderr)
    code, out, _ = cli("run", LOCK, "--resume", "--json")
    assert (code, json.loads(out)["resumed"], list(scratch.iterdir())) == (1, True, [])


def test_a_reader_that_has_left_changes_no_exit_code(cli):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "run", LOCK], stdout=writer, stderr=subprocess.PIPE, cwd=ROOT)
    os.close(writer)
    assert (done.returncode, b"--resume" in done.stderr) == (1, True)
    assert json.loads(cli("run", LOCK, "--resume", "--json")[1])["resumed"]


def test_the_result_is_kept_when_its_states_do_not_fit(cli, monkeypatch):
    def full(_):
        monkeypatch.setattr(FileSystem, "sync", once)
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    def once(*_):
        monkeypatch.setattr(FileSystem, "sync", plain)
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    plain, whole = FileSystem.sync, json.loads(cli("run", LOCK, "--json")[1])
    with monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", full)
        code, _, err = cli("run", LOCK)
    assert (code, "quota" in err, "the search is saved" in err) == (4, True, True)
    report = json.loads(cli("run", LOCK, "--resume", "--json")[1])
    assert (report["resumed"], report["layers"], report["trace"]) == (True, whole["layers"], whole["trace"])


@pytest.mark.parametrize("redirection", ["2> /dev/full", "2>&-"])
def test_standard_error_changes_no_result(redirection):
    done = shell(f"run {LOCK} --ltl 'G F A.idle' --json --progress lines {redirection}")
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (1, "violated")
    done = shell(f"run missing.dve {redirection}")
    assert (done.returncode, done.stdout) == (2, "")


def test_other_commands_say_that_standard_output_is_full():
    done = shell(f"info {LOCK} > /dev/full")
    assert (done.returncode, done.stderr.count("\n"), "standard output" in done.stderr) == (4, 1, True)


@pytest.mark.parametrize("target", ["/dev/stdout", "/dev/fd/7", "LOG"])
def test_a_log_is_appended_to(write, target):
    log = write("earlier\n", "job.log")
    properties = write("#property G A.idle\n#property G B.idle", "p.ltl")
    line = f"run {LOCK} --ltl-file {properties} --trace {target.replace('LOG', str(log))} >> {log} 7>> {log}"
    assert shell(line).returncode == 1
    text = log.read_text()
    assert (text.startswith("earlier\n"), text.count("iocheck-trace"), text.count("verdict ")) == (True, 2, 2)


class SmallDisk:
    """Takes `room` bytes of output, a few at a time."""

    def __init__(self, monkeypatch, room):
        self.room, self.ends = room, [0]
        plain = zarr.storage.LocalStore.set

        def write_some(file, data):
            return os.write(file.fileno(), data[: self.take(min(len(data), 3000), 1)])

        async def put(store, key, value):
            self.take(len(value), len(value))
            await plain(store, key, value)

        monkeypatch.setattr(OutputFile, "write_some", write_some)
        monkeypatch.setattr(zarr.storage.LocalStore, "set", put)

    def take(self, size, least):
        if self.ends[-1] + least > self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        self.ends.append(min(self.ends[-1] + size, self.room))
        return self.ends[-1] - self.ends[-2]


@pytest.mark.parametrize(
    "arguments",
    [
        ["explore", LOCK, "--save-edges", "--save", "x.h5"],
        ["explore", LOCK, "--save-edges", "--save", "x.zarr"],
        ["explore", LOCK, "--save", "x.parquet"],
        ["explore", LOCK, "--io-log", "x.parquet"],
        ["run", LOCK, "--trace", "x.json"],
    ],
    ids=lambda arguments: " ".join(arguments[-2:]),
)
def test_an_output_is_whole_or_absent_wherever_the_disk_fills(cli, tmp_path, monkeypatch, arguments):
    (out := tmp_path / "out").mkdir()
    monkeypatch.chdir(out)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    disk = SmallDisk(monkeypatch, 1 << 30)
    whole, ends = cli(*arguments)[0], disk.ends
    assert len(ends) > 3
    subprocess.run(["rm", "-r", arguments[-1]], check=True)
    # Times make the size of a log vary by some bytes.
    for room in (end - 1 for end in ends[1:] if "--io-log" not in arguments or end < 0.9 * ends[-1]):
        disk.room, disk.ends = room, [0]
        code, _, err = cli(*arguments, "--resume")
        assert (code, os.listdir(out)) == (4, []), room
        assert f"cannot write {arguments[-1]}: No space left on device; the search is saved" in err
    disk.room = 1 << 30
    code, printed, _ = cli(*arguments, "--resume", "--json")
    assert (code, json.loads(printed)["resumed"]) == (whole, True)
    if "--save-edges" in arguments:
        assert cli("run", arguments[-1])[0] == 1


@pytest.mark.parametrize("kind", ["sweep", "plot"])
def test_tables_and_plots_on_a_full_disk(cli, tmp_path, monkeypatch, kind):
    from iocheck.export.sweep_table import write_rows

    cli("run", LOCK, "--io-log", tmp_path / "log.parquet")
    (out := tmp_path / "out").mkdir()
    disk = SmallDisk(monkeypatch, 0)
    for disk.room in (0, 3, 1000):
        disk.ends = [0]
        if kind == "plot":
            assert cli("plot", tmp_path / "log.parquet", "-o", out / "x.svg")[0] == 4
        else:
            with pytest.raises((OSError, pa.ArrowException), match="No space"):
                write_rows(out / "x.parquet", [])
        assert os.listdir(out) == []


@pytest.mark.parametrize("name", ["x.zarr", "x.h5", "x.parquet"])
def test_an_output_is_synced_before_its_checkpoint_goes(cli, tmp_path, scratch, monkeypatch, name):
    cli("explore", LOCK, "--save", tmp_path / name, "--max-time", "0")
    synced = set()

    def fsync(descriptor):
        if list(scratch.glob("*/manifest")):
            synced.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", fsync)
    assert cli("explore", LOCK, "--save", tmp_path / name, "--resume")[0] == 0
    assert {
        path.stat().st_ino for path in (tmp_path, tmp_path / name, *(tmp_path / name).rglob("*"))
    } <= synced


def test_a_quota_that_shows_at_the_sync_leaves_no_output(cli, tmp_path, monkeypatch):
    def fsync(descriptor):
        if "partial" in os.readlink(f"/proc/self/fd/{descriptor}"):
            raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", fsync)
    code, _, err = cli("run", LOCK, "--trace", tmp_path / "t.json")
    assert (code, "quota" in err, (tmp_path / "t.json").exists()) == (4, True, False)


def check_in_worker(path, options):
    return iocheck.check(iocheck.load(path), options)


def test_results_options_and_errors_cross_a_process_pool(write, scratch):
    options = iocheck.Options(scratch=scratch, algorithm="owcty")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        report = pool.submit(check_in_worker, LOCK, options).result()
        assert report.trace == check_in_worker(LOCK, options).trace
        assert pool.submit(iocheck.explore, iocheck.load(LOCK), options).result().states == report.states
        with pytest.raises(iocheck.InputError, match=r"model.dve:1:6: error: expected a name"):
            pool.submit(check_in_worker, write("byte ;"), options).result()
    assert pickle.loads(pickle.dumps(report)) == report
    for error in (iocheck.DamageError("d"), iocheck.InternalError("i"), Stopped("signal")):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy)) == (type(error), str(error))

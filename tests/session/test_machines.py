"""Other people's machines: network file systems, control groups, and what Python prints at start-up."""

import errno
import fcntl
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import llvmlite.binding
import pyarrow.parquet as pq
import pytest

import iocheck
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.native import cache, llvm
from iocheck.native.compiling import compile_all
from iocheck.session import host
from iocheck.session.run_folder import RunFolder
from tests.support import MODELS

LOCK = MODELS / "spin_lock.dve"


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def stopped_folder(cli):
    return Path(json.loads(cli("run", LOCK, "--max-time", "0", "--json")[1])["folder"])


def resumes(cli):
    code, out, _ = cli("run", LOCK, "--resume", "--json")
    return code == 1 and json.loads(out)["resumed"]


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_flock_a_live_run_is_still_left_alone(cli, scratch, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    owner = RunFolder(stopped_folder(cli))
    assert owner.lock()
    assert "locked" in cli("run", LOCK, "--resume")[2]
    assert "still running" in cli("clean")[1]
    owner.unlock()
    assert (resumes(cli), list(scratch.iterdir())) == (True, [])


def test_without_flock_the_claim_of_a_killed_run_is_taken_over_or_named(cli, monkeypatch):
    folder = stopped_folder(cli)
    program = "import pathlib, sys, iocheck.session.locks as m; m.Lock(pathlib.Path(sys.argv[1])).take()"
    subprocess.run([sys.executable, "-c", program, folder], check=True)
    (claim,) = folder.glob("owner-*")
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    with monkeypatch.context() as patch:
        patch.setattr(host, "pid_space", lambda: "0" * 12)
        code, _, err = cli("run", LOCK, "--resume")
        assert (code, "flock does not work" in err, f"remove {claim}" in err) == (2, True, True)
    assert resumes(cli)


def test_a_file_system_that_cannot_sync(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    stopped_folder(cli)
    assert resumes(cli)
    assert cli("explore", LOCK, "--save", tmp_path / "x.zarr")[0] == 0


@pytest.mark.parametrize("call", ["fsync", "close"])
def test_a_quota_that_shows_late_is_a_full_disk(cli, monkeypatch, call):
    stopped_folder(cli)
    plain = getattr(os, call)

    def late(descriptor):
        name, mode = os.readlink(f"/proc/self/fd/{descriptor}"), fcntl.fcntl(descriptor, fcntl.F_GETFL)
        plain(descriptor)
        if name.endswith(".run") and (call == "fsync" or mode & os.O_WRONLY):
            failing(errno.EDQUOT)()

    with monkeypatch.context() as patch:
        patch.setattr(os, call, late)
        code, out, _ = cli("run", LOCK, "--resume", "--checkpoint-every", "0", "--json")
    assert (code, json.loads(out)["reason"]) == (3, "disk-full")
    assert resumes(cli)


@pytest.mark.parametrize("statvfs", [lambda _: os.statvfs_result([0] * 10), failing(errno.ENOSYS)])
def test_a_file_system_that_does_not_know_its_size(cli, monkeypatch, statvfs):
    monkeypatch.setattr(os, "statvfs", statvfs)
    assert cli("run", LOCK)[0] == 1


def test_a_file_system_that_is_really_full(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "statvfs", lambda _: os.statvfs_result([4096, 4096, 1000] + [0] * 7))
    assert FileSystem(tmp_path).spare_bytes() <= 0


@pytest.mark.parametrize("change", ["mode", "owner", "link"])
def test_a_checkpoint_that_is_not_trusted_is_named_and_nothing_starts(
    cli, scratch, tmp_path, monkeypatch, change
):
    folder = stopped_folder(cli)
    with monkeypatch.context() as patch:
        if change == "mode":
            subprocess.run(["chmod", "-R", "g+w", scratch], check=True)
        elif change == "owner":
            patch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
        else:
            folder.symlink_to(folder.rename(tmp_path / "moved"))
        code, out, err = cli("run", LOCK, "--resume")
        assert (code, out, f"{folder} is not trusted" in err, list(scratch.iterdir())) == (
            2,
            "",
            True,
            [folder],
        )
        assert f"left {folder}" in cli("clean")[1]
    if change == "mode":
        subprocess.run(err.split("run: ")[1], shell=True, check=True)
        assert resumes(cli)


V1 = "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n0::/"


@pytest.mark.parametrize(
    ("groups", "files", "memory", "cores"),
    [
        ("0::/job/step", {"job/memory.high": "1000000", "job/step/memory.max": "2000000"}, 1000000, 64),
        (
            "0::/job",
            {"job/memory.high": "max", "memory.max": "3000000", "job/cpu.max": "250000 100000"},
            3000000,
            3,
        ),
        ("0::/job", {"job/memory.max": "", "job/cpu.max": "max 100000"}, None, 64),
        (
            V1,
            {"cpu,cpuacct/job/cpu.cfs_quota_us": "200000", "cpu,cpuacct/job/cpu.cfs_period_us": "50000"},
            None,
            4,
        ),
        (V1, {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, None, 1),
        (
            V1,
            {
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "7",
            },
            7,
            64,
        ),
    ],
)
def test_control_groups(tmp_path, monkeypatch, groups, files, memory, cores):
    monkeypatch.setattr(host, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    whole = host.usable_memory()
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (host.usable_memory(), host.usable_cores()) == (memory or whole, cores)


def test_another_system_is_named_in_one_line(cli, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert cli("run", LOCK) == (
        2,
        "",
        "iocheck: error: iocheck runs only on Linux, and this system is darwin\n",
    )
    with pytest.raises(iocheck.InputError, match="only on Linux"):
        iocheck.load(LOCK)


def test_a_banner_at_start_up_does_not_spoil_a_sweep(cli, write, tmp_path, monkeypatch):
    write("print('Welcome to the cluster', end='')", "sitecustomize.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    _, _, err = cli(
        "sweep", write(f'models = ["{LOCK}"]\nprogress = "lines"', "s.toml"), "-o", tmp_path / "t.parquet"
    )
    assert (pq.read_table(tmp_path / "t.parquet")["verdict"].to_pylist(), " generate: " in err) == (
        ["violated"],
        True,
    )


def test_only_code_that_has_loaded_is_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(iocheck.InternalError):
        cache.load("key", lambda: b"Welcome", llvm.Library().add)
    assert cache.fetch("key") is None


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="the kinds of relocation are x86's")
def test_code_reaches_its_data_at_any_distance():
    ir = """@table = private constant [2 x i64] [i64 1, i64 2]
    declare i64 @other(i64)
    define i64 @f(i64 %i) nounwind {
      %at = getelementptr i64, ptr @table, i64 %i
      %value = load i64, ptr %at
      %r = call i64 @other(i64 %value)
      ret i64 %r
    }"""
    code = llvmlite.binding.ObjectFileRef.from_data(llvm.emit_object(ir, 1))
    tables = [section.data() for section in code.sections() if (section.name() or b"").startswith(b".rela")]
    absolute_64_bits = 1
    assert {kind for table in tables for _, kind, _, _ in struct.iter_unpack("<QIIq", table)} == {
        absolute_64_bits
    }


def test_a_free_lock_says_nothing_of_another_host(cli, monkeypatch):
    folder = stopped_folder(cli)
    program = "import pathlib, sys, iocheck.session.locks as m; m.Lock(pathlib.Path(sys.argv[1])).take()"
    subprocess.run([sys.executable, "-c", program, folder], check=True)
    (claim,) = folder.glob("owner-flock-*")
    monkeypatch.setattr(host, "pid_space", lambda: "0" * 12)
    with monkeypatch.context() as patch:
        patch.setattr(os, "uname", lambda own=os.uname(): os.uname_result((own[0], "login", *own[2:])))  # noqa: B008
        assert f"left {folder}" in cli("clean")[1]
        code, _, err = cli("run", LOCK, "--resume")
        assert (code, f"remove {claim}" in err) == (2, True)
    # The same host, after a reboot.
    assert resumes(cli)


@pytest.mark.parametrize(("kind", "warns"), [("nfs4", True), ("lustre", True), ("ext4", False)])
def test_a_scratch_folder_on_the_network_is_named(cli, scratch, tmp_path, monkeypatch, kind, warns):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/mounts").write_text(f"disk / ext4 rw 0 0\nserver:/home {scratch} {kind} rw 0 0\n")
    monkeypatch.setattr(host, "ROOT", tmp_path)
    monkeypatch.setattr(host, "birth_of", lambda _: 1)
    assert (f"network file system ({kind})" in cli("explore", LOCK)[2]) == warns


def test_settings_for_numba_in_the_working_folder_do_not_reach_the_kernels(write, tmp_path, monkeypatch):
    write("disable_jit: 1", ".numba_config.yaml")
    monkeypatch.chdir(tmp_path)
    code = compile_all(["fairness"], lambda: None, 1)["fairness"]
    assert code.startswith(b"\x7fELF")


def test_without_a_checkpoint_no_resume_is_offered(cli, monkeypatch):
    monkeypatch.setattr(FileSystem, "write", failing(errno.ENOSPC))
    code, out, err = cli("run", LOCK)
    assert (code, "the disk is full" in out, "--resume" in out + err, "no checkpoint" in err) == (
        3,
        True,
        False,
        True,
    )

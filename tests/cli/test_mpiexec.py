"""Whole jobs under a real `mpiexec`. Each rank has a folder of its own, and only the first has the model."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import iocheck
from iocheck.session import host
from iocheck.session.cluster import mpi
from iocheck.session.cluster.launch import launch, launcher_command
from tests.support import COMMAND, MODELS, ROOT

MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
)
COUNTS = ("verdict", "reason", "states", "transitions", "layers", "deadlocks", "reduced", "fair", "coverage")
SHELL = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "40000"}
# Only one state has a successor that does not fit, and no short walk finds it.
RARE = """byte a, b, c; int far;
process P { state s; init s; trans
  s -> s { guard a < 40; effect a = a + 1; }, s -> s { guard b < 40; effect b = b + 1; },
  s -> s { guard c < 40; effect c = c + 1; },
  s -> s { guard a == 39 and b == 2 and c == 30 and far == 0; effect far = 30000; }; }
system async;"""


class Job:
    def __init__(self, folder, ranks):
        assert MPIEXEC, "the extra 'test' brings mpiexec"
        self.delivery = ["--report-file", "report.json"]
        self.homes = [folder / f"rank{rank}" for rank in range(ranks)]
        for home in self.homes:
            home.mkdir(exist_ok=True)

    def start(self, command, model, *options, last=(), **popen):
        """`last` are more options for the last rank."""
        name = shutil.copy(model, self.homes[0]) and Path(model).name
        words = [MPIEXEC]
        for home in self.homes:
            words += [
                "-n",
                1,
                "-wdir",
                home,
                *COMMAND,
                command,
                name,
                "--json",
                "--scratch",
                "scratch",
                *self.delivery,
                *options,
                ":",
            ]
        environment = {**os.environ, "PYTHONPATH": str(ROOT), **popen.pop("env", {})}
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(list(map(str, [*words[:-1], *last])), env=environment, text=True, **pipes)

    def end(self, process):
        try:
            out, self.said = process.communicate(timeout=240)
        finally:
            process.kill()
        self.out = out
        return process.returncode, [json.loads(line) for line in out.splitlines() if line.startswith("{")]

    def run(self, *arguments, **more):
        return self.end(self.start(*arguments, **more))

    @property
    def folders(self):
        return [folder for home in self.homes for folder in home.glob("scratch/*")]

    def process_of(self, rank, launcher):
        """Once that rank has saved. The name of its claim on the folder has its number."""
        while not (saved := list(self.homes[rank].glob("scratch/*/manifest"))):
            assert launcher.poll() is None, launcher.communicate()
            time.sleep(0.02)
        return int(next(saved[0].parent.glob("owner-*")).name.split("-")[3])


def counts(report):
    report = report if isinstance(report, dict) else report.to_dict()
    return [report[name] for name in COUNTS]


@pytest.fixture(scope="module")
def long_run():
    """A model that takes a second or so, and its answer."""
    return MODELS / "conveyor_flows.dve", counts(iocheck.explore(iocheck.load(MODELS / "conveyor_flows.dve")))


def test_widening_that_one_rank_asks_for_with_the_log_and_the_cap(tmp_path, write):
    job, options = Job(tmp_path, 3), ("--merge", "always", "--io-log", "log.parquet", "--progress", "lines")
    code, (report,) = job.run("explore", model := write(RARE), *options, "--memory", "480M")
    assert (code, counts(report), job.folders) == (0, counts(iocheck.explore(iocheck.load(model))), [])
    assert {"widen", "place"} <= {phase["name"] for phase in report["phases"]}
    cluster, log = report["cluster"], pq.read_table(job.homes[0] / "log.parquet").to_pydict()
    assert (cluster["ranks"], sum(cluster["states_per_rank"])) == (3, report["states"])
    assert max(cluster["states_per_rank"]) < 1.25 * report["states"] / 3 and cluster["bytes_sent"] > 0
    assert report["peak_rss_bytes"] < report["memory_cap_bytes"] == 480 << 20
    assert [sum(log[name]) for name in ("states", "bytes_written")] == [
        report["states"],
        report["io"]["bytes_written"],
    ]
    assert job.said.count(" generate: 0 states") == 1


def test_ranks_that_own_no_state_and_share_the_host(tmp_path, write):
    model = write("process P { state a, b; init a; trans a -> b {}; } system async;")
    code, (report,) = Job(tmp_path, 3).run("run", model, "--deadlock")
    assert (code, report["reason"], len(report["trace"]["steps"])) == (1, "deadlock", 2)
    assert 0 in report["cluster"]["states_per_rank"]
    assert report["workers"] == max(1, host.usable_cores() // 3)
    assert report["memory_cap_bytes"] <= max(host.usable_memory() // 6, 300 << 20)


@pytest.mark.parametrize("options", [("--mode", "external", "--por"), ("--mode", "semi-external", "--fair")])
def test_each_property_of_a_file_that_only_the_first_rank_has(cli, tmp_path, options):
    job, model = Job(tmp_path, 2), MODELS / "spin_lock.dve"
    formulas = shutil.copy(MODELS / "spin_lock.ltl", job.homes[0])
    code, reports = job.run("run", model, "--ltl-file", "spin_lock.ltl", "--trace", "trace.json", *options)
    alone, out, _ = cli("run", model, "--ltl-file", formulas, "--json", *options)
    assert (code, list(map(counts, reports))) == (
        alone,
        [counts(json.loads(line)) for line in out.splitlines()],
    )
    assert (code, job.folders, list(job.homes[1].glob("*.json"))) == (1, [], [])
    assert cli("replay", model, job.homes[0] / "trace.json")[0] == 0


@pytest.mark.parametrize(
    ("limit", "reason"), [(("--max-disk", "40K"), "max-disk"), (("--max-time", "0"), "max-time")]
)
def test_a_limit_at_one_rank_stops_all_with_a_checkpoint(tmp_path, long_run, limit, reason):
    (model, whole), job = long_run, Job(tmp_path, 2)
    # What a rank writes must not depend on how long its checkpoints take.
    code, (report,) = job.run("explore", model, "--checkpoint-every", "0", last=limit)
    assert (code, report["reason"]) == (3, reason)
    assert report["resume_command"].startswith("mpiexec -n 2 iocheck explore --resume")
    assert [(folder / "manifest").exists() for folder in job.folders] == [True, True]
    code, (report,) = Job(tmp_path, 3 if reason == "max-disk" else 2).run("explore", model, "--resume")
    assert (code, report["resumed"], counts(report), job.folders) == (0, True, whole, [])


def test_a_full_disk_at_one_rank(tmp_path, long_run):
    """Its files may not grow, which the system reports as it does a full disk."""
    (model, whole), job = long_run, Job(tmp_path, 3)
    process = job.start("explore", model, "--checkpoint-every", "0")
    resource.prlimit(job.process_of(1, process), resource.RLIMIT_FSIZE, (1, 1))
    code, (report,) = job.end(process)
    assert (code, report["reason"], len(job.folders)) == (3, "disk-full", 3)
    for folder in job.folders:
        folder.rename(job.homes[0] / "scratch" / folder.name)
    report = iocheck.explore(
        iocheck.load(model), iocheck.Options(scratch=job.homes[0] / "scratch", resume=True)
    )
    assert (report.resumed, report.cluster, counts(report)) == (True, None, whole)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_or_a_death_at_one_rank_ends_the_job(tmp_path, long_run, number):
    (model, whole), job = long_run, Job(tmp_path, 2)
    process = job.start("explore", model, "--checkpoint-every", "0")
    os.kill(job.process_of(1, process), number)
    code, reports = job.end(process)
    if number == signal.SIGTERM:
        assert (code, reports[0]["reason"]) == (3, "signal")
        job.folders[1].rename(tmp_path / "aside")
        assert job.run("explore", model, "--resume") == (4, [])
        assert job.said.count("part 1 of 2 is missing") == 1
    else:
        assert (code not in (0, 1), reports, bool(job.out or job.said)) == (True, [], True)
        code, (report,) = job.run("explore", model, "--resume")
        assert (code, report["resumed"], counts(report)) == (0, True, whole)


@pytest.mark.parametrize(
    ("options", "last", "says"),
    [
        (("--algorithm", "ddfs"), (), "--algorithm ddfs does not run on several ranks"),
        ((), ("--scratch", "/dev/null/x"), r"rank 1 on .*: the scratch folder /dev/null/x is not writable"),
    ],
)
def test_what_is_refused_is_said_once(tmp_path, options, last, says):
    job = Job(tmp_path, 2)
    assert job.run("run", MODELS / "spin_lock.dve", *options, last=last) == (2, [])
    assert (len(re.findall(says, job.said)), job.said.count("error"), job.folders) == (1, 1, [])


def test_the_others_do_not_wait_for_a_rank_without_mpi4py(tmp_path):
    job = Job(tmp_path, 2)
    (job.homes[1] / "mpi4py.py").write_text("raise ModuleNotFoundError")
    assert job.run("explore", MODELS / "spin_lock.dve") == (2, [])
    assert "mpi4py is missing" in job.said


@pytest.mark.parametrize(
    ("variables", "hidden", "says"),
    [
        ({"MV2_COMM_WORLD_SIZE": "4"}, False, "sees only 1"),
        ({"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2"}, True, "mpi4py is missing"),
        ({"PMI_SIZE": "2", "PMI_RANK": "1", "PMI_FD": "77"}, False, "MPI did not start"),
    ],
)
def test_a_rank_that_cannot_join_searches_nothing(variables, hidden, says):
    program = (
        f"import sys; sys.modules.update({{'mpi4py': None}} if {hidden} else {{}}); import iocheck.__main__"
    )
    command = [sys.executable, "-c", program, "explore", MODELS / "spin_lock.dve"]
    done = subprocess.run(
        command, env={**os.environ, **variables}, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, "states" in done.stdout, says in done.stderr) == (2, False, True)


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({}, None),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),
        ({"SLURM_NTASKS": "8", "SLURM_STEP_ID": "4294967290", "SLURM_STEP_NUM_TASKS": "8"}, None),
        ({"SLURM_NTASKS": "8", "SLURM_STEP_ID": "2", "SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, None),
        ({"SLURM_NTASKS": "8", "SLURM_STEP_ID": "2"}, 8),
        ({"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "1"}, None),
        ({"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "16"}, 16),
        ({"PMIX_RANK": "5"}, 6),
        (SHELL | {"SLURM_TASK_PID": "1"}, None),
        (SHELL | {"SLURM_TASK_PID": "1", "PMIX_RANK": "0"}, None),
        (SHELL | {"SLURM_TASK_PID": "1", "PMI_SIZE": "2", "PMI_RANK": "0"}, None),
        (SHELL | {"SLURM_TASK_PID": "1", "PMI_SIZE": "3", "MPI_LOCALRANKID": "0"}, 3),
        (SHELL | {"SLURM_TASK_PID": "self"}, 2),
    ],
)
def test_which_variables_show_a_launcher(monkeypatch, variables, ranks):
    monkeypatch.setattr(os, "environ", {k: v.replace("self", str(os.getpid())) for k, v in variables.items()})
    assert (launch() and launch().ranks) == ranks


@pytest.mark.parametrize(
    ("variables", "command"),
    [
        ({"SLURM_STEP_ID": "0", "PMIX_RANK": "0"}, "srun --mpi=pmix -n 2"),
        ({"SLURM_STEP_ID": "0", "PMI_FD": "9"}, "srun --mpi=pmi2 -n 2"),
        ({"SLURM_STEP_ID": "0", "PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2"}, "mpiexec -n 2"),
    ],
)
def test_the_resume_command_starts_the_ranks_as_they_were_started(monkeypatch, variables, command):
    monkeypatch.setattr(os, "environ", variables)
    assert " ".join(launcher_command(2)) == command


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_result_outlives_a_launcher_that_loses_the_report(tmp_path, ranks):
    job, model = Job(tmp_path, ranks), MODELS / "spin_lock.dve"
    job.delivery = []
    code, (first,) = job.run("run", model)
    assert (code, len(job.folders), "the launcher may lose the report" in job.said) == (1, ranks, True)
    job.delivery = ["--report-file", "report.json"]
    code, (again,) = job.run("run", model, "--resume")
    assert (code, again["resumed"], counts(again), again["trace"], job.folders) == (
        1,
        True,
        counts(first),
        first["trace"],
        [],
    )
    assert json.loads((job.homes[0] / "report.json").read_text()) == again


def test_a_rank_is_not_killed_between_its_report_and_its_exit():
    """`srun --kill-on-bad-exit` signals the slower ranks once the first has left with 1 or 3."""
    program = (
        "import atexit, signal; atexit.register(signal.raise_signal, signal.SIGTERM); import iocheck.__main__"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "run", MODELS / "spin_lock.dve"], capture_output=True
    )
    assert done.returncode == 1


def test_what_is_too_large_for_one_message_goes_in_pieces():
    program = """
import numpy as np
from iocheck.session.cluster.launch import launch
from iocheck.session.cluster import mpi
from iocheck import tuning
tuning.ranks.MOST_MESSAGE_BYTES = 7
wire = mpi.MpiWire(launch())
size = lambda sender, receiver: 11 * sender + 5 * receiver
text = lambda sender, receiver: np.arange(size(sender, receiver), dtype=np.uint8) + 50 * sender + receiver
me, ranks = wire.rank, range(3)
sizes, incoming = np.array([size(me, r) for r in ranks]), np.array([size(r, me) for r in ranks])
into = np.zeros(incoming.sum(), np.uint8)
wire.swap(np.concatenate([text(me, r) for r in ranks]), sizes.cumsum() - sizes, sizes, into, incoming)
whole = wire.gather(text(me, 1), np.array([size(r, 1) for r in ranks]))
wire.leave()
assert into.tolist() == [byte for r in ranks for byte in text(r, me)]
assert whole.tolist() == [byte for r in ranks for byte in text(r, 1)]
"""
    subprocess.run([MPIEXEC, "-n", "3", sys.executable, "-c", program], check=True, timeout=120, cwd=ROOT)


@pytest.mark.parametrize(
    ("variables", "chosen"),
    [
        ({"PMIX_RANK": "0", "LD_LIBRARY_PATH": "/none:SITE/lib"}, "SITE/lib/libmpi.so.40"),
        ({"OMPI_COMM_WORLD_SIZE": "2", "PATH": "SITE/bin"}, "SITE/lib/libmpi.so.40"),
        ({"OMPI_COMM_WORLD_SIZE": "2", "PATH": "SITE/bin", "MPI4PY_LIBMPI": "mine"}, "mine"),
        ({"PMI_SIZE": "2", "LD_LIBRARY_PATH": "SITE/lib"}, None),
    ],
)
def test_mpi4py_is_pointed_to_the_launchers_open_mpi(monkeypatch, tmp_path, variables, chosen):
    for name in ("lib/libmpi.so.40", "bin/ompi_info"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch(0o700)
    monkeypatch.setattr(os, "environ", {k: v.replace("SITE", str(tmp_path)) for k, v in variables.items()})
    mpi.prefer_launchers_library()
    assert os.environ.get("MPI4PY_LIBMPI") == (chosen and chosen.replace("SITE", str(tmp_path)))


@pytest.mark.parametrize(
    ("cores", "options", "warns"), [(8, (), True), (1, (), False), (8, ("--workers", 1), False)]
)
def test_binding_that_leaves_cores_idle_is_named(cli, monkeypatch, cores, options, warns):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "1")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(cores if pid else 1)))
    said = cli("explore", MODELS / "spin_lock.dve", *options)[2]
    assert ("7 of the host's cores stay idle" in said) == warns


def test_the_api_and_sweeps_do_not_search_alone_in_silence(cli, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    with pytest.warns(RuntimeWarning, match="searches alone"):
        assert iocheck.explore(iocheck.load(MODELS / "spin_lock.dve")).cluster is None
    code, _, said = cli("sweep", "grid.toml")
    assert (code, "'sweep' does not run on several ranks" in said) == (2, True)


def test_a_plain_run_imports_no_mpi():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "explore", MODELS / "spin_lock.dve"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ("iocheck.search" in said, "mpi4py" in said) == (True, False)

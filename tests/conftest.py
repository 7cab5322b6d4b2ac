import compileall
import gc
import json
import os
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest

import iocheck
from benchmarks.sample import sample_note, sample_number
from iocheck import tuning
from iocheck.extmem.files.disk import Disk
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.extmem.machine import Machine
from iocheck.native import jit
from iocheck.search.reach import cross_check
from tests.dve_oracle import LOWERED
from tests.support import FIRST_RUN, ROOT, run_with_banner, tiny_plan


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run in full the tests that are long")
    parser.addoption("--few-kernels", action="store_true", help="compile only the kernels that tests use")
    parser.addoption(
        "--rest", action="store_true", help="run only the seeds and tests that a plain run leaves out"
    )


def pytest_configure(config):
    """A run that is stopped while it compiles has no checkpoint, so no test may be the first to need a kernel."""
    config.addinivalue_line("markers", "long: a plain run leaves it out")
    if not hasattr(config, "workerinput"):
        sample_number()
        # Where Python is told to write no bytecode, each process that a test starts would compile the package.
        compileall.compile_dir(ROOT / "iocheck", quiet=2)
        if config.getoption("few_kernels"):
            return
        if not jit.load(["states"], at_once=0):
            os.environ[FIRST_RUN] = json.dumps(run_with_banner())
        jit.load(list(jit.GROUPS), at_once=2)


def pytest_collection_modifyitems(config, items):
    """A plain run takes a quarter of each test's seeds, and at least four. They are consecutive, as tests vary by them."""
    if config.getoption("thorough"):
        return
    seeds = defaultdict(set)
    for item in items:
        seeds[item.function].add(_seed(item))

    def is_taken(item):
        count = len(seeds[item.function])
        return (_seed(item) - sample_number()) % count < max(4, count // 4) and not item.get_closest_marker(
            "long"
        )

    items[:] = [item for item in items if is_taken(item) != config.getoption("rest")]
    # A long test that began last would leave the other cores idle.
    items.sort(key=lambda item: not item.get_closest_marker("long"))


def pytest_collection_finish():
    """The collector would otherwise walk all modules and tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_terminal_summary(terminalreporter, config):
    if not config.getoption("thorough"):
        first = f"a test of n seeds took those from {sample_number()} mod n on"
        terminalreporter.write_line(
            f"{first}{', and now the rest' if config.getoption('rest') else ''}; {sample_note()}"
        )


def _seed(item):
    return item.callspec.params.get("seed", 0) if hasattr(item, "callspec") else 0


@pytest.fixture
def thorough(request):
    return request.config.getoption("thorough")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    monkeypatch.setenv("IOCHECK_SCRATCH", str(folder))
    return folder


@pytest.fixture(autouse=True)
def forgetting_systems():
    yield
    LOWERED.clear()


@pytest.fixture
def make_machine(tmp_path):
    """Machines so small that a few hundred rows already spill, merge in passes and page their index."""
    machines = []

    def make(workers=1, peers=None, **changes):
        plan = tiny_plan(workers, **changes)
        disk = Disk(FileSystem(Path(tempfile.mkdtemp(dir=tmp_path))), plan.block_size)
        machines.append(machine := Machine(disk, plan, peers=peers))
        return machine

    yield make
    for machine in machines:
        machine.pool.close()


@pytest.fixture
def specialising(monkeypatch):
    """Vector code and buckets from the first state on. A search that had to do without would hide a fault."""
    monkeypatch.setenv("IOCHECK_SPECIALISE", "always")
    plain, results = cross_check.agrees, []
    monkeypatch.setattr(cross_check, "agrees", lambda *given: results.append(plain(*given)) or results[-1])
    yield results
    assert all(results)


@pytest.fixture
def write(tmp_path):
    def write(text, name="model.dve"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def load(write):
    return lambda text, **reading: iocheck.load(write(text), **reading)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process. Returns the exit code, standard output and standard error."""
    from iocheck.cli.main import main

    # On a busy machine, `--max-time 0` would otherwise stop some runs while they read, before any checkpoint.
    monkeypatch.setattr(tuning.waiting, "GLANCE", 60)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return (code, *capsys.readouterr())

    return run

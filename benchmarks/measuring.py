"""Running commands as whole processes, with the kernel's figures for each."""

from __future__ import annotations

import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
MODELS = ROOT / "benchmarks/models"
IOCHECK = [sys.executable, "-P", "-m", "iocheck"]
MIB = 1 << 20
NAMED_METHODS = [
    ("external", "owcty"),
    ("external", "map"),
    ("external", "map-owcty"),
    ("external", "bledge"),
    ("external", "negc"),
    ("semi-external", "owcty"),
    ("semi-external", "ddfs"),
]
AUTO = ("auto", "auto")
METHODS = [*NAMED_METHODS, AUTO]
SORT = """import sys, time, numpy
keys = numpy.random.default_rng(0).integers(0, 2**64, int(sys.argv[1]), numpy.uint64)
started = time.perf_counter()
keys.sort()
print(time.perf_counter() - started)"""
NUMPY_WITHOUT_AVX512 = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}


class Measured(NamedTuple):
    """`device_bytes` are those that the kernel read from and wrote to a device for the process."""

    code: int
    output: str
    seconds: float
    peak_bytes: int
    device_bytes: tuple[int, int]

    @property
    def report(self) -> dict[str, Any]:
        return json.loads(self.output)


class Release(NamedTuple):
    """Python imports its iocheck under `environment`."""

    source: Path
    environment: dict[str, str]


@contextmanager
def installed(commit: str) -> Iterator[Release]:
    """A commit of this repository, beside the working tree and with the same libraries."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", "--prefix=source/", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", f"{folder}/site"]
        subprocess.run([*pip, f"{folder}/source"], check=True, capture_output=True)
        yield Release(Path(folder, "source"), {**os.environ, "PYTHONPATH": f"{folder}/site"})


def measure(command: list[Any], limit: float = 36_000, **popen: Any) -> Measured:
    """The process is killed after `limit` seconds."""
    with tempfile.TemporaryFile("w+") as out:
        started = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), stdout=out, stderr=subprocess.DEVNULL, **popen)
        timer = threading.Timer(limit, child.kill)
        timer.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        finally:
            timer.cancel()
        seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        out.seek(0)
        device = 512 * usage.ru_inblock, 512 * usage.ru_oublock
        return Measured(child.returncode, out.read(), seconds, 1024 * usage.ru_maxrss, device)


def launcher(ranks: int) -> list[str]:
    """What goes before a command to start it on so many ranks."""
    folders = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    return [shutil.which("mpiexec", path=folders) or "mpiexec", "-n", str(ranks)] if ranks > 1 else []


def iocheck(
    command: str, model: Path, *options: Any, memory: str | None = "512M", ranks: int = 1, **popen: Any
) -> Measured:
    result = measure(
        [
            *launcher(ranks),
            *IOCHECK,
            command,
            model,
            "--json",
            # Without it, ranks would keep their result.
            *(["--report-file", os.devnull] if ranks > 1 else []),
            *(["--memory", memory] if memory else []),
            *options,
        ],
        **popen,
    )
    if result.code not in (0, 1, 3):
        raise SystemExit(f"iocheck {command} {model} {' '.join(map(str, options))} exited with {result.code}")
    return result


def warm(command: str, model: Path, *options: object, **popen: Any) -> None:
    """Fill the caches of compiled code and of files."""
    with tempfile.TemporaryDirectory() as scratch:
        iocheck(command, model, *options, "--scratch", scratch, "--max-disk", "1M", **popen)


def sort_seconds(keys: int) -> float:
    """The faster of numpy's sorts with AVX-512 and without."""
    environments = (os.environ, {**os.environ, **NUMPY_WITHOUT_AVX512})
    return min(float(measure([sys.executable, "-c", SORT, keys], env=env).output) for env in environments)


def known_answers(beem: Path | None) -> dict[str, Any]:
    return json.loads((beem / "expected.json").read_text()) if beem else {}


def is_right(report: dict[str, Any], known: dict[str, Any]) -> bool:
    keys = ["verdict"] if report["checked"] else []
    if report["complete"]:
        keys += ["states", "transitions", "levels"]
    return all(report[key] == known[key] for key in keys if key in known)


class Answers:
    """Those of BEEM. Where it lists none, all runs must have that of the first."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._known = known_answers(folder)

    def checked(self, name: str, result: Measured) -> Measured:
        report = result.report
        if name not in self._known:
            print(f"{name} has {report['states']:,} states and {report['transitions']:,} transitions")
            self._known[name] = report
        if not (report["complete"] and is_right(report, self._known[name])):
            raise SystemExit(f"WRONG: {name}")
        return result


def hardware() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cpu = names[0] if names else platform.machine()
    return f"{len(os.sched_getaffinity(0))} cores of {cpu}, Python {platform.python_version()}"


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

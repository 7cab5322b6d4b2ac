"""Scaling, cycle algorithms, omitted merges, saving and start-up, each as a case of its own.

    python benchmarks/targets.py BEEM_FOLDER [CASE ...]

Each ratio is of processes that run one after the other. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import os
import re
import resource
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from measuring import (
    IOCHECK,
    METHODS,
    MIB,
    MODELS,
    Measured,
    hardware,
    iocheck,
    is_right,
    known_answers,
    measure,
    row,
    sort_seconds,
    warm,
)

ON_THE_FLY = ("map", "bledge", "negc")


def phase(result: Measured, name: str) -> float:
    return sum(entry["seconds"] for entry in result.report["phases"] if entry["name"] == name)


def moved(result: Measured) -> int:
    return result.report["io"]["bytes_read"] + result.report["io"]["bytes_written"]


class Cases:
    def __init__(self, beem: Path, folder: Path) -> None:
        self._beem, self._folder, self._answers = beem, folder, known_answers(beem)
        self._answers["combination_lock"] = {
            "states": (16**9 - 1) // 15,
            "transitions": (16**9 - 1) // 15 - 1 + 16**8,
        }

    def _path(self, name: str) -> Path:
        return (
            MODELS / f"{name}.dve" if (MODELS / f"{name}.dve").exists() else self._beem / f"models/{name}.dve"
        )

    def _run(self, command: str, name: str, *options: Any, **more: Any) -> Measured:
        warm(command, self._path(name))
        result = iocheck(command, self._path(name), *options, **more)
        report = result.report
        if report["verdict"] == "incomplete" or not is_right(report, self._answers.get(name, {})):
            raise SystemExit(
                f"WRONG: {command} {name} {options}: {report['verdict']}, {report['states']} states"
            )
        io = report["io"]
        row(
            *(
                " ".join(map(str, [command, name, *options])),
                report["verdict"],
                f"{result.seconds:.1f} s",
            ),
            *(f"peak {result.peak_bytes // MIB} MiB", f"read {io['bytes_read'] / MIB:.0f} MiB"),
            *(
                f"written {io['bytes_written'] / MIB:.0f} MiB",
                f"disk {io['peak_disk_bytes'] / report['states']:.2f} B/state",
            ),
        )
        return result

    def scaling(self) -> None:
        """Workers, direct I/O and the kernel's count of bytes, with few open files allowed."""

        def few_files() -> None:
            resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))

        one = self._run("explore", "peterson.5", "--workers", 1)
        two = self._run("explore", "peterson.5", "--workers", 2, preexec_fn=few_files)
        direct = self._run("explore", "peterson.5", "--workers", 2, "--direct-io")
        print(
            f"one worker / two: {one.seconds / two.seconds:.2f}; direct / buffered: {direct.seconds / two.seconds:.2f}"
        )
        for name, counted in zip(("bytes_read", "bytes_written"), direct.device_bytes, strict=True):
            print(f"{name} / the kernel's count: {direct.report['io'][name] / counted:.3f}")

    def products(self) -> None:
        """Checking against exploring, the cost of early checks, and the hash."""
        for name in ("anderson.6.prop4", "lamport.7.prop4"):
            explored, default = self._run("explore", name), self._run("run", name)
            external = self._run("run", name, "--mode", "external", "--algorithm", "owcty")
            ratios = [result.seconds / explored.seconds for result in (default, external)]
            print(f"default / explore: {ratios[0]:.2f}; external OWCTY / explore: {ratios[1]:.2f}")
            print(
                f"early checks add {phase(default, 'probe') / (default.seconds - phase(default, 'probe')):.1%}"
            )
            print(
                f"the default is {default.report['mode']}; its bytes / external's: {moved(default) / moved(external):.2f}"
            )
        ddfs = self._run("run", "anderson.6.prop4", "--algorithm", "ddfs")
        sort = sort_seconds(ddfs.report["states"])
        print(
            f"ddfs: {ddfs.report['semi_external']}; hash {phase(ddfs, 'hash'):.2f} s, numpy.sort {sort:.2f} s"
        )
        self._run("run", "bakery.5.prop4", "--mode", "external", "--algorithm", "owcty")

    def algorithms(self) -> None:
        for name in ("peterson.4.prop4", "at.3.prop2"):
            for mode, algorithm in METHODS:
                self._run("run", name, "--mode", mode, "--algorithm", algorithm, "--buffer", "16M")

    def shallow(self) -> None:
        """Without warming the model's own code, as a user would meet them."""
        names = [name for name, known in self._answers.items() if known.get("shallow")]
        results = {name: iocheck("run", self._path(name), memory=None) for name in names}
        seconds = sorted((result.seconds, name) for name, result in results.items())
        violated = sum(result.report["verdict"] == "violated" for result in results.values())
        median = statistics.median(time for time, _ in seconds)
        print(
            f"{violated} of {len(names)} violated; median {median:.2f} s; slowest {seconds[-1][1]}, {seconds[-1][0]:.2f} s"
        )

    def against_owcty(self) -> None:
        ratios: dict[str, list[float]] = {algorithm: [] for algorithm in ON_THE_FLY}
        for name in ("peterson.4.prop4", "lamport.5.prop4", "bopdp.3.prop3", "elevator.4.prop2"):
            owcty, *others = (
                self._run(
                    "run", name, "--mode", "external", "--algorithm", algorithm, "--buffer", "16M"
                ).seconds
                for algorithm in ("owcty", *ratios)
            )
            for own, seconds in zip(ratios.values(), others, strict=True):
                own.append(seconds / owcty)
        for algorithm, own in ratios.items():
            each = ", ".join(f"{ratio:.1f}" for ratio in own)
            print(
                f"{algorithm} / external OWCTY: {each}; geometric mean {statistics.geometric_mean(own):.1f}"
            )

    def on_the_fly(self) -> None:
        """Two runs at a time, with one worker and 10 seconds each."""
        names = [name for name, known in self._answers.items() if known.get("shallow")]

        def run(algorithm: str, name: str) -> Measured:
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                limits = ["--workers", 1, "--max-time", 10, "--scratch", scratch]
                return iocheck("run", self._path(name), "--algorithm", algorithm, *limits)

        for algorithm in ON_THE_FLY:
            with ThreadPoolExecutor(2) as threads:
                results = list(threads.map(partial(run, algorithm), names))
            assert all(result.report["verdict"] in ("violated", "incomplete") for result in results)
            ended = [r.report for r in results if r.report["verdict"] == "violated" and r.seconds <= 10]
            states, early = (
                [report["states"] for report in ended],
                sum(not report["complete"] for report in ended),
            )
            print(
                f"{algorithm}: {len(ended)} of {len(names)} ended, {early} of them before generation did; states: "
                f"median {statistics.median(states):,.0f}, most {max(states):,}",
                flush=True,
            )

    def omissions(self) -> None:
        auto, always = (
            self._run("explore", "hanoi.3", "--buffer", "4M", "--merge", merge)
            for merge in ("auto", "always")
        )
        print(
            f"bytes read, auto / always: {auto.report['io']['bytes_read'] / always.report['io']['bytes_read']:.3f}"
        )

    def large(self) -> None:
        small, large = self._run("explore", "anderson.6"), self._run("explore", "anderson.8")
        each = [result.seconds / result.report["transitions"] for result in (large, small)]
        print(f"time per transition / anderson.6's: {each[0] / each[1]:.2f}")
        print(
            f"checkpoints at the default interval: {phase(large, 'checkpoint') / large.seconds:.2%} of the time"
        )

    def beyond_32_bits(self) -> None:
        self._run("explore", "combination_lock")

    def saving(self) -> None:
        for ending in ("zarr", "h5", "parquet"):
            self._run("explore", "at.5", "--save", self._folder / f"at.{ending}")

    def start_up(self) -> None:
        """In units of `python -c "import numba"`."""
        unit = statistics.median(measure([sys.executable, "-c", "import numba"]).seconds for _ in range(5))
        fresh = {"env": {**os.environ, "XDG_CACHE_HOME": str(self._folder / "cache")}}
        first = iocheck("run", MODELS / "ticket_lock.dve", **fresh)
        print(
            f"unit {unit:.2f} s; the very first run: {first.seconds / unit:.1f} units, peak {first.peak_bytes // MIB} MiB"
        )
        for name in ("spin_lock", "philosophers", "peterson.1.prop2"):
            print(f"{name}, never seen: {iocheck('run', self._path(name), **fresh).seconds / unit:.1f} units")
        for name in ("firewire_tree.5", "pouring.2"):
            result = iocheck("explore", self._path(name), **fresh)
            print(
                f"{name}: compiling and widening {(phase(result, 'compile') + phase(result, 'widen')) / unit:.1f} units"
            )

    def reading(self) -> None:
        """A model against one with ten renamed copies of each process."""
        text = self._path("firewire_tree.5").read_text()
        start, end = re.search(r"^process", text, re.M).start(), text.rindex("system")
        seconds = []
        for copies in (0, 1, 10):
            body = "".join(
                re.sub(r"\bprocess (\w+)", rf"process \1_{i}", text[start:end]) for i in range(copies)
            )
            (self._folder / "m.dve").write_text(
                text[:start] + (body or "process P { state s; init s; }") + text[end:]
            )
            runs = [measure([*IOCHECK, "info", self._folder / "m.dve"]) for _ in range(3)]
            assert all(run.code == 0 for run in runs)
            seconds.append(min(run.seconds for run in runs))
        once, tenfold = seconds[1] - seconds[0], seconds[2] - seconds[0]
        print(f"reading once: {once:.2f} s; ten times as much: {tenfold:.2f} s; ratio {tenfold / once:.1f}")


def main() -> None:
    names = [name for name in vars(Cases) if not name.startswith("_")]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("beem", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(names)} (default: all)")
    given = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        for name in given.cases or names:
            print(f"\n## {name}", flush=True)
            getattr(Cases(given.beem, Path(folder)), name)()


if __name__ == "__main__":
    main()

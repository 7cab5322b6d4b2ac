"""Searches that take minutes: ten billion states, QRCU, and two large coherence protocols.

    python benchmarks/long_runs.py SHARED [CASE ...]

SHARED holds `promela/corpus/` and `murphi/corpus/`. Each is a single run of a whole process. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from measuring import IOCHECK, MIB, MODELS, Measured, hardware, iocheck, measure, row, warm
from promela_speed import QRCU, Benchmark, copied, set_sizes

CELLS = 9
KILLED_AFTER_SECONDS = 150
PROTOCOLS = (
    ("German, 5", "civic-fv+rumur-romp/german.m", "NODE_NUM=5"),
    ("BedRock, 5", "black-parrot+black-parrot/bedrock_mesi.m", "ProcCount=5"),
    ("SCI, 4", "melver+cmurphi/sci.m", "NumProcs=4"),
)


def show(name: str, result: Measured, seconds_before: float = 0) -> None:
    report = result.report
    if not report["complete"]:
        raise SystemExit(f"{name} ended as {report['verdict']}: {report['reason']}")
    seconds = seconds_before + result.seconds
    disk = report["io"]["peak_disk_bytes"]
    row(
        *(name, report["verdict"], f"{report['states']:,}", f"{report['transitions']:,}", f"{seconds:.1f}"),
        *(f"{1e9 * seconds / report['transitions']:.1f}", disk // MIB, f"{disk / report['states']:.2f}"),
        result.peak_bytes // MIB,
    )


def conveyor_with(kinds: int, folder: Path) -> Path:
    """The model of that name, with more kinds of parts."""
    last = "    on -> on { guard cell[0] == 0; effect cell[0] = 7; }"
    more = ",\n".join(last.replace("7", str(kind)) for kind in range(7, kinds + 1))
    model = folder / f"conveyor{kinds}.dve"
    model.write_text((MODELS / "conveyor.dve").read_text().replace(last, more))
    return model


def conveyor(_: Path) -> None:
    """Every filling of the belt occurs, so the counts are known. The largest search is killed once, with SIGKILL."""
    with tempfile.TemporaryDirectory() as folder:
        for kinds in (7, 9, 12):
            model = conveyor_with(kinds, Path(folder))
            warm("explore", model)
            options = ["--scratch", Path(folder, "scratch"), "--resume"]
            lost = 0.0
            if kinds == 12:
                command = [*IOCHECK, "explore", model, "--memory", "512M", *options]
                lost = measure(command, KILLED_AFTER_SECONDS).seconds
            result = iocheck("explore", model, *options)
            values = kinds + 1
            transitions = 2 * kinds * values ** (CELLS - 1) + (CELLS - 1) * kinds * values ** (CELLS - 2)
            found = [result.report[key] for key in ("states", "transitions", "resumed")]
            if found != [values**CELLS, transitions, bool(lost)]:
                raise SystemExit(f"WRONG: {kinds} kinds have {found}")
            show(f"Conveyor, {kinds} kinds", result, lost)


def qrcu(shared: Path) -> None:
    benchmark = Benchmark("QRCU, 3 updaters and 3 readers", QRCU, {"N_QRCU_UPDATERS": 3, "N_QRCU_READERS": 3})
    with copied(shared / "promela/corpus", benchmark.file) as model:
        set_sizes(model, benchmark)
        warm("run", model)
        show(benchmark.name, iocheck("run", model, memory="1G"))


def protocols(shared: Path) -> None:
    for name, file, constant in PROTOCOLS:
        arguments = "run", shared / "murphi/corpus" / file, "-D", constant, "--plain"
        warm(*arguments)
        show(name, iocheck(*arguments))


CASES = {case.__name__: case for case in (conveyor, qrcu, protocols)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("shared", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)} (default: all)")
    given = parser.parse_args()
    print(hardware())
    row("Model", "Verdict", "States", "Transitions", "Seconds", "ns each", "Peak disk", "A state", "Peak RAM")
    for name in given.cases or CASES:
        CASES[name](given.shared)


if __name__ == "__main__":
    main()

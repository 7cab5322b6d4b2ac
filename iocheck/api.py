"""Options in, report out."""

from __future__ import annotations

import time
from collections.abc import Callable

from iocheck.budget import Budget, budget
from iocheck.errors import InputError
from iocheck.extmem.disk import Disk, Traffic
from iocheck.extmem.machine import Machine
from iocheck.extmem.meter import Meter, Progress
from iocheck.extmem.scratch import RunFolder, scratch_folder
from iocheck.extmem.steps import Step
from iocheck.model import Model
from iocheck.native import heap, jit
from iocheck.options import Options
from iocheck.problem import Problem
from iocheck.report import IOCounts, Phase, Report
from iocheck.search import verify
from iocheck.search.semi_external import Footprint, TooLittleMemory
from iocheck.search.strategy import Strategy
from iocheck.sizes import format_size

Watcher = Callable[[Progress], None]


def check(problem: Problem, options: Options | None = None, *, progress: Watcher | None = None) -> Report:
    """Verify what `problem.checked` lists."""
    return _run(problem, options or Options(), progress, checks=True)


def explore(problem: Problem, options: Options | None = None, *, progress: Watcher | None = None) -> Report:
    """Generate every reachable state, and give no verdict."""
    return _run(problem, options or Options(), progress, checks=False)


def _run(problem: Problem, options: Options, progress: Watcher | None, checks: bool) -> Report:
    started = time.monotonic()
    shares = budget(options, *problem._memory())
    heap.tune()
    folder = RunFolder.create(scratch_folder(options.scratch))
    try:
        disk = Disk(folder.file_system(options.direct_io), shares.plan.block_size)
        machine = Machine(disk, shares.plan, Meter(disk, progress))
        with machine.meter.phase("compile"):
            jit.load(
                "core", lambda: machine.meter.tell("note: compiling the kernels, which is done only once")
            )
            if checks and problem.has_property:
                jit.load(
                    "cycles",
                    lambda: machine.meter.tell("note: compiling the cycle kernels, which is done only once"),
                )
            model = problem._compile(checks)
        step = Step(machine)
        strategy = Strategy(problem._watch, options.mode, options.algorithm, options.merge == "auto")
        outcome = (
            verify.verify(step, model, strategy) if checks else verify.explore(step, model, strategy, False)
        )
        machine.pool.close()
        return _report(problem, model, step, outcome, shares, checks, started)
    except TooLittleMemory as short:
        raise InputError(
            f"the semi-external mode needs {format_size(short.needed)} for {short.states:,} states, which the buffer "
            f"cannot spare; {shares.option_to_lend(short.needed, options)} would do, or --mode external"
        ) from None
    finally:
        if not options.keep:
            folder.remove()


def _report(
    problem: Problem,
    model: Model,
    step: Step,
    outcome: verify.Outcome,
    shares: Budget,
    checks: bool,
    started: float,
) -> Report:
    search, plan, accounts = verify.generated(step), shares.plan, step.machine.meter.accounts
    assert search

    def counts(traffic: Traffic, peak: int) -> IOCounts:
        return IOCounts(**vars(traffic), block_size=plan.block_size, peak_disk_bytes=peak)

    trace = None
    if outcome.path is not None and outcome.reason:
        trace = problem._explain(model, outcome.path, outcome.reason, outcome.loop_start)
    verdict = {None: "holds" if checks else "explored", "model-error": "error"}.get(
        outcome.reason, "violated"
    )
    return Report(
        verdict=verdict,
        reason=outcome.reason,
        checked=list(problem.checked) if checks else [],
        complete=search.complete,
        property=problem.property,
        states=search.states,
        transitions=search.transitions,
        deadlocks=None if model.has_property else search.deadlocks,
        levels=len(search.layers),
        layers=search.layers,
        algorithm=outcome.method.algorithm,
        mode=outcome.method.mode,
        why=outcome.method.why,
        seconds=time.monotonic() - started,
        peak_rss_bytes=heap.peak_resident(),
        memory_bytes=shares.memory,
        buffer_bytes=plan.buffer,
        key_bytes=8 * model.width,
        workers=plan.workers,
        io=counts(step.machine.disk.traffic, max(a.peak_disk_bytes for a in accounts.values())),
        phases=[
            Phase(name=n, seconds=a.seconds, io=counts(a.traffic, a.peak_disk_bytes))
            for n, a in accounts.items()
        ],
        semi_external=_bits_per_state(outcome.method.footprint),
        folder=None,
        trace=trace,
    )


def _bits_per_state(footprint: Footprint | None) -> dict[str, float] | None:
    if footprint is None:
        return None
    scale = 8 / footprint.states if footprint.states else 0.0
    return {
        "hashed_states": footprint.states,
        "hash_bits_per_state": footprint.hash_bytes * scale,
        "ram_bits_per_state": footprint.bytes * scale,
    }

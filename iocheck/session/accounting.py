"""From a search and its accounts to the report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from iocheck.extmem.files.disk import Traffic
from iocheck.extmem.forecast import trend_of
from iocheck.extmem.machine import Machine
from iocheck.extmem.meter import Account
from iocheck.extmem.plan import Plan
from iocheck.extmem.ranks.peers import Peers, Talk
from iocheck.extmem.runs.run import held
from iocheck.extmem.stages import Stage
from iocheck.native import heap
from iocheck.problems.subject import Subject
from iocheck.problems.trace import Trace
from iocheck.search.model import Model
from iocheck.search.outcome import PROBED, Outcome, generated
from iocheck.search.reach.search_state import Search
from iocheck.session.budget import Budget
from iocheck.session.cluster.totals import summed
from iocheck.session.report import IOCounts, IOModel, Phase, Report

if TYPE_CHECKING:
    from iocheck.search.cycles.semi_external import Footprint


class Ending(NamedTuple):
    """How a run ended. `traces` are by part, `stop` is why it stopped early, and `folder` is given if that is kept."""

    checks: bool
    traces: Mapping[int, Trace]
    stop: str | None
    folder: str | None
    seconds: float
    resumed: bool
    # The states at this rank, if the search no longer has them.
    held: int


def states_held(stage: Stage, otherwise: int) -> int:
    search = generated(stage)
    if search and search.passed:
        return search.passed_here
    return held(search.merged_runs) if search and search.merged_runs else otherwise


def all_accounts(machine: Machine) -> Mapping[str, Account]:
    peers = machine.peers
    own = machine.meter.accounts
    return summed(peers, [own], peers.rank == 0) if peers.size > 1 else own


def _cluster(peers: Peers, states: int) -> dict[str, Any]:
    counts, talks = zip(*peers.gather([states, vars(peers.talk)]), strict=True)
    total = Talk()
    for talk in talks:
        total.add(Talk(**talk))
    return {"ranks": peers.size, "states_per_rank": list(counts), **vars(total)}


def make_report(
    subject: Subject,
    part: int,
    budget: Budget,
    stage: Stage,
    model: Model | None,
    ending: Ending,
    accounts: Mapping[str, Account],
) -> Report:
    """On the part of that number of a search's problem."""
    checks, traces, stop, folder, seconds, resumed, own = ending
    trace = traces.get(part)
    search = generated(stage) or Search(0, None)
    outcome = stage.state(Outcome)
    if refutation := next((known for known in outcome.refuted if known.part == part), None):
        search = replace(
            search,
            merged_layers=refutation.levels,
            transitions=refutation.transitions,
            deadlocks=refutation.deadlocks,
            complete=False,
        )
    method = PROBED if stop and trace and outcome.standby else outcome.method
    plan = budget.plan
    peers = stage.machine.peers

    def counts(traffic: Traffic, peak: int) -> IOCounts:
        return IOCounts(**vars(traffic), block_size=plan.block_size, peak_disk_bytes=peak)

    peak = max((account.peak_disk_bytes for account in accounts.values()), default=0)
    io = counts(sum((account.traffic for account in accounts.values()), Traffic()), peak)
    if trace:
        verdict = "error" if trace.reason == "model-error" else "violated"
    elif stop:
        verdict = "incomplete"
    else:
        verdict = "holds" if checks else "explored"
    # A pending layer may still hold old states.
    layers = search.layers.head(search.merged_layers)
    states = layers.total(0, len(layers))
    coverage = (
        subject.coverage(search.fired.tolist()) if search.complete and search.fired is not None else None
    )
    is_generating = verdict == "incomplete" and layers and not search.complete
    return Report(
        verdict=verdict,
        reason=trace.reason if trace else stop,
        checked=list(subject.checked) if checks else [],
        property=subject.property,
        complete=search.complete,
        states=states,
        transitions=search.transitions,
        deadlocks=None if subject.has_property else search.deadlocks,
        levels=len(layers),
        layers=layers if layers.packed_length else list(layers),
        algorithm=method.algorithm,
        mode=method.mode,
        why=method.why,
        seconds=seconds,
        peak_rss_bytes=peers.most(heap.peak_resident()),
        memory_cap_bytes=peers.most(budget.memory),
        workers=plan.workers,
        io=io,
        io_model=io_model(plan, 8 * model.width if model else 8, states, search.transitions, io),
        phases=[
            Phase(name=name, seconds=a.seconds, io=counts(a.traffic, a.peak_disk_bytes))
            for name, a in accounts.items()
        ],
        semi_external=_bits_per_state(method.footprint) if method.footprint else None,
        resumed=resumed,
        folder=folder,
        trace=trace,
        reduced=bool(subject.reductions),
        fair=subject.is_fair,
        cluster=_cluster(peers, states_held(stage, own)) if peers.size > 1 else None,
        coverage=coverage.transitions if coverage else None,
        unreached=coverage.unreached if coverage else None,
        constant_propositions=subject.constant_propositions(outcome.values) if verdict == "holds" else [],
        language=subject.language,
        reductions=subject.reductions,
        property_name=subject.property_name,
        violated_at=trace.violated_at if trace else None,
        forecast=stage.machine.meter.forecast(trend_of(layers, len(layers))) if is_generating else None,
    )


def io_model(plan: Plan, key_bytes: int, states: int, transitions: int, io: IOCounts) -> IOModel:
    def blocks(size: int) -> int:
        return -(-size // plan.block_size)

    scan = blocks(states * key_bytes)
    edge_blocks = blocks(transitions * key_bytes)
    sort = edge_blocks * max(1.0, math.log(max(edge_blocks, 1), plan.buffer / plan.block_size))
    stored = io.blocks_read + io.blocks_written
    plain = blocks(io.uncompressed_bytes_read + io.uncompressed_bytes_written)
    return IOModel(
        memory_bytes=plan.buffer,
        block_size=plan.block_size,
        key_bytes=key_bytes,
        scan_states=scan,
        sort_transitions=sort,
        transfers=stored,
        uncompressed_transfers=plain,
        transfers_per_scan=stored / scan if scan else None,
        transfers_per_sort=stored / sort if sort else None,
        uncompressed_transfers_per_scan=plain / scan if scan else None,
        uncompressed_transfers_per_sort=plain / sort if sort else None,
    )


def _bits_per_state(footprint: Footprint) -> dict[str, float]:
    scale = 8 / footprint.states if footprint.states else 0.0
    return {
        "hashed_states": footprint.states,
        "hash_bits_per_state": footprint.hash_bytes * scale,
        "ram_bits_per_state": footprint.bytes * scale,
    }

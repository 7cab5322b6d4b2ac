"""Looking ahead of a long search with random walks, for a failure that lies deeper than its layers will soon reach.

A walk that finds none proves nothing. I/O: none, but for the trace.
"""

from __future__ import annotations

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.search.cycles.results import Method
from iocheck.search.model import FINDINGS, FLAGS, NARROW, Model, NarrowKeys
from iocheck.search.outcome import Outcome
from iocheck.search.reach.lagging import catch_up
from iocheck.search.reach.layer_log import shortened
from iocheck.search.reach.search_state import Search
from iocheck.search.walk_kernels import walk_to_flag

WALKED = Method("walk", "external", "found by a random walk; --shortest searches on for the shortest trace")


def look_ahead(model: Model, outcome: Outcome, watch: int, stage: Stage, search: Search) -> bool:
    """Each time the work has grown by a fixed factor, spend a fixed share of it on walks."""
    if outcome.reason:
        return True
    if search.transitions < max(tuning.walks.FIRST_TRANSITIONS, tuning.walks.GROWTH * outcome.probed):
        return False
    machine = stage.machine
    steps = search.transitions // tuning.walks.TRANSITIONS_PER_STEP
    # All ranks take the same walks.
    with machine.meter.phase("walk"), machine.peers.together():
        found = _walk(machine, model, watch, steps, seed=search.transitions)
    if found:
        path, flags = found
        assert search.log is not None
        stage.call("catch up", catch_up, model, search)
        with machine.meter.phase("trace"):
            outcome.path = shortened(stage, "trace", model, search.log, search.visited, _without_loops(path))
        outcome.reason = next(reason for flag, reason in FINDINGS.items() if flag & flags)
        outcome.method = WALKED
    outcome.probed = search.transitions
    return found is not None


def _walk(machine: Machine, model: Model, watch: int, steps: int, seed: int) -> tuple[Words, int] | None:
    """A path to a state with watched flags, and those. Raises `NarrowKeys`."""
    successors = model.successors
    workspace = successors.workspace()
    page = model.page_buffer()
    initial = successors.initial()
    depth = max(2, min(tuning.walks.DEPTH, tuning.walks.PATH_BYTES // model.key_bytes))
    path = np.empty((depth, model.width), np.int64)
    done = 0
    while done < steps:
        machine.poll()
        path[0] = initial[(seed + done) % len(initial)]
        length = walk_to_flag(
            successors.function, workspace, path, depth, model.width, page, watch | NARROW, seed + done
        )
        if workspace[FLAGS] & NARROW:
            raise NarrowKeys(path[length - 1 : length])
        if flags := int(workspace[FLAGS]) & watch:
            return path[:length], flags
        done += max(length, tuning.walks.LEAST_WALK_STEPS)
    return None


def _without_loops(path: Words) -> Words:
    last_visit = {key.tobytes(): number for number, key in enumerate(path)}
    kept = [last_visit[path[0].tobytes()]]
    while kept[-1] < len(path) - 1:
        kept.append(last_visit[path[kept[-1] + 1].tobytes()])
    return path[kept]

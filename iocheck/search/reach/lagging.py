"""Visited states that a widening has left in their old form, since rewriting them may never pay.

Each merge gives its pending keys that form instead. Before that has cost more than rewriting them, they are rewritten
after all. Even if that is before the next merge, the widenings of one layer share one rewriting.

I/O: for each merge, a further scan of the pending layers for each epoch that lags.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import Swept, counting_sweep, transform
from iocheck.extmem.runs.run import Run, Span, total
from iocheck.extmem.runs.sieve import Sieve, by_mark
from iocheck.extmem.runs.sink import Sink
from iocheck.extmem.runs.streams import merged
from iocheck.extmem.stages import Stage
from iocheck.search.model import Model
from iocheck.search.reach.estimates import states_to_come
from iocheck.search.reach.native_merge import MergeCounts
from iocheck.search.reach.search_state import Goal, Lagging, Search, layer_output, visited_output


def runs_to_leave(machine: Machine, goal: Goal, search: Search) -> list[Run]:
    """Those that begin to lag at a widening. Any in RAM would keep their room for good."""
    # Ranks move their states now and then, which takes them all in one form.
    if not goal.may_lag or machine.peers.size > 1:
        return []
    runs = [run for run in search.visited if run.count and run.is_on_disk]
    return runs if total(runs) >= tuning.keys.LEAST_LAGGING_STATES else []


def due(search: Search) -> list[Lagging]:
    """Those for which the keys sought so far, and those that are likely to come, cost what rewriting does."""
    to_come = total(search.pending) + states_to_come(search.layers)
    weight = tuning.keys.REWRITTEN_STATES_PER_SOUGHT_KEY
    return [own for own in search.lagging if weight * (own.sought + to_come) >= total(own.runs)]


def among(stage: Stage, model: Model, pending: Sequence[Run], lagging: Lagging) -> Swept[MergeCounts]:
    """Its run has the pending states that lag, and its counts only the work."""
    assert model.packing is not None
    narrowed = model.packing.narrower(lagging.epoch, lagging.extremes)
    few = stage.call("reduce", reduce_to, pending)

    def task(span: Span, found: Sink) -> MergeCounts:
        sieve = Sieve(lagging.runs)
        for keys in merged(few, span):
            if len(own := narrowed(keys)):
                found.push(model.recode(by_mark(own, sieve.marks(own)), lagging.epoch))
        return MergeCounts(sieve.work)

    cost = tuning.costs.RECODE.of(model.key_bytes)
    return stage.call("among", counting_sweep, few, cost, [layer_output(model)], task, MergeCounts())


def catch_up(stage: Stage, model: Model, search: Search, only_due: bool = False) -> None:
    """Rewrite the lagging states, which then are among `search.visited`."""
    meter = stage.machine.meter
    for lagging in due(search) if only_due else list(search.lagging):
        recode = partial(model.recode, epoch=lagging.epoch)
        with meter.phase("widen", total(lagging.runs)):
            while lagging.runs:
                meter.next_pass_covers(lagging.runs[-1].count)
                run = stage.call(
                    "run", transform, lagging.runs[-1:], visited_output(model), recode, tuning.costs.RECODE
                )
                search.visited.append(run)
                lagging.runs.pop()
                stage.advance()
        search.lagging.remove(lagging)

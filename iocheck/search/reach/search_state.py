"""A breadth-first search as data: what it is for, and how far it has come."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.meter import Meter
from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.runs.compaction import compact
from iocheck.extmem.runs.run import Run, Shape, total
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.merge_policies import Policy, merge_auto
from iocheck.native.jit import Words
from iocheck.search.model import Model, StepCounts
from iocheck.search.reach.estimates import Rhythm
from iocheck.search.reach.flood import Flooded
from iocheck.search.reach.layer_log import LayerLog


@stored("Ride", OnMove.KEEP)
@dataclass
class Ride:
    """What a `Rider` has: rows that begin with keys of the last layer, and a key that it has found, or none."""

    carried: Run
    found: Words
    # The states that it may still expand.
    credit: int


class Rider(Protocol):
    """It carries values from each layer to the next, as they are made. Once it has found a key, a merge follows."""

    def over_layer(self, stage: Stage, ride: Ride | None, layer: Run) -> Ride: ...

    def over_flood(self, machine: Machine, ride: Ride | None, flooded: Flooded) -> Ride: ...


@dataclass(frozen=True)
class Goal:
    """What a search is for."""

    # Whether the layers are logged, so that shortest paths can be read from them.
    keep_layers: bool = False
    policy: Policy = merge_auto
    # A state with one of these flags ends the search.
    watch: int = 0
    # The search does not enter these. They must hold all their own successors, unless no merge is omitted and
    # `every_edge` is set.
    excluded: Sequence[Run] = ()
    # It is called after each merge, and ends the search by returning True. It may raise `NarrowKeys`.
    pause: Callable[[Stage, Search], bool] | None = None
    # Whether pruning is forbidden.
    every_edge: bool = False
    # Whether `Search.returned` is wanted.
    back_level: bool = False
    # Whether the caller can do without `Search.visited`, so that states may stay in `Search.lagging`.
    may_lag: bool = False
    rider: Rider | None = None
    # Whether it is a frontier search, which keeps only the last two layers.
    forgets: bool = False


@stored("Lagging", OnMove.KEEP)
@dataclass(eq=False)
class Lagging:
    """Visited states whose keys are of an earlier epoch. `extremes` are those of a `Viewer` that has seen them all."""

    epoch: int
    runs: list[Run]
    extremes: Words
    # The pending keys that merges have looked for here.
    sought: int = 0


@stored("Search", OnMove.KEEP, local_fields=["passed_here"], renamed={"rhythm": "policy"})
@dataclass
class Search:
    """A search, under way or done."""

    # That of the keys in the runs below. It is behind the model's while they are rewritten.
    epoch: int
    log: LayerLog | None
    # Disjoint runs. With those that lag, they have exactly the states of the merged layers.
    visited: list[Run] = field(default_factory=list)
    lagging: list[Lagging] = field(default_factory=list)
    # The last merged layers, once more.
    recent: list[Run] = field(default_factory=list)
    # The layers since the last merge, which are disjoint from each other.
    pending: list[Run] = field(default_factory=list)
    # After a flood the first pending runs hold several layers, and this gives the keys' depths, in any order.
    depths: Run | None = None
    # The size of each layer. That of a pending one includes its old states, as do the counts below.
    layers: PackedIntegers = field(default_factory=PackedIntegers)
    merged_layers: int = 0
    transitions: int = 0
    deadlocks: int = 0
    # The model's tallies. A search that an earlier release began has none.
    fired: Words | None = None
    rhythm: Rhythm = field(default_factory=Rhythm)
    # The states that all widenings have rewritten.
    widenings_cost: int = 0
    complete: bool = False
    # The flag that ended the search, and a state of the last layer that has it.
    finding: int = 0
    witness: Words | None = None
    # If they are wanted: the states that came again as successors, which include the heads of back-level edges.
    returned: list[Run] | None = None
    ride: Ride | None = None
    # The states that a frontier search has passed, which are in no visited run, and those of them that this rank owned.
    passed: int = 0
    passed_here: int = 0

    @classmethod
    def begin(cls, model: Model, goal: Goal) -> Search:
        return cls(
            model.epoch,
            log=LayerLog() if goal.keep_layers else None,
            fired=np.zeros(model.tally_count, np.int64),
            returned=[] if goal.back_level else None,
        )

    @property
    def merged_runs(self) -> list[Run]:
        """Of any epoch."""
        return [*self.visited, *(run for own in self.lagging for run in own.runs)]

    @property
    def states(self) -> int:
        return self.passed + total(self.merged_runs)

    @property
    def last_layers(self) -> list[Run]:
        """The last of them is the frontier."""
        return [*self.recent, *self.pending]

    def count(self, counts: StepCounts, sign: int = 1) -> None:
        self.transitions += sign * counts.transitions
        self.deadlocks += sign * counts.deadlocks
        if self.fired is not None and counts.fired:
            self.fired += sign * np.array(counts.fired)

    def returned_with(
        self, stage: Stage, operation: Callable[..., Run], runs: Sequence[Run], others: Sequence[Run]
    ) -> list[Run] | None:
        """What `returned` becomes with the result of a set operation."""
        if self.returned is None:
            return None
        more = stage.call("returned", operation, runs, others, Output(self.last_layers[-1].shape))
        return stage.call("all returned", compact, [*self.returned, more], tuning.merges.COMPACTION_RATIO)

    def reopen(self) -> None:
        """After a finding: the last layer is to be expanded again, by a model that no longer flags it."""
        self.finding = 0
        self.witness = None

    def show_progress(self, meter: Meter) -> None:
        """A pending layer may hold old states, so only the merged ones count."""
        meter.reached(self.states, f"layer {len(self.layers):,}")
        meter.has_layers(self.layers, 0 if self.complete else self.merged_layers)


def layer_output(model: Model) -> Output:
    return Output(Shape(model.width), brief=True)


def visited_output(model: Model) -> Output:
    return Output(Shape(model.width), on_disk=True, cached=True)

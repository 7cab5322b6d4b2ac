"""What a check has found so far. It is the state of the check's stage."""

from __future__ import annotations

from dataclasses import dataclass, field

from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words
from iocheck.search.cycles.results import Lasso, Method
from iocheck.search.model import Model
from iocheck.search.placing.choice import Placement
from iocheck.search.reach.search_state import Search

PROBED = Method("probe", "external", "found early, in a part of the product that fits in RAM")


@stored("Refutation")
@dataclass
class Refutation:
    """A violation of one part of the problem, past which the search has gone on. The counts are those of its moment."""

    part: int
    reason: str
    path: Words
    epoch: int
    loop_start: int | None
    levels: int
    transitions: int
    deadlocks: int


@stored("Outcome", OnMove.KEEP)
@dataclass
class Outcome:
    """What is known so far. `probed` is the number of transitions at the last probe or attempt."""

    # The generation of the states, once it has begun.
    search: Search | None = None
    method: Method = field(default_factory=Method)
    reason: str | None = None
    path: Words | None = None
    loop_start: int | None = None
    probed: int = 0
    early: Lasso | None = None
    placement: Placement = field(default_factory=Placement)
    # If the check holds, the values that each of its propositions has had.
    values: list[int] = field(default_factory=list)
    refuted: list[Refutation] = field(default_factory=list)
    # A probe's lasso that has a bad prefix. It is the answer if the search stops before it has the shortest.
    standby: Refutation | None = None
    # The number of the cover or recovery that the path is about.
    unmet: int | None = None


def generated(stage: Stage) -> Search | None:
    """The generation of `verify` or `explore`, as far as it has come."""
    return stage.state(Outcome).search


def refutation(
    part: int, reason: str, path: Words, loop_start: int | None, model: Model, search: Search
) -> Refutation:
    counts = search.merged_layers, search.transitions, search.deadlocks
    return Refutation(part, reason, path, model.epoch, loop_start, *counts)

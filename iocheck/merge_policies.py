"""When to merge (after Barnat, Brim, Šimeček and Weber 2008, and Evangelista 2008).

Omitting a merge saves a pass over the visited states, but old states that slip through are
expanded again, and so are their descendants. The best rhythm is near the one at which that waste
equals the cost of a merge. Both are estimated from counts, never from clocks, so I/O figures repeat.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from iocheck import tuning


@dataclass(frozen=True, kw_only=True)
class LayerCounts:
    """What a merge policy is told when a layer has been made. Costs are rough nanoseconds, estimated from counts."""

    depth: int
    """That of the new layer. The initial states have 0."""
    layer_states: int
    pending_layers: int
    """The layers since the last merge, with the new one."""
    pending_states: int
    """Their states. Here and in `layer_states`, some may be old."""
    pending_bytes_read: int
    """What making them has read. It is 0 where layers are coded for speed, as bytes then do not matter."""
    visited_states: int
    visited_bytes: int
    """The size of the visited states' files."""
    state_cost: int
    """Of expanding a state."""
    merge_cost: int
    """Of the last merge."""
    window: int
    """The layers between two merges at which the work on old states would about equal `merge_cost`."""


Policy = Callable[[LayerCounts], object]


class PolicyFailed(Exception):
    """A policy has raised the exception that is this one's cause."""


def ask(policy: Policy, counts: LayerCounts) -> bool:
    try:
        return bool(policy(counts))
    except Exception as error:
        raise PolicyFailed from error


def merge_always(counts: LayerCounts) -> bool:
    """The policy of `--merge always`."""
    return True


def merge_auto(counts: LayerCounts) -> bool:
    """The policy of `--merge auto`."""
    return (
        counts.pending_layers >= min(counts.window, tuning.merges.MOST_PENDING_RUNS)
        or counts.pending_states >= states_at_risk(counts.merge_cost, counts.state_cost)
        # What spills is written as well as read, and old states make the next layer spill more.
        or tuning.merges.SPILL_PASSES * counts.pending_bytes_read > counts.visited_bytes
    )


def states_at_risk(merge_cost: int, state_cost: int) -> int:
    """The number of states that `merge_auto` lets be pending."""
    return tuning.merges.MOST_AT_RISK * merge_cost // state_cost


NAMED: dict[str, Policy] = {"auto": merge_auto, "always": merge_always}


class Renamed:
    """A policy under another name."""

    def __init__(self, policy: Policy, name: str) -> None:
        self.policy = policy
        self.__name__ = name

    def __call__(self, counts: LayerCounts) -> object:
        return self.policy(counts)


def name_of(merge: str | Policy) -> str:
    """For tables and logs."""
    if isinstance(merge, str):
        return merge
    own = getattr(merge, "__name__", type(merge).__name__)
    return next((name for name, policy in NAMED.items() if policy is merge), own)

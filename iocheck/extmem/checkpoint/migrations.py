"""Bringing the manifest of an earlier format up to date. docs/format.md lists the differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Record = dict[str, Any]


def _layouts_as_changes(record: Record) -> None:
    for snapshot in filter(None, record["models"].values()):
        snapshot["epochs"], before = [], None
        for spans in snapshot.pop("layouts"):
            changed = (slot for slot, span in enumerate(spans) if not before or span != before[slot])
            snapshot["epochs"].append([[slot, 1, *spans[slot]] for slot in changed])
            before = spans


def _without_map_passes(record: Record) -> None:
    """An unfinished MAP starts over. The generated states are in another step, and stay."""
    waiting = [record["tree"]]
    while waiting:
        children = waiting.pop()["step"][2]["dict"]
        children.pop("map external", None)
        waiting += children.values()


def _as_the_only_part(record: Record) -> None:
    record["part"] = {"run": "", "number": 0, "of": 1, "serial": 0, "stamp": "", "replaces": []}
    record["talk"], record["held"] = {}, 0


def _without_bad_prefixes(record: Record) -> None:
    """Such a search has gone past them. Its scan for vacuity starts over, as there are more propositions."""
    record["prefixes"] = False
    for step in record["tree"]["step"][2]["dict"].values():
        for calls in step["step"][1:]:
            calls["dict"].pop("values", None)


# Entry n - 1 turns format n into format n + 1, in place.
_STEPS: list[Callable[[Record], None]] = [
    _layouts_as_changes,
    _without_map_passes,
    _as_the_only_part,
    _without_bad_prefixes,
]
FORMAT = len(_STEPS) + 1


def migrate(record: Record, version: int) -> None:
    for step in _STEPS[version - 1 :]:
        step(record)

"""Bringing the manifest of an earlier format up to date. docs/format.md lists the differences."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

Record = dict[str, Any]


def _layouts_as_changes(record: Record) -> None:
    for snapshot in filter(None, record["models"].values()):
        snapshot["epochs"] = []
        before = None
        for spans in snapshot.pop("layouts"):
            changed = (slot for slot, span in enumerate(spans) if not before or span != before[slot])
            snapshot["epochs"].append([[slot, 1, *spans[slot]] for slot in changed])
            before = spans


def _without_map_passes(record: Record) -> None:
    """An unfinished MAP starts over. The generated states are in another stage, and stay."""
    waiting = [record["tree"]]
    while waiting:
        children = waiting.pop()["step"][2]["dict"]
        children.pop("map external", None)
        waiting += children.values()


def _as_the_only_part(record: Record) -> None:
    record["part"] = {"run": "", "number": 0, "of": 1, "serial": 0, "stamp": "", "replaces": []}
    record["talk"] = {}
    record["held"] = 0


def _without_bad_prefixes(record: Record) -> None:
    """Such a search has gone past them. Its scan for vacuity starts over, as there are more propositions."""
    record["prefixes"] = False
    for stage in record["tree"]["step"][2]["dict"].values():
        for calls in stage["step"][1:]:
            calls["dict"].pop("values", None)


def _walk(data: Any, kind: str) -> Iterator[Any]:
    """The content of each stage ("step") or object in the data, from the outside in."""
    if isinstance(data, dict):
        if kind in data and len(data) == 1 and isinstance(data[kind], list):
            yield data[kind]
        for name, item in data.items():
            if name not in ("run", "integers", "array", "table") or not isinstance(item, list):
                yield from _walk(item, kind)
    elif isinstance(data, list):
        for item in data:
            yield from _walk(item, kind)


def _fields_of(data: Any, name: str) -> Record | None:
    is_such = isinstance(data, dict) and data.get("object", [None])[0] == name
    return data["object"][1] if is_such else None


# For each task that a search was at, the parts of its round that were over, with their results.
_PARTS_BEFORE: dict[str, Record] = {
    "merge": {"expand": None},
    "tidy": {"expand": None},
    "pause": {"expand": None, "compact": None},
    "done": {"expand": None, "compact": None, "pause": True},
}


def _searches_in_rounds(record: Record) -> None:
    """A layer, merge, compaction or widening that is under way starts over. An attempt in a pause goes on."""
    for state, results, children in _walk(record["tree"], "step"):
        if search := _fields_of(state, "Search"):
            pause = children["dict"].get("pause")
            results["dict"] = dict(_PARTS_BEFORE.get(search["task"], {}))
            children["dict"] = {}
            if pause:
                children["dict"]["pause"] = {"step": [None, {"dict": {}}, {"dict": {"attempt": pause}}]}
        for calls in (results["dict"], children["dict"]):
            if "tidy" in calls:
                calls["compact"] = calls.pop("tidy")
    for name, fields in _walk(record["tree"], "object"):
        if name == "Search":
            del fields["task"]


def _generation_in_outcomes(record: Record) -> None:
    for stage in record["tree"]["step"][2]["dict"].values():
        state, results, children = stage["step"]
        if (outcome := _fields_of(state, "Outcome")) is None:
            continue
        if running := children["dict"].get("generate"):
            outcome["search"] = running["step"][0]
            running["step"][0] = None
        elif "generate" in results["dict"]:
            outcome["search"] = results["dict"]["generate"]
            results["dict"]["generate"] = None
        children["dict"].pop("firings", None)


def _step_counts(transitions: int = 0, deadlocks: int = 0, *fired: int) -> Record:
    return {"object": ["StepCounts", {"transitions": transitions, "deadlocks": deadlocks, "fired": [*fired]}]}


def _named_counts(record: Record) -> None:
    """Sweeps that count, and expansions that find something, were all in calls that now start over."""
    for name, fields in _walk(record["tree"], "object"):
        if name == "Swept":
            fields["counts"] = None
        elif name == "Sorted":
            fields["counts"] = _step_counts(*fields["counts"]) if fields["counts"] else None
        elif name == "Expansion":
            del fields["findings"]
            counts = fields.pop("transitions"), fields.pop("deadlocks"), *fields.pop("fired", [])
            fields["counts"] = _step_counts(*counts)


def _to_format_5(record: Record) -> None:
    _without_bad_prefixes(record)
    _searches_in_rounds(record)
    _generation_in_outcomes(record)
    _named_counts(record)


def _to_format_6(_: Record) -> None:
    """It only adds kinds of frames."""


def _to_format_7(_: Record) -> None:
    """It only adds fields to a search, whose defaults are right for an earlier one."""


# Entry n - 1 turns format n into format n + 1, in place.
_MIGRATIONS: list[Callable[[Record], None]] = [
    _layouts_as_changes,
    _without_map_passes,
    _as_the_only_part,
    _to_format_5,
    _to_format_6,
    _to_format_7,
]
FORMAT = len(_MIGRATIONS) + 1


def migrate(record: Record, version: int) -> None:
    for migration in _MIGRATIONS[version - 1 :]:
        migration(record)

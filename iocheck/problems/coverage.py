"""How often each transition fired, and which locations were never reached."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from iocheck.dve.system import System, Transition
from iocheck.problems.replay import text_of
from iocheck.text.source import printable


class Coverage(NamedTuple):
    """The report's fields `coverage` and `unreached`."""

    transitions: list[dict[str, Any]]
    unreached: list[dict[str, str]]


def _as_written(system: System) -> Iterator[Transition]:
    for process in system.processes:
        yield from sorted(process.transitions, key=lambda t: t.written[0].offset if t.written else 0)


def coverage_of(system: System, counts: Sequence[int]) -> Coverage:
    """`counts` are in the order of `system.transitions`."""
    fired = dict(zip(system.transitions, counts, strict=True))
    entered = {(transition.process, transition.target) for transition, count in fired.items() if count}
    return Coverage(
        [
            {
                "process": t.process.name,
                "from": t.process.states[t.source],
                "to": t.process.states[t.target],
                "line": t.line,
                "fired": fired[t],
            }
            for t in _as_written(system)
        ],
        [
            {"process": process.name, "location": name}
            for process in system.processes
            for place, name in enumerate(process.states)
            if (process, place) not in entered and place != process.control.initial[0]
        ],
    )


def listing(
    system: System, entries: Sequence[Mapping[str, Any]], unreached: Sequence[Mapping[str, str]]
) -> Iterator[str]:
    counts = {
        t: f"{e['fired']:,}" if e["fired"] else "never"
        for t, e in zip(_as_written(system), entries, strict=True)
    }
    width = max(map(len, ["fired", *counts.values()]))
    lines = max((len(str(entry["line"])) for entry in entries), default=0)
    written = {process: list(own) for process, own in itertools.groupby(counts, lambda t: t.process)}
    places = {
        name: [e["location"] for e in own]
        for name, own in itertools.groupby(unreached, lambda e: e["process"])
    }
    for process in system.processes:
        yield f"{'fired':>{width}}  process {process.name}"
        for transition in written.get(process, ()):
            line = transition.line
            yield f"{counts[transition]:>{width}}    line {line!s:>{lines}}: {printable(text_of(transition) or '')}"
        if process.name in places:
            yield f"{'':>{width}}    never reached: {', '.join(places[process.name])}"

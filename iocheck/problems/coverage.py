"""How often each rule fired, and which locations were never reached."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from iocheck.core.system import Process, Rule, Site, System
from iocheck.problems.replay import short_text
from iocheck.problems.system_problem import SystemProblem
from iocheck.text.source import printable


class Coverage(NamedTuple):
    """The report's fields `coverage` and `unreached`."""

    transitions: Sequence[Mapping[str, Any]]
    unreached: Sequence[Mapping[str, str]]


def _as_written(process: Process) -> list[Rule]:
    return sorted(process.rules, key=lambda rule: rule.written[0].offset if rule.written else 0)


def coverage_of(system: System, counts: Sequence[int]) -> Coverage:
    """`counts` are in the order of `system.rules`, or in a general system of its sites."""
    if system.is_general:
        return _of_sites(system.sites, counts)
    fired = dict(zip(system.rules, counts, strict=True))
    reached = {(rule.process, rule.target) for rule, count in fired.items() if count}
    reached |= {(own, state[own.control.slot]) for own in system.processes for state in system.initial_states}
    return Coverage(
        [
            {
                "process": process.name,
                "from": process.locations[rule.source],
                "to": process.locations[rule.target],
                "line": rule.line,
                "fired": fired[rule],
            }
            for process in system.processes
            for rule in _as_written(process)
        ],
        [
            {"process": process.name, "location": name}
            for process in system.processes
            for location, name in enumerate(process.locations)
            if (process, location) not in reached
        ],
    )


def _of_sites(sites: Sequence[Site], counts: Sequence[int]) -> Coverage:
    """A statement counts as unreached if it was never executed."""
    entries = [
        {
            "process": site.kind,
            "from": site.source,
            "to": site.target,
            "line": site.written[0].line,
            "fired": count,
            "file": site.written[0].source.name,
            "text": short_text(site.text),
        }
        for site, count in zip(sites, counts, strict=True)
    ]
    idle = (entry for entry in entries if not entry["fired"])
    return Coverage(entries, [{"process": str(own["process"]), "location": str(own["from"])} for own in idle])


def _statement_listing(name: str, heading: str, coverage: Coverage) -> Iterator[str]:
    width = max(len("never"), *(len(f"{entry['fired']:,}") for entry in coverage.transitions))
    for kind, entries in itertools.groupby(coverage.transitions, lambda entry: entry["process"]):
        yield f"{'fired':>{width}}  {heading.format(kind)}"
        for entry in entries:
            count = f"{entry['fired']:,}" if entry["fired"] else "never"
            place = f"line {entry['line']}" if entry["file"] == name else f"{entry['file']}:{entry['line']}"
            yield printable(f"{count:>{width}}    {place}: {entry['text']}")


def listing(problem: SystemProblem, coverage: Coverage) -> Iterator[str]:
    if problem.system.is_general:
        yield from _statement_listing(
            problem.name, "{}s" if problem.system.rulebook else "proctype {}", coverage
        )
        return
    counts = [f"{entry['fired']:,}" if entry["fired"] else "never" for entry in coverage.transitions]
    width = max(map(len, ["fired", *counts]))
    digits = max((len(str(entry["line"])) for entry in coverage.transitions), default=0)
    unreached = defaultdict(list)
    for entry in coverage.unreached:
        unreached[entry["process"]].append(entry["location"])
    left = iter(counts)
    for process in problem.system.processes:
        yield f"{'fired':>{width}}  process {process.name}"
        for rule in _as_written(process):
            text = printable(short_text(problem.wording.text(rule)) or "")
            yield f"{next(left):>{width}}    line {rule.line!s:>{digits}}: {text}"
        if process.name in unreached:
            yield f"{'':>{width}}    never reached: {', '.join(unreached[process.name])}"

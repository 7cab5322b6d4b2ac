"""A trace as one HTML file. The page's frame, style and script are in `page/`; this gives them their data."""

from __future__ import annotations

import base64
import hashlib
import html
import itertools
import json
import re
from importlib import resources
from typing import Any

from iocheck.core.system import Process, Rule
from iocheck.inspection.messages import messages_in
from iocheck.problems.replay import Replayed
from iocheck.text.source import Source, printable


def _source(source: Source, shown: list[Rule]) -> dict[str, Any]:
    """The text in pieces, of which every second is a rule that moves. Instances of a template share those."""
    spans = sorted({(rule.written[0].offset, rule.written[1].offset + 1) for rule in shown if rule.written})
    cuts = [0, *(end for span in spans for end in span), len(source.text)]
    return {
        "pieces": [source.text[start:end] for start, end in itertools.pairwise(cuts)],
        "lines": source.numbers or list(range(1, len(source.line_starts) + 1)),
        "marks": {start: number for number, (start, _) in enumerate(spans)},
    }


def _data(replayed: Replayed) -> dict[str, Any]:
    """A step is a number in `moves`, and its changes: pairs of a number in `names` and a value."""
    problem, trace, states, steps = replayed
    system = problem.system
    distinct = dict.fromkeys(steps)
    lanes: dict[Process | None, int] = {
        process: number for number, process in enumerate(system.all_processes)
    }
    source = _source(problem.file.source, [rule for step in distinct for rule in step])
    marks = source.pop("marks")
    numbers = {step: number for number, step in enumerate(distinct)}
    initial = before = problem.named(states[0])
    owners = {v.full_name: lanes[p] for p in system.all_processes for v in (p.control, *p.variables)}
    entries = []
    for step, state in zip(steps, states, strict=True):
        after = problem.named(state)
        pairs = enumerate(zip(before.values(), after.values(), strict=True))
        entries.append(
            [
                numbers[step],
                *(item for n, (old, new) in pairs if old != new for item in (n, _change(old, new))),
            ]
        )
        before = after
    return {
        "conclusion": trace.conclusion,
        "starved": list(trace.starved),
        "loop": trace.loop_start,
        "source": source,
        "processes": [process.name for process in system.all_processes],
        "lanes": len(system.processes),
        "names": list(initial),
        "owners": [owners.get(name) for name in initial],
        "initial": list(initial.values()),
        "moves": [
            [
                {
                    "process": lanes[rule.process],
                    "from": rule.process.locations[rule.source],
                    "to": rule.process.locations[rule.target],
                    "line": rule.line,
                    "mark": marks[rule.written[0].offset] if rule.written else None,
                }
                for rule in step
            ]
            for step in distinct
        ],
        "steps": entries,
        "messages": [
            [m.text, lanes[m.sender], m.sent, lanes.get(m.receiver), m.received]
            for m in messages_in(replayed)
        ],
    }


def _change(old: Any, new: Any) -> Any:
    """The new value or, for an array, its changed elements by their index."""
    if isinstance(new, list) and new and isinstance(new[0], int):
        return {index: value for index, value in enumerate(new) if value != old[index]}
    return new


def page(replayed: Replayed) -> str:
    folder = resources.files(__package__) / "page"
    frame, style, script = ((folder / f"trace.{kind}").read_text("utf-8") for kind in ("html", "css", "js"))
    parts = {
        "title": html.escape(printable(replayed.problem.name)),
        "style": style,
        "script": script,
        "hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With no `<` in it, nothing in the data can end its element.
        "data": json.dumps(_data(replayed), separators=(",", ":")).replace("<", r"\u003c"),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], frame)

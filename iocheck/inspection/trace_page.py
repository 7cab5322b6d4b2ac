"""A trace as one HTML file. The page's frame, style and script are in `page/`; this gives them their data."""

from __future__ import annotations

import base64
import hashlib
import html
import json
import re
from importlib import resources
from typing import Any

from iocheck.core.system import Process, Rule
from iocheck.inspection.messages import messages_in
from iocheck.problems.replay import Replayed, short_text
from iocheck.problems.trace import is_array
from iocheck.text.source import Source, printable

_ABSENT = "-"


class _Listing:
    """The files' texts in pieces, of which every second is the text of a rule that moves. Rules may share one."""

    def __init__(self, main: Source, shown: list[Rule]) -> None:
        self.pieces = [""]
        self.lines: list[int | str] = []
        self.marks: dict[tuple[str, int], int] = {}
        written = [rule.written for rule in shown if rule.written]
        sources = {main.name: main} | {first.source.name: first.source for first, _ in written}
        for name, source in sources.items():
            if name != main.name:
                self.pieces[-1] += f"\n\n/* {printable(name)} */\n"
                self.lines += ["", ""]
            self._add(
                source,
                {(first.offset, last.offset + 1) for first, last in written if first.source.name == name},
            )

    def _add(self, source: Source, spans: set[tuple[int, int]]) -> None:
        done = 0
        for start, end in sorted(spans, key=lambda span: (span[0], -span[1])):
            if start >= done:
                self.pieces[-1] += source.text[done:start]
                self.pieces += [source.text[start:end], ""]
                done = end
            self.marks[source.name, start] = len(self.pieces) // 2 - 1
        self.pieces[-1] += source.text[done:]
        self.lines += source.numbers or range(1, len(source.line_starts) + 1)


def _data(replayed: Replayed) -> dict[str, Any]:
    """A step is a number in `moves`, and its changes: pairs of a number in `names` and a value."""
    problem, trace, states, steps = replayed
    system = problem.system
    distinct = dict.fromkeys(steps)
    movers = replayed.processes()
    processes = [*movers, *filter(None, [system.automaton])]
    lanes: dict[Process | None, int] = {process: number for number, process in enumerate(processes)}
    listing = _Listing(problem.file.source, [rule for step in distinct for rule in step])
    numbers = {step: number for number, step in enumerate(distinct)}
    initial = before = problem.named(states[0])
    # A process that comes later brings further names.
    names = {name: number for number, name in enumerate(initial)}
    entries = []
    printed = {}
    for number, (step, state) in enumerate(zip(steps, states, strict=True)):
        after = problem.named(state)
        entries.append([numbers[step]])
        for name in before | after:
            if before.get(name) != after.get(name):
                entries[-1] += [
                    names.setdefault(name, len(names)),
                    _change(before.get(name), after.get(name, _ABSENT)),
                ]
        if system.is_general and (text := "".join(move.printed or "" for move in trace.steps[number].via)):
            printed[number] = text
        before = after
    owners = {process.name: lane for lane, process in enumerate(processes)}
    return {
        "conclusion": trace.conclusion,
        "starved": list(trace.starved),
        "loop": trace.loop_start,
        "source": {"pieces": listing.pieces, "lines": listing.lines},
        "printed": printed,
        "processes": [process.name for process in processes],
        "lanes": len(movers),
        "names": list(names),
        "owners": [owners.get(name, owners.get(name.partition(".")[0])) for name in names],
        "initial": [initial.get(name, _ABSENT) for name in names],
        "moves": [
            [
                {
                    "process": lanes[rule.process],
                    "from": rule.process.locations[rule.source],
                    "to": rule.process.locations[rule.target],
                    "line": rule.line,
                    "mark": listing.marks[rule.written[0].source.name, rule.written[0].offset]
                    if rule.written
                    else None,
                    "text": None if rule.site is None else short_text(problem.wording.text(rule)),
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
    if is_array(old) and is_array(new):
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

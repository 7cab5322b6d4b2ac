"""Counterexamples as users get them."""

from __future__ import annotations

import json
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard, TypeVar, overload

from iocheck.text import markup
from iocheck.text.source import printable

T = TypeVar("T")
TRACE_FORMAT = "iocheck-trace"
TRACE_VERSIONS = (1, 2, 3, 4, 5, 6)
LASSO = "accepting-cycle"
NON_PROGRESS = "non-progress-cycle"
LASSOS = (LASSO, NON_PROGRESS)
BAD_PREFIX = "bad-prefix"
# The reason of a simulation that shows no fault.
WALK = "walk"
_SETTINGS_OF_VERSION_2 = ("tests", "property_process", "fair")
_MOST_NAMES = 5
# A notebook shows so many steps from each end of a long trace.
_END_ROWS = 25


class Computed(Sequence[T]):
    """A sequence whose items are made when they are asked for, so that a long trace takes little memory."""

    def __init__(self, length: int, item: Callable[[int], T]) -> None:
        self._positions = range(length)
        self._item = item

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and all(map(operator.eq, self, other))

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets a list."""
        return list, (), None, iter(self)

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> list[T]: ...
    def __getitem__(self, index: int | slice) -> T | list[T]:
        if isinstance(index, slice):
            return [self._item(position) for position in self._positions[index]]
        return self._item(self._positions[index])


def chained(first: Sequence[T], second: Sequence[T]) -> Sequence[T]:
    return Computed(
        len(first) + len(second), lambda n: first[n] if n < len(first) else second[n - len(first)]
    )


@dataclass(frozen=True)
class Move:
    """A transition of one process. `line` and `text` are None for one that no line of the model holds.

    A Promela statement `is_statement`. It has a `file` if that is an included one, and may have `printed` something.
    A Murphi rule has `parameters`, which may be empty, and `rule` is its name if it has one.
    A space's step has no line, and `parameters` with its action.
    """

    process: str
    source: str
    target: str
    line: int | None
    text: str | None
    is_property: bool = False
    is_statement: bool = False
    file: str | None = None
    printed: str | None = None
    rule: str | None = None
    parameters: Mapping[str, int | str] | None = field(default=None, hash=False)

    def to_dict(self) -> dict[str, Any]:
        further = {
            "file": self.file,
            "printed": self.printed,
            "rule": self.rule,
            "parameters": self.parameters,
        }
        return {
            "process": self.process,
            "from": self.source,
            "to": self.target,
            "line": self.line,
            "text": self.text,
        } | {name: value for name, value in further.items() if value is not None}


@dataclass(frozen=True)
class TraceStep:
    """A state, and the transitions that led to it."""

    state: Mapping[str, Any]
    via: Sequence[Move]

    def to_dict(self) -> dict[str, Any]:
        return {"state": dict(self.state), "via": [move.to_dict() for move in self.via]}


@dataclass(frozen=True, repr=False)
class Trace:
    """The first step is the initial state. In a lasso the last state equals the one at `loop_start`.

    `conclusion` says what is wrong at the end, and `settings` how the model was read. `starved` has the
    processes that make a loop unfair. From the step `violated_at` on, the property is violated whatever follows.
    """

    steps: Sequence[TraceStep]
    loop_start: int | None
    reason: str
    conclusion: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    starved: Sequence[str] = ()
    violated_at: int | None = None

    def __repr__(self) -> str:
        loop = "" if self.loop_start is None else f", with a loop from step {self.loop_start:,}"
        return f"<Trace: {self.reason}, {len(self.steps) - 1:,} steps{loop}>"

    def _repr_html_(self) -> str:
        trace = self.shown()
        count = len(trace.steps)
        rows: list[Sequence[object]] = []
        for number in (
            range(count) if count <= 2 * _END_ROWS else (*range(_END_ROWS), *range(count - _END_ROWS, count))
        ):
            if count > 2 * _END_ROWS and number == count - _END_ROWS:
                rows.append(["...", f"{count - 2 * _END_ROWS:,} more steps", ""])
            headings, changed = trace._words_for(
                trace.steps[number], trace.steps[number - 1] if number else None
            )
            mark = " (the loop begins)" if number == trace.loop_start else ""
            rows.append([f"{number}{mark}", "\n".join(headings), ", ".join(changed)])
        return markup.block(
            markup.table(rows, ["step", "move", "changes"]), markup.verbatim(trace.conclusion)
        )

    def shown(self) -> Trace:
        """As much as a person needs: it ends where the violation is certain."""
        if self.violated_at is None:
            return self
        return replace(
            self,
            steps=Computed(self.violated_at + 1, self.steps.__getitem__),
            loop_start=None,
            reason=BAD_PREFIX,
            conclusion=certain_at(self.violated_at),
        )

    def _version(self) -> int:
        """The lowest that can hold it, so that as many releases as possible read it."""
        if self.settings.get("language") == "python":
            return 6
        if "language" in self.settings or "claim" in self.settings:
            return 5
        if self.reason == BAD_PREFIX or "invariants" in self.settings:
            return 4
        if self.reason == WALK:
            return 3
        return 1 if self.settings.keys().isdisjoint(_SETTINGS_OF_VERSION_2) else 2

    def _head(self) -> dict[str, Any]:
        return {
            "format": TRACE_FORMAT,
            "version": self._version(),
            "reason": self.reason,
            "conclusion": self.conclusion,
            "settings": dict(self.settings),
            "loop_start": self.loop_start,
        }

    def to_dict(self) -> dict[str, Any]:
        return {**self._head(), "steps": [step.to_dict() for step in self.steps]}

    def json_parts(self, separator: str = "") -> Iterator[str]:
        """The JSON text of `to_dict()`, a step at a time."""
        yield json.dumps(self._head())[:-1] + ', "steps": ['
        for number, step in enumerate(self.steps):
            yield ("," if number else "") + separator + json.dumps(step.to_dict())
        yield "]}"

    def file_parts(self) -> Iterator[str]:
        """The text of a trace file, which has a line for each step."""
        yield from self.json_parts("\n")
        yield "\n"

    def lines(self) -> Iterator[str]:
        """The trace for a person: who moved, by which line, and what changed."""
        return self.shown()._all_lines()

    def _words_for(self, step: TraceStep, before: TraceStep | None) -> tuple[list[str], list[str]]:
        """Who moved, and what changed."""
        movers = [move for move in step.via if not move.is_property]
        headings = [line for move in movers for line in describe(move)]
        moved = {move.process for move in movers if move.parameters is None}
        old = before.state if before else {}
        changed = [
            text for name in step.state if name not in moved for text in changes(name, old, step.state)
        ]
        return headings or [_idle(step, self.settings) if before else "initial state"], changed

    def _all_lines(self) -> Iterator[str]:
        before = None
        for number, step in enumerate(self.steps):
            (first, *others), changed = self._words_for(step, before)
            yield f"{number:>5}  {first}"
            yield from (f"       {line}" for line in others)
            yield from wrapped(changed)
            if number == self.loop_start:
                yield "       ---- the loop begins here ----"
            before = step
        yield self.conclusion
        if self.starved:
            who = ", ".join(self.starved[:_MOST_NAMES]) + (
                " and others" if len(self.starved) > _MOST_NAMES else ""
            )
            yield f"The loop is unfair: {who} could always move in it, but never did; --fair rules out such runs."


def certain_at(step: int) -> str:
    return f"At step {step} the property is violated, whatever follows."


def _idle(step: TraceStep, settings: Mapping[str, Any]) -> str:
    if settings.get("language") == "murphi":
        return "no rule can fire, so the system stands still"
    if "language" in settings:
        return "no process can move, so the system stands still"
    return "an edge" if "node" in step.state and len(step.state) == 1 else "deadlock: the system stands still"


def describe(move: Move) -> list[str]:
    if move.is_statement:
        place = f"{move.file}:{move.line}" if move.file else f"line {move.line}"
        printed = (f"  prints: {line}" for line in (move.printed or "").splitlines())
        is_rule = move.parameters is not None
        heading = f"rule {move.text}  ({place})" if is_rule else f"{move.process}  {place}: {move.text}"
        return list(map(printable, [heading, *printed]))
    if move.parameters is not None:
        return [str(move.text)]
    return [
        f"{move.process}: {move.source} -> {move.target}",
        f"  line {move.line}: {printable(move.text or '')}",
    ]


def changes(name: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    old = before.get(name)
    new = after[name]
    if old == new:
        return []
    if is_array(old) and is_array(new):
        return [f"{name}[{i}] = {value}" for i, value in enumerate(new) if value != old[i]]
    return [f"{name} = {value_text(new)}"]


def is_array(value: Any) -> TypeGuard[list[Any]]:
    """A list of lists is the contents of a channel, and so is an empty one."""
    return isinstance(value, list) and bool(value) and not isinstance(value[0], list)


def value_text(value: Any) -> str:
    return f"[{', '.join(map(value_text, value))}]" if isinstance(value, list) else str(value)


def wrapped(items: list[str]) -> Iterator[str]:
    line = ""
    for item in items:
        if line and len(line) + len(item) > 88:
            yield f"         {line},"
            line = ""
        line += f", {item}" if line else item
    if line:
        yield f"         {line}"

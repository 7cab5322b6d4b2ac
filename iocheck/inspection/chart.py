"""A trace as a message sequence chart. It needs no layout but a grid, so SVG is written directly."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from iocheck.core.system import Instance
from iocheck.inspection.graphviz import FONT, quoted
from iocheck.inspection.messages import messages_in
from iocheck.problems.replay import Replayed
from iocheck.problems.trace import changes
from iocheck.text.source import printable

# In points. A letter is about so wide.
_ROW = 30
_MARGIN = 16
_LETTER = 6.8
_SIZE = 12
_LEAST_LANE = 110
_MOST_LETTERS = 32
_NOTE_LETTERS = 70
_INK = "#1c2430"
_FAINT = "#6b7686"
_MESSAGE = "#1a5fb4"
_LOOP = "#8a5a00"


class _Text(NamedTuple):
    """`x` is its middle if it is `centred`, and otherwise its start."""

    x: float
    y: float
    text: str
    colour: str = _INK
    centred: bool = True


class _Box(NamedTuple):
    """`x` and `y` are its middle."""

    x: float
    y: float
    width: float
    height: float
    fill: str
    edge: str


class _Line(NamedTuple):
    x: float
    y: float
    to_x: float
    to_y: float
    colour: str
    is_arrow: bool = False
    is_dashed: bool = False


class _Chart(NamedTuple):
    """The shapes are in the order in which they are painted."""

    width: float
    height: float
    shapes: list[_Box | _Line | _Text]


def _short(text: str, letters: int = _MOST_LETTERS) -> str:
    return printable(text if len(text) <= letters else text[: letters - 3] + "...")


def _width(text: str) -> float:
    return _LETTER * len(_short(text)) + 12


def _chart(replayed: Replayed) -> _Chart:
    problem, trace, states, steps = replayed
    system = problem.system
    processes = replayed.processes()
    messages = messages_in(replayed)
    last = len(states) - 1
    places = {(rule.process, rule.target) for step in steps for rule in step} | {
        (p, states[0][p.control.slot]) for p in processes
    }
    widest = max([_width(p.locations[place]) for p, place in places if p is not system.automaton], default=0)
    # A rule's instance has no location, and shows its name.
    titles = [next((own.name for own in step if isinstance(own, Instance)), None) for step in steps]
    lane = max(
        [
            _LEAST_LANE,
            *(_width(title) + 12 for title in titles if title),
            *(_width(p.name) + 12 for p in processes),
            *(_width(m.text) + widest for m in messages),
        ]
    )
    left = _MARGIN + _LETTER * len(str(last)) + 8
    top = _MARGIN + 2.1 * _ROW
    xs = {process: left + lane * (number + 0.5) for number, process in enumerate(processes)}
    notes_at = left + lane * len(xs) + 8
    ys = [
        top + _ROW * (number + (0.7 if trace.loop_start is not None and number > trace.loop_start else 0))
        for number in range(last + 2)
    ]

    def box(x: float, y: float, text: str, fill: str = "#ffffff") -> tuple[_Box, _Text]:
        return _Box(x, y, _width(text), 20, fill, "#8a94a3"), _Text(x, y, _short(text))

    shapes: list[_Box | _Line | _Text] = [
        _Text(_MARGIN, _MARGIN + 4, _short(problem.name, 200), _FAINT, False)
    ]
    shapes += (_Line(x, top - _ROW, x, ys[-1] - _ROW / 2, "#c3cad4") for x in xs.values())
    labelled: set[tuple[float, float, int]] = set()
    for message in messages:
        x = xs[message.sender]
        y = ys[message.sent]
        to_x = x + lane * 0.75 * (1 if x + lane < notes_at else -1)
        to_y = y
        if message.receiver is message.sender or message.received is None:
            to_x = x + (to_x - x) * (1 if len(xs) > 1 else -0.6)
        else:
            to_x = xs[message.receiver or message.sender]
            to_y = ys[message.received]
        side = 1 if to_x > x else -1
        ends = []
        for number, process in ((message.sent, message.sender), (message.received, message.receiver)):
            ends.append(
                _width(process.locations[states[number][process.control.slot]]) / 2
                if process and number
                else 0
            )
        if message.receiver is message.sender and message.received:
            shapes.append(_Line(x + side * ends[0], y, to_x, y, _MESSAGE))
            shapes.append(_Line(to_x, y, x + side * ends[1], ys[message.received], _MESSAGE, True))
        else:
            shapes.append(
                _Line(
                    x + side * ends[0], y, to_x - side * ends[1], to_y, _MESSAGE, True, not message.received
                )
            )
        half = _width(message.text) / 2
        label = _Text(x + side * (ends[0] + half), y - 8, _short(message.text), _MESSAGE)
        # One step may send several messages, and only the first has room for its label at the sender.
        if (x, y, side) in labelled:
            label = label._replace(x=to_x - side * (ends[1] + half), y=to_y + 10)
        labelled.add((x, y, side))
        shapes.append(label)
    widest_note = 0.0
    before = problem.named(states[0])
    for process, x in xs.items():
        shapes += (
            *box(x, top - _ROW, process.name, "#dfe8f5"),
            *box(x, top, process.locations[states[0][process.control.slot]]),
        )
    for number, (state, step) in enumerate(zip(states, steps, strict=True)):
        after = problem.named(state)
        movers = dict.fromkeys(rule.process for rule in step if rule.process in xs)
        shapes.append(_Text(_MARGIN, ys[number], str(number), _FAINT, False))
        shapes += (
            shape
            for own in movers
            for shape in box(xs[own], ys[number], titles[number] or own.locations[state[own.control.slot]])
        )
        moved = {process.name for process in movers}
        notes = ["the system stands still"] if number > 0 and not movers else []
        notes += (text for name in after if name not in moved for text in changes(name, before, after))
        if note := _short(", ".join(notes), _NOTE_LETTERS):
            shapes.append(_Text(notes_at, ys[number], note, _FAINT, False))
        widest_note = max(widest_note, _LETTER * len(note))
        before = after
    width = max(notes_at + widest_note + _MARGIN, 480)
    if (start := trace.loop_start) is not None:
        first = ys[start] + _ROW / 2
        end = ys[last] + _ROW / 2
        shapes.insert(
            0, _Box(width / 2, (first + end) / 2, width - _MARGIN, end - first, "#fdf6e0", "#d9b24c")
        )
        shapes.append(_Text(_MARGIN, first + 11, "loop", _LOOP, False))
    # The indented lines of a conclusion point at a column, which takes letters of one width.
    sentences = (line for line in trace.conclusion.splitlines() if not line.startswith(" "))
    ending = [
        line for text in sentences for line in textwrap.wrap(text, int((width - 2 * _MARGIN) / _LETTER))
    ]
    shapes += (
        _Text(_MARGIN, ys[-1] + 16 * n + 4, printable(line), _INK, False) for n, line in enumerate(ending)
    )
    return _Chart(width, ys[-1] + 16 * len(ending) + _MARGIN, shapes)


def as_svg(replayed: Replayed) -> str:
    width, height, shapes = _chart(replayed)

    def element(shape: _Box | _Line | _Text) -> str:
        if isinstance(shape, _Text):
            anchor = ' text-anchor="middle"' if shape.centred else ""
            place = f'x="{shape.x:.0f}" y="{shape.y + _SIZE / 3:.0f}"'
            return f'<text {place} fill="{shape.colour}"{anchor}>{html.escape(shape.text)}</text>'
        if isinstance(shape, _Box):
            x, y, w, h, fill, edge = shape
            place = f'x="{x - w / 2:.0f}" y="{y - h / 2:.0f}" width="{w:.0f}" height="{h:.0f}"'
            return f'<rect {place} rx="5" fill="{fill}" stroke="{edge}"/>'
        marks = (' marker-end="url(#tip)"' if shape.is_arrow else "") + (
            ' stroke-dasharray="4 3"' if shape.is_dashed else ""
        )
        return f'<path d="M{shape.x:.0f} {shape.y:.0f}L{shape.to_x:.0f} {shape.to_y:.0f}" stroke="{shape.colour}"{marks}/>'

    size = f'width="{width:.0f}" height="{height:.0f}" viewBox="0 0 {width:.0f} {height:.0f}"'
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="{FONT}" font-size="{_SIZE}">',
            '<marker id="tip" markerWidth="9" markerHeight="8" refX="9" refY="4" orient="auto">',
            f'<path d="M0 0L9 4L0 8z" fill="{_MESSAGE}"/></marker>',
            '<rect width="100%" height="100%" fill="#ffffff"/>',
            *map(element, shapes),
            "</svg>\n",
        ]
    )


def as_dot(replayed: Replayed) -> str:
    """Every node has its place, so Graphviz only paints. It does so in their order, and each edge with its tail."""
    _, height, shapes = _chart(replayed)

    def place(x: float, y: float) -> str:
        return f'pos="{x / 72:.3f},{(height - y) / 72:.3f}!"'

    def statements(name: str, shape: _Box | _Line | _Text) -> Iterator[str]:
        if isinstance(shape, _Text):
            width = _LETTER * len(shape.text)
            text = quoted([shape.text], r"\n" if shape.centred else r"\l")
            where = place(shape.x if shape.centred else shape.x + width / 2, shape.y)
            yield f'{name} [{where}, width={width / 72:.3f}, label={text}, fontcolor="{shape.colour}"]'
        elif isinstance(shape, _Box):
            size = f"width={shape.width / 72:.3f}, height={shape.height / 72:.3f}"
            look = f'shape=box, style="filled,rounded", fillcolor="{shape.fill}", color="{shape.edge}"'
            yield f"{name} [{place(shape.x, shape.y)}, {size}, {look}]"
        else:
            yield f"{name} [{place(shape.x, shape.y)}]; {name}_end [{place(shape.to_x, shape.to_y)}]"
            marks = ("" if shape.is_arrow else ", dir=none") + (", style=dashed" if shape.is_dashed else "")
            yield f'{name} -> {name}_end [color="{shape.colour}"{marks}]'

    lines = [
        "graph [layout=neato, splines=false]",
        f'node [shape=plaintext, label="", width=0, height=0, margin=0, fontname="{FONT}", fontsize={_SIZE}]',
        "edge [arrowsize=0.7, headclip=false, tailclip=false]",
        *(line for number, shape in enumerate(shapes) for line in statements(f"n{number}", shape)),
    ]
    return "\n".join(["digraph trace {", *(f"  {line}" for line in lines), "}", ""])

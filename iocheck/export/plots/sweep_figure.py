"""The figure of a sweep: a panel for each quantity, with lines over a number, or else with a bar for each cell."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.lines import Line2D

from iocheck.errors import InputError, suggestion
from iocheck.export.plots import quantities, style
from iocheck.export.plots.choices import Choices
from iocheck.export.plots.quantities import Quantity
from iocheck.export.plots.style import Plot
from iocheck.export.sweep_table import UNFINISHED, Row, label, settings_of, varied
from iocheck.text.sizes import parse_size
from iocheck.text.source import printable

_SIZES = ("buffer", "block_size", "memory", "max_disk")
_BOUNDS: Any = (("scan_states", "scan(V)", ":", "+"), ("sort_transitions", "sort(E)", "--", "x"))
_MOST_NAMES = 3
_MOST_TICKS = 8
_MOST_ROWS = 12


class Point(NamedTuple):
    """A row, and the settings of its cell, among which is the model."""

    row: Row
    settings: dict[str, Any]


class Axis(NamedTuple):
    """`setting` is the one that it shows, which therefore names no series."""

    words: str
    is_size: bool
    value: Callable[[Point], float | None]
    setting: str | None = None


def figure_of(rows: Sequence[Row], choices: Choices) -> Plot:
    every = _points(_latest(rows))
    points = [point for point in every if point.row["verdict"] not in UNFINISHED]
    if not points:
        raise InputError("no cell of the sweep finished, so there is nothing to draw")
    finished = [point.row for point in points]
    time = quantities.SEARCH_SECONDS if all(row["phases"] for row in finished) else "seconds"
    names = choices.y or (["transfers"] if choices.bounds else ["bytes", time])
    shown = [quantities.named(name, finished, "--y") for name in names]
    if choices.bounds and not any(quantity.counts_blocks for quantity in shown):
        raise InputError("--bounds are in block transfers, so they need such a quantity, as --y transfers is")
    for name in choices.series:
        _require_setting(name, points, "--series")
    axis = _axis(points, choices)
    is_logarithmic = choices.is_logarithmic("y") if axis else choices.log not in (None, "none")
    gaps = _left_out(every) + quantities.gaps_in(finished, shown, is_logarithmic, "cells")
    if outdated := len(rows) - len(every):
        gaps.append(f"left out as their model or policy has changed since: {outdated:,} earlier rows")
    if axis:
        figure, entries = _lines(points, axis, shown, choices)
    else:
        figure, entries = _bars(points, shown, choices)
    figure.finish(entries, choices.title, gaps)
    return figure


def _latest(rows: Sequence[Row]) -> list[Row]:
    """A table keeps the rows of a cell whose files or functions have changed."""
    keys = {(row["command"], row["model"], row["options"]): row["cell"] for row in rows}
    return [row for row in rows if keys[row["command"], row["model"], row["options"]] == row["cell"]]


def _points(rows: Sequence[Row]) -> list[Point]:
    paths = {row["model"] for row in rows}
    are_distinct = len({Path(path).stem for path in paths}) == len(paths)
    return [
        Point(row, {"model": Path(row["model"]).stem if are_distinct else row["model"]} | settings_of(row))
        for row in rows
    ]


def _varied(points: Iterable[Point]) -> list[str]:
    return varied([point.settings for point in points])


def _require_setting(name: str, points: Sequence[Point], flag: str, others: Iterable[str] = ()) -> None:
    known = list(dict.fromkeys(own for point in points for own in point.settings))
    if name not in known:
        hint = suggestion(name, [*known, *others]) or f"; it has {', '.join(known)}"
        raise InputError(printable(f"{flag}: the sweep has no option '{name}'{hint}"))


def _left_out(points: Sequence[Point]) -> list[str]:
    gaps = []
    names = list(dict.fromkeys(["model", *_varied(points)]))
    for verdict in UNFINISHED:
        if own := [label(point.settings, names) for point in points if point.row["verdict"] == verdict]:
            listed = "; ".join(own[:_MOST_NAMES]) + ("; ..." if len(own) > _MOST_NAMES else "")
            gaps.append(f"left out as {verdict}, {len(own):,} of {len(points):,} cells: {listed}")
    return gaps


def _axis(points: Sequence[Point], choices: Choices) -> Axis | None:
    """None if there is no number to draw lines over."""
    rows = [point.row for point in points]
    sizes = (name for name in _SIZES if len({str(point.settings.get(name)) for point in points}) > 2)
    name = choices.x or next(sizes, None)
    if name is None:
        return None
    if quantity := quantities.quantities(rows).get(name):
        return Axis(quantity.words, quantity.is_size, lambda point: quantity.of(point.row), name)
    _require_setting(name, points, "--x", quantities.quantities(rows))

    def number(point: Point) -> float | None:
        with suppress(InputError, ValueError, TypeError):
            value = point.settings.get(name)
            return parse_size(str(value)) if name in _SIZES else float(str(value))
        return None

    return None if None in map(number, points) else Axis(name, name in _SIZES, number, name)


def _grouped(points: Iterable[Point], names: Sequence[str]) -> dict[str, list[Point]]:
    groups = defaultdict(list)
    for point in points:
        groups[label(point.settings, names)].append(point)
    return groups


def _lines(
    points: Sequence[Point], axis: Axis, shown: Sequence[Quantity], choices: Choices
) -> tuple[Plot, dict[str, Any]]:
    """The settings that vary and name no series make rows of panels."""
    others = [name for name in _varied(points) if name != axis.setting]
    if axis.setting not in _varied(points):
        others = [name for name in others if name not in _along_lines(points, axis, others, choices)]
    series = list(choices.series) or others
    facets = _grouped(points, [name for name in others if name not in series])
    if len(facets) > _MOST_ROWS:
        raise InputError(
            f"the figure would have {len(facets):,} rows of panels; name more of {', '.join(others)} in --series"
        )
    names = list(_grouped(points, series))
    looks = dict(zip(names, style.line_styles(len(names)), strict=True))
    figure = Plot(figsize=(5 * len(shown), 0.4 + 3.4 * len(facets)), layout="constrained")
    panels = figure.subplots(len(facets), len(shown), squeeze=False)
    entries: dict[str, Any] = {}
    bounds: dict[str, Any] = {}
    for row, (heading, own) in zip(panels, facets.items(), strict=True):
        for axes, quantity in zip(row, shown, strict=True):
            for name, line in _grouped(own, series).items():
                entries[name] = _line(axes, _curve(line, axis, quantity), **looks[name])
            if choices.bounds and quantity.counts_blocks:
                bounds |= _bound_lines(axes, _grouped(own, series), axis, looks)
            axes.set(xlabel=printable(axis.words), ylabel=quantity.words, title=style.shortened(heading))
            _scale_x(axes, own, axis, choices)
            style.scale(axes, "y", choices.is_logarithmic("y"), quantity.is_size)
    if list(entries) == [""]:
        entries = {points[0].settings["model"]: entries[""]}
    return figure, entries | bounds


def _along_lines(points: Sequence[Point], axis: Axis, names: Sequence[str], choices: Choices) -> list[str]:
    """For an axis such as that of the states: the settings that change it, but make no series."""

    def changes_it(name: str) -> bool:
        groups = _grouped(points, [own for own in names if own != name]).values()
        return any(len(set(map(axis.value, group))) > 1 for group in groups)

    changing = [name for name in names if name not in choices.series and changes_it(name)]
    return (
        changing if choices.series else sorted(changing, key=lambda name: -len(_grouped(points, [name])))[:1]
    )


def _curve(points: Iterable[Point], axis: Axis, quantity: Quantity) -> tuple[tuple[float, float], ...]:
    pairs = ((axis.value(point), quantity.of(point.row)) for point in points)
    return tuple(sorted((x, y) for x, y in pairs if x is not None and y is not None))


def _line(axes: Any, curve: Sequence[tuple[float, float]], **look: Any) -> Any:
    return axes.plot([x for x, _ in curve], [y for _, y in curve], **look)[0]


def _bound_lines(
    axes: Any, series: Mapping[str, Sequence[Point]], axis: Axis, looks: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """One that all series share is grey, and any other has the colour of its first."""
    entries = {}
    for column, name, dashes, marker in _BOUNDS:
        owners = defaultdict(list)
        for own, line in series.items():
            owners[_curve(line, axis, Quantity(column, [column], name))].append(own)
        for curve, sharing in owners.items():
            colour = style.GREY if len(sharing) == len(series) else looks[sharing[0]]["color"]
            _line(
                axes,
                curve,
                color=colour,
                linestyle=dashes,
                linewidth=1,
                marker=marker if len(curve) == 1 else "",
            )
        is_lone = all(len(curve) == 1 for curve in owners)
        entries[name] = Line2D(
            [], [], color=style.GREY, linestyle=dashes, linewidth=1, marker=marker if is_lone else ""
        )
    return entries


def _scale_x(axes: Any, points: Sequence[Point], axis: Axis, choices: Choices) -> None:
    is_logarithmic = choices.is_logarithmic("x", default=axis.setting in _SIZES)
    ticks = sorted({value for value in map(axis.value, points) if value is not None})
    limits = axes.get_xlim()
    style.scale(axes, "x", is_logarithmic, axis.is_size)
    if not is_logarithmic:
        axes.set_xlim(limits)
    if (
        axis.setting in points[0].settings
        and len(ticks) <= _MOST_TICKS
        and (is_logarithmic or not axis.is_size)
    ):
        axes.set_xticks(ticks)
        axes.tick_params(axis="x", which="minor", bottom=False)


def _bars(
    points: Sequence[Point], shown: Sequence[Quantity], choices: Choices
) -> tuple[Plot, dict[str, Any]]:
    """They lie sideways for the sake of their names, so the quantity's axis is the horizontal one."""
    others = [name for name in _varied(points) if name != choices.x]
    coloured = choices.series or (others if choices.x else [])
    names = [name for name in dict.fromkeys([choices.x or "model", *others]) if name not in coloured]
    groups = _grouped(points, names)
    points = [point for group in groups.values() for point in group]
    # Groups are half a bar apart, unless each is one bar.
    gap = 0.5 if len(groups) < len(points) else 0
    numbers = (number for number, group in enumerate(groups.values()) for _ in group)
    places = [place + gap * number for place, number in enumerate(numbers)]
    ends = list(itertools.accumulate(map(len, groups.values())))
    middles = [(places[start] + places[end - 1]) / 2 for start, end in itertools.pairwise([0, *ends])]
    series = list(_grouped(points, coloured))
    colours = {name: look["color"] for name, look in zip(series, style.line_styles(len(series)), strict=True)}
    figure = Plot(figsize=(3 + 4 * len(shown), min(1.6 + 0.3 * len(points), 60)), layout="constrained")
    (panels,) = figure.subplots(1, len(shown), sharey=True, squeeze=False)
    entries: dict[str, Any] = {}
    for axes, quantity in zip(panels, shown, strict=True):
        for place, point in zip(places, points, strict=True):
            name = label(point.settings, coloured)
            entries[name] = axes.barh(place, quantity.of(point.row) or 0, color=colours[name])
        for column, name, _, marker in _BOUNDS if choices.bounds and quantity.counts_blocks else ():
            values = [point.row[column] for point in points]
            (entries[name],) = axes.plot(values, places, marker, color=style.RED, markersize=9)
        axes.set(xlabel=quantity.words, ylim=(places[-1] + 0.6, -0.6))
        axes.set_yticks(middles, list(map(style.shortened, groups)))
        style.scale(axes, "x", choices.log not in (None, "none"), quantity.is_size)
    entries.pop("", None)
    return figure, entries

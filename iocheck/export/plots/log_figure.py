"""The figure of an I/O log: a profile of its layers, and its I/O by phase."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.ticker import MaxNLocator

from iocheck.errors import InputError
from iocheck.export.plots import quantities, style
from iocheck.export.plots.choices import Choices
from iocheck.export.plots.quantities import Quantity
from iocheck.export.plots.style import Plot
from iocheck.export.sweep_table import Row
from iocheck.text.source import printable

_MOST_BARS = 400


def figure_of(rows: Sequence[Row], metadata: Mapping[str, str], choices: Choices) -> Plot:
    if choices.x not in (None, "layer") or choices.series or choices.bounds:
        raise InputError("an I/O log is drawn by layer; --x, --series and --bounds are for a sweep")
    if not rows:
        raise InputError("the log has no rows, so there is nothing to draw")
    layers = [row for row in rows if row["phase"] == "generate" and row["layer"] is not None]
    shown = [quantities.named(name, rows, "--y") for name in choices.y] or [
        Quantity("states", ["states"], "new states")
    ]
    figure = Plot(figsize=(4 + 5 * len(shown), 3.8), layout="constrained")
    *profiles, phases = figure.subplots(1, len(shown) + 1, width_ratios=[*[3] * len(shown), 2])
    entries: dict[str, Any] = {}
    for axes, quantity in zip(profiles, shown, strict=True):
        entries |= _profile(axes, layers, quantity, choices)
    entries |= _by_phase(phases, rows)
    sizes = f"M = {style.size_text(int(metadata['M']))}, B = {style.size_text(int(metadata['B']))}"
    is_cut = metadata.get("verdict") == "incomplete"
    gaps = ["the run was incomplete, so this is only its beginning"] if is_cut else []
    gaps += quantities.gaps_in(layers, shown, choices.is_logarithmic("y"), "layers")
    figure.finish(entries, choices.title or f"{Path(metadata['model']).name}: {sizes}", gaps)
    return figure


def _profile(axes: Any, layers: Sequence[Row], quantity: Quantity, choices: Choices) -> dict[str, Any]:
    entries = {}
    for merged, colour, name in ((False, style.ORANGE, "omitted"), (True, style.BLUE, "made")):
        if chosen := [row for row in layers if row["merged"] == merged]:
            x = [row["layer"] for row in chosen]
            y = list(map(quantity.of, chosen))
            if len(layers) <= _MOST_BARS:
                drawn = axes.bar(x, y, width=0.85, color=colour)
            else:
                (drawn,) = axes.plot(
                    x, y, ".", markersize=3 if merged else 1.5, rasterized=True, color=colour
                )
            entries[f"merge {name} ({len(chosen):,})"] = drawn
    axes.set(xlabel="breadth-first layer", ylabel=quantity.words)
    if choices.is_logarithmic("x"):
        style.scale(axes, "x", is_logarithmic=True, is_size=False)
        axes.set_xlim(left=0.55)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.scale(axes, "y", choices.is_logarithmic("y"), quantity.is_size)
    return entries


def _by_phase(axes: Any, rows: Sequence[Row]) -> dict[str, Any]:
    read: dict[str, int] = defaultdict(int)
    written: dict[str, int] = defaultdict(int)
    for row in rows:
        if row["bytes_read"] or row["bytes_written"]:
            read[row["phase"]] += row["bytes_read"]
            written[row["phase"]] += row["bytes_written"]
    places = range(len(read))
    entries = {
        "read": axes.barh(places, list(read.values()), color=style.GREEN),
        "written": axes.barh(places, list(written.values()), left=list(read.values()), color=style.PINK),
    }
    axes.set_yticks(places, list(map(printable, read)))
    axes.set(title="I/O by phase" if read else "No I/O", ylim=(max(len(read), 1) - 0.4, -0.6))
    style.scale(axes, "x", is_logarithmic=False, is_size=True)
    return entries if read else {}

"""Figures of an I/O log or a sweep."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from iocheck.errors import InputError
from iocheck.export.formats import IO_LOG, SWEEP
from iocheck.export.parquet import read_table
from iocheck.export.sweep_table import Row, labels
from iocheck.export.whole_files import writing
from iocheck.text.sizes import MIB, format_size
from iocheck.text.source import printable

_BLUE = "#0072b2"
_ORANGE = "#e69f00"
_GREEN = "#009e73"
_PINK = "#cc79a7"
_STYLE: Any = {
    # A dollar sign in a file's name is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_MOST_BARS = 400
_MOST_NAMES = 3
_UNFINISHED = ("incomplete", "failed")


def plot(source: Path, target: Path) -> list[str]:
    """Returns what the figure leaves out, as its caption says too."""
    table, metadata = read_table(source, IO_LOG, SWEEP)
    rows = table.to_pylist()
    with matplotlib.rc_context(_STYLE):
        if metadata["format"] == IO_LOG:
            figure = _log_figure(rows, metadata)
            gaps = (
                ["the run was incomplete, so this is only its beginning"]
                if metadata.get("verdict") == "incomplete"
                else []
            )
        else:
            figure = _sweep_figure([row for row in rows if row["verdict"] not in _UNFINISHED])
            gaps = _left_out(rows)
        if gaps:
            figure.supxlabel("\n".join(gaps), fontsize="small")
        figure.savefig(image := BytesIO(), format=target.suffix[1:].lower(), dpi=130)
    with writing(target) as file:
        file.write(image.getbuffer())
    return gaps


def _names(rows: Sequence[Row], without: Sequence[str] = ()) -> list[str]:
    settings = labels(rows, without=["scratch", *without])
    return [f"{Path(row['model']).stem} {label}".strip() for row, label in zip(rows, settings, strict=True)]


def _left_out(rows: Sequence[Row]) -> list[str]:
    gaps = []
    names = _names(rows)
    for verdict in _UNFINISHED:
        if own := [name for name, row in zip(names, rows, strict=True) if row["verdict"] == verdict]:
            shown = "; ".join(own[:_MOST_NAMES]) + ("; ..." if len(own) > _MOST_NAMES else "")
            gaps.append(printable(f"left out as {verdict}, {len(own):,} of {len(rows):,} cells: {shown}"))
    return gaps


def _log_figure(rows: Sequence[Row], metadata: Mapping[str, str]) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    profile, phases = figure.subplots(1, 2, width_ratios=(3, 2))
    sizes = f"M = {format_size(int(metadata['M']))}, B = {format_size(int(metadata['B']))}"
    figure.suptitle(printable(f"{Path(metadata['model']).name}: {sizes}"))
    layers = [row for row in rows if row["phase"] == "generate" and row["layer"] is not None]
    for merged, colour, name in ((False, _ORANGE, "omitted"), (True, _BLUE, "made")):
        chosen = [row for row in layers if row["merged"] == merged]
        x = [row["layer"] for row in chosen]
        y = [row["states"] for row in chosen]
        style = {"color": colour, "label": f"merge {name} ({len(chosen):,})"}
        if len(layers) <= _MOST_BARS:
            profile.bar(x, y, width=0.85, **style)
        else:
            profile.plot(x, y, ".", markersize=3 if merged else 1.5, rasterized=True, **style)
    profile.set(xlabel="breadth-first layer", ylabel="new states", title="Layer profile", ylim=(0, None))
    profile.xaxis.set_major_locator(MaxNLocator(integer=True))
    profile.yaxis.set_major_formatter(EngFormatter())
    profile.legend()
    moved: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for row in rows:
        if row["bytes_read"] or row["bytes_written"]:
            moved[row["phase"]][0] += row["bytes_read"] / MIB
            moved[row["phase"]][1] += row["bytes_written"] / MIB
    _stacked_bars(phases, list(moved), list(moved.values()))
    phases.set(title="I/O by phase")
    return figure


def _stacked_bars(axes: Any, names: Sequence[str], moved: Sequence[Sequence[float]]) -> None:
    read = [pair[0] for pair in moved]
    written = [pair[1] for pair in moved]
    axes.barh(range(len(names)), read, color=_GREEN, label="read")
    axes.barh(range(len(names)), written, left=read, color=_PINK, label="written")
    axes.set_yticks(range(len(names)), list(map(printable, names)))
    axes.set(
        xlabel="MiB", ylim=(len(names) - 0.4, -0.6), xlim=(0, 1.25 * max(map(sum, moved), default=0) or 1)
    )
    axes.legend()


def _sweep_figure(rows: Sequence[Row]) -> Figure:
    """Lines over the buffer if the sweep has three sizes of it or more, and otherwise bars."""
    if not rows:
        raise InputError("no cell of the sweep finished, so there is nothing to draw")
    over_buffer = len({row["buffer"] for row in rows if '"buffer"' in row["options"]}) > 2
    names = _names(rows, without=["buffer"] if over_buffer else [])
    figure = Figure(figsize=(11, 4 if over_buffer else min(1.6 + 0.3 * len(rows), 60)), layout="constrained")
    io, time = figure.subplots(1, 2, sharey=not over_buffer)
    io.set(title="I/O")
    time.set(title="Time")
    if not over_buffer:
        _stacked_bars(io, names, [(row["bytes_read"] / MIB, row["bytes_written"] / MIB) for row in rows])
        time.barh(range(len(rows)), [row["seconds"] for row in rows], color="#777777")
        time.set(xlabel="seconds")
        return figure
    for name in dict.fromkeys(names):
        line = sorted(
            (row for row, own in zip(rows, names, strict=True) if own == name), key=lambda row: row["buffer"]
        )
        buffers = [row["buffer"] for row in line]
        io.plot(buffers, [(row["bytes_read"] + row["bytes_written"]) / MIB for row in line], "o-")
        time.plot(buffers, [row["seconds"] for row in line], "o-")
    ticks = sorted({row["buffer"] for row in rows})
    for axes, unit in ((io, "MiB read and written"), (time, "seconds")):
        axes.set(xscale="log", xlabel="buffer (M)", ylabel=unit, ylim=(0, None))
        axes.set_xticks(ticks, [format_size(size).replace(".0", "") for size in ticks])
        axes.minorticks_off()
    io.legend(io.get_lines(), list(map(printable, dict.fromkeys(names))))
    return figure

"""What all figures share: colours, scales, and a legend beside the panels."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from io import BytesIO
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.figure import Figure

from iocheck.text.sizes import format_size
from iocheck.text.source import printable

# Okabe and Ito's, which most people can tell apart.
BLUE, ORANGE, GREEN, PINK, RED, SKY, BLACK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
    "#000000",
)
GREY = "#777777"
_COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY, BLACK)
_MARKERS = "os^DvP<X"
_LINES = ("-", "-.", (0, (5, 1, 1, 1, 1, 1)))
_SETTINGS: Any = {
    # A dollar sign in a file's name is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    # Publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
}
_LEGEND_ROWS_PER_INCH = 4
_CHARACTERS_PER_INCH = 12
_LONGEST_LABEL = 60


def styled() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_SETTINGS)


class Plot(Figure):
    """`gaps` say what it leaves out, as its caption does too."""

    gaps: Sequence[str] = ()

    def image(self, kind: str) -> bytes:
        with styled():
            self.savefig(image := BytesIO(), format=kind, dpi=130)
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        return self.image("png")

    def finish(self, entries: Mapping[str, Any], title: str | None, gaps: Sequence[str]) -> None:
        """The figure grows by the room for its legend, so that covers nothing."""
        width, height = self.get_size_inches()
        if entries:
            names = list(map(shortened, entries))
            columns = -(-len(names) // max(1, int(_LEGEND_ROWS_PER_INCH * (height - 1))))
            self.set_size_inches(
                width + columns * (0.7 + max(map(len, names)) / _CHARACTERS_PER_INCH), height
            )
            self.legend(list(entries.values()), names, loc="outside right center", ncols=columns)
        if title:
            self.suptitle(printable(title))
        self.gaps = list(map(printable, gaps))
        if gaps:
            self.supxlabel("\n".join(self.gaps), fontsize="small", wrap=True)


def shortened(label: str) -> str:
    """Its end is kept too, as labels often differ only there."""
    half = _LONGEST_LABEL // 2
    return printable(label if len(label) <= _LONGEST_LABEL else f"{label[:half]}...{label[-half:]}")


def line_styles(count: int) -> list[dict[str, Any]]:
    """They differ in print without colours too, and a marker hides no other."""
    looks = zip(range(count), itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
    return [
        {
            "color": colour,
            "marker": marker,
            "markersize": 6,
            "markerfacecolor": "none",
            "linestyle": _LINES[n // len(_COLOURS) % len(_LINES)],
        }
        for n, colour, marker in looks
    ]


def size_text(size: float, _: object = None) -> str:
    return format_size(int(size)).replace(".0", "")


def scale(axes: Any, which: str, is_logarithmic: bool, is_size: bool) -> None:
    """Once the data is drawn. The ticks are plain text, since mathematics is not typeset."""
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_data_interval()
    if is_logarithmic and high > 0:
        # A line must not plunge to a 0, but a bar begins there.
        zeros = "clip" if axes.patches else "mask"
        getattr(axes, f"set_{which}scale")("log", base=2 if is_size else 10, nonpositive=zeros)
        if not is_size and high < 100 * axis.get_minpos():
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if high > 4 * axis.get_minpos() else "all")
            )
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        getattr(axes, f"set_{which}lim")(min(low, 0), None if high > 0 else 1)
        if is_size:
            most_ticks = 3 if which == "x" else 6
            axis.set_major_locator(
                ticker.MultipleLocator(1 << (int(max(high, 0)) // most_ticks).bit_length())
            )
    if is_size:
        axis.set_major_formatter(ticker.FuncFormatter(size_text))
    elif high >= 10_000:
        axis.set_major_formatter(ticker.EngFormatter(sep=""))
    else:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))

"""What a breadth-first search still needs, judged by the sizes of its layers so far.

In most models the logarithm of a layer's size bends smoothly downwards, so a parabola through the last ones shows the rest.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iocheck import tuning
from iocheck.extmem.packed import PackedIntegers

Floats = NDArray[np.float64]
# The parabola is summed at so many points, over so many times the layers so far.
_POINTS = 400
_HORIZON = 4


@dataclass(frozen=True)
class Estimate:
    """While the layers are still growing, only the `least` can be told."""

    least: int
    likely: int | None = None
    most: int | None = None

    def times(self, factor: float) -> Estimate:
        likely, most = (None if own is None else round(own * factor) for own in (self.likely, self.most))
        return Estimate(round(self.least * factor), likely, most)


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The estimates are of what generating the states still needs. `growth` is the ratio of a layer to the one before."""

    last_layer: int
    growth: float
    still_growing: bool
    states: Estimate
    seconds: Estimate
    disk_bytes: Estimate
    free_disk_bytes: int | None


class Trend(NamedTuple):
    """Of the first `layers` layers, which have `found` states."""

    layers: int
    found: int
    last_layer: int
    growth: float
    to_come: Estimate

    def forecast(self, seconds: float, disk_bytes: int, free_disk_bytes: int | None) -> Forecast:
        """Each further state is taken to cost what those so far have."""
        return Forecast(
            last_layer=self.last_layer,
            growth=self.growth,
            still_growing=self.to_come.most is None,
            states=self.to_come,
            seconds=self.to_come.times(seconds / self.found),
            disk_bytes=self.to_come.times(disk_bytes / self.found),
            free_disk_bytes=free_disk_bytes,
        )


def trend_of(sizes: PackedIntegers, layers: int) -> Trend:
    """There must be a layer, and none may be empty."""
    found = sizes.total(0, layers)
    last = sizes[layers - 1]
    if layers < tuning.forecast.LEAST_LAYERS:
        return Trend(layers, found, last, last / sizes[max(layers - 2, 0)], Estimate(0))
    x, y = _last_layers(sizes, layers)
    slope, bend = _slope_and_bend(x, y)
    # It must bend down enough for the search to end.
    bend = min(bend, -tuning.forecast.LEAST_BEND - tuning.forecast.BEND_PER_SLOPE * max(slope, 0))
    height, bent_slope = _line(x, y - bend * x**2)
    ahead = (np.arange(_POINTS) + 0.5) * _HORIZON / _POINTS
    likely = float(np.exp(height + bent_slope * ahead + bend * ahead**2).mean()) * _HORIZON * layers
    return Trend(layers, found, last, math.exp(slope / layers), _around(likely, slope))


def _last_layers(sizes: PackedIntegers, layers: int) -> tuple[Floats, Floats]:
    """For some stretches of them: the middle, from -1 at the start of the search to 0 now, and the logarithm of the mean."""
    count = max(tuning.forecast.LEAST_FITTED_LAYERS, int(layers * tuning.forecast.FITTED_SHARE))
    stretches = min(count, tuning.forecast.MOST_STRETCHES)
    cuts = layers - count + np.arange(stretches + 1) * count // stretches
    totals = np.array([sizes.total(start, stop) for start, stop in itertools.pairwise(cuts.tolist())])
    return (cuts[:-1] + cuts[1:]) / (2 * layers) - 1, np.log(totals / np.diff(cuts))


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """Its height at 0 and its slope. numpy's own fit would load LAPACK, and its memory."""
    slope = ((x - x.mean()) * y).sum() / ((x - x.mean()) ** 2).sum()
    return float(y.mean() - slope * x.mean()), float(slope)


def _slope_and_bend(x: Floats, y: Floats) -> tuple[float, float]:
    """Of the nearest parabola, at 0."""
    height, slope = _line(x, x**2)
    _, bend = _line(x**2 - height - slope * x, y)
    return _line(x, y - bend * x**2)[1], bend


def _around(likely: float, slope: float) -> Estimate:
    least = round(likely / tuning.forecast.LESS)
    if slope > tuning.forecast.STILL_GROWING_SLOPE:
        return Estimate(least)
    more = next(factor for steepest, factor in tuning.forecast.MORE if slope <= steepest)
    return Estimate(least, round(likely), round(likely * more))

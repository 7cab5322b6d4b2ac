"""A forecast in words."""

from __future__ import annotations

from collections.abc import Callable

from iocheck.extmem.forecast import Estimate, Forecast
from iocheck.text.sizes import format_size

_COUNTS = ((10**12, "T"), (10**9, "G"), (10**6, "M"), (10**3, "k"))
_TIMES = ((86400, " days"), (3600, " h"), (60, " min"))


def _rounded(value: int, units: tuple[tuple[int, str], ...], least_unit: str) -> str:
    size, name = next((unit for unit in units if value >= unit[0]), (1, least_unit))
    return f"{value / size:.{int(size > 1 and value < 10 * size)}f}{name}"


def _count(value: int) -> str:
    return _rounded(value, _COUNTS, "")


def _time(seconds: int) -> str:
    return _rounded(seconds, _TIMES, " s")


def _range(estimate: Estimate, word: Callable[[int], str]) -> str:
    return " to ".join(dict.fromkeys(word(own) for own in (estimate.least, estimate.most or 0)))


def describe(forecast: Forecast) -> str:
    layer = f"last layer {_count(forecast.last_layer)}, {100 * (forecast.growth - 1):+.2f}% a layer"
    to_come = "still growing"
    if not forecast.still_growing:
        to_come = (
            f"{_range(forecast.states, _count)} states to come, in {_range(forecast.seconds, _time)} "
            f"and {_range(forecast.disk_bytes, format_size)}"
        )
    free = [] if forecast.free_disk_bytes is None else [f"{format_size(forecast.free_disk_bytes)} free"]
    return "; ".join([layer, to_come, *free])


def disk_warning(forecast: Forecast) -> str | None:
    needed = forecast.disk_bytes.likely or forecast.disk_bytes.least
    if forecast.free_disk_bytes is None or needed <= forecast.free_disk_bytes:
        return None
    return (
        f"warning: the disk will probably not do: the search needs {'over' if forecast.still_growing else 'about'} "
        f"{format_size(needed)} more, and may take only {format_size(forecast.free_disk_bytes)}. "
        "It stops with a checkpoint when there is no room"
    )

"""What a figure is to show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from iocheck.errors import InputError

_LETTERS = {"M": "buffer", "B": "block_size"}
_LOGS = ("x", "y", "xy", "none")


class Choices(NamedTuple):
    """The options of `iocheck plot`. What is None or empty is left to the figure."""

    x: str | None = None
    y: Sequence[str] = ()
    series: Sequence[str] = ()
    log: str | None = None
    bounds: bool = False
    title: str | None = None

    @classmethod
    def of(
        cls,
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        series: str | Sequence[str] | None = None,
        log: str | None = None,
        bounds: bool = False,
        title: str | None = None,
    ) -> Choices:
        if log not in (None, *_LOGS):
            raise InputError(f"--log must be one of {', '.join(_LOGS)}, not {log!r}")
        return cls(x and _LETTERS.get(x, _name(x)), _names(y), _names(series), log, bounds, title)

    def is_logarithmic(self, axis: str, default: bool = False) -> bool:
        return default if self.log is None else self.log in (axis, "xy")


def _name(given: str) -> str:
    return str(given).strip().replace("-", "_")


def _names(given: str | Sequence[str] | None) -> list[str]:
    return list(map(_name, given.split(",") if isinstance(given, str) else given or ()))

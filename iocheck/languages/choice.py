"""The one module that knows which languages there are."""

from __future__ import annotations

from collections.abc import Mapping

from iocheck.languages.dve import reading as dve
from iocheck.languages.interface import ModelFile
from iocheck.text import limits
from iocheck.text.source import Source


def read_model(
    path: str,
    defines: Mapping[str, str],
    room: int = limits.TOKENS,
    remembered: Mapping[str, str] | None = None,
) -> ModelFile:
    """`room` is the most tokens that fit in memory; beyond them it raises `TooLongToRead`.

    `remembered` are further defines, from a trace, which count only where the model has a use for them.
    """
    return dve.read_model(path, defines, room, remembered)


def saved_model(source: Source) -> ModelFile:
    """From the expanded text that a saved state space of format 1 holds. That is always DVE."""
    return dve.parsed(source)

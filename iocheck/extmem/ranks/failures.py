"""Exceptions as JSON data, so that one rank's can be raised at all."""

from __future__ import annotations

import traceback
from typing import Any, ClassVar

from iocheck.errors import DamageError, InputError, InternalError, Stopped

# The gravest first.
_FATAL: list[type[Exception]] = [InternalError, DamageError, InputError]
_INTERRUPT, _STOP, _SETBACK = range(len(_FATAL), len(_FATAL) + 3)


class Setback(Exception):
    """An exception after which the ranks go on together. Its `args` are JSON data, from which it is made anew."""

    kinds: ClassVar[dict[str, type[Setback]]] = {}

    def __init_subclass__(cls) -> None:
        Setback.kinds[cls.__name__] = cls


def is_fatal(error: BaseException) -> bool:
    return not isinstance(error, Stopped | Setback)


def described(error: BaseException, where: str) -> list[Any]:
    """Of several descriptions, the one with the least first item is the gravest."""
    if isinstance(error, Setback):
        return [_SETBACK, type(error).__name__, *error.args]
    if isinstance(error, Stopped):
        return [_STOP, error.reason]
    if isinstance(error, KeyboardInterrupt):
        return [_INTERRUPT]
    for gravity, kind in enumerate(_FATAL):
        if isinstance(error, kind):
            return [gravity, f"{where}: {error}"]
    return [
        0,
        f"{where} failed, so there is no verdict:\n{''.join(traceback.format_exception(error)).rstrip()}",
    ]


def rebuilt(description: list[Any]) -> BaseException:
    gravity, *rest = description
    if gravity == _SETBACK:
        return Setback.kinds[rest[0]](*rest[1:])
    return [*_FATAL, KeyboardInterrupt, Stopped][gravity](*rest)

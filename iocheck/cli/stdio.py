"""Standard output, whose failure is an error, and standard error, whose failure changes nothing."""

from __future__ import annotations

import errno
import io
import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TextIO

from iocheck.errors import DamageError


def hold_closed_descriptors() -> None:
    """Otherwise a run's files would take their numbers, and get whatever a library prints."""
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass
    os.close(descriptor)


def deliver(parts: Iterable[str], end: str = "\n") -> None:
    """Write to standard output, durably if that is a file. Raises `OSError`."""
    from iocheck.extmem.files.filesystem import sync

    try:
        if sys.stdout is None:
            raise OSError(errno.EBADF, "it is closed")
        for part in parts:
            sys.stdout.write(part + end)
        sys.stdout.flush()
        with suppress(io.UnsupportedOperation):
            sync(sys.stdout.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from error


def is_relayed() -> bool:
    """Whether another program takes what is written to standard output, so that its fate is not known here."""
    try:
        return not stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except (AttributeError, OSError):
        return False


def emit(parts: Iterable[str], end: str = "\n") -> None:
    """As `deliver`, but a reader that has left, such as `head`, is no failure."""
    try:
        deliver(parts, end)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise DamageError(f"cannot write {error.filename}: {error.strerror}") from error


def flushed(stream: TextIO | None) -> bool:
    """What cannot be written is dropped, or Python would try again as it exits, and change the exit code."""
    if stream:
        try:
            stream.flush()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            return isinstance(error, BrokenPipeError)
    return True


class Forgiving:
    """A text stream whose failures are ignored."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()

    def write(self, text: str) -> int:
        with suppress(OSError, ValueError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError, ValueError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

"""The ways a run can fail, one class for each exit code."""

import sys
from collections.abc import Iterable

BAD_INPUT = 2
INCOMPLETE = 3
FAULT = 4


class IocheckError(Exception):
    """Base of every error that iocheck raises on purpose."""


class InputError(IocheckError):
    """A bad model, property, file or option (exit code 2)."""


class BareDefine(InputError):
    """A `-D` without a value, for a language that needs one. Its one argument is the name."""

    def __str__(self) -> str:
        return f"-D needs NAME=VALUE, not {self.args[0]!r}"


class DamageError(IocheckError):
    """Scratch data is damaged, or could not be read or written (exit code 4)."""


class InternalError(IocheckError):
    """A self-check failed, so no verdict is given (exit code 4)."""


class Stopped(IocheckError):
    """A limit, a signal or a full disk ended the search (exit code 3)."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def require_linux() -> None:
    if sys.platform != "linux":
        raise InputError(f"iocheck runs only on Linux, and this system is {sys.platform}")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown name."""
    # It takes a while to import, and a run without an error does not need it.
    import difflib

    by_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower()[:100], by_case, n=1)
    return f"; did you mean '{by_case[close[0]]}'?" if close else ""

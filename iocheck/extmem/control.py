"""When a run stops, and when it saves its state."""

import math
import time
from collections.abc import Callable

from iocheck.errors import Stopped

# How long a stop waits for a safe point, before it gives up the work since the last checkpoint.
_PATIENCE_SECONDS = 3.0


class Control:
    def __init__(self) -> None:
        self.save: Callable[[], None] = lambda: None
        self._interval = math.inf
        self._next_save = math.inf
        self._stop_at = math.inf
        self._reason = ""

    def stop(self, reason: str, after: float = 0.0) -> None:
        """Ask for a clean stop. Signal handlers and other threads may call this."""
        if time.monotonic() + after < self._stop_at:
            self._reason, self._stop_at = reason, time.monotonic() + after

    def save_every(self, seconds: float) -> None:
        self._interval, self._next_save = seconds, time.monotonic() + seconds

    def is_due(self) -> bool:
        return time.monotonic() >= min(self._next_save, self._stop_at)

    def act(self) -> None:
        """At a safe point: save, and stop if that was asked for."""
        self.save()
        if time.monotonic() >= self._stop_at:
            raise Stopped(self._reason)
        self._next_save = time.monotonic() + self._interval

    def poll(self) -> None:
        """Between safe points."""
        if time.monotonic() >= self._stop_at + _PATIENCE_SECONDS:
            raise Stopped(self._reason)

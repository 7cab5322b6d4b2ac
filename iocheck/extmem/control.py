"""When a run stops, and when it saves its state."""

import math
import threading
import time
from collections.abc import Callable

from iocheck.errors import Stopped

# How long a stop waits for a safe point, before it gives up the work since the last checkpoint.
_PATIENCE_SECONDS = 3.0
_DEFAULT_INTERVAL = 60.0
# Unless the user sets the interval, the time between checkpoints is at least this many times their cost.
_RELAXED, _PRESSED = 40, 10


class Control:
    """`interrupt` may be set by a signal handler or another thread. `deadline` is on `time.monotonic()`."""

    def __init__(
        self,
        interval: float | None = None,
        deadline: float = math.inf,
        interrupt: threading.Event | None = None,
    ) -> None:
        self.save: Callable[[], None] = lambda: None
        # A write that does not fit stops the run with no chance to save, so it saves often before that.
        self.disk_is_tight: Callable[[], bool] = lambda: False
        # While this is false, safe points are passed by.
        self.can_save = True
        self._interval = interval
        self._interrupt = interrupt or threading.Event()
        self._stop_at, self._reason = deadline, "max-time"
        self._saved_at, self._cost = time.monotonic(), 0.0

    def _overdue(self) -> float:
        """For how many seconds a stop has been wanted. It is negative if none is."""
        now = time.monotonic()
        if self._interrupt.is_set() and now < self._stop_at:
            self._stop_at, self._reason = now, "signal"
        return now - self._stop_at

    def is_due(self) -> bool:
        interval = max(_DEFAULT_INTERVAL, _RELAXED * self._cost) if self._interval is None else self._interval
        if self.disk_is_tight():
            interval = min(interval, _PRESSED * self._cost)
        return self.can_save and (self._overdue() >= 0 or time.monotonic() >= self._saved_at + interval)

    def act(self) -> None:
        """At a safe point: save, and stop if that was asked for."""
        started = time.monotonic()
        self.save()
        self._saved_at = time.monotonic()
        self._cost = self._saved_at - started
        self.poll(patience=0)

    def poll(self, patience: float = _PATIENCE_SECONDS) -> None:
        """Between safe points."""
        if self._overdue() >= patience:
            raise Stopped(self._reason)

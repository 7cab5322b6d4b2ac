"""When a run stops, and when it saves its state."""

import math
import threading
import time
from collections.abc import Callable

from iocheck import tuning
from iocheck.errors import Stopped


class Interrupt(threading.Event):
    """A request to stop that may only be an early warning, until `insist` is called.

    With `at_short_notice`, the process may be killed too soon after it for a checkpoint.
    """

    def __init__(self, at_short_notice: bool = False) -> None:
        super().__init__()
        self.at_short_notice = at_short_notice
        # It asks for a checkpoint without a stop.
        self.wants_save = False
        self.insisted_at = math.inf

    def insist(self) -> None:
        self.insisted_at = min(self.insisted_at, time.monotonic())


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
        # A caller's plain event has none of the further requests, and is urgent as soon as it is set.
        self._requests = interrupt if isinstance(interrupt, Interrupt) else None
        self._deadline = deadline
        self._stop_at = deadline
        self._reason = "max-time"
        self._saved_at = time.monotonic()
        self._cost = 0.0

    def _overdue(self) -> float:
        """For how many seconds a stop has been wanted. It is negative if none is."""
        now = time.monotonic()
        if self._interrupt.is_set() and now < self._stop_at:
            self._stop_at = now
            self._reason = "signal"
        return now - self._stop_at

    def is_due(self) -> bool:
        requests = self._requests
        least = (
            tuning.waiting.CHECKPOINT_INTERVAL_AT_SHORT_NOTICE
            if requests and requests.at_short_notice
            else tuning.waiting.CHECKPOINT_INTERVAL
        )
        interval = (
            max(least, tuning.waiting.RELAXED_FACTOR * self._cost)
            if self._interval is None
            else self._interval
        )
        if requests and requests.wants_save:
            interval = 0
        if self.disk_is_tight():
            interval = min(interval, tuning.waiting.PRESSED_FACTOR * self._cost)
        return self.can_save and (self._overdue() >= 0 or time.monotonic() >= self._saved_at + interval)

    def act(self) -> None:
        """At a safe point: save, and stop if that was asked for."""
        started = time.monotonic()
        if self._requests:
            self._requests.wants_save = False
        self.save()
        self._saved_at = time.monotonic()
        self._cost = self._saved_at - started
        self.poll(patience=0)

    def poll(self, patience: float | None = None) -> None:
        """Between safe points."""
        overdue = self._overdue()
        if overdue >= 0 and overdue >= (self._patience() if patience is None else patience):
            raise Stopped(self._reason)

    def _patience(self) -> float:
        if self._requests is None:
            return tuning.waiting.PATIENCE
        urgent_from = min(self._requests.insisted_at, self._deadline)
        return min(urgent_from - self._stop_at + tuning.waiting.PATIENCE, tuning.waiting.PATIENCE_WHEN_WARNED)

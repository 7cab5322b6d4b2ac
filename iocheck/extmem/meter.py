"""Time and I/O by phase, and progress for whoever is watching."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from iocheck.extmem.disk import Disk, Traffic

_PROGRESS_SECONDS = 0.1


@dataclass(frozen=True)
class Progress:
    """`done` counts the states handled in this phase, of `total` if that is known.

    `note` is a message for the user, if there is one.
    """

    phase: str
    done: int = 0
    total: int | None = None
    detail: str = ""
    note: str = ""


@dataclass
class Account:
    seconds: float = 0.0
    traffic: Traffic = field(default_factory=Traffic)
    peak_disk_bytes: int = 0


class Meter:
    def __init__(self, disk: Disk, watcher: Callable[[Progress], None] | None = None) -> None:
        self.accounts: dict[str, Account] = {}
        self._disk = disk
        self._watcher = watcher
        self._progress = Progress("")
        self._shown_at = 0.0
        self._settled_at = time.monotonic()
        self._settled = Traffic()

    @contextmanager
    def phase(self, name: str, total: int | None = None) -> Iterator[None]:
        """Charge the time and I/O of the body to `name`, except those of phases inside it."""
        self.settle()
        outer, self._progress = self._progress, Progress(name, total=total)
        self.accounts.setdefault(name, Account())
        self.show(force=True)
        try:
            yield
        finally:
            self.settle()
            self._progress = outer

    def settle(self) -> None:
        """Bring the accounts up to date."""
        disk, now = self._disk, time.monotonic()
        if self._progress.phase:
            account = self.accounts[self._progress.phase]
            account.seconds += now - self._settled_at
            account.traffic += disk.traffic - self._settled
            account.peak_disk_bytes = max(account.peak_disk_bytes, disk.peak)
            self._settled, disk.peak = replace(disk.traffic), disk.used
        self._settled_at = now

    def reached(self, done: int, detail: str = "") -> None:
        if self._watcher:
            self._progress = replace(self._progress, done=done, detail=detail)

    def show(self, force: bool = False) -> None:
        if self._watcher and (force or time.monotonic() > self._shown_at + _PROGRESS_SECONDS):
            self._shown_at = time.monotonic()
            self._watcher(self._progress)

    def tell(self, note: str) -> None:
        if self._watcher:
            self._watcher(replace(self._progress, note=note))

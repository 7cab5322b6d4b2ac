"""Time and I/O by phase, and progress for whoever is watching."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace

import numpy as np

from iocheck import tuning
from iocheck.extmem.files.disk import Disk, Traffic
from iocheck.extmem.forecast import Forecast, Trend, trend_of
from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.stored import stored


@dataclass(frozen=True)
class Progress:
    """`done` counts the `unit`s handled in this phase, of `total` if that is known.

    `note` is a message for the user, if there is one. `disk_bytes` is the size of the run's files.
    While the states are generated there is a `forecast`.
    """

    phase: str
    done: int = 0
    total: int | None = None
    detail: str = ""
    note: str = ""
    unit: str = "states"
    disk_bytes: int = 0
    forecast: Forecast | None = None


GENERATE = "generate"
# An entry of `Account.rows`: these, then the fields of `Traffic`.
LAYER, STATES, CANDIDATES, MERGED, NANOSECONDS, TRAFFIC = range(6)
ROW_LENGTH = TRAFFIC + len(fields(Traffic))


@stored("Account")
@dataclass
class Account:
    """`rows` divides a part of the totals among layers, if a log is being kept."""

    seconds: float = 0.0
    traffic: Traffic = field(default_factory=Traffic)
    peak_disk_bytes: int = 0
    rows: PackedIntegers = field(default_factory=PackedIntegers)


class Meter:
    def __init__(
        self, disk: Disk, watcher: Callable[[Progress], None] | None = None, keep_rows: bool = False
    ) -> None:
        self.accounts: dict[str, Account] = {}
        # The size of the other ranks' files.
        self.disk_elsewhere = 0
        self._disk = disk
        self._watcher = watcher
        self._keep_rows = keep_rows
        self._progress = Progress("")
        self._shown_at = 0.0
        self._ahead = 0
        self._share: float | None = None
        self._settled_at = time.monotonic()
        self._settled = Traffic()
        # The phases of earlier processes that have not yet said how far they had come.
        self._unplaced: set[str] = set()
        # The sizes of the layers that have been generated, and how many of those are exact.
        self._layers = PackedIntegers(), 0
        self._trend: Trend | None = None
        self._trend_at = 0.0

    def carry_over(self, earlier: dict[str, Account]) -> None:
        """Add the accounts of the processes before this one."""
        for name, own in self.accounts.items():
            account = earlier.setdefault(name, Account())
            account.seconds += own.seconds
            account.traffic += own.traffic
        self._unplaced = earlier.keys() - self.accounts.keys()
        self.accounts = earlier

    @contextmanager
    def phase(
        self, name: str, total: int | None = None, unit: str = "states", quiet: bool = False
    ) -> Iterator[None]:
        """Charge the time and I/O of the body to `name`, except those of phases inside it."""
        self.settle()
        outer = self._progress, self._ahead, self._share
        self._progress = Progress(name, total=total, unit=unit)
        self._ahead = 0
        self._share = None
        self.accounts.setdefault(name, Account())
        if not quiet:
            self.show(force=True)
        try:
            yield
        finally:
            self.settle()
            self._progress, self._ahead, self._share = outer

    def settle(self) -> None:
        """Bring the accounts up to date. What is new also goes to the phase's last row."""
        disk = self._disk
        now = time.monotonic()
        if self._progress.phase:
            account = self.accounts[self._progress.phase]
            traffic = disk.traffic - self._settled
            account.seconds += now - self._settled_at
            account.traffic += traffic
            account.peak_disk_bytes = max(account.peak_disk_bytes, disk.peak)
            self._settled = replace(disk.traffic)
            disk.peak = disk.used
            news = [int((now - self._settled_at) * 1e9), *vars(traffic).values()] if self._rows else []
            for column, value in enumerate(news, NANOSECONDS):
                account.rows[column - ROW_LENGTH] += value
        self._settled_at = now

    @property
    def _rows(self) -> PackedIntegers | None:
        return self.accounts[self._progress.phase].rows if self._keep_rows and self._progress.phase else None

    def add_layers(self, first: int, states: Sequence[int], candidates: Sequence[int]) -> None:
        """Layers from number `first` on have just been made, from so many candidates each."""
        if (rows := self._rows) is not None:
            new = np.zeros((len(states), ROW_LENGTH), np.int64)
            new[:, LAYER] = np.arange(first, first + len(states))
            new[:, STATES] = states
            new[:, CANDIDATES] = candidates
            rows.extend(new)
            self.settle()

    def count_merge(self, layers: int, old: Sequence[int] = (), is_needed: bool = True) -> None:
        """One merge has served for `layers` layers, or they are exact without one.

        It found `old` old states in each of the last layers made. If those are more than `layers`,
        the surplus ones were empty, and the work on them counts for the layer before.
        """
        traffic = self._disk.traffic
        rows = self._rows
        made = int(is_needed and layers > 0)
        traffic.merges += made
        traffic.merges_omitted += layers - made
        if not rows or len(rows) < ROW_LENGTH * len(old):
            return
        for back, count in enumerate(reversed(old), 1):
            if count:
                rows[STATES - back * ROW_LENGTH] -= count
        for _ in range(min(len(old) - layers, len(rows) // ROW_LENGTH - 1)):
            for column in (CANDIDATES, *range(NANOSECONDS, ROW_LENGTH)):
                rows[column - 2 * ROW_LENGTH] += rows[column - ROW_LENGTH]
            rows.truncate(len(rows) - ROW_LENGTH)
        rows[MERGED - ROW_LENGTH] |= made
        self.settle()

    def reached(self, done: int, detail: str = "") -> None:
        if self._watcher:
            now = self._progress
            self._progress = Progress(now.phase, done, now.total, detail, unit=now.unit)

    def has_layers(self, sizes: PackedIntegers, exact: int) -> None:
        """Those of a search. Only the one that generates the states gets a forecast."""
        if self._progress.phase == GENERATE:
            self._layers = sizes, exact

    def forecast(self, trend: Trend) -> Forecast:
        """By this rank's disk."""
        account = self.accounts.get(GENERATE, Account())
        seconds = account.seconds
        if self._progress.phase == GENERATE:
            seconds += time.monotonic() - self._settled_at
        return trend.forecast(seconds, max(account.peak_disk_bytes, self._disk.peak), self._disk.free_bytes())

    def _present_forecast(self) -> Forecast | None:
        sizes, exact = self._layers
        if self._progress.phase != GENERATE or not exact:
            return None
        if self._is_trend_stale(exact):
            self._trend = trend_of(sizes, exact)
            self._trend_at = time.monotonic()
        assert self._trend is not None
        return self.forecast(self._trend)

    def _is_trend_stale(self, layers: int) -> bool:
        known = self._trend.layers if self._trend else 0
        if not known <= layers <= known + known // tuning.forecast.LAYERS_PER_EARLY_UPDATE:
            return True
        has_grown = layers > known + known // tuning.forecast.LAYERS_PER_UPDATE
        return has_grown and time.monotonic() > self._trend_at + tuning.waiting.TREND

    def begin(self, total: int, unit: str, done: int = 0) -> None:
        """From here on the phase counts something else."""
        self._progress = replace(self._progress, total=total, unit=unit, done=done, detail="")

    def next_pass_covers(self, count: int) -> None:
        self._ahead = count

    def begin_pass(self) -> Callable[[float], None]:
        """What is to be told how far a pass over some runs has come, and 1 at its end."""
        start = self._progress.done
        ahead = self._ahead
        self._ahead = 0

        def passing(share: float) -> None:
            self._share = share if share < 1 else None
            if ahead:
                self.reached(start + int(ahead * min(share, 1)), self._progress.detail)

        return passing

    @property
    def _now(self) -> Progress:
        return replace(self._progress, disk_bytes=self._disk.used + self.disk_elsewhere)

    def show(self, force: bool = False) -> None:
        if self._progress.phase in self._unplaced:
            if not self._progress.done and self._share is None:
                return
            self._unplaced.remove(self._progress.phase)
            force = True
        if self._watcher and (force or time.monotonic() > self._shown_at + tuning.waiting.PROGRESS):
            self._shown_at = time.monotonic()
            progress = replace(self._now, forecast=self._present_forecast())
            share = self._share
            if share is not None:
                progress = replace(
                    progress, detail=f"{progress.detail}, {share:.0%} of a pass".removeprefix(", ")
                )
            self._watcher(progress)

    def tell(self, note: str) -> None:
        if self._watcher:
            self._watcher(replace(self._now, note=note))

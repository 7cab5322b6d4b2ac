"""Progress and notes on standard error: a bar for a terminal, or lines for a log."""

from __future__ import annotations

import math
import os
import sys
import time
from contextlib import suppress
from typing import Any

from iocheck.extmem.meter import Progress
from iocheck.session.forecast_text import describe
from iocheck.text.sizes import format_size

LINE_SECONDS = 60.0


class Display:
    """`style` is a value of `--progress`. Notes are printed in every style."""

    def __init__(self, style: str) -> None:
        self._view: _Bar | _Lines | None = None
        if style == "bar" or (style == "auto" and sys.stderr and sys.stderr.isatty()):
            self._view = _Bar()
        elif style != "off":
            self._view = _Lines(eager=style == "lines")

    def __call__(self, progress: Progress) -> None:
        with suppress(OSError, ValueError):
            if sys.stderr and progress.note:
                self.close()
                print(progress.note, file=sys.stderr)
            elif sys.stderr and self._view:
                self._view.show(progress)

    def close(self) -> None:
        if isinstance(self._view, _Bar):
            self._view.close()


def _detail(progress: Progress) -> str:
    return "; ".join(
        filter(None, [progress.detail, describe(progress.forecast) if progress.forecast else ""])
    )


class _Lines:
    """A line a minute. If `eager`, one for each new phase too, and the first come sooner."""

    def __init__(self, eager: bool) -> None:
        self._eager = eager
        self._started = self._printed_at = time.monotonic()
        self._phases: set[str] = set()
        # For each phase, the time and count from which its rate is taken.
        self._since: dict[tuple[str, str], tuple[float, int]] = {}

    def show(self, progress: Progress) -> None:
        now = time.monotonic()
        key = (progress.phase, progress.unit)
        # A count that is 0 may be about to leap to where a resumed run had come.
        if not 0 < self._since.get(key, (now, 0))[1] <= progress.done:
            self._since[key] = now, progress.done
        gap = min(LINE_SECONDS, max(1.0, self._printed_at - self._started) if self._eager else math.inf)
        if now < self._printed_at + gap and not (self._eager and progress.phase not in self._phases):
            return
        (then, before) = self._since[key]
        self._since[key] = (now, progress.done)
        self._printed_at = now
        self._phases.add(progress.phase)
        rate = (progress.done - before) / (now - then) if now > then else 0
        share = f" of {progress.total:,}" if progress.total else ""
        detail = f" ({_detail(progress)})" if _detail(progress) else ""
        print(
            f"{time.strftime('%Y-%m-%d %H:%M:%S')} {progress.phase}: {progress.done:,}{share} {progress.unit}{detail}, "
            f"{rate:,.0f}/s, disk {format_size(progress.disk_bytes)}",
            file=sys.stderr,
            flush=True,
        )


class _Bar:
    def __init__(self) -> None:
        self._bar: Any = None
        self._shown: tuple[str, int | None, str] | None = None

    def show(self, progress: Progress) -> None:
        if self._shown != (progress.phase, progress.total, progress.unit):
            from tqdm import tqdm

            self.close()
            self._shown = progress.phase, progress.total, progress.unit
            # tqdm would draw nothing on a terminal that gives its size as 0.
            size = os.terminal_size((80, 24))
            with suppress(OSError):
                size = real if all(real := os.get_terminal_size(sys.stderr.fileno())) else size
            self._bar = tqdm(
                desc=progress.phase,
                total=progress.total,
                initial=progress.done,
                unit=f" {progress.unit}",
                unit_scale=True,
                leave=False,
                ncols=size.columns - 1,
                nrows=size.lines,
                smoothing=0,
            )
        self._bar.n = progress.done
        self._bar.set_postfix_str(_detail(progress))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._shown = None

"""A progress bar on standard error, if that is a terminal."""

from __future__ import annotations

import os
import sys
from typing import Any

from iocheck.extmem.meter import Progress


class ProgressBar:
    def __init__(self) -> None:
        self._bar: Any = None
        self._shown: tuple[str, int | None] | None = None

    def __call__(self, progress: Progress) -> None:
        if progress.note:
            self.close()
            print(progress.note, file=sys.stderr)
        if not sys.stderr.isatty():
            return
        if self._shown != (progress.phase, progress.total):
            from tqdm import tqdm

            self.close()
            self._shown = progress.phase, progress.total
            # tqdm would draw nothing on a terminal that gives its size as 0.
            size = os.get_terminal_size(sys.stderr.fileno())
            size = size if all(size) else os.terminal_size((80, 24))
            self._bar = tqdm(
                desc=progress.phase,
                total=progress.total,
                initial=progress.done,
                unit=" states",
                unit_scale=True,
                leave=False,
                ncols=size.columns - 1,
                nrows=size.lines,
                smoothing=0,
            )
        self._bar.n = progress.done
        self._bar.set_postfix_str(progress.detail)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._shown = None

"""A bound on the work of an analysis. It counts steps and not time, so its outcome is the same everywhere."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STEPS_PER_PULSE = 20_000


class TooLarge(Exception):
    """An automaton or an analysis, or the work to make it, is past its limit."""


class Work:
    """Raises `TooLarge` once more than `steps` are spent. `pulse` is called now and then, and may raise."""

    def __init__(self, steps: int, pulse: Callable[[], None] = lambda: None) -> None:
        self.left = steps
        self._pulse = pulse
        self._next_pulse = max(0, steps - _STEPS_PER_PULSE)

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < self._next_pulse:
            if self.left < 0:
                raise TooLarge
            self._next_pulse = max(0, self.left - _STEPS_PER_PULSE)
            self._pulse()


@contextmanager
def without_cycle_collection() -> Iterator[None]:
    """Reading and analysing make many objects and no garbage, so the collector would only scan them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()

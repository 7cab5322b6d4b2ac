"""Large arrays that a checkpoint saves."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np


class Table:
    """After a resume, the array is read only when it is used, by which time memory is set aside for it.

    `saved` is the checkpoint's own record of the array. It is None while the disk lacks the latest values.
    """

    def __init__(self, content: np.ndarray | Callable[[], np.ndarray], saved: Any = None) -> None:
        self._content = content
        self._reading = threading.Lock()
        self.saved = saved

    def read(self) -> np.ndarray:
        with self._reading:
            if not isinstance(self._content, np.ndarray):
                self._content = self._content()
            return self._content

    def write(self) -> np.ndarray:
        """The array, to be changed before the next safe point."""
        array = self.read()
        self.saved = None
        return array

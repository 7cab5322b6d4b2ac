"""A model that has been read, together with what is to be checked of it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from iocheck.native.jit import Words
    from iocheck.problems.trace import Trace
    from iocheck.search.model import Model


class Column(NamedTuple):
    """A part of a state, as it is saved. `shape` is that of one state's value, and `read` takes keys."""

    name: str
    dtype: str
    shape: tuple[int, ...]
    read: Callable[[Words], Words]
    state_names: Sequence[str] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Problem(ABC):
    """What `load` returns. Members whose names begin with an underscore are for iocheck itself."""

    name: str
    """The file's name."""
    warnings: Sequence[str]
    """Warnings and notes from reading it, ready to print."""
    checked: Sequence[str]
    """What `check` verifies, in words."""
    has_property: bool
    property: int | None = None
    """Its number in the property file."""

    # The flags that count as violations.
    _watch: int
    # The model's text, for the metadata of what is saved.
    _text: str

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """How the model was read, as JSON data."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """All that decides the states and the verdict, as JSON data. `model` is a hash."""

    def _translation(self) -> Any:
        """What a later release might derive differently from the same input, as JSON data."""
        return None

    def _with_translation(self, translation: Any) -> Problem:
        """This problem as the release that made a checkpoint saw it."""
        return self

    def _uncovered(self) -> Problem | None:
        """The system alone, if it may fail in states that the property keeps out of the product."""
        return None

    @abstractmethod
    def _memory(self) -> tuple[int, int]:
        """The bytes that the model takes outside the buffer: once, and for each worker."""

    @abstractmethod
    def _compile(self, checks: bool, pulse: Callable[[int], None]) -> Model:
        """`pulse` is told often how many parts are done, and may raise."""

    @abstractmethod
    def _checker(self, model: Model, pulse: Callable[[int], None]) -> Model | None:
        """A model with the same keys that flags failed assertions and invariants, if there can be any."""

    @abstractmethod
    def _columns(self, model: Model) -> list[Column]: ...

    @abstractmethod
    def _explain(
        self, model: Model, path: Words, reason: str, loop_start: int | None, pulse: Callable[[int], None]
    ) -> Trace:
        """Check a path of the compiled model by independent means, and make it a trace.

        `pulse` is told now and then how many steps are checked.
        """

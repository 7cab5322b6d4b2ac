"""A model that has been read, together with what is to be checked of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iocheck.model import Model
    from iocheck.native.jit import Words
    from iocheck.trace import Trace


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
    def _identity(self) -> dict[str, Any]:
        """All that decides the states and the verdict, as JSON data. `model` is a hash."""

    def _uncovered(self) -> Problem | None:
        """The system alone, if it may fail in states that the property keeps out of the product."""
        return None

    @abstractmethod
    def _memory(self) -> tuple[int, int]:
        """The bytes that the model takes outside the buffer: once, and for each worker."""

    @abstractmethod
    def _compile(self, checks: bool) -> Model: ...

    @abstractmethod
    def _explain(self, model: Model, path: Words, reason: str, loop_start: int | None) -> Trace:
        """Check a path of the compiled model by independent means, and make it a trace."""

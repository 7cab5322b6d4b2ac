"""What can go wrong in the middle of a step."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from iocheck.core.operators import ModelError
from iocheck.core.system import Step
from iocheck.core.variables import State
from iocheck.text.source import Token


class Mishap(NamedTuple):
    """The rules of the step so far, and the values at that moment. An assertion may have a `name`."""

    at: Token
    step: Step
    state: State
    name: str = ""


class StepError(ModelError):
    """A model error after a step has begun."""

    def __init__(self, error: ModelError, mishap: Mishap) -> None:
        super().__init__(error.at, str(error))
        self.mishap = mishap


# It is told of each check that fails.
Listener = Callable[[Mishap], None]

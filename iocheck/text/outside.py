"""What reading a model learns from files and programs, recorded so that a process without them can read it too."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# It is given a way to find the answer, which it need not take.
_answering: ContextVar[Callable[[Callable[[], Any]], Any] | None] = ContextVar("answering", default=None)


def from_outside(function: Callable[P, T]) -> Callable[P, T]:
    """Its results must be JSON data."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        answer = _answering.get()
        return answer(lambda: function(*args, **kwargs)) if answer else function(*args, **kwargs)

    return call


@contextmanager
def _answered_by(answer: Callable[[Callable[[], Any]], Any]) -> Iterator[None]:
    token = _answering.set(answer)
    try:
        yield
    finally:
        _answering.reset(token)


@contextmanager
def recording() -> Iterator[list[Any]]:
    answers: list[Any] = []

    def answer(find: Callable[[], Any]) -> Any:
        answers.append(find())
        return answers[-1]

    with _answered_by(answer):
        yield answers


@contextmanager
def replaying(answers: list[Any]) -> Iterator[None]:
    """The body must ask what the recorded one did."""
    left = deque(answers)
    with _answered_by(lambda _: left.popleft()):
        yield

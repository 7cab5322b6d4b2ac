"""Resumable computations.

A long algorithm takes a `Step`, keeps its loop variables in `step.state(...)`, and runs its long
parts through `step.call`. The tree of steps is then all that a checkpoint has to save: run again
on that tree, the algorithm skips the calls that had finished and re-enters the one that had not.

The one rule: change the state only when no call is under way, and then `advance`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from iocheck.extmem.machine import Machine

P = ParamSpec("P")
T = TypeVar("T")


class Step:
    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.value: Any = None
        self.results: dict[str, Any] = {}
        self.children: dict[str, Step] = {}

    def state(self, initial: Callable[[], T]) -> T:
        if self.value is None:
            self.value = initial()
        return self.value

    def child(self, name: str) -> Step:
        return self.children.setdefault(name, Step(self.machine))

    def call(
        self, name: str, function: Callable[Concatenate[Step, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """`function(child, ...)`, at most once for each name until the next `advance`."""
        if name not in self.results:
            self.results[name] = function(self.child(name), *args, **kwargs)
            del self.children[name]
        return self.results[name]

    def advance(self) -> None:
        """The state has moved on, so the calls that led there are forgotten."""
        self.results.clear()
        self.children.clear()

    def abandon_all_but(self, *names: str) -> None:
        """Drop the unfinished calls of an earlier process that took another way."""
        self.children = {name: child for name, child in self.children.items() if name in names}

    def safe_point(self, prepare: Callable[[], None] = lambda: None) -> None:
        """The tree is consistent here, once `prepare` has run, so the run may be saved or stopped."""
        machine = self.machine
        machine.meter.show()
        if machine.control.is_due():
            prepare()
            machine.control.act()

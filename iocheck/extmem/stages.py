"""Resumable computations.

A long algorithm takes a `Stage`, keeps its loop variables in `stage.state(...)`, and runs its long
parts through `stage.call`. The tree of stages is then all that a checkpoint has to save: run again
on that tree, the algorithm skips the calls that had finished and re-enters the one that had not.

The one rule: the tree must be consistent at every safe point. So change a state only after the calls that compute the
change, and before the next safe point either `advance` or return, since a call that has returned is not made again.

With several ranks, all make the same calls, and their trees differ only in the rows of runs and in how far the
pass under way has come. So a decision may rest only on `Run.count`, on results, and on what the peers agree.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Concatenate, ParamSpec, TypeVar

from iocheck.extmem.machine import Machine

P = ParamSpec("P")
T = TypeVar("T")


class Stage:
    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.value: Any = None
        self.results: dict[str, Any] = {}
        self.children: dict[str, Stage] = {}

    def state(self, initial: Callable[[], T]) -> T:
        if self.value is None:
            self.value = initial()
        return self.value

    def state_from(self, name: str, function: Callable[[Stage], T]) -> T:
        """As `state`, where making the initial one is a long call."""
        if self.value is None:
            self.value = self.call(name, function)
            self.advance()
        return self.value

    def set_state(self, value: Any) -> None:
        self.value = value

    def contents(self) -> list[Any]:
        """All that a checkpoint saves of this stage."""
        return [self.value, self.results, self.children]

    def child(self, name: str) -> Stage:
        return self.children.setdefault(name, Stage(self.machine))

    def call(
        self, name: str, function: Callable[Concatenate[Stage, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """`function(child, ...)`, at most once for each name until the next `advance`."""
        if name not in self.results:
            self.results[name] = function(self.child(name), *args, **kwargs)
            del self.children[name]
        return self.results[name]

    def run(self, name: str, function: Callable[[Stage], T]) -> T:
        """As `call`, with a safe point after it.

        A call that an earlier process finished has none, so that each resumed process does some work before it can stop.
        """
        if name not in self.results:
            self.call(name, function)
            self.safe_point()
        return self.results[name]

    def advance(self) -> None:
        """The state has moved on, so the calls that led there are forgotten."""
        self.results.clear()
        self.children.clear()

    def abandon_all_but(self, *names: str) -> None:
        """Drop the unfinished calls of an earlier process that took another way."""
        self.children = {name: child for name, child in self.children.items() if name in names}

    def safe_point(self, prepare: Callable[[], None] = lambda: None, is_busy: bool = False) -> bool:
        """The tree is consistent here, once `prepare` has run, so the search may be saved or stopped.

        It is a collective call. Returns whether any is busy.
        """
        machine = self.machine
        used = self.machine.disk.used
        due, busy, disks = machine.peers.all_gather(machine.control.is_due(), is_busy, used)
        machine.meter.disk_elsewhere = sum(disks) - used
        machine.meter.show()
        if any(due):
            prepare()
            machine.control.act()
        return any(busy)

    def turns(
        self, is_busy: Callable[[], bool], prepare: Callable[[], None] = lambda: None
    ) -> Iterator[bool]:
        """A turn, and then a safe point, for as long as any rank is busy. Each turn is told whether this one is."""
        more = self.machine.peers.any(is_busy())
        while more:
            yield is_busy()
            more = self.safe_point(prepare, is_busy())

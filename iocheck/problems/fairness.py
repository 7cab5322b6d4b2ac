"""Whom the loop of a lasso serves, by the interpreter."""

from __future__ import annotations

from iocheck.core.system import Process, Step, System
from iocheck.core.variables import State
from iocheck.languages.interface import Wording


class Service:
    def __init__(self, system: System, wording: Wording) -> None:
        self._wording = wording
        self._receivers_wait = system.receivers_wait
        # Those that have not moved so far, and for each that has had no step somewhere, where and why.
        self._still = list(system.processes)
        self._excuses: dict[Process, str] = {}
        self._absent: set[Process] = set()
        self._system = system

    @property
    def starved(self) -> list[Process]:
        return [process for process in self._still if process not in self._excuses]

    def excuse(self, number: int, state: State, possible: list[Step]) -> None:
        """Note who has no step in a state of the loop, given all its steps."""
        able = {rule.process for step in possible for rule in (step[:1] if self._receivers_wait else step)}
        for process in self.starved:
            if process not in able:
                if self._system.is_general and process.name not in self._wording.state(self._system, state):
                    self._absent.add(process)
                self._excuses[process] = (
                    f"it has no step in the state of step {number}: {self._wording.why_idle(process, state)}"
                )

    def take(self, choices: list[Step]) -> Step:
        """Of steps to the same state, the one that serves the first who wait, as the search's counter would."""
        waiting = self.starved
        step = max(choices, key=lambda step: [any(rule.process is p for rule in step) for p in waiting])
        self._still = [
            process for process in self._still if all(rule.process is not process for rule in step)
        ]
        return step

    def account(self) -> list[str]:
        lines = [
            f"{p.name} never moves in the loop, and is served since {self._excuses[p]}."
            for p in self._still
            if p not in self._absent
        ]
        return [f"The loop is fair{'' if lines else ': every process moves in it'}.", *lines]

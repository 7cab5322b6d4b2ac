"""Whom the loop of a lasso serves, by the interpreter."""

from __future__ import annotations

from iocheck.dve.evaluate import evaluate
from iocheck.dve.interpreter import State
from iocheck.dve.system import Process, System, Transition

Via = tuple[Transition, ...]


class Service:
    def __init__(self, system: System) -> None:
        self._system = system
        # Those that have not moved so far, and for each that has had no step somewhere, where and why.
        self._still = list(system.processes)
        self._excuses: dict[Process, str] = {}

    @property
    def starved(self) -> list[Process]:
        return [process for process in self._still if process not in self._excuses]

    def excuse(self, number: int, state: State, possible: list[Via]) -> None:
        """Note who has no step in a state of the loop, given all its steps."""
        able = {transition.process for via in possible for transition in via}
        for process in self.starved:
            if process not in able:
                self._excuses[process] = (
                    f"it has no step in the state of step {number}: {self._why(process, state)}"
                )

    def take(self, choices: list[Via]) -> Via:
        """Of steps to the same state, the one that serves the first who wait, as the search's counter would."""
        waiting = self.starved
        via = max(choices, key=lambda via: [any(t.process is p for t in via) for p in waiting])
        self._still = [process for process in self._still if all(t.process is not process for t in via)]
        return via

    def account(self) -> list[str]:
        lines = [
            f"{p.name} never moves in the loop, and is served since {self._excuses[p]}." for p in self._still
        ]
        return [f"The loop is fair{'' if lines else ': every process moves in it'}.", *lines]

    def _why(self, process: Process, state: State) -> str:
        here = state[process.control.slot]
        committed = [p for p in self._system.processes if state[p.control.slot] in p.committed]
        if not process.outgoing[here]:
            return f"no transition leaves {process.states[here]}"
        if committed and process not in committed:
            return f"{committed[0].name} is committed"
        ready = [t for t in process.outgoing[here] if evaluate(t.guard, state)]
        if not ready:
            return "its guards are false"
        if not (sync := ready[0].sync):
            return "another process cannot move"
        if sync.channel.capacity:
            return f"{sync.channel.name} is {'full' if sync.sends else 'empty'}"
        return f"it has no partner on {sync.channel.name}"

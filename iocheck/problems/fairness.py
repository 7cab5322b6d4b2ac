"""Whom the loop of a lasso serves, by the interpreter."""

from __future__ import annotations

from iocheck.core.system import Actor, Process, Step, System
from iocheck.core.variables import State
from iocheck.languages.interface import Wording


class Service:
    def __init__(self, system: System, wording: Wording) -> None:
        self._wording = wording
        self._receivers_wait = system.receivers_wait
        # Those that have not moved so far, and for each that has had no step somewhere, where and why.
        self._still: list[Actor] = list(system.processes)
        self._excuses: dict[Actor, str] = {}
        self._absent: set[Actor] = set()
        self._system = system
        # Of the many instances of rulesets, only those are listed that can fire where the loop begins.
        self._is_listed = system.rulebook is None

    @property
    def starved(self) -> list[Actor]:
        return [actor for actor in self._still if actor not in self._excuses]

    def excuse(self, number: int, state: State, possible: list[Step]) -> None:
        """Note who has no step in a state of the loop, given all its steps."""
        rules = (rule for step in possible for rule in (step[:1] if self._receivers_wait else step))
        able = dict.fromkeys(rule.actor for rule in rules if rule.process is not self._system.automaton)
        if not self._is_listed:
            self._still = list(able)
            self._is_listed = True
        for actor in self.starved:
            if actor in able:
                continue
            self._excuses[actor] = f"it has no step in the state of step {number}"
            if isinstance(actor, Process):
                self._excuses[actor] += f": {self._wording.why_idle(actor, state)}"
                if self._system.is_general and actor.name not in self._wording.state(self._system, state):
                    self._absent.add(actor)

    def take(self, choices: list[Step]) -> Step:
        """Of steps to the same state, the one that serves the first who wait, as the search's counter would."""
        waiting = self.starved
        step = max(choices, key=lambda step: [any(rule.actor is own for rule in step) for own in waiting])
        self._still = [actor for actor in self._still if all(rule.actor is not actor for rule in step)]
        return step

    def account(self) -> list[str]:
        if self._system.rulebook:
            return ["The loop is fair: each instance of a rule fires in it, or is disabled somewhere."]
        lines = [
            f"{actor.name} never moves in the loop, and is served since {self._excuses[actor]}."
            for actor in self._still
            if actor not in self._absent
        ]
        return [f"The loop is fair{'' if lines else ': every process moves in it'}.", *lines]

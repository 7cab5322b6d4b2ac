"""What a run does once it has a machine: compile the model, search, and explain what it finds."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

from iocheck.extmem.machine import Machine
from iocheck.extmem.steps import Step
from iocheck.native import jit
from iocheck.options import Options
from iocheck.problems.memory_needs import compilers_within
from iocheck.problems.subject import Subject
from iocheck.problems.trace import Trace
from iocheck.search import verify
from iocheck.search.cycles.choice import ON_THE_FLY
from iocheck.search.model import Model
from iocheck.search.strategy import Strategy
from iocheck.session import deliverables, host
from iocheck.session.cluster.team import Team

# The state of the root once only the result is left.
FINISHED = "finished"


class Work:
    """The root has a step for each model: `main`, and perhaps the system `alone`."""

    def __init__(
        self, machine: Machine, team: Team, subject: Subject, options: Options, checks: bool, memory: int
    ) -> None:
        self.subject, self.root = subject, Step(machine)
        self.models: dict[str, Model] = {}
        self._machine, self._team, self._options, self._checks, self._memory = (
            machine,
            team,
            options,
            checks,
            memory,
        )
        self._snapshots: dict[str, Any] = {}

    def header(self) -> dict[str, Any]:
        """What a checkpoint needs besides the steps."""
        snapshots = self._snapshots | {name: model.snapshot() for name, model in self.models.items()}
        return {"name": self.subject.name, "translation": self.subject.translation(), "models": snapshots}

    def restore(self, header: Mapping[str, Any]) -> None:
        self.subject, self._snapshots = self.subject.with_translation(header["translation"]), header["models"]

    def model(self, name: str, subject: Subject | None = None) -> Model:
        if name not in self.models:
            subject = subject or (self.subject if name == "main" else self.subject.uncovered())
            assert subject is not None
            model = self._compile(subject)
            if name in self._snapshots:
                model.restore(self._snapshots[name])
            if self._team.peers.size > 1:
                self._team.peers.check_same(
                    "models", [subject.identity(), subject.translation(), model.snapshot()]
                )
            self.models[name] = model
        return self.models[name]

    def _compile(self, subject: Subject) -> Model:
        meter, control, team = self._machine.meter, self._machine.control, self._team
        announce = cache(
            lambda: meter.tell("note: compiling the kernels, which takes some seconds and is done only once")
        )

        def waiting() -> None:
            announce()
            meter.show()
            control.poll(patience=0)

        def pulse(parts: int) -> None:
            meter.reached(parts)
            meter.show()
            control.poll()

        has_cycles = self._checks and subject.has_property
        wanted = {
            "states": True,
            "cycles": has_cycles,
            "spreading": has_cycles and self._options.algorithm in ON_THE_FLY,
            "fairness": subject.has_unfair_cycles,
            "reduction": subject.is_reduced,
            "ranks": team.peers.size > 1,
        }
        at_once = min(
            compilers_within(self._memory - team.reserve - subject.memory()[0]), host.usable_cores()
        )
        with meter.phase("compile", unit="parts"):
            # One rank fills its host's cache for the others.
            for compilers in (at_once * team.leads_host, at_once):
                jit.load([group for group in wanted if wanted[group]], waiting, compilers)
                team.peers.meet()
            return subject.compile(self._checks, pulse)

    def search(self) -> Trace | None:
        subject, options, root = self.subject, self._options, self.root
        strategy = Strategy(
            subject.watch, options.mode, options.algorithm, options.merge == "auto", subject.has_unfair_cycles
        )
        model, step = self.model("main"), root.child("main")
        for note in subject.remarks(model):
            self._machine.meter.tell(note)
        if root.value == FINISHED:
            if "alone" in root.children and (alone := subject.uncovered()):
                subject, model, step = alone, self.model("alone", alone), root.child("alone")
            outcome = step.state(verify.Outcome)
        elif not self._checks:
            outcome = verify.explore(step, model, strategy, keep_layers=options.save is not None)
            if options.save is not None and not outcome.reason:
                with deliverables.delivering():
                    deliverables.save(subject, options, model, step)
        else:
            outcome = verify.verify(step, model, strategy)
            if not outcome.reason and (alone := subject.uncovered()):
                subject, model = alone, self.model("alone", alone)
                outcome = verify.verify(root.child("alone"), model, strategy, phase="safety")
        if outcome.path is None or outcome.reason is None:
            return None
        with self._machine.meter.phase("replay", len(outcome.path), "steps"):
            return subject.explain(model, outcome.path, outcome.reason, outcome.loop_start, self._replaying)

    def _replaying(self, steps: int) -> None:
        self._machine.meter.reached(steps)
        self.root.safe_point()

    def drop_states(self) -> None:
        self.root.value = FINISHED
        for step in self.root.children.values():
            verify.drop_states(step)

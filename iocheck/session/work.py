"""What a run does once it has a machine: compile the model, search, and explain what it finds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from iocheck import tuning
from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.meter import GENERATE
from iocheck.extmem.stages import Stage
from iocheck.native import jit
from iocheck.options import Options
from iocheck.problems.memory_needs import compilers_within
from iocheck.problems.subject import Aims, Found, Subject
from iocheck.problems.trace import Trace
from iocheck.search import verify
from iocheck.search.model import Model, Outdated
from iocheck.search.outcome import Outcome, generated
from iocheck.search.strategy import MAP_OWCTY, ON_THE_FLY, Strategy
from iocheck.session import deliverables, host
from iocheck.session.cluster.team import Team
from iocheck.text.source import printable

# The state of the root once only the result is left.
FINISHED = "finished"


def _snapshot(model: Model) -> Any:
    return model.packing.snapshot() if model.packing else None


class Work:
    """The root has a stage for each model: `main`, and perhaps the system `alone`."""

    def __init__(
        self, machine: Machine, team: Team, subject: Subject, options: Options, checks: bool, memory: int
    ) -> None:
        self.subject = subject
        self.root = Stage(machine)
        # For each part of the subject that is violated, by its number.
        self.traces: dict[int, Trace] = {}
        self.models: dict[str, Model] = {}
        self._machine = machine
        self._team = team
        self._options = options
        self._checks = checks
        self._memory = memory
        self._snapshots: dict[str, Any] = {}
        self._reserved = 0
        self._told: set[str] = set()

    def header(self) -> dict[str, Any]:
        """What a checkpoint needs besides the stages."""
        snapshots = self._snapshots | {name: _snapshot(model) for name, model in self.models.items()}
        return {
            "name": self.subject.name,
            "translation": self.subject.translation(),
            "prefixes": self.subject.flags_prefixes,
            "models": snapshots,
        }

    def restore(self, header: Mapping[str, Any]) -> None:
        self.subject = self.subject.with_translation(header["translation"])
        self._snapshots = header["models"]
        # A search that has gone past bad prefixes would not find the shortest, and must end by its cycles.
        if self.subject.flags_prefixes and not header["prefixes"]:
            self.subject = self.subject.searched(Aims.of(self._options, self._checks, prefixes=False))

    def model(self, name: str, subject: Subject | None = None) -> Model:
        if name not in self.models:
            subject = subject or (self.subject if name == "main" else self.subject.uncovered())
            assert subject is not None
            model = self._compile(subject)
            if model.packing and name in self._snapshots:
                model.packing.restore(self._snapshots[name])
            if self._team.peers.size > 1:
                self._team.peers.check_same(
                    "models", [subject.identity(), subject.translation(), _snapshot(model)]
                )
            self.models[name] = model
        return self.models[name]

    def _compile(self, subject: Subject) -> Model:
        meter = self._machine.meter
        control = self._machine.control
        team = self._team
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
            "propagation": has_cycles and self._options.algorithm in (*ON_THE_FLY, MAP_OWCTY),
            "general": subject.is_system,
            "memo": subject.is_system,
            "rulesets": subject.has_rulesets,
            "fairness": subject.has_unfair_cycles,
            "reduction": subject.is_reduced,
            "ranks": team.peers.size > 1,
        }
        at_once = min(
            compilers_within(self._memory - team.reserve - subject.memory()[0]), host.usable_cores()
        )
        with meter.phase("compile", unit="parts"):
            # One rank fills its host's cache for the others.
            for compilers in (at_once if team.leads_host else 0, at_once):
                jit.load([group for group in wanted if wanted[group]], waiting, compilers)
                team.peers.all_gather()
            return subject.compile(self._checks, pulse, self._reserve)

    def _reserve(self, once: int, each: int) -> None:
        size = max(self._reserved, once + self._machine.plan.workers * each)
        self._machine.set_aside("the code for further processes", size - self._reserved)
        self._reserved = size

    def _strategy(self, subject: Subject) -> Strategy:
        options = self._options
        return Strategy(
            subject.watch,
            options.mode,
            options.algorithm,
            policy=options.policy(),
            fair=subject.has_unfair_cycles,
            flags_prefixes=subject.flags_prefixes,
            needs_no_cycles=subject.needs_no_cycles and options.mode == "auto",
            walks=subject.takes_any_trace and not options.shortest and len(subject.parts()) == 1,
        )

    def search(self) -> None:
        while True:
            try:
                self._search()
                return
            except Outdated:
                self._begin_anew("alone" if "alone" in self.root.children else "main")

    def _begin_anew(self, name: str) -> None:
        """The model of that name has a further process, and with it another reduction."""
        search = generated(self.root.children.pop(name))
        if search and search.states >= tuning.code.STATES_WORTH_A_NOTE:
            self._machine.meter.tell(
                f"note: after {search.states:,} states the model starts a further process, "
                "which changes its reduction; the search begins anew"
            )
        if self.traces:
            # It checks only the parts that were left.
            self._snapshots[name] = _snapshot(self.models.pop(name))
            self.traces.clear()

    def _tell_once(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            self._machine.meter.tell(note)

    def _search(self) -> None:
        subject = self.subject
        options = self._options
        root = self.root
        model = self.model("main")
        stage = root.child("main")
        for note in subject.remarks(model):
            self._tell_once(note)
        if len(subject.parts()) > 1:
            self._verify_parts(stage, subject.parts())
            return
        if root.value == FINISHED:
            if "alone" in root.children and (alone := subject.uncovered()):
                subject = alone
                model = self.model("alone", alone)
                stage = root.child("alone")
            outcome = stage.state(Outcome)
        else:
            outcome = self._outcome(subject, model, stage, GENERATE)
            if options.save is not None and not (self._checks or outcome.reason):
                with deliverables.delivering():
                    deliverables.save(subject, options, model, stage)
            has_failed = outcome.reason is not None and subject.may_overrun(outcome.reason)
            if (has_failed or (self._checks and not outcome.reason)) and (alone := subject.uncovered()):
                subject = alone
                model = self.model("alone", alone)
                outcome = self._outcome(alone, model, root.child("alone"), "safety")
                if has_failed and not outcome.reason:
                    raise InternalError("the system fails together with its property, and not alone")
        if outcome.path is not None and outcome.reason is not None:
            found = Found(outcome.path, outcome.reason, outcome.loop_start, outcome.unmet)
            self.traces[0] = self._explained(subject, model, found)

    def _outcome(self, subject: Subject, model: Model, stage: Stage, phase: str) -> Outcome:
        strategy = self._strategy(subject)
        if self._checks:
            return verify.verify(stage, model, strategy, phase)
        return verify.explore(stage, model, strategy, keep_layers=self._options.save is not None)

    def _verify_parts(self, stage: Stage, parts: Sequence[Subject]) -> None:
        """One search for all. Where a state refutes only some, it goes on for the others."""
        outcome = stage.state(Outcome)
        model = self.model("main")
        while True:
            for known in outcome.refuted[len(self.traces) :]:
                path = model.recode(known.path, known.epoch)
                self.traces[known.part] = self._explained(parts[known.part], model, Found(path, known.reason))
            left = {number: part for number, part in enumerate(parts) if number not in self.traces}
            if self.root.value != FINISHED:
                if self.traces:
                    model = self.models["main"] = self._checker_of(left, model)
                verify.verify(stage, model, self._strategy(self.subject))
            if outcome.path is None or outcome.reason is None:
                return
            reasons = {}
            if outcome.reason in ("invariant", "model-error"):
                reasons = {n: own for n in left if (own := left[n].fault_at(model, outcome.path[-1:]))}
            if len(reasons) in (0, len(left)):
                break
            verify.go_past(stage, model, reasons)
            for number in reasons:
                self._tell_once(printable(f"note: {parts[number].title} fails; going on for the others"))
        for number, part in left.items():
            reason = reasons.get(number, outcome.reason)
            self.traces[number] = self._explained(part, model, Found(outcome.path, reason))

    def _checker_of(self, parts: Iterable[int], model: Model) -> Model:
        shared = self.subject.shared
        assert shared is not None
        with self._machine.meter.phase("compile", unit="parts"):
            subject = shared.select([shared.parts[number] for number in parts])
            checker = subject.checker(model, lambda _: self._machine.poll(), self._reserve)
        assert checker is not None
        return checker

    def settle_for_standby(self) -> bool:
        """After a stop, take the counterexample that was not yet known to be the shortest, if there is one."""
        standby = self.root.child("main").state(Outcome).standby
        model = self.models.get("main")
        if standby is None or model is None:
            return False
        path = model.recode(standby.path, standby.epoch)
        self.traces[0] = self.subject.explain(
            model, Found(path, standby.reason, standby.loop_start), lambda _: None
        )
        return True

    def _explained(self, subject: Subject, model: Model, found: Found) -> Trace:
        with self._machine.meter.phase("replay", len(found.path), "steps"):
            return subject.explain(model, found, self._replaying)

    def _replaying(self, steps: int) -> None:
        self._machine.meter.reached(steps)
        self.root.safe_point()

    def drop_states(self) -> None:
        self.root.value = FINISHED
        for stage in self.root.children.values():
            verify.drop_states(stage)

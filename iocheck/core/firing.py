"""The steps and checks of a system of rulesets, for `interpreter`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

from iocheck.core.expressions import FALSE
from iocheck.core.mishaps import Listener, Mishap, StepError
from iocheck.core.operators import ModelError
from iocheck.core.rulesets import Condition, Rulebook, Ruleset
from iocheck.core.runner import Dropped, Runner, constants_of
from iocheck.core.statements import Noted
from iocheck.core.system import Instance, Invariant, Process, Step
from iocheck.core.variables import State

# Steps are compared by identity, so each instance is made only once.
_INSTANCES: WeakKeyDictionary[Rulebook, dict[tuple[int, tuple[int, ...]], Instance]] = WeakKeyDictionary()


class Firing(NamedTuple):
    """It has no `successor` if that fails an assumption."""

    instance: Instance
    successor: State | None
    has_moved: bool


class Firings:
    def __init__(self, rulebook: Rulebook, process: Process) -> None:
        self._rulebook = rulebook
        self._process = process
        self._memory = rulebook.memory
        self._instances = _INSTANCES.setdefault(rulebook, {})

    def of(self, state: State, listener: Listener | None = None) -> Iterator[Firing]:
        rulebook = self._rulebook
        before = list(state[self._memory.slots])
        runner = Runner(self._memory, before)
        for instance in self._ready(runner, state, listener):
            runner.cells[: len(before)] = before
            try:
                with self._watched(runner, state, (instance,), listener):
                    runner.invoke(instance.ruleset.body, instance.arguments)
                    if rulebook.tidy:
                        runner.invoke(rulebook.tidy, [0])
                    has_moved = runner.state != before
                    is_kept = not has_moved or first_unmet(runner, rulebook.assumptions) is None
            except Dropped:
                continue
            yield Firing(instance, self._whole(state, runner) if is_kept else None, has_moved)

    def failed_invariant(self, state: State, listener: Listener | None = None) -> Invariant | None:
        """If they hold, the tests of the recoveries are computed too, since those may fail."""
        runner = Runner(self._memory, state[self._memory.slots])
        with self._watched(runner, state, (), listener):
            if unmet := first_unmet(runner, self._rulebook.invariants):
                condition, arguments = unmet
                return Invariant(FALSE, condition.at, condition.title(arguments))
            for test in self._rulebook.recovery_tests:
                runner.invoke(test.routine, constants_of(test))
        return None

    def notes(self, state: State, instance: Instance) -> list[Noted]:
        notes: list[Noted] = []
        with suppress(ModelError, Dropped):
            Runner(self._memory, state[self._memory.slots], notes).invoke(
                instance.ruleset.body, instance.arguments
            )
        return notes

    def _ready(self, runner: Runner, state: State, listener: Listener | None) -> list[Instance]:
        with self._watched(runner, state, (), listener):
            first_unmet(runner, self._rulebook.observers)
        ready: list[Instance] = []
        for tier in self._rulebook.tiers:
            for ruleset in tier:
                for arguments in ruleset.instances():
                    try:
                        holds = runner.invoke(ruleset.guard, arguments)
                    except ModelError as error:
                        step = (self._instance(ruleset, arguments),)
                        _tell(listener, runner, step, state)
                        in_guard = ModelError(error.at, f"{error}, in the guard")
                        raise StepError(in_guard, Mishap(error.at, step, state)) from None
                    if runner.failed:
                        _tell(listener, runner, (self._instance(ruleset, arguments),), state)
                    if holds:
                        ready.append(self._instance(ruleset, arguments))
            if ready:
                break
        return ready

    def _instance(self, ruleset: Ruleset, arguments: tuple[int, ...]) -> Instance:
        if (ruleset.site, arguments) not in self._instances:
            self._instances[ruleset.site, arguments] = Instance(
                self._process,
                0,
                0,
                written=ruleset.written,
                site=ruleset.site,
                ruleset=ruleset,
                arguments=arguments,
            )
        return self._instances[ruleset.site, arguments]

    def _whole(self, state: State, runner: Runner) -> State:
        slots = self._memory.slots
        return (*state[: slots.start], *runner.state, *state[slots.stop :])

    @contextmanager
    def _watched(self, runner: Runner, state: State, step: Step, listener: Listener | None) -> Iterator[None]:
        """What goes wrong inside is put down to that step, if there is one."""
        try:
            yield
        except ModelError as error:
            if not step:
                raise
            raise StepError(error, Mishap(error.at, step, self._whole(state, runner))) from None
        finally:
            _tell(listener, runner, step, self._whole(state, runner))


def _tell(listener: Listener | None, runner: Runner, step: Step, state: State) -> None:
    if listener and runner.failed:
        listener(Mishap(runner.failed[0].at, step, state, runner.failed[0].name))
    runner.failed.clear()


def first_unmet(runner: Runner, conditions: Iterable[Condition]) -> tuple[Condition, Sequence[int]] | None:
    for condition in conditions:
        for arguments in condition.instances():
            if not runner.invoke(condition.test, arguments):
                return condition, arguments
    return None

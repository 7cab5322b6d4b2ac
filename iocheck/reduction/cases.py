"""The cases of a system's steps, and its faults."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from iocheck.dve.independence import Joint
from iocheck.dve.system import Process, Transition
from iocheck.reduction.execution import OTHER, Execution, Kind, Setting, at_sources
from iocheck.reduction.terms import Term, conjuncts, junction, negated, substituted, term_of
from iocheck.reduction.values import TRUE, Values, only

# A step is split into at most so many cases.
_MOST_PARTS = 16


@dataclass(eq=False)
class Case:
    """A fault has no `step`. `before` and `after` say more than the setting does, of the states around it.

    `reads` are those of its effect. Each end of a buffer counts as a slot that is written, beyond the real ones.
    """

    step: Joint
    conditions: list[Term]
    before: dict[int, Values]
    reads: int = 0
    may_fail: bool = True
    after: dict[int, Values] = field(default_factory=dict)
    writes: dict[int, Kind] = field(default_factory=dict)
    drift: dict[int, int] = field(default_factory=dict)


def is_at(process: Process, state: int) -> Term:
    return "==", ("slot", process.control.slot), state


def filled_in(term: Term, run: Execution) -> Term:
    """With each slot that has one value replaced by that."""
    return substituted(term, lambda slot: only(run.of(slot)))


class Splitter:
    def __init__(self, setting: Setting) -> None:
        self._setting, system = setting, setting.system
        places = [
            is_at(process, state) for process in system.processes for state in sorted(process.committed)
        ]
        # That no process is committed.
        self.free = junction("and", map(negated, places))
        self._channels = {channel: number for number, channel in enumerate(system.channels)}

    def _readiness(self, transitions: Sequence[Transition]) -> list[Term]:
        waits = self.free != 1 and transitions[0].source not in transitions[0].process.committed
        return [is_at(t.process, t.source) for t in transitions] + [self.free] * waits

    def _assumed(self, run: Execution, wanted: Iterable[Term]) -> list[Term] | None:
        """Conditions that hold together where those wanted do. None if that is nowhere."""
        kept = []
        for term in wanted:
            for condition in conjuncts(filled_in(term, run)):
                if run.truths(condition) != TRUE:
                    kept.append(condition)
                if not run.assume(condition):
                    return None
        return kept

    def cases(self, step: Joint, most: int = _MOST_PARTS, pins: Sequence[Term] = ()) -> Iterator[Case]:
        setting = self._setting
        if not (guards := at_sources(setting, step)):
            return
        own = self._assumed(guards, [*pins, *(c for t in step for c in setting.code(t).conditions)])
        if own is None:
            return
        effect = Execution(setting, dict(guards.known))
        succeeds = effect.take(step)
        for slot in (*guards.indexing, *effect.indexing):
            if 1 < len(values := guards.of(slot)) <= most:
                for value in sorted(values):
                    yield from self.cases(step, most // len(values), [*pins, ("==", ("slot", slot), value)])
                return
        case = Case(
            step,
            list(dict.fromkeys(self._readiness(step) + own)),
            guards.known,
            effect.reads,
            effect.may_fail,
        )
        if succeeds:
            case.after, case.writes, case.drift = effect.known, effect.writes, effect.drift
            if (sync := step[0].sync) and sync.channel.length:
                case.writes[len(setting.variables) + 2 * self._channels[sync.channel] + sync.sends] = OTHER
        else:
            case.after = case.before
        yield case

    def faults(self) -> Iterator[Case]:
        system = self._setting.system
        for process in system.processes:
            for transition in process.transitions:
                if run := at_sources(self._setting, [transition]):
                    yield from self._failing(run, self._readiness([transition]), term_of(transition.guard))
            for state, condition, _ in process.assertions:
                if (known := self._setting.locals.get((process.control.slot, state))) is not None:
                    yield from self._broken(known, [is_at(process, state)], term_of(condition))
        for invariant in system.invariants:
            yield from self._broken({}, [1], term_of(invariant.condition))

    def _failing(self, run: Execution, where: list[Term], term: Term) -> Iterator[Case]:
        run.value(term)
        if run.may_fail:
            yield Case((), where, run.known, run.reads)

    def _broken(self, known: dict[int, Values], where: list[Term], term: Term) -> Iterator[Case]:
        yield from self._failing(Execution(self._setting, dict(known)), where, term)
        run = Execution(self._setting, dict(known))
        if (own := self._assumed(run, conjuncts(negated(term)))) is not None:
            yield Case((), list(dict.fromkeys(where + own)), run.known)

"""Which proctype may have which process number.

The system has a process for each such pair, and an *extent* lists them. The first extent is only a guess. A `run` that
needs another pair makes the system grow.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from iocheck import tuning
from iocheck.languages.promela import syntax
from iocheck.languages.promela.expressions import constant_value
from iocheck.languages.promela.flow import Flow, Node, Step
from iocheck.languages.promela.hidden import may_block
from iocheck.languages.promela.parser import MOST_PROCESSES
from iocheck.languages.promela.syntax import Declaration, Proctype
from iocheck.languages.promela.uses import run_of, targets_of, variables_in


class Seat(NamedTuple):
    pid: int
    proctype: str


def initial_seats(proctypes: Sequence[Proctype]) -> list[Seat]:
    names = [own.name.text for own in proctypes for _ in range(own.active)]
    return [Seat(pid, name) for pid, name in enumerate(names)]


def extended(extent: Sequence[Seat], wanted: Seat, initial: int) -> list[Seat]:
    """The proctype gets about twice as many numbers, so that there are few such changes."""
    count = sum(seat.proctype == wanted.proctype for seat in extent)
    pids = range(min(initial, wanted.pid), min(MOST_PROCESSES, wanted.pid + max(count, 1)))
    return list(dict.fromkeys([*extent, *(Seat(pid, wanted.proctype) for pid in pids)]))


class _Point(NamedTuple):
    """Where a process is, the values that are known there, and what number the next process can get.

    That is from `low` to `high`, and from `floor` once others have had the time to leave.
    """

    node: Node
    known: frozenset[tuple[Declaration, int]]
    floor: int
    low: int
    high: int


class Guess:
    """It follows each process that has a `run` on its own, with the values that no other proctype changes."""

    def __init__(self, variables: Sequence[Declaration], flows: Mapping[Proctype, Flow]) -> None:
        self._flows = flows
        self._by_name = {proctype.name.text: proctype for proctype in flows}
        self._variables = variables
        self._written = {
            proctype: {
                own.declaration for node in flow.nodes if node.action for own in targets_of(node.action)
            }
            for proctype, flow in flows.items()
        }
        self._left = tuning.analyses.GUESSING_POINTS
        initial = initial_seats(list(flows))
        self._seats = set(initial)
        staying = max((seat.pid + 1 for seat in initial if self._stays(seat.proctype)), default=0)
        waiting = [(seat, max(staying, seat.pid + 1), len(initial), 0) for seat in initial]
        for seat, floor, count, depth in waiting:
            if depth < tuning.analyses.GUESSED_PROCESSES:
                for name, pid in self._started_by(seat, floor, count).items():
                    waiting.append(
                        (Seat(pid, name), pid + 1, max(own.pid for own in self._seats) + 1, depth + 1)
                    )
        self.extent = sorted(self._seats)

    def _stays(self, name: str) -> bool:
        return all(step.target for place in self._flows[self._by_name[name]].places for step in place.steps)

    def _started_by(self, seat: Seat, floor: int, count: int) -> dict[str, int]:
        """Add the seats. Returns the highest number for each proctype."""
        proctype = self._by_name[seat.proctype]
        flow = self._flows[proctype]
        places = {place.node: place for place in flow.places}
        useful = _before_a_run(flow)
        shared = set().union(*(own for other, own in self._written.items() if other is not proctype))
        tests = [step.node.action for node in useful for step in places[node].steps]
        counters = variables_in(own.expression for own in tests if isinstance(own, syntax.Condition)) - shared
        known: dict[Declaration, int] = {}
        for own in (*self._variables, *proctype.variables[proctype.parameters :]):
            if own in counters:
                _learn(
                    known,
                    own,
                    own.initial[0] if own.initial and not own.is_late else syntax.Number(own.name, 0),
                )
        waiting = [_Point(flow.start, frozenset(known.items()), floor, floor, count)]
        seen = set(waiting)
        # The count with which each place and its values were first met.
        counts: dict[tuple[Node, object], int] = {}
        seats: set[Seat] = set()
        for point in waiting:
            self._left -= 1
            first_count = counts.setdefault((point.node, point.known), point.high)
            if self._left < 0 or point.high >= min(
                MOST_PROCESSES, first_count + 2 * tuning.analyses.GUESSED_PROCESSES
            ):
                # There seems to be no bound.
                seats = {own for own in seats if own.pid < count + tuning.analyses.GUESSED_PROCESSES}
                break
            if (
                may_block(places[point.node])
                and _certain(places[point.node].steps, dict(point.known)) is None
            ):
                point = point._replace(low=point.floor)
            for step in _possible(places[point.node].steps, dict(point.known)):
                after = self._after(point, step.node.basic.action, counters, seats)
                if step.target in useful:
                    after = after._replace(
                        node=step.target, low=after.low if step.keeps_control else after.floor
                    )
                    if after not in seen:
                        seen.add(after)
                        waiting.append(after)
        self._seats |= seats
        return {own.proctype: own.pid for own in sorted(seats)}

    def _after(
        self, point: _Point, action: syntax.Action, counters: set[Declaration], seats: set[Seat]
    ) -> _Point:
        known = dict(point.known)
        for target in targets_of(action):
            if (
                isinstance(action, syntax.Assignment)
                and len(target.selectors) == 1
                and target.declaration in counters
            ):
                _learn(known, target.declaration, action.value)
            else:
                known.pop(target.declaration, None)
        point = point._replace(known=frozenset(known.items()))
        if not (run := run_of(action)):
            return point
        seats.update(Seat(pid, run.proctype.text) for pid in range(point.low, point.high + 1))
        floor = point.low + 1 if self._stays(run.proctype.text) else point.floor
        return point._replace(floor=floor, low=point.low + 1, high=point.high + 1)


def _learn(known: dict[Declaration, int], variable: Declaration, expression: syntax.Expression) -> None:
    value = constant_value(expression, known)
    if value is None or variable.length or not isinstance(variable.type, syntax.Scalar):
        known.pop(variable, None)
    else:
        known[variable] = value if variable.type.is_signed else value % (1 << variable.type.bits)


def _truth(step: Step, known: Mapping[Declaration, int]) -> int | None:
    action = step.node.action
    return constant_value(action.expression, known) if isinstance(action, syntax.Condition) else None


def _certain(steps: Sequence[Step], known: Mapping[Declaration, int]) -> Step | None:
    return next((step for step in steps if _truth(step, known)), None)


def _possible(steps: Sequence[Step], known: Mapping[Declaration, int]) -> list[Step]:
    has_certain = _certain(steps, known) is not None
    return [
        own
        for own in steps
        if _truth(own, known) != 0 and not (has_certain and own.node.action is syntax.ELSE)
    ]


def _before_a_run(flow: Flow) -> set[Node]:
    """The places from which a `run` can be reached."""
    found = {place.node for place in flow.places if any(run_of(step.node.action) for step in place.steps)}
    size = 0
    while size != (size := len(found)):
        for place in reversed(flow.places):
            if any(step.target in found for step in place.steps):
                found.add(place.node)
    return found

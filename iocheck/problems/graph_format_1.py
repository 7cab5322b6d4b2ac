"""Saved state spaces of format 1 have no checksums. This finds the damage that their own data proves.

HDF5 was given every chunk. Zarr leaves out a chunk of zeros, so where one is absent, the model whose
text was saved must say that zeros are right.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from iocheck.core.expressions import variables_in
from iocheck.core.interpreter import Interpreter
from iocheck.core.operators import ModelError
from iocheck.core.system import System
from iocheck.core.variables import State, Variable
from iocheck.errors import InputError
from iocheck.export.contents import slices
from iocheck.export.formats import INDICES, INDPTR, column_names
from iocheck.languages.choice import saved_model
from iocheck.problems.question import question_of
from iocheck.problems.system_problem import SystemProblem
from iocheck.text.source import Source

_SAMPLED_SOURCES = 200
_VALUES_AT_ONCE = 1 << 19


def find_damage(path: str, root: Any, attributes: Mapping[str, Any]) -> str | None:
    system = _system_of(attributes)
    names = column_names([v.full_name for v in system.stored] if system else [], [], "zarr")
    required = ["layer", "accepting", *names.values()]
    if system and system.has_checks:
        required.append("failure")
    if Path(path).is_dir():
        required += [entry.name for entry in Path(path).iterdir() if (entry / "c").is_dir()]
    if missing := [name for name in required if name not in root]:
        return f"'{missing[0]}' is missing"
    if not Path(path).is_dir():
        for name in filter(root.__contains__, (*required, INDPTR, INDICES, "failure")):
            array = root[name]
            if array.chunks and array.id.get_num_chunks() * array.chunks[0] < array.shape[0]:
                return f"a chunk of '{name}' is missing"
        return None
    name = _Zeros(Path(path), root, system, names).first_wrong() if system else None
    return name and f"a chunk of '{name}', or of a variable that it depends on, is missing"


def _system_of(attributes: Mapping[str, Any]) -> System | None:
    """None for the saved copy of a graph, which has no text."""
    try:
        source = Source("model_text", attributes["model_text"])
        settings = attributes["settings"]
        question = question_of(json.loads(settings) if isinstance(settings, str) else settings)
        return SystemProblem(saved_model(source), question).system
    except (InputError, KeyError, TypeError, ValueError):
        return None


class _Zeros:
    def __init__(self, folder: Path, root: Any, system: System, names: Mapping[str, str]) -> None:
        self._folder = folder
        self._root = root
        self._system = system
        self._columns = {variable: root[names[variable.full_name]] for variable in system.stored}
        self._interpreter = Interpreter(system)

    def first_wrong(self) -> str | None:
        tests = {"accepting": self._none_accepts, "failure": self._none_fails, "layer": self._all_are_initial}
        for name, are_right in (tests | {INDICES: self._all_lead_to_row_0}).items():
            if name in self._root and not all(map(are_right, self._absent(name))):
                return name
        return None

    def _absent(self, name: str) -> Iterator[range]:
        (length,) = self._root[name].shape
        (size,) = self._root[name].chunks
        for number, start in enumerate(range(0, length, size)):
            if not (self._folder / name / "c" / str(number)).exists():
                yield range(start, min(start + size, length))

    def _states(self, rows: range, variables: list[Variable]) -> Iterator[State]:
        """The distinct states in the rows, as far as the variables go. The others have their initial values."""
        slots = [slot for v in variables for slot in v.slots]
        state = np.array(self._system.initial_states[0])
        step = max(1, _VALUES_AT_ONCE // len(slots))
        for start in rows[::step]:
            stop = min(start + step, rows.stop)
            table = np.column_stack([self._columns[v][start:stop] for v in variables])
            for values in np.unique(table, axis=0):
                state[slots] = values
                yield tuple(state.tolist())

    def _none_accepts(self, rows: range) -> bool:
        automaton = self._system.automaton
        return not automaton or not any(
            map(self._interpreter.is_accepting, self._states(rows, [automaton.control]))
        )

    def _none_fails(self, rows: range) -> bool:
        system = self._system
        interpreter = self._interpreter
        tests = [a.condition for p in system.all_processes for a in p.assertions]
        tests += [invariant.condition for invariant in system.invariants]
        read = variables_in(tests)
        read |= {process.control for process in system.all_processes if process.assertions}
        states = self._states(rows, [v for v in system.stored if v in read] or system.stored[:1])
        try:
            return not any(interpreter.failed_assertion(s) or interpreter.failed_invariant(s) for s in states)
        except ModelError:
            return False

    def _all_are_initial(self, rows: range) -> bool:
        return len(rows) == 1 and list(self._states(rows, self._system.stored)) == self._system.initial_states

    def _all_lead_to_row_0(self, edges: range) -> bool:
        """Judged by the first sources of these edges."""
        if INDPTR not in self._root:
            return True
        indptr = self._root[INDPTR]
        stored = self._system.stored
        first = sum(int(np.count_nonzero(ends <= edges.start)) for _, ends in slices(indptr)) - 1
        ends = np.clip(indptr[first : first + _SAMPLED_SOURCES + 1], edges.start, edges.stop)
        (target,) = self._states(range(1), stored)
        for row, count in enumerate(np.diff(ends).tolist(), first):
            if count:
                (state,) = self._states(range(row, row + 1), stored)
                try:
                    if sum(after == target for _, after in self._interpreter.successors(state)) < count:
                        return False
                except ModelError:
                    return False
        return True

"""A state space of the user's own."""

from __future__ import annotations

import numbers
import pickle
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from iocheck.errors import InputError
from iocheck.native.jit import Words
from iocheck.spaces.layout import LARGEST_SIZE, SlotLayout

MOST_SLOTS = 4096
MOST_ACTIONS = 1 << 16
Step = Callable[[Words, int], Any]
Condition = Callable[[Words], Any]


class Space:
    """Slot `i` of a state holds 0 to `sizes[i] - 1`.

    `step(state, action)` is called for each action from 0 to `actions - 1`. It changes a copy of the state in place, and
    returns whether the action is enabled. `check` looks for a state in which `invariant(state)` is false, and for a cycle
    through one in which `accepting(state)` is true. `names` are those of the slots, for traces and saved states,
    and `name` is that of the space in tables and figures.

    `undirected` promises that every step has an inverse, so that `explore` needs no visited set.

    The functions are compiled when a run begins, with the values that their constants, tables and helpers have then.
    """

    def __init__(
        self,
        sizes: Iterable[int],
        initial: Iterable[Iterable[int]],
        actions: int,
        step: Step,
        *,
        undirected: bool = False,
        accepting: Condition | None = None,
        invariant: Condition | None = None,
        names: Sequence[str] | None = None,
        name: str | None = None,
    ) -> None:
        self.sizes = slot_sizes(sizes)
        self.actions = _whole(actions, "'actions'", MOST_ACTIONS)
        self.initial = _initial_states(initial, SlotLayout(self.sizes))
        for role, function in (("step", step), ("accepting", accepting), ("invariant", invariant)):
            if not callable(function) and (role == "step" or function is not None):
                raise InputError(f"'{role}' must be a function, not {function!r}")
        self.step = step
        self.accepting = accepting
        self.invariant = invariant
        self.undirected = bool(undirected)
        self.names = _slot_names(names, len(self.sizes))
        self.name = str(name or getattr(step, "__name__", "step"))

    def __reduce__(self) -> tuple[Any, ...]:
        """The functions of a notebook or of a file that was run have no name by which another process could find them."""
        import cloudpickle

        return _restored, (cloudpickle.dumps(vars(self)),)

    def __repr__(self) -> str:
        kind = ", undirected" if self.undirected else ""
        return f"<Space {self.name}: {len(self.sizes):,} slots, {self.actions:,} actions{kind}>"


def slot_sizes(sizes: Iterable[int]) -> tuple[int, ...]:
    checked = tuple(_whole(size, "each of 'sizes'", LARGEST_SIZE) for size in _listed(sizes, "sizes"))
    if not 1 <= len(checked) <= MOST_SLOTS:
        raise InputError(f"'sizes' must list from 1 to {MOST_SLOTS:,} slots, not {len(checked):,}")
    return checked


def _restored(pickled: bytes) -> Space:
    space = Space.__new__(Space)
    vars(space).update(pickle.loads(pickled))
    return space


def _listed(items: Any, name: str) -> list[Any]:
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise InputError(f"'{name}' must be a list, not {items!r}")
    return list(items)


def _whole(value: Any, what: str, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from 1 to {most:,}, not {value!r}")
    return int(value)


def _initial_states(initial: Any, layout: SlotLayout) -> Words:
    if not isinstance(initial, np.ndarray):
        initial = [
            list(state) if isinstance(state, Iterable) else state for state in _listed(initial, "initial")
        ]
    if len(initial) and np.ndim(initial[0]) == 0:
        raise InputError("'initial' must be a list of states, such as [[0, 0]] for one")
    states = np.unique(layout.checked(initial, "the initial states"), axis=0)
    if not len(states):
        raise InputError("'initial' lists no state")
    return states


def _slot_names(names: Any, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"s{slot}" for slot in range(count))
    listed = tuple(_listed(names, "names"))
    if wrong := [name for name in listed if not (isinstance(name, str) and name.isidentifier())]:
        raise InputError(f"each of 'names' must be a name as in Python, not {wrong[0]!r}")
    if not len(listed) == len(set(listed)) == count:
        raise InputError(f"'names' must list {count} different names, one for each slot")
    return listed

"""A space as it is when a run begins, and what its functions give when Python runs them."""

from __future__ import annotations

import hashlib
import inspect
import traceback
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iocheck.errors import InputError
from iocheck.spaces.freezing import Freezer, Function, Thawer, digest
from iocheck.spaces.idioms import rebinds_state
from iocheck.spaces.layout import SlotLayout
from iocheck.spaces.space import Space

State = tuple[int, ...]
ARGUMENTS = {"step": ("state", "action"), "accepting": ("state",), "invariant": ("state",)}


class Failure(Exception):
    """One of the functions has raised an exception, or stored a value that does not fit. The text says which."""


class Edge(NamedTuple):
    action: int
    state: State


class Program:
    """Later changes to the space, or to what its functions refer to, do not reach it."""

    def __init__(self, space: Space) -> None:
        self.layout = SlotLayout(space.sizes)
        self.names = space.names
        self.actions = space.actions
        self.initial = space.initial.copy()
        self.is_undirected = space.undirected
        freezer = Freezer()
        self.functions: dict[str, Function] = {
            role: freezer.function(getattr(space, role), role) for role in ARGUMENTS if getattr(space, role)
        }
        self.tables = freezer.tables
        self.lists = freezer.lists
        for role, function in self._python.items():
            try:
                inspect.signature(function).bind(*ARGUMENTS[role])
            except TypeError:
                raise InputError(f"'{role}' must take the arguments ({', '.join(ARGUMENTS[role])})") from None
        if rebinds_state(code := self._python["step"].__code__):
            name = code.co_varnames[0]
            raise InputError(
                f"{code.co_filename}:{code.co_firstlineno}: the step assigns to '{name}' itself, which changes no state; "
                f"write '{name}[:] = ...', or give that value another name"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_python"}

    @cached_property
    def _python(self) -> dict[str, Any]:
        thawer = Thawer(self.tables)
        return {role: thawer.value(function) for role, function in self.functions.items()}

    def code_digest(self, largest_table: float) -> str:
        """Of what decides the successors, but the contents of the tables with more bytes than that."""
        whole = hashlib.sha256(
            digest(
                (self.functions, tuple(self.layout.sizes.tolist()), self.actions, tuple(self.lists))
            ).encode()
        )
        for table in self.tables:
            whole.update(repr((table.dtype.str, table.shape)).encode())
            if table.nbytes <= largest_table:
                whole.update(table.reshape(-1).view(np.uint8).data)
        return whole.hexdigest()

    @cached_property
    def digest(self) -> str:
        """Of all that decides the states and the verdict."""
        return hashlib.sha256(self.code_digest(np.inf).encode() + self.initial.tobytes()).hexdigest()

    def named(self, state: State) -> dict[str, int]:
        return dict(zip(self.names, state, strict=True))

    def is_initial(self, state: State) -> bool:
        return list(state) in self.initial.tolist()

    def _call(self, role: str, values: np.ndarray, *more: int) -> bool:
        try:
            with np.errstate(all="ignore", divide="raise"):
                return bool(self._python[role](values, *more))
        except Exception as error:
            own = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "numpy" not in frame.filename
            ]
            what = f"Action {more[0]}" if more else f"'{role}'"
            place = f"{own[-1].filename}:{own[-1].lineno}"
            raise Failure(f"{what} raises {type(error).__name__} at {place}: {error}") from None

    def edges(self, state: State) -> Iterator[Edge]:
        """Raises `Failure`."""
        sizes = self.layout.sizes
        for action in range(self.actions):
            values = np.array(state, np.int64)
            if self._call("step", values, action):
                if len(wrong := np.flatnonzero((values < 0) | (values >= sizes))):
                    slot = wrong[0]
                    raise Failure(
                        f"Action {action} stores {values[slot]} in slot {slot} ({self.names[slot]}), "
                        f"which does not fit: it holds 0 to {sizes[slot] - 1}"
                    )
                yield Edge(action, tuple(values.tolist()))

    def accepts(self, state: State) -> bool:
        return "accepting" in self.functions and self._call("accepting", np.array(state, np.int64))

    def holds(self, state: State) -> bool:
        return "invariant" not in self.functions or self._call("invariant", np.array(state, np.int64))

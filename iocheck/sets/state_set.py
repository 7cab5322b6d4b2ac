"""A set of states on disk."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from iocheck import tuning
from iocheck.errors import InputError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.passes import intersection, transform
from iocheck.extmem.runs.run import Run, Shape, rebatched
from iocheck.extmem.runs.sifting import sifted
from iocheck.extmem.runs.sweeper import Sets
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.native.jit import Words
from iocheck.search.model import ERROR, NarrowKeys, Viewer
from iocheck.search.reach.expansion import accepting_states, expand
from iocheck.sets.universe import Rows

# Fewer would cost more in calls than they save in memory.
_LEAST_ROWS = 256


class Home:
    """What the sets of one store share."""

    def __init__(self, machine: Machine, universe: Rows) -> None:
        self.universe = universe
        self.is_open = True
        self.sets: WeakValueDictionary[int, StateSet] = WeakValueDictionary()
        self._machine = machine

    @property
    def machine(self) -> Machine:
        if not self.is_open:
            raise InputError("the store is closed, and its sets are gone")
        return self._machine

    @property
    def output(self) -> Output:
        return Output(Shape(self.universe.width), on_disk=True)

    def stage(self) -> Stage:
        return Stage(self.machine)

    def union(self, runs: list[Run], without: list[Run] | None = None) -> StateSet:
        return StateSet(self, sifted(self.stage(), Sets(runs, without or ()), [self.output]).runs[0])


class StateSet:
    """It never changes: each operation is a pass that writes a new set. Its file goes when nothing refers to it."""

    def __init__(self, home: Home, run: Run) -> None:
        self._home = home
        self._stored = run
        self._epoch = home.universe.epoch
        home.sets[id(self)] = self

    @property
    def _run(self) -> Run:
        """With the keys as they are now. An image may have widened them."""
        home = self._home
        stage = home.stage()
        if self._epoch != home.universe.epoch:
            recode = partial(home.universe.model.recode, epoch=self._epoch)
            self._stored = transform(stage, [self._stored], home.output, recode, tuning.costs.RECODE)
            self._epoch = home.universe.epoch
        return self._stored

    def _run_of(self, other: StateSet) -> Run:
        if not isinstance(other, StateSet) or other._home is not self._home:
            raise InputError("a set can be combined only with another of the same store")
        return other._run

    def __len__(self) -> int:
        return self._stored.count

    def __repr__(self) -> str:
        return f"<StateSet: {len(self):,} states>"

    def union(self, other: StateSet) -> StateSet:
        """I/O: a scan of both."""
        return self._home.union([self._run, self._run_of(other)])

    def difference(self, other: StateSet) -> StateSet:
        """I/O: a scan of this one, and of those blocks of the other that may have one of its states."""
        return self._home.union([self._run], without=[self._run_of(other)])

    def intersection(self, other: StateSet) -> StateSet:
        """I/O: as the smaller less the larger."""
        smaller, larger = sorted([self._run, self._run_of(other)], key=lambda run: run.count)
        home = self._home
        return StateSet(home, intersection(home.stage(), [smaller], [larger], home.output))

    __or__ = union
    __sub__ = difference
    __and__ = intersection

    def __le__(self, other: StateSet) -> bool:
        return len(self) <= self._run_of(other).count and not self - other

    def __lt__(self, other: StateSet) -> bool:
        return len(self) != len(other) and self <= other

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, StateSet):
            return NotImplemented
        return len(self) == len(other) and self <= other

    def image(self) -> StateSet:
        """The successors of its states. I/O: a scan, and the sort of their transitions."""
        home = self._home
        model = home.universe.model
        while True:
            try:
                found = expand(home.stage(), model, [self._run], home.output.shape, watch=ERROR)
                break
            except NarrowKeys as narrow:
                assert model.packing is not None
                model.packing.widen(
                    narrow.key, self._show_all_keys, model.epoch // tuning.keys.EPOCHS_PER_SLACK
                )
        if found.finding:
            (values,) = home.universe.values_of(np.array([found.finding.key], np.int64)).tolist()
            raise InputError(
                f"a step fails in the state {values}; 'iocheck.explore' names the cause, if it is reachable"
            )
        return home.union(found.runs)

    def _show_all_keys(self, viewer: Viewer) -> None:
        model = self._home.universe.model
        for own in list(self._home.sets.values()):
            for keys in own._stored.chunks():
                viewer.add(model.recode(keys, own._epoch))

    def accepting(self) -> StateSet:
        """Those of its states that the property's automaton, or the space, accepts in. I/O: a scan."""
        home = self._home
        model = home.universe.model
        if model.acceptance is None:
            raise InputError("the problem has no property, so no state is accepting")
        return StateSet(home, accepting_states(home.stage(), model, [self._run]))

    def filter(self, condition: Callable[[Words], ArrayLike]) -> StateSet:
        """`condition` gets some of the states at a time, as `to_array` has them, and gives True for each that stays."""
        home = self._home

        def kept(keys: Words) -> Words:
            marks = []
            for rows in self._in_values(keys):
                own = np.asarray(condition(rows))
                marks.append(own[:, 0] if own.shape == (len(rows), 1) else own)
                if marks[-1].dtype != bool or marks[-1].shape != (len(rows),):
                    raise InputError(
                        f"a filter must give a Boolean for each of the {len(rows):,} rows that it gets, "
                        f"and not an array of {marks[-1].dtype} with the shape {marks[-1].shape}"
                    )
            return keys[np.concatenate(marks)]

        return StateSet(home, transform(home.stage(), [self._run], home.output, kept))

    def _in_values(self, keys: Words) -> Iterator[Words]:
        """Rows are far wider than keys, so they are made a few at a time."""
        universe = self._home.universe
        size = max(_LEAST_ROWS, self._home.machine.plan.chunk_rows(universe.values_of(keys[:1]).shape[1]))
        return (universe.values_of(keys[start : start + size]) for start in range(0, len(keys), size))

    def chunks(self) -> Iterator[Words]:
        """The rows of `to_array`, some at a time."""
        run = self._run
        epoch = self._epoch
        for keys in rebatched(
            run.chunks(), self._home.machine.plan.chunk_rows(run.shape.width), run.shape.width
        ):
            # The caller may take an image meanwhile.
            is_old = epoch != self._home.universe.epoch
            yield from list(
                self._in_values(self._home.universe.model.recode(keys, epoch) if is_old else keys)
            )

    def to_array(self) -> Words:
        """A row for each state, with the store's `columns`, in the order of their keys. It lies outside the buffer."""
        rows = np.empty((len(self), len(self._home.universe.columns)), np.int64)
        filled = 0
        for some in self.chunks():
            rows[filled : filled + len(some)] = some
            filled += len(some)
        return rows

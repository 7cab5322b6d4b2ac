"""Weak fairness: the fair accepting cycles of a model are the accepting cycles of its states with a counter.

docs/soundness.md has the argument. I/O: that of a search and of the chosen algorithm, on at most n + 1 copies of
what the suspects reach, for n processes. Source: Choueka 1974.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery.owners import common_run
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.sink import Output
from iocheck.extmem.runs.streams import keys_of, with_value
from iocheck.extmem.steps import Step
from iocheck.native import jit
from iocheck.native.jit import Words
from iocheck.search.cycles import fair_kernels as kernels
from iocheck.search.cycles.choice import Method, choose, find_accepting_cycle, select_accepting
from iocheck.search.cycles.probe import Lasso, probe
from iocheck.search.model import NO_TALLIES, Batch, Model, Movers, NarrowKeys, Scan
from iocheck.search.reach.bfs import Goal, Search, breadth_first
from iocheck.search.strategy import Strategy


class Counted:
    """A model's keys with a word for the counter. It lives within one epoch, so it is never widened or saved."""

    has_property, weak, always_batches = True, False, False
    tallies, propositions = NO_TALLIES, 0

    def __init__(self, plain: Model) -> None:
        self._plain, self._movers = plain, plain.movers()
        self.function = jit.address_of(kernels.counted_successors)
        self.width, self.page_rows, self.epoch = plain.width + 1, plain.page_rows, plain.epoch
        self.effort = plain.effort + 10 * self._movers.processes

    def workspace(self) -> Words:
        function, inner, processes = self._movers
        own = np.zeros(kernels.KEY + self.width + processes + 1, np.int64)
        whole = np.concatenate([own, inner()])
        whole[kernels.FUNCTION : kernels.SERIAL] = function, jit.address_in(whole[len(own) :]), processes
        whole[kernels.KEY] = -1
        return whole

    def specialise(self, work: int, is_sound: Callable[[Batch], bool]) -> None:
        """Only the successor function notes who moves."""

    def batch(self) -> None:
        return None

    def observe(self, keys: Words, seen: Words) -> None:
        pass

    def initial(self) -> Words:
        return with_value(self._plain.initial(), 0)

    def cycle_view(self) -> Counted:
        return Counted(self._plain.cycle_view())

    def recode(self, keys: Words, epoch: int) -> Words:
        """The plain model's layers serve for this one's accepting states, whose counter is 0."""
        return (
            keys
            if keys.shape[1] == self.width and epoch == self.epoch
            else with_value(self._plain.recode(keys, epoch), 0)
        )

    def movers(self) -> Movers:
        raise InternalError("a state has only one counter")

    def widen(self, key: Words, scan: Scan, slack: int) -> None:
        raise InternalError("a state that was expanded before needs wider keys")

    def fields(self, epoch: int) -> Words:
        return self._plain.fields(epoch)

    def snapshot(self) -> Any:
        return None

    def restore(self, snapshot: Any) -> None:
        pass


def fair_probe(machine: Machine, model: Model, edges: int, seed: int) -> Lasso | None:
    """As `probe`. The counter is only started in accepting states that are on some cycle."""

    def with_counter(roots: Words) -> Lasso | None:
        try:
            lasso = probe(machine, Counted(model.cycle_view()), edges, seed, with_value(roots, 0))
        except NarrowKeys as narrow:
            raise NarrowKeys(keys_of(narrow.key, model.width)) from None
        return lasso and Lasso(keys_of(lasso.stem, model.width), keys_of(lasso.cycle, model.width))

    return probe(machine, model, edges, seed, go_on=with_counter)


def find_fair_cycle(
    step: Step, model: Model, search: Search, suspects: Run, strategy: Strategy
) -> Words | None:
    """`suspects` must have every accepting state that is on a cycle. The last key of the result is accepting."""
    machine, keys = step.machine, Output(Shape(model.width + 1))
    with machine.meter.phase("fair"):
        # A depth-first search wants few roots.
        if strategy.algorithm == "ddfs":
            counted = Counted(model)
            roots = common_run(machine, keys, counted.initial())
        else:
            counted = Counted(model.cycle_view())
            roots = step.call("roots", transform, [suspects], keys, lambda rows: with_value(rows, 0))
        goal = Goal(True, strategy.omit_merges, back_level=strategy.algorithm == "bledge")
        states = step.call("states", breadth_first, counted, [roots], goal)
    accepting = step.call("accepting", select_accepting, counted, states)
    method = step.value = choose(step, counted, states, accepting, strategy, step.state(Method))
    name = f"{method.algorithm} {method.mode}"
    step.abandon_all_but(name)
    states = replace(states, log=search.log)
    cycle = step.call(name, find_accepting_cycle, counted, states, accepting, method, strategy.omit_merges)
    return None if cycle is None else keys_of(cycle, model.width)

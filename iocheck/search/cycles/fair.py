"""Weak fairness: the fair accepting cycles of a model are the accepting cycles of its states with a counter.

docs/soundness.md has the argument. I/O: that of a search and of the chosen algorithm, on at most n + 1 copies of
what the suspects reach, for n processes. Source: Choueka 1974.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery.owners import common_run
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.streams import keys_of, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.native import jit
from iocheck.native.jit import Words
from iocheck.search.cycles import fair_kernels as kernels
from iocheck.search.cycles.choice import choose, find_accepting_cycle, select_accepting
from iocheck.search.cycles.probe import probe
from iocheck.search.cycles.results import Lasso, Method
from iocheck.search.model import Acceptance, Model, NarrowKeys
from iocheck.search.reach.bfs import breadth_first
from iocheck.search.reach.search_state import Goal, Search
from iocheck.search.strategy import Strategy


class _Counted:
    """The successors of a model's keys with a word for the counter. They live within one epoch, and are never widened."""

    def __init__(self, plain: Model) -> None:
        assert plain.movers is not None
        self._plain = plain
        self._movers = plain.movers()
        self.function = jit.address_of(kernels.counted_successors)
        self.width = plain.width + 1
        self.page_rows = plain.successors.page_rows
        self.epoch = plain.epoch
        self.effort = plain.successors.effort + tuning.costs.FAIRNESS_PER_PROCESS * self._movers.processes

    def workspace(self) -> Words:
        movers = self._movers
        own = np.zeros(kernels.HEAD_WORDS + self.width + movers.processes + 1, np.int64)
        whole = np.concatenate([own, movers.workspace()])
        whole[: kernels.HEAD_WORDS] = kernels.Header(
            flags=0,
            function=movers.function,
            workspace=jit.address_in(whole[len(own) :]),
            processes=movers.processes,
            owed_at=movers.owed_at,
            receivers_wait=movers.receivers_wait,
            serial=0,
        )
        # No state has been seen yet.
        whole[kernels.HEAD_WORDS] = -1
        return whole

    def initial(self) -> Words:
        return with_value(self._plain.successors.initial(), 0)

    def recode(self, keys: Words, epoch: int) -> Words:
        """The plain model's layers serve for this one's accepting states, whose counter is 0."""
        if keys.shape[1] == self.width and epoch == self.epoch:
            return keys
        return with_value(self._plain.recode(keys, epoch), 0)


def with_counter(plain: Model) -> Model:
    counted = _Counted(plain)
    return Model(counted, Acceptance(cycle_view=lambda: with_counter(plain.cycle_view())), epochs=counted)


def fair_probe(machine: Machine, model: Model, edges: int, seed: int) -> Lasso | None:
    """As `probe`. The counter is only started in accepting states that are on some cycle."""

    def go_on(roots: Words) -> Lasso | None:
        try:
            lasso = probe(machine, with_counter(model.cycle_view()), edges, seed, with_value(roots, 0))
        except NarrowKeys as narrow:
            raise NarrowKeys(keys_of(narrow.key, model.width)) from None
        return lasso and Lasso(keys_of(lasso.stem, model.width), keys_of(lasso.cycle, model.width))

    return probe(machine, model, edges, seed, go_on=go_on)


def find_fair_cycle(
    stage: Stage, model: Model, search: Search, suspects: Run, strategy: Strategy
) -> Words | None:
    """`suspects` must have every accepting state that is on a cycle. The last key of the result is accepting."""
    machine = stage.machine
    keys = Output(Shape(model.width + 1))
    with machine.meter.phase("fair"):
        # A depth-first search wants few roots.
        if strategy.algorithm == "ddfs":
            counted = with_counter(model)
            roots = common_run(machine, keys, counted.successors.initial())
        else:
            counted = with_counter(model.cycle_view())
            roots = stage.call("roots", transform, [suspects], keys, lambda rows: with_value(rows, 0))
        goal = Goal(True, strategy.policy, back_level=strategy.algorithm == "bledge")
        states = stage.call("states", breadth_first, counted, [roots], goal)
    accepting = stage.call("accepting", select_accepting, counted, states)
    method = choose(stage, counted, states, accepting, strategy, stage.state(Method))
    stage.set_state(method)
    name = f"{method.algorithm} {method.mode}"
    stage.abandon_all_but(name)
    states = replace(states, log=search.log)
    cycle = stage.call(name, find_accepting_cycle, counted, states, accepting, method, strategy.policy)
    return None if cycle is None else keys_of(cycle, model.width)

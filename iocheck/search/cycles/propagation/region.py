"""The part of a product in which cycles are sought: all of it, or the layers that are expanded so far."""

from __future__ import annotations

import math
from typing import NamedTuple

from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.passes import transform
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sieve import Sieve
from iocheck.extmem.runs.streams import selected, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.merge_policies import Policy, merge_always
from iocheck.native.jit import Words
from iocheck.search.cycles.lasso import cycle_near
from iocheck.search.model import Model
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.search_state import Goal, Search
from iocheck.tuning.costs import Cost


class Region(NamedTuple):
    """`view` is a cycle view. An algorithm gives up after about `budget` edges."""

    view: Model
    search: Search
    accepting: Run
    policy: Policy
    budget: float = math.inf

    @property
    def _unexpanded(self) -> list[Run]:
        return [] if self.search.complete else self.search.recent[-1:]

    def table(self, stage: Stage, value: int) -> Run:
        """The states that have a step in the view, each with that value."""
        view = self.view

        def rows(keys: Words) -> Words:
            keys = Sieve(self._unexpanded).absent(keys)
            return with_value(selected(keys, Expander(stage.machine, view).describe(keys).degrees), value)

        states = stage.call("reduce", reduce_to, [self.accepting] if view.is_weak else self.search.visited)
        return stage.call(
            "table",
            transform,
            states,
            Output(Shape(view.width, MAX)),
            rows,
            Cost(fixed=view.successors.effort),
        )

    def cycle_near(self, stage: Stage, key: Words) -> Words | None:
        """A cycle that ends in an accepting state. There is one if the key is on an accepting cycle."""
        assert self.search.log is not None
        goal = Goal(policy=self.policy)
        if barrier := self._unexpanded:
            goal = Goal(policy=merge_always, every_edge=True, excluded=barrier)
        with stage.machine.meter.phase("lasso"):
            return cycle_near(stage, self.view, self.search.log, key, goal)

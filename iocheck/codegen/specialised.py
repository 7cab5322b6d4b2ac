"""A system's vector code for one layout, compiled and loaded, with the tables that drive it."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from iocheck.codegen import batch_kernels as kernels
from iocheck.codegen import workspace as ws
from iocheck.codegen.automaton import classify
from iocheck.codegen.layout import Layout
from iocheck.codegen.pruning import Pruning, plan_pruning
from iocheck.codegen.vector_program import VectorProgram
from iocheck.dve.independence import Joint, joint_steps
from iocheck.dve.system import Expression, System, Transition
from iocheck.errors import InputError
from iocheck.native import cache, jit, llvm
from iocheck.native.jit import Words
from iocheck.native.lanes import LANES

# Every step costs each state a little, enabled or not. Beyond these, the table-driven code is the faster.
_MOST_STEPS = 1500
_MOST_PAIRS = 8000
WIDEST_KEY = 8
# Specialising pays after about so many transitions, and so many more for each step that it compiles.
_LEAST_WORK, _WORK_PER_STEP = 200_000, 3000
# Choosing steps makes a transition of the table-driven code about so many times as dear.
_CHOICE_COST = 6
VARIABLE = "IOCHECK_SPECIALISE"


def setting() -> str:
    value = os.environ.get(VARIABLE) or "auto"
    if value not in ("auto", "always", "never"):
        raise InputError(f"{VARIABLE} must be auto, always or never, not {value!r}")
    return value


def steps_to_specialise(system: System) -> list[Joint] | None:
    """None if vector code does not suit the system, or is not wanted."""
    if setting() == "never" or system.synchronous:
        return None
    steps = list(itertools.islice(joint_steps(system), _MOST_STEPS + 1))
    pairs = len(steps) * (len(system.automaton.transitions) if system.automaton else 1)
    return None if len(steps) > _MOST_STEPS or pairs > _MOST_PAIRS else steps


def pays(steps: Sequence[Joint], work: int, choice: Choice | None) -> bool:
    return work * (_CHOICE_COST if choice else 1) >= _LEAST_WORK + _WORK_PER_STEP * len(steps)


class Choice(NamedTuple):
    """Partial order reduction, as a function that follows the guards of `transitions`.

    Of its `bitmaps`, the first say where each step is taken, and the next where each condition is true.
    """

    transitions: Sequence[Transition]
    conditions: Sequence[Expression]
    function: int
    tables: int
    bitmaps: int


class Specialised:
    """Raises `TooLong`."""

    def __init__(
        self,
        system: System,
        layout: Layout,
        steps: Sequence[Joint],
        checks: bool,
        choice: Choice | None = None,
    ) -> None:
        self.function = jit.address_of(kernels.batch_successors)
        self._system, self._layout, self._choice = system, layout, choice
        guarded = choice.transitions if choice else [t for p in system.all_processes for t in p.transitions]
        program = VectorProgram(system, layout, [*steps, ()], checks, guarded)
        # The sibling that would make up for a skipped step may not be in a reduced graph.
        pruning = Pruning([0] * len(steps), {}) if choice else plan_pruning(system, steps)
        self._bitmaps = bitmaps = {transition: number for number, transition in enumerate(guarded)}
        own = len(bitmaps)
        free = own + kernels.FIRST_FREE
        kept = {label: free + number for number, label in enumerate(pruning.skippers)}
        unskipped = program.unskipped({kept[label]: listed for label, listed in pruning.skippers.items()})
        guards = [*program.guards, *program.tests(choice.conditions if choice else (), free + len(steps))]
        self._library = library = llvm.Library()
        for module in program.modules():
            cache.load(llvm.code_key(module.encode()), partial(llvm.emit_object, module, 2), library.add)
        self._unskipped = library.address(unskipped)
        self._guards = [*map(library.address, guards), *([choice.function] if choice else [])]
        ready = [
            [free + n] * 2 if choice else [bitmaps[step[0]], bitmaps[step[-1]]]
            for n, step in enumerate(steps)
        ]
        self._steps: list[int] = []
        for ends, name, label in zip(
            [*ready, [own + kernels.IDLE] * 2], program.steps, [*pruning.labels, 0], strict=True
        ):
            self._steps += [library.address(name), *ends, kept.get(label, own + kernels.PRESENT), label]
        self._bitmap_count = free + (choice.bitmaps if choice else len(kept))
        self._heads = {cycles_only: self._head(cycles_only) for cycles_only in (False, True)}
        self.tallies = int(self._heads[False][0][kernels.TALLIES])

    def _head(self, cycles_only: bool) -> tuple[Words, int]:
        """The header and tables of a workspace, and its whole size."""
        automaton, width, own = self._system.automaton, self._layout.width, len(self._bitmaps)
        watchers, product = [own + kernels.PRESENT, 0], 0
        if automaton:
            components, shift = classify(automaton).components, int(self._layout.table[0, ws.SHIFT])
            watchers, product = [], kernels.CYCLES_OF_PRODUCT if cycles_only else kernels.WHOLE_PRODUCT
            for t in automaton.transitions:
                if not cycles_only or 0 != components[t.source] == components[t.target]:
                    watchers += [self._bitmaps[t], t.target << shift]
        tables = [self._guards, self._steps, watchers]
        sizes = [
            *map(len, tables),
            kernels.BLOCK // 8,
            kernels.BLOCK * width,
            (kernels.BLOCK + LANES) * width,
        ]
        header = np.zeros(kernels.HEADER, np.int64)
        header[kernels.GUARDS : kernels.OWN] = list(itertools.accumulate(sizes, initial=kernels.HEADER))
        header[[kernels.WIDTH, kernels.PRODUCT, kernels.UNSKIPPED, kernels.OWN]] = (
            width,
            product,
            self._unskipped,
            own,
        )
        if self._choice:
            header[[kernels.CHOICE_TABLES, kernels.CHOICE_BITMAP]] = (
                self._choice.tables,
                own + kernels.FIRST_FREE,
            )
        header[kernels.TALLIES] = header[kernels.BITMAPS] + self._bitmap_count * kernels.BITMAP_WORDS
        head = np.concatenate([header, np.array(list(itertools.chain(*tables)), np.int64)])
        return head, int(header[kernels.TALLIES]) + self._bitmap_count

    def workspace(self, cycles_only: bool, mode: int) -> Words:
        head, size = self._heads[cycles_only]
        workspace = np.zeros(size, np.int64)
        workspace[: len(head)], workspace[kernels.MODE] = head, mode
        return workspace

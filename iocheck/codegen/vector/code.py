"""A system's vector code for one layout, compiled and loaded, with the tables that drive it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from iocheck.codegen.automaton import cycles_of
from iocheck.codegen.vector import kernels
from iocheck.codegen.vector.kernels import HEAD, Header, StepEntry, Watcher
from iocheck.codegen.vector.program import VectorProgram
from iocheck.core.expressions import Expression
from iocheck.core.system import Rule, Step, System
from iocheck.keys.layout import Layout
from iocheck.native import cache, jit, llvm
from iocheck.native.jit import Words
from iocheck.native.lanes import LANES
from iocheck.reduction.pruning import Pruning


class Choice(NamedTuple):
    """Partial order reduction, as a function that follows the guards of `rules`.

    Of its `bitmaps`, the first say where each step is taken, and the next where each condition is true.
    """

    rules: Sequence[Rule]
    conditions: Sequence[Expression]
    function: int
    tables: Words
    bitmaps: int


class VectorCode:
    """Raises `TooLong`."""

    def __init__(
        self,
        system: System,
        layout: Layout,
        steps: Sequence[Step],
        pruning: Pruning,
        checks: bool,
        choice: Choice | None,
    ) -> None:
        self.function = jit.address_of(kernels.batch_successors)
        self._system = system
        self._layout = layout
        self._choice = choice
        guarded = (
            choice.rules if choice else [rule for process in system.all_processes for rule in process.rules]
        )
        # The last step is the standstill of a deadlock.
        program = VectorProgram(system, layout, [*steps, ()], checks, guarded)
        self._bitmaps = {rule: number for number, rule in enumerate(guarded)}
        own = len(guarded)
        free = own + kernels.FIRST_FREE
        kept = {tag: free + number for number, tag in enumerate(pruning.skippers)}
        unskipped = program.unskipped({kept[tag]: listed for tag, listed in pruning.skippers.items()})
        guards = [*program.guards, *program.tests(choice.conditions if choice else (), free + len(steps))]
        self._library = library = llvm.Library()
        for module in program.modules():
            cache.load(llvm.code_key(module.encode()), partial(llvm.emit_object, module, 2), library.add)
        self._unskipped = library.address(unskipped)
        self._guards = [*map(library.address, guards), *([choice.function] if choice else [])]
        functions = list(map(library.address, program.steps))
        everywhere = own + kernels.PRESENT
        self._steps = [
            StepEntry(
                function=functions[number],
                first=free + number if choice else self._bitmaps[step[0]],
                second=free + number if choice else self._bitmaps[step[-1]],
                kept=kept.get(tag, everywhere),
                tag=tag,
            )
            for number, (step, tag) in enumerate(zip(steps, pruning.tags, strict=True))
        ]
        idle = own + kernels.IDLE
        self._steps.append(StepEntry(function=functions[-1], first=idle, second=idle, kept=everywhere, tag=0))
        self._bitmap_count = free + (choice.bitmaps if choice else len(kept))
        self._heads = {cycles_only: self._head(cycles_only) for cycles_only in (False, True)}

    def _watchers(self, cycles_only: bool) -> list[Watcher]:
        automaton = self._system.automaton
        if automaton is None:
            return [Watcher(bitmap=len(self._bitmaps) + kernels.PRESENT, target=0)]
        components = cycles_of(automaton).components
        return [
            Watcher(bitmap=self._bitmaps[rule], target=rule.target << self._layout.field(0).shift)
            for rule in automaton.rules
            if not cycles_only or 0 != components[rule.source] == components[rule.target]
        ]

    def _head(self, cycles_only: bool) -> Words:
        """The header and tables of a workspace."""
        width = self._layout.width
        tables = {
            "guards": self._guards,
            "steps": list(itertools.chain(*self._steps)),
            "watchers": list(itertools.chain(*self._watchers(cycles_only))),
        }
        sizes = {name: len(table) for name, table in tables.items()} | {
            "tags": kernels.BLOCK // 8,
            "keys": kernels.BLOCK * width,
            "spill": (kernels.BLOCK + LANES) * width,
            "bitmaps": (self._bitmap_count + 1) * kernels.BITMAP_WORDS,
            "tallies": self._bitmap_count,
        }
        product = kernels.CYCLES_OF_PRODUCT if cycles_only else kernels.WHOLE_PRODUCT
        header = Header(
            transitions=0,
            deadlocks=0,
            mode=0,
            width=width,
            product=product if self._system.automaton else 0,
            unskipped=self._unskipped,
            own=len(self._bitmaps),
            choice_tables=jit.address_in(self._choice.tables) if self._choice else 0,
            choice_bitmap=len(self._bitmaps) + kernels.FIRST_FREE,
            **dict(zip(sizes, itertools.accumulate(sizes.values(), initial=len(HEAD)), strict=False)),
        )
        return np.array([*header, *itertools.chain(*tables.values())], np.int64)

    def tallies_at(self, cycles_only: bool) -> int:
        return int(self._heads[cycles_only][HEAD.tallies])

    def workspace(self, cycles_only: bool, mode: int) -> Words:
        head = self._heads[cycles_only]
        workspace = np.zeros(self.tallies_at(cycles_only) + self._bitmap_count, np.int64)
        workspace[: len(head)] = head
        workspace[HEAD.mode] = mode
        # A bitmap that straddles two cache lines is slow to read just after it has been written.
        workspace[HEAD.bitmaps] += (
            -(jit.address_in(workspace) // 8 + head[HEAD.bitmaps]) % kernels.BITMAP_WORDS
        )
        return workspace

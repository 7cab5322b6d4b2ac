"""A system's table-driven code, compiled and loaded, and the workspaces that it runs in."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from iocheck import tuning
from iocheck.codegen.automaton import cycles_of
from iocheck.codegen.parts import Parts
from iocheck.codegen.scalar import kernels
from iocheck.codegen.scalar.function import Context
from iocheck.codegen.scalar.program import Program, most_steps_alone
from iocheck.codegen.scalar.workspace import KEY_GRAIN, RULE_WORDS, WS, Areas, Header, Partnered
from iocheck.core.system import System
from iocheck.core.variables import State
from iocheck.keys.kernels import FIELD
from iocheck.keys.layout import Layout
from iocheck.native import cache, jit, llvm
from iocheck.native.jit import Words
from iocheck.search.model import SLACK, Movers

# It is told often how many functions and modules are made, and may raise.
Pulse = Callable[[int], None]
# A kernel that is the successor function of `search.model`.
Driver = Callable[[Words, Words, int, Words, int], int]
# It changes a workspace.
Adapt = Callable[[Words], None]


def counting(pulse: Pulse) -> Callable[[], None]:
    made = itertools.count(1)
    return lambda: pulse(next(made))


def page_steps_of(system: System) -> int:
    if system.is_general:
        return tuning.code.GENERAL_PAGE_STEPS
    has_partners = system.lockstep or any(rule.offer for rule in system.rules)
    return min(max(most_steps_alone(system), 1), tuning.code.MOST_PAGE_STEPS) + (
        tuning.code.PARTNERED_PAGE_STEPS if has_partners else 0
    )


def page_rows_of(system: System, page_steps: int) -> int:
    """Each step goes with each ready rule of the automaton."""
    return page_steps * max([1, *map(len, system.automaton.outgoing if system.automaton else ())])


class Generated(Protocol):
    """A system's IR, with the names of its functions."""

    system: System
    context: Context
    areas: Areas
    steps: str
    checks: str | None
    propositions: list[str]

    @property
    def size(self) -> int: ...

    def modules(self) -> Iterator[str]: ...


class TableCode(ABC):
    """What the code of flat and of general systems have in common."""

    first_optimisation = 1
    # Of the reduction, if there is one. It decides what keys mean, as the model's text does.
    digest: str | None = None

    def __init__(
        self, program: Generated, driver: Driver, page_steps: int, checks: bool, pulse: Callable[[], None]
    ) -> None:
        self.driver = driver
        self.function = jit.address_of(driver)
        self.page_steps = page_steps
        self.page_rows = page_rows_of(program.system, page_steps)
        self.effort = tuning.costs.STATE + program.size // tuning.costs.IR_BYTES_PER_NANOSECOND
        # The transitions after which a system without vector code gets a batch function, and what one takes there.
        self.batch_work = tuning.code.LEAST_GENERAL_BATCH_WORK
        self.successor_cost = tuning.costs.GENERAL_SUCCESSOR
        # What compiles its parts, if they can be told apart.
        self.parts: Callable[[], Parts | None] = lambda: None
        self.ir_bytes = program.size
        self._initial_states = program.system.initial_states
        self.areas = program.areas
        self.tallies = slice(self.areas.tallies, self.areas.rules)
        self.library = llvm.Library()
        is_quick = program.context.is_noting or program.size > tuning.code.UNOPTIMISED_FROM_BYTES
        optimisation = 0 if is_quick else self.first_optimisation
        for module in program.modules():
            key = llvm.code_key(module.encode(), bytes([optimisation]))
            cache.load(key, partial(llvm.emit_object, module, optimisation), self.library.add)
            pulse()
        self.propositions = np.array(list(map(self.address, program.propositions)), np.int64)
        # The words of a workspace that no layout changes.
        self.fixed = np.zeros(self.areas.key, np.int64)
        self._fill_header(program, checks)

    def address(self, name: str | None) -> int:
        return self.library.address(name) if name else 0

    def _fill_header(self, program: Generated, checks: bool) -> None:
        system = program.system
        areas = self.areas
        self.fixed[: len(WS)] = Header(
            steps=self.address(program.steps),
            checks=self.address(program.checks) if checks else 0,
            automaton_locations=len(system.automaton.locations) if system.automaton else 0,
            lockstep=len(system.processes) if system.lockstep else 0,
            page_steps=self.page_steps,
            values_at=areas.values,
            layout_at=areas.layout,
            key_at=areas.key,
            ready_at=areas.ready,
            targets_at=areas.targets,
            undo_at=areas.undo,
            rules_at=areas.rules,
            automaton_at=areas.automaton,
            links_at=areas.links,
            heads_at=areas.heads,
            choice_at=areas.choice,
        )
        if automaton := system.automaton:
            accepting = [location in automaton.accepting for location in range(len(automaton.locations))]
            self.fixed[areas.automaton :] = [*accepting, *cycles_of(automaton).components]

    def workspace(self, layout: Layout, spare_words: int = 0) -> Words:
        """For keys of that layout, which may be followed by words that the code leaves alone."""
        areas = self.areas
        width = layout.width + spare_words
        unknown_key = [-1] * (width + KEY_GRAIN)
        workspace = np.concatenate([self.fixed, unknown_key, layout.unpack_table(width)])
        workspace[WS.width] = width
        workspace[WS.unpack_at] = areas.key + len(unknown_key)
        workspace[areas.values :][: len(layout.table)] = layout.table[:, FIELD.base]
        workspace[areas.layout : areas.writers] = layout.table.ravel()
        return workspace

    def walking_workspace(self, layout: Layout) -> Words:
        """For a random walk, to which an error in a state does no harm."""
        return self.workspace(layout)

    def initial_states(self) -> list[State]:
        """As the search has them."""
        return self._initial_states

    def optimise(self, is_sound: Callable[[Adapt], bool]) -> None:  # noqa: B027
        """The search has gone on long enough for faster code to pay, if there is any. No worker is running.

        That is used only if it `is_sound` in a workspace that has been adapted to it.
        """

    def page(self, layout: Layout) -> Words:
        return np.empty(self.page_rows * layout.width + SLACK, np.int64)

    @abstractmethod
    def movers(self, layout: Layout, cycles_only: bool) -> Movers: ...


class ScalarCode(TableCode):
    """That of a flat system. With `checks`, states are flagged for failed assertions and invariants."""

    def __init__(
        self, generate: Callable[[Callable[[], None]], Program], page_steps: int, checks: bool, pulse: Pulse
    ) -> None:
        """`generate` is given the pulse of the program that it makes."""
        beat = counting(pulse)
        program = generate(beat)
        super().__init__(program, kernels.successors, page_steps, checks, beat)
        self.successor_cost = tuning.costs.FLAT_SUCCESSOR
        self._system = program.system
        self._checks = checks
        # Arrays whose addresses it holds.
        self.held: list[Words] = []
        ports = {port: number for number, port in enumerate(program.ports)}
        entries = self.fixed[self.areas.rules : self.areas.choice].reshape(-1, RULE_WORDS)
        for entry, rule, message, fire in zip(
            entries, program.partnered, program.messages, program.fires, strict=True
        ):
            entry[:] = Partnered(
                process=rule.process.control.slot,
                port=ports[rule.offer.port] if rule.offer else 0,
                message=self.address(message),
                fire=self.address(fire),
                tally=program.tallies[rule],
            )

    @cached_property
    def _noting(self) -> ScalarCode:
        return scalar_code(self._system, self._checks, lambda _: None, self.page_steps, movers=True)

    def movers(self, layout: Layout, cycles_only: bool) -> Movers:
        template = self._noting.workspace(layout, spare_words=1)
        template[WS.cycles_only] = cycles_only
        return Movers(self.function, template.copy, len(self._system.processes))


def scalar_code(
    system: System, checks: bool, pulse: Pulse, page_steps: int = 0, movers: bool = False
) -> ScalarCode:
    page_steps = page_steps or page_steps_of(system)
    return ScalarCode(partial(Program, system, page_steps, movers=movers), page_steps, checks, pulse)

"""A general system's code, compiled and loaded."""

from __future__ import annotations

from typing import TYPE_CHECKING

from iocheck import tuning
from iocheck.codegen.general import kernels
from iocheck.codegen.general.program import Program, tally_count
from iocheck.codegen.general.workspace import (
    ENTRY_WORDS,
    HEAD,
    SEAT_WORDS,
    Entry,
    Header,
    Place,
    Seat,
    footprint_words,
)
from iocheck.codegen.scalar.code import Pulse, TableCode, counting
from iocheck.codegen.scalar.workspace import WS
from iocheck.codegen.sparing import spares_steps
from iocheck.core.system import System
from iocheck.keys.layout import Layout
from iocheck.native.jit import Words
from iocheck.search.model import ASSERTION, Movers
from iocheck.text import limits

if TYPE_CHECKING:
    from iocheck.reduction.general.choices import Choices


class GeneralCode(TableCode):
    """With `checks`, states are flagged for failed assertions and invariants."""

    def __init__(
        self,
        system: System,
        checks: bool,
        pulse: Pulse,
        page_steps: int = 0,
        choices: Choices | None = None,
        is_noting: bool = False,
    ) -> None:
        beat = counting(pulse)
        program = Program(system, beat, choices, is_noting)
        super().__init__(
            program, kernels.successors, page_steps or tuning.code.GENERAL_PAGE_STEPS, checks, beat
        )
        self.tallies = slice(self.areas.tallies, self.areas.tallies + tally_count(system))
        self._system = system
        merges = choices and any(own.may_merge for own in choices.rules.values())
        areas = program.general_areas
        self.fixed[WS.rules_at] = areas.entries
        self.fixed[len(WS) : len(WS) + len(HEAD)] = Header(
            watch=self.address(program.watch),
            valid_end=self.address(program.valid_end),
            timeout=system.timeout.slot if system.timeout else -1,
            mark=system.mark.slot if system.mark else -1,
            stutters=system.stutters,
            wanted_flags=ASSERTION if checks else 0,
            most_rules=limits.SEQUENCE_RULES,
            most_choices=limits.SEQUENCE_CHOICES,
            most_merged=tuning.code.MOST_MERGED_STEPS if merges else 0,
            chooses=bool(choices and choices.is_partial_order and not is_noting),
            seat_count=len(system.processes),
            footprint_words=program.footprint_words,
            masks_at=areas.masks,
            dirty_at=areas.dirty,
            trail_at=areas.trail,
            remembered_at=areas.remembered,
            movers_at=areas.movers,
            receivers_at=areas.receivers,
            choices_at=areas.choices,
            seats_at=areas.seats,
        )
        self.fixed[areas.masks : areas.dirty] = [
            0 if variable.is_transient else variable.type.mask
            for variable in system.stored
            for _ in variable.slots
        ]
        numbers = {process: number for number, process in enumerate(system.processes, 1)}
        entries = self.fixed[areas.entries : self.areas.automaton].reshape(-1, ENTRY_WORDS)
        for entry, rule in zip(entries, system.rules, strict=True):
            entry[:] = Entry(
                fire=self.address(program.functions[rule].fire),
                message=self.address(program.functions[rule].message),
                list_rules=self.address(program.listers[rule.process]),
                process=numbers[rule.process],
                is_sticky=bool(choices and choices.rules[rule].is_sticky),
                may_merge=bool(choices and choices.rules[rule].may_merge),
            )
        if choices:
            self._fill_seats(program, choices)
            has_company = sum(bool(process.rules) for process in system.processes) > 1
            if self.chooses and not (has_company and spares_steps(system, self, HEAD.spared)):
                self.fixed[HEAD.chooses] = 0

    @property
    def chooses(self) -> bool:
        """Whether it takes only the steps of stubborn sets."""
        return bool(self.fixed[HEAD.chooses])

    def _fill_seats(self, program: Program, choices: Choices) -> None:
        areas = program.general_areas
        places: list[int] = []
        rivals: list[int] = []
        for process, others in program.rivals.items():
            self.fixed[program.seat_at(process) :][:SEAT_WORDS] = Seat(
                control=process.control.slot,
                places_at=areas.places + len(places),
                list_rules=self.address(program.listers[process]),
                first_rival=areas.rivals + len(rivals),
                rivals_end=areas.rivals + len(rivals) + len(others),
            )
            rivals += map(program.seat_at, others)
            for rules, future in zip(process.outgoing, choices.futures[process], strict=True):
                places += Place(may_merge=any(choices.rules[rule].may_merge for rule in rules))
                places += footprint_words(future, program.footprint_words)
        self.fixed[areas.places : areas.rivals] = places
        self.fixed[areas.rivals : areas.arguments] = rivals

    def walking_workspace(self, layout: Layout) -> Words:
        workspace = self.workspace(layout)
        workspace[HEAD.most_rules] = tuning.keys.WALK_SEQUENCE_RULES
        # It must go the same way whichever invariants are checked.
        workspace[WS.checks] = 0
        return workspace

    def movers(self, layout: Layout, cycles_only: bool) -> Movers:
        template = self.workspace(layout, spare_words=1)
        template[WS.cycles_only] = cycles_only
        template[HEAD.processes] = len(self._system.processes)
        return Movers(
            self.function,
            template.copy,
            len(self._system.processes),
            owed_at=HEAD.owed,
            receivers_wait=self._system.receivers_wait,
        )

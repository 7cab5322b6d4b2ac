"""A DVE system as a `Model`."""

from __future__ import annotations

import copy
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from iocheck.codegen import key_kernels as kernels
from iocheck.codegen import workspace as ws
from iocheck.codegen.automaton import classify
from iocheck.codegen.epochs import Epochs
from iocheck.codegen.generate import Program
from iocheck.codegen.layout import Layout, Span, Survey, as_pairs, words_needed
from iocheck.codegen.ranges import Ranges
from iocheck.codegen.specialised import WIDEST_KEY, Choice, Specialised, pays, setting, steps_to_specialise
from iocheck.codegen.vector_state import TooLong
from iocheck.dve.system import System
from iocheck.errors import InputError, InternalError
from iocheck.native import cache, jit, llvm
from iocheck.native.jit import Words
from iocheck.search.model import (
    FLAGS,
    MORE,
    NARROW,
    NO_TALLIES,
    SEEN_BOTH,
    SLACK,
    Batch,
    Movers,
    Scan,
    tally_count,
)

_PAGE_STEPS = 64
# A walk visits about this many words, of the workspace or of code, in at most so many states.
_WALK_WORK = 4_000_000
_WALK_STATES = 20_000
_LONG_KEY_WALK_STATES = 256
_WALK_WORDS = 1 << 19
_QUICK_CODE_FROM = 1_000_000
_IR_BYTES_PER_NANOSECOND = 4000


@dataclass
class _VectorCode:
    """The views of a model share it. `epoch` is the last for which making it was tried."""

    epoch: int | None = None
    code: Specialised | None = None
    is_rejected: bool = False


class CompiledModel:
    def __init__(
        self,
        system: System,
        *,
        checks: bool,
        pulse: Callable[[int], None] = lambda _: None,
        page_steps: int = 0,
    ) -> None:
        """With `checks`, states are flagged for failed assertions and invariants.

        `pulse` is told often how many functions and modules are made, and may raise.
        """
        self.system = system
        self.function = jit.address_of(kernels.successors)
        self.has_property = system.automaton is not None
        self._shape = classify(system.automaton) if system.automaton else None
        self.weak = self._shape is not None and self._shape.weak
        self._page_steps = page_steps or _steps_per_page(system)
        self.page_rows = page_rows(system, page_steps)
        self._cycles_only = False
        self._checks, self._steps = checks, steps_to_specialise(system)
        self._is_always_wanted = self._steps is not None and setting() == "always"
        self._vector = _VectorCode()
        self._choice: Choice | None = None
        # This model compiled once more, when movers are first asked for. The views share it too.
        self._noting: list[CompiledModel] = []
        self._compile(self._generate, pulse)
        self._ranges = ranges = Ranges(system)
        self._kinds = as_pairs([(kind.low, (1 << kind.bits) - 1) for kind in ranges.types])
        self._declared = Layout(
            self._kinds, ranges.required([Span(k.low, 1 << k.bits) for k in ranges.types])
        )
        # Values that a step stores on its way, which no key need show.
        self._misfits: list[tuple[int, int]] = []
        needed = self._learn(
            [Span(value, 1) for value in system.initial], self._declared.pack(system.initial), 0
        )
        self._epochs = Epochs(self._kinds)
        self._epochs.begin(ranges.with_headroom(needed, set(), slack=0))
        self._template = self._new_workspace(self.layout)

    def _generate(self, pulse: Callable[[], None]) -> Program:
        return Program(self.system, pulse)

    def _compile(
        self, generate: Callable[[Callable[[], None]], Program], pulse: Callable[[int], None]
    ) -> None:
        made = itertools.count(1)
        program = generate(lambda: pulse(next(made)))
        self.effort = 10 + program.size // _IR_BYTES_PER_NANOSECOND
        effort = 0 if program.size > _QUICK_CODE_FROM else 1
        self._library = llvm.Library()
        for module in program.modules():
            key = llvm.code_key(module.encode(), bytes([effort]))
            cache.load(key, partial(llvm.emit_object, module, effort), self._library.add)
            pulse(next(made))
        self._link(program)

    def _link(self, program: Program) -> None:
        system, checks = self.system, self._checks

        def address(name: str | None) -> int:
            return self._library.address(name) if name else 0

        self._areas = areas = program.areas
        self._fixed = fixed = np.zeros(areas.key, np.int64)
        fixed[[ws.STEPS, ws.CHECKS]] = address(program.steps), address(program.checks if checks else None)
        fixed[[ws.SYNCHRONOUS, ws.PAGE_STEPS]] = len(system.processes) * system.synchronous, self._page_steps
        fixed[[ws.VALUES_AT, ws.LAYOUT_AT, ws.KEY_AT]] = areas.values, areas.layout, areas.key
        fixed[[ws.READY_AT, ws.TARGETS_AT, ws.UNDO_AT]] = areas.ready, areas.targets, areas.undo
        fixed[[ws.LINKS_AT, ws.HEADS_AT]] = areas.links, areas.heads
        fixed[[ws.TRANSITIONS_AT, ws.AUTOMATON_AT]] = areas.transitions, areas.automaton
        channels = {channel: number for number, channel in enumerate(system.channels)}
        entries = fixed[areas.transitions : areas.choice].reshape(-1, ws.TRANSITION_ENTRY)
        for entry, t, message, fire in zip(
            entries, program.partnered, program.messages, program.fires, strict=True
        ):
            entry[:] = (
                t.process.control.slot,
                channels[t.sync.channel] if t.sync else 0,
                address(message),
                address(fire),
                program.tallies[t],
            )
        self.tallies = slice(areas.tallies, areas.transitions)
        self._propositions = np.array(list(map(address, program.propositions)), np.int64)
        self.propositions = len(self._propositions)
        if system.automaton and self._shape:
            fixed[ws.PROPERTY_STATES] = states = len(system.automaton.states)
            accepting = [state in system.automaton.accepting for state in range(states)]
            fixed[areas.automaton :] = [*accepting, *self._shape.components]

    def _new_workspace(self, layout: Layout, spare_words: int = 0) -> Words:
        areas, width = self._areas, layout.width + spare_words
        unknown_key = [-1] * (width + ws.KEY_GRAIN)
        workspace = np.concatenate([self._fixed, unknown_key, layout.unpack_table(width)])
        workspace[[ws.WIDTH, ws.UNPACK_AT]] = width, areas.key + len(unknown_key)
        workspace[areas.values : areas.layout] = layout.table[:, ws.BASE]
        workspace[areas.layout : areas.writers] = layout.table.ravel()
        return workspace

    @property
    def layout(self) -> Layout:
        return self._epochs.current

    @property
    def width(self) -> int:
        return self.layout.width

    @property
    def epoch(self) -> int:
        return self._epochs.last

    def workspace(self) -> Words:
        workspace = self._template.copy()
        workspace[ws.CYCLES_ONLY] = self._cycles_only
        return workspace

    @property
    def always_batches(self) -> bool:
        return self._is_always_wanted and not self._vector.is_rejected

    def specialise(self, work: int, is_sound: Callable[[Batch], bool]) -> None:
        vector = self._vector
        if vector.epoch == self.epoch or vector.is_rejected or self._steps is None or self.width > WIDEST_KEY:
            return
        if not (self.always_batches or pays(self._steps, work, self._choice)):
            return
        vector.epoch, vector.code = self.epoch, None
        try:
            code = Specialised(self.system, self.layout, self._steps, self._checks, self._choice)
        except TooLong:
            return
        if is_sound(self._batch_of(code)):
            vector.code = code
        else:
            vector.is_rejected = True

    def batch(self) -> Batch | None:
        vector = self._vector
        return self._batch_of(vector.code) if vector.code and vector.epoch == self.epoch else None

    def _batch_of(self, code: Specialised) -> Batch:
        tallies = slice(code.tallies, code.tallies + tally_count(self))
        return Batch(code.function, partial(code.workspace, self._cycles_only), tallies)

    def observe(self, keys: Words, seen: Words) -> None:
        wanted = np.flatnonzero(seen != SEEN_BOTH)
        own = np.zeros(len(wanted), np.int64)
        kernels.observe(
            self.workspace(), keys, len(keys), self.width, self._propositions[wanted], len(own), own
        )
        seen[wanted] |= own

    def movers(self) -> Movers:
        if not self._noting:
            self._noting.append(copy.copy(self))
            self._noting[0]._noting = []
            self._noting[0]._compile(partial(Program, self.system, movers=True), lambda _: None)
        template = self._noting[0]._new_workspace(self.layout, 1)
        template[ws.CYCLES_ONLY] = self._cycles_only
        return Movers(self.function, template.copy, len(self.system.processes))

    def initial(self) -> Words:
        return self.layout.pack(self.system.initial)

    def cycle_view(self) -> CompiledModel:
        view = copy.copy(self)
        view._cycles_only, view.tallies = True, NO_TALLIES
        return view

    def recode(self, keys: Words, epoch: int) -> Words:
        return keys if epoch == self.epoch else self.layout.recoded(keys, self._epochs.layout(epoch))

    def fields(self, epoch: int) -> Words:
        layout = self._epochs.layout(epoch)
        return np.column_stack([layout.table[:, [ws.BASE, ws.MASK, ws.SHIFT, ws.WORD]], layout.type_masks])

    def widen(self, key: Words, scan: Scan, slack: int) -> None:
        old, ranges = self.layout, self._ranges
        self._misfits.append(self._first_misfit(key))
        start = self._declared.recoded(key, old)
        # A field may be filled to its last code, beyond the span that was asked for.
        whole = list(map(Span, old.table[:, ws.BASE].tolist(), (old.table[:, ws.MASK] + 1).tolist()))
        needed = self._learn(whole, start, self.epoch + 1)
        growing = {slot for slot, _ in self._misfits}
        if words_needed(span.bits for span in needed) > old.width:
            survey = Survey(old)
            scan(survey)
            used = survey.spans()
            for slot in ranges.overwritten:
                used[slot] = whole[slot]
            needed = self._learn(used, start, self.epoch + 1)
        self._epochs.begin(ranges.with_headroom(needed, growing, slack * (1 + old.width // 8)))
        self._template = self._new_workspace(self.layout)

    def _first_misfit(self, key: Words) -> tuple[int, int]:
        workspace, out = self._template.copy(), np.empty(self.page_rows * self.width + SLACK, np.int64)
        page, workspace[FLAGS] = 0, MORE
        while workspace[FLAGS] & MORE and not workspace[FLAGS] & NARROW:
            kernels.successors(workspace, key, page, out, self.width)
            page += 1
        if not workspace[FLAGS] & NARROW:
            raise InternalError("asked to widen keys for a state whose successors fit")
        slot, value = divmod(int(workspace[ws.MISFIT]), 1 << 32)
        return slot - 1, value

    def _learn(self, spans: list[Span], start: Words, seed: int) -> list[Span]:
        """Extend the spans by the misfits, and by the values met on a random walk from `start`."""
        layout, types = self._declared, self._ranges.types
        # Seen as signed and as unsigned: the narrower of the two views is the one to keep.
        lows, masks = self._kinds.T
        turned = Layout(self._kinds, np.column_stack([lows + (masks + 1) // 2, masks + 1]))
        surveys = Survey(layout), Survey(turned)
        for keys in self._walk(start, seed):
            surveys[0].add(keys)
            surveys[1].add(turned.recoded(keys, layout))
        views = [survey.spans() for survey in surveys]
        spans = [
            span.joined(plain if plain.size <= other.size else other, kind)
            for span, plain, other, kind in zip(spans, *views, types, strict=True)
        ]
        for slot, value in self._misfits:
            spans[slot] = spans[slot].including(value, types[slot])
        return self._ranges.required(spans)

    def _walk(self, start: Words, seed: int) -> Iterator[Words]:
        layout = self._declared
        fitting = _WALK_WORK // max(len(self._fixed), 4 * self.effort, self.page_rows * layout.width // 8)
        # Long keys get more than their share, since each widening that this spares is dear.
        states = max(2, min(_WALK_STATES, max(fitting, min(16 * fitting, _LONG_KEY_WALK_STATES))))
        path = np.empty((max(2, min(states, _WALK_WORDS // layout.width)), layout.width), np.int64)
        page = np.empty(self.page_rows * layout.width + SLACK, np.int64)
        workspace, path[-1] = self._new_workspace(layout), start
        # Many successors may each need a wider field, and the walk takes only one.
        count = kernels.successors(workspace, start, 0, page, layout.width)
        yield page[: count * layout.width].reshape(count, layout.width)
        for done in range(0, states, len(path)):
            path[0] = path[-1]
            kernels.walk(self.function, workspace, path, len(path), layout.width, page, (seed << 32) + done)
            yield path

    def snapshot(self) -> Any:
        return {"epochs": self._epochs.to_json(), "misfits": self._misfits}

    def restore(self, snapshot: Any) -> None:
        if snapshot.get("rules") != self.snapshot().get("rules"):
            raise InputError(
                "the checkpoint's reduction is not this release's; resume it with the release that made it"
            )
        self._epochs = Epochs(self._kinds, snapshot["epochs"])
        self._vector.epoch = self._vector.code = None
        self._misfits = [(slot, value) for slot, value in snapshot["misfits"]]
        self._template = self._new_workspace(self.layout)


def page_rows(system: System, page_steps: int = 0) -> int:
    return (page_steps or _steps_per_page(system)) * max(
        [1, *map(len, system.automaton.outgoing if system.automaton else ())]
    )


def _steps_per_page(system: System) -> int:
    """Enough for all the steps that processes take alone, which `steps` writes at once."""
    if system.synchronous:
        return _PAGE_STEPS
    alone = 0
    for process in system.processes:
        alone += max(
            Counter(t.source for t in process.transitions if not t.is_rendezvous).values(), default=0
        )
    return max(alone, 1) + _PAGE_STEPS * any(channel.capacity == 0 for channel in system.channels)

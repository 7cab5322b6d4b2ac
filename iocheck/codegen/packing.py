"""The keys of a compiled system, whose fields grow as values come that do not fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.codegen.scalar import kernels
from iocheck.codegen.scalar.code import TableCode
from iocheck.codegen.scalar.workspace import WS
from iocheck.core.execute import Outgrown
from iocheck.core.interpreter import Interpreter
from iocheck.core.system import System
from iocheck.errors import InputError, InternalError
from iocheck.extmem.key_fields import KeyField
from iocheck.keys.epochs import LayoutHistory
from iocheck.keys.headroom import Headroom
from iocheck.keys.kernels import FIELD
from iocheck.keys.layout import Layout, Survey, ValueSpan, as_pairs, declared_layout, words_needed
from iocheck.keys.narrowing import Narrowing
from iocheck.native.jit import Words
from iocheck.native.records import as_table
from iocheck.search.model import FLAGS, MORE, NARROW, Outdated, Scan


def random_walk(
    code: TableCode, layout: Layout, workspace: Words, start: Words, states: int, seed: int
) -> Iterator[Words]:
    """Its keys, a stretch at a time."""
    path = np.empty(
        (max(2, min(states, tuning.keys.WALK_BYTES // (8 * layout.width))), layout.width), np.int64
    )
    page = code.page(layout)
    path[-1] = start
    for done in range(0, states, len(path)):
        path[0] = path[-1]
        kernels.walk(code.function, workspace, path, len(path), layout.width, page, (seed << 32) + done)
        yield path


class Growth(NamedTuple):
    """How a system gains processes. An *extent* is JSON data that says which it has.

    A greater extent only adds slots at the end, which are 0 in all states so far. So keys keep their meaning,
    unless the system is reduced.
    """

    extent: Any
    # From an extent and what `Outgrown` wanted, to one that has it.
    extended: Callable[[Any, object], Any]
    system_of: Callable[[Any], System]


class SystemPacking:
    """It implements `Packing` and `Epochs` of `search.model`."""

    def __init__(
        self,
        system: System,
        compile: Callable[[System], TableCode],
        growth: Growth | None = None,
    ) -> None:
        self._compile = compile
        self._growth = growth
        self._adopt(system)
        # Values that a step stores on its way, which no key need show.
        self._misfits: list[tuple[int, int]] = []
        self._begin_first_epoch()

    def _begin_first_epoch(self) -> None:
        first, *others = self.initial_states
        spans = [ValueSpan(value, 1) for value in first]
        for state in others:
            spans = list(map(ValueSpan.including, spans, state, self._headroom.types))
        needed = self._learn(spans, self._declared.pack(first), 0)
        self._epochs = LayoutHistory(self._kinds)
        self._epochs.begin(self._headroom.with_headroom(needed, set(), slack=0))
        # A workspace for the present layout, to be copied.
        self.template = self.code.workspace(self.layout)

    def _adopt(self, system: System) -> None:
        self.code = self._compile(system)
        self.system = system
        self.initial_states = self.code.initial_states()
        self._headroom = Headroom(system)
        self._kinds = as_pairs([(kind.low, kind.mask) for kind in self._headroom.types])
        self._declared = declared_layout(system)

    def _grow_to(self, extent: Any) -> None:
        assert self._growth is not None
        self._adopt(self._growth.system_of(extent))
        self._growth = self._growth._replace(extent=extent)
        self._epochs = LayoutHistory(self._kinds, self._epochs.to_json())

    def _grow_for(self, key: Words) -> None:
        try:
            list(Interpreter(self.system).successors(tuple(self.layout.unpack(key)[0].tolist())))
        except Outgrown as outgrown:
            assert self._growth is not None
            self._grow_to(self._growth.extended(self._growth.extent, outgrown.wanted))
        else:
            raise InternalError("the generated code wants a further process, and the interpreter does not")

    @property
    def layout(self) -> Layout:
        return self._epochs.current

    @property
    def epoch(self) -> int:
        return self._epochs.last

    def unpacker(self, slots: slice = slice(None)) -> Callable[[Words], Words]:
        return partial(self.layout.unpack, slots=slots)

    def recode(self, keys: Words, epoch: int) -> Words:
        return keys if epoch == self.epoch else self.layout.recoded(keys, self._epochs.layout(epoch))

    def viewer(self) -> Survey:
        return Survey(self.layout)

    def narrower(self, epoch: int, extremes: Words) -> Narrowing:
        return Narrowing(self.layout, self._epochs.layout(epoch), extremes)

    def fields(self, epoch: int) -> Words:
        layout = self._epochs.layout(epoch)
        table = layout.table
        return as_table(
            KeyField,
            base=table[:, FIELD.base],
            mask=table[:, FIELD.mask],
            shift=table[:, FIELD.shift],
            word=table[:, FIELD.word],
            wrap=layout.type_masks,
        )

    def widen(self, key: Words, scan: Scan, slack: int) -> None:
        if misfit := self._first_misfit(key):
            self._misfits.append(misfit)
        else:
            digest = self.code.digest
            self._grow_for(key)
            if digest or self.code.digest:
                self._misfits = []
                self._begin_first_epoch()
                raise Outdated
        old = self.layout
        start = self._declared.recoded(key, old)
        # A field may be filled to its last code, beyond the span that was asked for.
        whole = list(
            map(ValueSpan, old.table[:, FIELD.base].tolist(), (old.table[:, FIELD.mask] + 1).tolist())
        )
        needed = self._learn(whole, start, self.epoch + 1)
        growing = {slot for slot, _ in self._misfits}
        if words_needed(span.bits for span in needed) > old.width:
            survey = Survey(old)
            scan(survey)
            used = survey.spans()
            for slot in self._headroom.overwritten:
                used[slot] = whole[slot]
            needed = self._learn(used, start, self.epoch + 1)
        self._epochs.begin(self._headroom.with_headroom(needed, growing, slack * (1 + old.width // 8)))
        self.template = self.code.workspace(self.layout)

    def _first_misfit(self, key: Words) -> tuple[int, int] | None:
        """Its slot and value. None if it is a process that does not fit."""
        workspace = self.template.copy()
        out = self.code.page(self.layout)
        page = 0
        workspace[FLAGS] = MORE
        while workspace[FLAGS] & MORE and not workspace[FLAGS] & NARROW:
            self.code.driver(workspace, key, page, out, self.layout.width)
            page += 1
        if not workspace[FLAGS] & NARROW:
            raise InternalError("asked to widen keys for a state whose successors fit")
        slot, value = divmod(int(workspace[WS.misfit]), 1 << 32)
        return (slot - 1, value) if slot else None

    def _learn(self, spans: list[ValueSpan], start: Words, seed: int) -> list[ValueSpan]:
        """Extend the spans by the misfits, and by the values met on a random walk from `start`."""
        layout = self._declared
        types = self._headroom.types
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
        return self._headroom.required(self._headroom.with_twins(spans, {slot for slot, _ in self._misfits}))

    def _walk(self, start: Words, seed: int) -> Iterator[Words]:
        code = self.code
        layout = self._declared
        fitting = tuning.keys.WALK_WORK // max(
            len(code.fixed), 4 * code.effort, code.page_rows * layout.width // 8
        )
        # Long keys get more than their share, since each widening that this spares is dear.
        states = max(
            2, min(tuning.keys.WALK_STATES, max(fitting, min(16 * fitting, tuning.keys.LONG_KEY_WALK_STATES)))
        )
        workspace = code.walking_workspace(layout)
        page = code.page(layout)
        # Many successors may each need a wider field, and the walk takes only one.
        count = code.driver(workspace, start, 0, page, layout.width)
        yield page[: count * layout.width].reshape(count, layout.width)
        yield from random_walk(code, layout, workspace, start, states, seed)

    def snapshot(self) -> Any:
        snapshot: dict[str, Any] = {"epochs": self._epochs.to_json(), "misfits": self._misfits}
        if self._growth:
            snapshot["extent"] = self._growth.extent
        return snapshot | {"rules": self.code.digest} if self.code.digest else snapshot

    def restore(self, snapshot: Any) -> None:
        if self._growth and snapshot["extent"] != self._growth.extent:
            self._grow_to(snapshot["extent"])
        if snapshot.get("rules") != self.code.digest:
            raise InputError(
                "the checkpoint's reduction is not this release's; resume it with the release that made it"
            )
        self._epochs = LayoutHistory(self._kinds, snapshot["epochs"])
        self._misfits = [(slot, value) for slot, value in snapshot["misfits"]]
        self.template = self.code.workspace(self.layout)

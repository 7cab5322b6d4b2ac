"""A DVE model as a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from iocheck import model as flags
from iocheck.codegen.compiled import CompiledModel, page_rows
from iocheck.codegen.layout import words_needed
from iocheck.dve.replay import Misfit, replay
from iocheck.dve.system import System
from iocheck.errors import InternalError
from iocheck.extmem.plan import CHUNKS_PER_WORKER, MIN_CHUNK_ROWS
from iocheck.model import Model
from iocheck.native.jit import Words
from iocheck.problem import Problem
from iocheck.sizes import MIB
from iocheck.source import Source
from iocheck.trace import Computed, Trace

# Measured, with room to spare: the syntax tree and the IR for a token, and the tables for a slot.
_TOKEN_BYTES = 700
_SLOT_BYTES = 1500


class DveProblem(Problem):
    def __init__(
        self,
        source: Source,
        system: System,
        tokens: int,
        warnings: Sequence[str],
        settings: Mapping[str, Any],
    ) -> None:
        self.name = source.name
        self.source = source
        self.system = system
        self.warnings = warnings
        self.settings = settings
        self.has_property = system.automaton is not None
        self._tokens = tokens
        self._watch = (
            flags.ASSERTION | flags.INVARIANT | flags.ERROR | flags.DEADLOCK * bool(settings.get("deadlock"))
        )
        checked = ["model errors"]
        if any(process.assertions for process in system.all_processes):
            checked.append("assertions")
        if settings.get("deadlock"):
            checked.append("absence of deadlock")
        if system.automaton:
            checked.append(f"the property process {system.automaton.name}")
        self.checked = checked

    def _memory(self) -> tuple[int, int]:
        slots = len(self.system.initial)
        widest = 8 * words_needed(
            variable.type.bits for variable in self.system.stored for _ in variable.slots
        )
        rows = 8 * page_rows(self.system) + 8 * CHUNKS_PER_WORKER * MIN_CHUNK_ROWS
        fixed = self._tokens * _TOKEN_BYTES + slots * _SLOT_BYTES + 4 * len(self.source.text)
        return fixed, MIB + widest * rows + slots * 256

    def _compile(self, checks: bool) -> Model:
        return CompiledModel(self.system, checks=checks)

    def _explain(self, model: Model, path: Words, reason: str, loop_start: int | None) -> Trace:
        assert isinstance(model, CompiledModel)
        layout = model.layout
        states = Computed(
            len(path), lambda number: tuple(layout.unpack(path[number : number + 1])[0].tolist())
        )
        try:
            return replay(self.system, states, reason, loop_start, self.settings)
        except Misfit as misfit:
            raise InternalError(
                f"the interpreter rejects the trace that the search found: {misfit}"
            ) from misfit

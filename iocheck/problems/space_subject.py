"""A space of the user's own as a `Subject`."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

from iocheck.codegen.vector.batches import setting
from iocheck.errors import InputError, InternalError
from iocheck.export.formats import Column
from iocheck.native.jit import Words
from iocheck.problems.coverage import Coverage
from iocheck.problems.memory_needs import BESIDE_SPACE_COMPILER, SPACE_COMPILER, space_needs
from iocheck.problems.replay import Mismatch
from iocheck.problems.space_replay import space_trace
from iocheck.problems.subject import Aims, Found, Reserve, Subject, reserve_nothing
from iocheck.problems.trace import Computed, Trace
from iocheck.search import model as flags
from iocheck.search.model import Model
from iocheck.spaces.compiled import DIFFERENCES, SpaceCode
from iocheck.spaces.compiling import load_code
from iocheck.spaces.program import Program
from iocheck.spaces.space import Space


class SpaceSubject(Subject):
    language = "python"
    least_cap = BESIDE_SPACE_COMPILER + SPACE_COMPILER

    def __init__(
        self,
        space: Space,
        deadlock: bool = False,
        name: str | None = None,
        text: str = "",
        defines: Mapping[str, str | None] | None = None,
        held_bytes: int = 0,
    ) -> None:
        """The last four are those of the file that defines it, if one does. `held_bytes` are what running that has taken."""
        self.space = space
        self.name = name or space.name
        self.text = text
        self.warnings = ()
        self.has_property = space.accepting is not None
        self.finds_deadlocks = deadlock
        self._defines = dict(defines or {})
        self._held_bytes = held_bytes
        self._aims = Aims()
        self._is_frozen = False
        if deadlock and self.has_property:
            raise InputError(
                f"--deadlock is about a system alone, but the space {self.name} has accepting states"
            )
        self.watch = flags.ERROR | flags.INVARIANT | (flags.DEADLOCK if deadlock else 0)
        wanted = {
            "errors of the steps": True,
            "absence of deadlock": deadlock,
            "the space's invariant": space.invariant is not None,
            "absence of accepting cycles": self.has_property,
        }
        self.checked = [what for what, is_asked in wanted.items() if is_asked]

    @cached_property
    def program(self) -> Program:
        return Program(self.space)

    def as_it_is_now(self) -> SpaceSubject:
        """With the present values of what the functions refer to."""
        own = copy.copy(self)
        own.program = self.program if self._is_frozen else Program(self.space)
        return own

    def frozen(self) -> SpaceSubject:
        """It keeps those values, also in another process, whose modules would have their first ones."""
        own = self.as_it_is_now()
        own._is_frozen = True
        return own

    def searched(self, aims: Aims) -> SpaceSubject:
        if aims.fair:
            raise InputError(f"the space {self.name} has no processes, so --fair does not apply")
        own = self.as_it_is_now()
        own._aims = aims
        return own

    def remarks(self, model: Model) -> list[str]:
        return (
            ["note: searching without partial order reduction: a space has no processes"]
            if self._aims.por
            else []
        )

    def settings(self) -> dict[str, Any]:
        return {"language": self.language, "defines": self._defines, "deadlock": self.finds_deadlocks}

    def identity(self) -> dict[str, Any]:
        return {
            "model": self.program.digest,
            "deadlock": self.finds_deadlocks,
            "undirected": self.program.is_undirected,
        }

    def describe_coverage(self, coverage: Coverage | None) -> list[str]:
        return ["There is no coverage: a space has no transitions of processes."]

    def memory(self) -> tuple[int, int]:
        program = self.program
        data = program.initial.nbytes + sum(table.nbytes for table in program.tables)
        return space_needs(self._held_bytes, data, len(program.names), program.layout.width, program.actions)

    def compile(
        self, checks: bool, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model:
        room = (self._aims.memory or math.inf) - BESIDE_SPACE_COMPILER
        code = SpaceCode(self.program, load_code(self.program, partial(pulse, 0), room), checks, setting())
        code.compare_with_python()
        return code.as_model()

    def checker(
        self, model: Model, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model | None:
        return self.compile(True, pulse) if self.space.invariant else None

    def columns(self, model: Model) -> list[Column]:
        layout = self.program.layout

        def read(slot: int, keys: Words) -> Words:
            return layout.unpack(keys, slice(slot, slot + 1))[:, 0]

        return [
            Column(
                name,
                "uint8" if size <= 256 else "int32" if size <= 1 << 31 else "int64",
                (),
                partial(read, slot),
            )
            for slot, (name, size) in enumerate(zip(self.program.names, layout.sizes, strict=True))
        ]

    def explain(self, model: Model, found: Found, pulse: Callable[[int], None]) -> Trace:
        layout = self.program.layout
        states = Computed(len(found.path), lambda n: tuple(layout.unpack(found.path[n : n + 1])[0].tolist()))
        try:
            return space_trace(self.program, states, found.reason, found.loop_start, self.settings(), pulse)
        except Mismatch as mismatch:
            raise InternalError(
                f"the compiled functions have found a trace ({found.reason}) that Python does not confirm: "
                f"{mismatch}. {DIFFERENCES}"
            ) from None


def as_space(subject: Subject) -> SpaceSubject:
    """For a subject that is no system. A graph is refused."""
    if not isinstance(subject, SpaceSubject):
        raise InputError(f"{subject.name} is a graph, which has no processes or variables")
    return subject.as_it_is_now()

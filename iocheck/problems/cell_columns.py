"""The cells of a system of rulesets, as they are saved."""

from __future__ import annotations

from iocheck.core.routines import Memory
from iocheck.core.shapes import UNDEFINED, Range, Simple
from iocheck.core.system import System
from iocheck.core.variables import Variable
from iocheck.export.formats import Column
from iocheck.search.model import Packing


def cell_columns(system: System, memory: Memory, packing: Packing) -> list[Column]:
    """A number is saved as it is, and one less than its least value if it is undefined. Others are saved as codes."""

    def column(variable: Variable, offset: int, names: list[str]) -> Column:
        slots = slice(variable.slot, variable.slot + 1)
        return Column(
            variable.name, "int32", (), lambda keys: packing.unpacker(slots)(keys)[:, 0] + offset, names
        )

    def of_cell(variable: Variable, shape: Simple) -> Column:
        if isinstance(shape, Range):
            return column(variable, shape.low - 1, [])
        return column(variable, 0, [UNDEFINED, *map(shape.value, range(shape.count))])

    automaton = (
        [column(system.automaton.control, 0, list(system.automaton.locations))] if system.automaton else []
    )
    return [*automaton, *map(of_cell, memory.variables, memory.shapes)]

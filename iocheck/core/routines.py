"""Routines: code with loops, calls and local data, over a memory of cells that begins with the state's."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from iocheck.core.shapes import Bag, Named, Record, Simple, parts_of
from iocheck.core.variables import Type, Variable
from iocheck.text.source import Token

# So many cells after the state's never change, since native code compares several at once.
PADDING = 8


class Memory:
    """The state has the shape `state`, and a variable for each cell. The cells after it are scratch space."""

    def __init__(self, state: Record) -> None:
        self.state = state
        self.variables: list[Variable] = []
        self.shapes: list[Simple] = []
        for name, family, shape, _ in parts_of(state, opens_bags=True):
            assert not isinstance(shape, Bag)
            self.variables.append(
                Variable(name, Type("code", 0, shape.count.bit_length()), (0,), family=family)
            )
            self.shapes.append(shape)
        self.size = state.size + PADDING
        self.routine_count = 0
        # Whether some routine invokes another that the model defines, which can take the interpreter very deep.
        self.is_deep = False

    @property
    def slots(self) -> slice:
        """Those of the state's cells, once a `System` has laid them out."""
        first = self.variables[0].slot
        return slice(first, first + self.state.size)

    def reserve(self, cells: int) -> int:
        """The address of so many further cells, which are 0 until a routine writes to them."""
        self.size += cells
        return self.size - cells


class Asymmetry(NamedTuple):
    """A routine tells the values of a scalarset apart or, unless `is_certain`, may do so.

    With a `place`, it only tells that value from the others.
    """

    scalarset: Named
    at: Token
    why: str
    is_certain: bool = True
    place: int | None = None


@dataclass(eq=False)
class Routine:
    """Its first `arity` registers hold its arguments. It returns 0 unless it says otherwise.

    It may invoke itself, and routines that were made before it.
    """

    memory: Memory
    arity: int = 0
    # Statements, whose module needs this one.
    body: list[Any] = field(default_factory=list)
    asymmetries: list[Asymmetry] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.registers = self.arity
        self.number = self.memory.routine_count
        self.memory.routine_count += 1

    def new_register(self) -> int:
        self.registers += 1
        return self.registers - 1

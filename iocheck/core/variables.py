"""A state is a vector of integers. Each of its places is a *slot*, and a variable has consecutive ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

State = tuple[int, ...]


class Type(NamedTuple):
    """The values from `low` up, in at most 32 bits. `low` is 0, or the least number of two's complement.

    A store of any other value wraps around or, unless `wraps`, is a model error.
    """

    name: str
    low: int
    bits: int
    wraps: bool = True

    @property
    def high(self) -> int:
        return self.low + self.mask

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1

    def wrap(self, value: int) -> int:
        return (value - self.low) % (1 << self.bits) + self.low


BYTE = Type("byte", 0, 8)
INT16 = Type("int", -(2**15), 16)
INT32 = Type("int", -(2**31), 32)


@dataclass(eq=False)
class Variable:
    """A scalar is an array of one element. `owner` is the name of its process or queue."""

    name: str
    type: Type
    initial: tuple[int, ...]
    is_array: bool = False
    # A constant has no slots.
    is_constant: bool = False
    owner: str | None = None
    # A promise that the value is never negative and never reaches this, as for a location. Stores are not checked.
    bound: int | None = None
    # Whether it holds a field of a queue's messages.
    in_queue: bool = False
    # It has its initial value again when a step ends, so it never tells states apart.
    is_transient: bool = False
    # The name that it shares with others which tend to take the same values, if that is not its own.
    family: str | None = None
    # The first, once a `System` has laid it out.
    slot: int = -1

    @property
    def full_name(self) -> str:
        return f"{self.owner}.{self.name}" if self.owner else self.name

    @property
    def length(self) -> int:
        return len(self.initial)

    @property
    def slots(self) -> range:
        return range(self.slot, self.slot + self.length)

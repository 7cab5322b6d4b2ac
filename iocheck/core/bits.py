"""Sets of small numbers, as the bits of an integer."""

import operator
from collections.abc import Iterable, Iterator
from functools import reduce


def bits_of(numbers: Iterable[int]) -> int:
    return union(1 << number for number in numbers)


def union(sets: Iterable[int]) -> int:
    return reduce(operator.or_, sets, 0)


def members(bits: int) -> Iterator[int]:
    """From the lowest up."""
    while bits:
        yield (lowest := bits & -bits).bit_length() - 1
        bits ^= lowest

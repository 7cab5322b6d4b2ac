"""A list of integers that may grow with the depth of a search, and so is kept compressed."""

from __future__ import annotations

import base64
import operator
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
import zstandard

from iocheck.native.jit import Words

BLOCK_LENGTH = 1 << 17


class _Block(NamedTuple):
    data: bytes
    total: int
    greatest: int

    @classmethod
    def of(cls, values: Words) -> _Block:
        return cls(zstandard.compress(values.tobytes(), 1), int(values.sum()), int(values.max()))

    def values(self) -> Words:
        return np.frombuffer(zstandard.decompress(self.data), np.int64)


class PackedIntegers(Sequence[int]):
    """Only the end is held plain, so only there is it cheap to change."""

    def __init__(self, values: Iterable[int] = ()) -> None:
        self._blocks: list[_Block] = []
        self._end = array("q", values)

    @property
    def packed_length(self) -> int:
        return len(self._blocks) * BLOCK_LENGTH

    @property
    def packed_bytes(self) -> int:
        return sum(len(block.data) for block in self._blocks)

    def __len__(self) -> int:
        return self.packed_length + len(self._end)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and all(map(operator.eq, self, other))

    def __iter__(self) -> Iterator[int]:
        for chunk in self.chunks():
            yield from chunk.tolist()

    @overload
    def __getitem__(self, index: int) -> int: ...
    @overload
    def __getitem__(self, index: slice) -> list[int]: ...
    def __getitem__(self, index: int | slice) -> int | list[int]:
        places = range(len(self))[index]
        if isinstance(places, range):
            return self.read(places.start, places.stop).tolist() if places.step == 1 else list(self)[index]
        if places >= self.packed_length:
            return self._end[places - self.packed_length]
        return int(self.read(places, places + 1)[0])

    def __setitem__(self, index: int, value: int) -> None:
        place = range(len(self))[index]
        self._unpack_from(place)
        self._end[place - self.packed_length] = value

    def extend(self, values: Iterable[int] | Words) -> None:
        """The new values stay plain until more come."""
        while len(self._end) >= BLOCK_LENGTH + BLOCK_LENGTH // 8:
            self._blocks.append(_Block.of(np.array(self._end[:BLOCK_LENGTH], np.int64)))
            del self._end[:BLOCK_LENGTH]
        if isinstance(values, np.ndarray):
            self._end.frombytes(values.tobytes())
        else:
            self._end.extend(values)

    def truncate(self, length: int) -> None:
        if length // BLOCK_LENGTH + 1 < len(self._blocks):
            del self._blocks[length // BLOCK_LENGTH + 1 :], self._end[:]
        self._unpack_from(length)
        del self._end[length - self.packed_length :]

    def head(self, length: int) -> PackedIntegers:
        copy = PackedIntegers(self._end)
        copy._blocks = list(self._blocks)
        copy.truncate(length)
        return copy

    def _unpack_from(self, place: int) -> None:
        while place < self.packed_length:
            self._end = array("q", self._blocks.pop().values().tobytes()) + self._end

    def read(self, start: int, stop: int) -> Words:
        blocks = self._blocks[start // BLOCK_LENGTH : -(-stop // BLOCK_LENGTH)]
        packed = np.concatenate([np.empty(0, np.int64), *(block.values() for block in blocks)])
        plain = self._end[max(0, start - self.packed_length) : max(0, stop - self.packed_length)]
        return np.concatenate([packed[start % BLOCK_LENGTH :][: max(0, stop - start)], plain])

    def chunks(self, length: int = BLOCK_LENGTH) -> Iterator[Words]:
        return (self.read(start, start + length) for start in range(0, len(self), length))

    def total(self, start: int, stop: int) -> int:
        first = -(-start // BLOCK_LENGTH)
        end = min(stop // BLOCK_LENGTH, len(self._blocks))
        if first >= end:
            return int(self.read(start, stop).sum())
        ends = self.read(start, first * BLOCK_LENGTH).sum() + self.read(end * BLOCK_LENGTH, stop).sum()
        return int(ends) + sum(block.total for block in self._blocks[first:end])

    def first_at_least(self, value: int) -> int:
        """The place of the first such integer. There must be one."""
        for number, block in enumerate(self._blocks):
            if block.greatest >= value:
                return number * BLOCK_LENGTH + int((block.values() >= value).argmax())
        return self.packed_length + int((np.frombuffer(self._end, np.int64) >= value).argmax())

    def to_json(self) -> list[str]:
        return [base64.b64encode(_Block.of(chunk).data).decode() for chunk in self.chunks()]

    @classmethod
    def from_json(cls, data: Any) -> PackedIntegers:
        return cls.of_chunks(_Block(base64.b64decode(text), 0, 0).values() for text in data)

    @classmethod
    def of_chunks(cls, chunks: Iterable[Words]) -> PackedIntegers:
        integers = cls()
        for chunk in chunks:
            integers.extend(chunk)
        return integers

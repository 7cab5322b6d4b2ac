"""Files moved in whole *slabs*: B bytes that begin at a multiple of B, as in the I/O model.

Compressed blocks are of any size, and mostly far smaller than B. So the end of a file stays in RAM until it fills a slab,
and a slab that has been read stays for the other blocks in it.
"""

from __future__ import annotations

import itertools
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

# What Python takes for a slab, besides its bytes.
_OVERHEAD = 200
# No pass reads more runs at once, so any further slabs are of earlier passes.
_MOST_TRIED = 64


@dataclass(slots=True)
class _Slab:
    """Its bytes from `start` on. `unused` of them have come from the disk, and no block has yet been taken from those."""

    data: bytes
    unused: int = 0
    start: int = 0
    # Where the last read began.
    position: int = 0

    def has(self, start: int, length: int) -> bool:
        return self.start <= start and start + length <= self.start + len(self.data)


@dataclass(slots=True)
class _Tail:
    """The bytes of a file from `start` on, which are not written yet. They stand for `plain_size` bytes of rows."""

    start: int
    data: bytearray
    plain_size: int = 0


class Slabs:
    """Slabs and tails in up to `room` bytes. One thread at a time may use it.

    `read(name, offset, size)` and `write(name, offset, data, plain_size)` make the transfers.
    """

    def __init__(
        self,
        size: int,
        read: Callable[[str, int, int], bytes],
        write: Callable[[str, int, bytes, int], None],
    ) -> None:
        self.size = size
        self.room = 2 * size
        self._read = read
        self._write = write
        self._used = 0
        # Each from the least recently used on. The *spent* slabs are those that a reader or the writer has gone past.
        self._spent: OrderedDict[tuple[str, int], _Slab] = OrderedDict()
        self._current: OrderedDict[tuple[str, int], _Slab] = OrderedDict()
        self._tails: OrderedDict[str, _Tail] = OrderedDict()
        self._numbers: dict[str, set[int]] = {}
        self._in_tails = 0

    def append(self, name: str, offset: int, data: bytes | memoryview, plain_size: int) -> None:
        if name not in self._tails:
            self._tails[name] = _Tail(offset, bytearray())
        self._tails.move_to_end(name)
        tail = self._tails[name]
        tail.data += data
        tail.plain_size += plain_size
        self._in_tails += len(data)
        end = offset + len(data)
        self._write_tail(name, end - end % self.size - tail.start)
        self._make_room()

    def flush(self, name: str) -> None:
        if name in self._tails:
            self._write_tail(name, len(self._tails[name].data))

    def forget(self, name: str) -> None:
        if tail := self._tails.pop(name, None):
            self._in_tails -= len(tail.data)
        for number in list(self._numbers.get(name, ())):
            self._drop((name, number))
        self._numbers.pop(name, None)

    def read(self, name: str, offset: int, size: int) -> tuple[bytes, int]:
        """Those bytes, or fewer if the file is cut short; and how many of them count as brought from the disk."""
        end = offset + size
        tail = self._tails.get(name)
        written = min(end, tail.start) if tail else end
        parts = []
        brought = 0
        while offset < written:
            number, start = divmod(offset, self.size)
            length = min(written - offset, self.size - start)
            slab = self._slab(name, number, start, length)
            slab.position = start
            parts.append(slab.data[start - slab.start : start - slab.start + length])
            new = min(length, slab.unused)
            slab.unused -= new
            brought += new
            offset += length
        if tail and offset < end:
            parts.append(bytes(tail.data[offset - tail.start : end - tail.start]))
            self._tails.move_to_end(name)
        self._make_room()
        return b"".join(parts), brought

    def _slab(self, name: str, number: int, start: int, length: int) -> _Slab:
        key = name, number
        slab = self._current.get(key)
        if slab and slab.has(start, length):
            self._current.move_to_end(key)
            return slab
        slab = self._drop(key)
        if slab is None or not slab.has(start, length):
            data = self._read(name, number * self.size, self.size)
            slab = _Slab(data, len(data))
        if before := self._current.pop((name, number - 1), None):
            self._spent[name, number - 1] = before
        self._add(self._current, key, slab)
        return slab

    def _add(self, slabs: OrderedDict[tuple[str, int], _Slab], key: tuple[str, int], slab: _Slab) -> None:
        slabs[key] = slab
        self._numbers.setdefault(key[0], set()).add(key[1])
        self._used += len(slab.data) + _OVERHEAD

    def _drop(self, key: tuple[str, int]) -> _Slab | None:
        slab = self._spent.pop(key, None) or self._current.pop(key, None)
        if slab:
            self._numbers[key[0]].remove(key[1])
            self._used -= len(slab.data) + _OVERHEAD
        return slab

    def _write_tail(self, name: str, count: int) -> None:
        """Its first bytes. If that fails they stay in the tail."""
        if count <= 0:
            return
        tail = self._tails[name]
        data = bytes(tail.data[:count])
        plain_size = tail.plain_size * count // len(tail.data)
        self._write(name, tail.start, data, plain_size)
        for start in range(-tail.start % self.size, count - self.size + 1, self.size):
            key = name, (tail.start + start) // self.size
            self._add(self._spent, key, _Slab(data[start : start + self.size]))
        tail.data = tail.data[count:]
        tail.start += count
        tail.plain_size -= plain_size
        self._in_tails -= count
        if not tail.data:
            del self._tails[name]

    def _make_room(self) -> None:
        """Tails go last while they take little, since each would cost a short write and a short read."""
        while self._used + self._in_tails > self.room:
            if self._spent:
                self._drop(next(iter(self._spent)))
            elif self._current and 2 * self._in_tails <= self.room:
                if not self._trim():
                    self._drop(next(iter(self._current)))
            else:
                self.flush(max(self._tails, key=lambda name: len(self._tails[name].data)))

    def _trim(self) -> bool:
        """Readers go forwards, so the part of a slab before the last read is the least needed. Returns whether any went."""
        for slab in itertools.islice(self._current.values(), _MOST_TRIED):
            if (passed := slab.position - slab.start) > self.size // 16:
                slab.data = slab.data[passed:]
                slab.start = slab.position
                self._used -= passed
                return True
        return False

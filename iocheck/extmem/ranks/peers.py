"""The ranks of a search, as one of them sees them.

All ranks make the same calls in the same order, on their main threads. Each begins with an all-gather of a short
row. A rank that has failed joins the next one all the same, to say so, and so nobody waits for ever.
A process that is alone has no wire, and gets its own values back.
"""

from __future__ import annotations

import itertools
import json
import os
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from iocheck.errors import InternalError
from iocheck.extmem.ranks import failures
from iocheck.extmem.ranks.wire import Wire
from iocheck.native.jit import Bytes, Words

# A row: where in the program the rank is, or `_FAILED`, and then some numbers.
_ROW_WORDS = 8
_FAILED = -1
_CALLERS = 4
# The mark of an exception that all ranks have.
_HEARD = "is_at_all_ranks"


@dataclass
class Talk:
    """What a rank has sent to others, and how long it has waited for them. A message is rows for one rank.

    `meetings`, as the report calls them, are the all-gathers.
    """

    bytes_sent: int = 0
    messages: int = 0
    meetings: int = 0
    seconds_waited: float = 0.0

    def add(self, other: Talk) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


def _place() -> int:
    """A hash of the nearest callers, which tells when ranks have taken different ways."""
    frame = sys._getframe(2)
    names = list[str]()
    while len(names) < _CALLERS and frame.f_back:
        names.append(frame.f_code.co_name)
        frame = frame.f_back
    return zlib.crc32(" ".join(names).encode())


class Peers:
    def __init__(self, wire: Wire | None = None) -> None:
        self._wire = wire
        self.rank, self.size = (wire.rank, wire.size) if wire else (0, 1)
        self.talk = Talk()
        # The rank that holds each part of the states. A resumed run may find them in another order.
        self.holders = list(range(self.size))
        self._have_parted = False

    @property
    def name(self) -> str:
        return f"rank {self.rank} on {os.uname().nodename}"

    def all_gather(self, *numbers: int) -> list[Sequence[int]]:
        """For each of a few numbers, its value at every rank."""
        if not self._wire:
            return [[number] for number in numbers]
        places, *columns = self._rows(_place(), numbers)
        if _FAILED in places:
            raise self._hear(None, places, columns[0])
        if len(set(places)) > 1:
            self._have_parted = True
            raise InternalError("the ranks have taken different ways; do all run the same release?")
        return columns[: len(numbers)]

    def _rows(self, place: int, numbers: Sequence[int]) -> list[Sequence[int]]:
        assert self._wire is not None
        own = np.zeros(_ROW_WORDS, np.int64)
        started = time.monotonic()
        own[: 1 + len(numbers)] = place, *numbers
        rows = self._wire.all_gather(own)
        self.talk.seconds_waited += time.monotonic() - started
        self.talk.meetings += 1
        self.talk.bytes_sent += own.nbytes * (self.size - 1)
        return rows.T.tolist()

    def any(self, flag: object) -> bool:
        return bool(self.most(bool(flag)))

    def least(self, number: int) -> int:
        return min(self.all_gather(number)[0]) if self._wire else number

    def most(self, number: int) -> int:
        return max(self.all_gather(number)[0]) if self._wire else number

    def sum(self, numbers: Sequence[int] | Words) -> list[int]:
        """Item by item. A short list counts as filled up with zeros."""
        if not self._wire:
            return np.asarray(numbers, np.int64).tolist()
        lengths, *columns = self.all_gather(
            len(numbers), *[*numbers[:_ROW_WORDS], *[0] * _ROW_WORDS][: _ROW_WORDS - 2]
        )
        if max(lengths) <= len(columns):
            return list(map(sum, columns[: max(lengths)]))
        own = np.zeros(max(lengths), np.int64)
        own[: len(numbers)] = numbers
        self.talk.bytes_sent += own.nbytes
        return self._wire.add(own).tolist()

    def gather(self, value: Any) -> list[Any]:
        """Each rank's JSON data."""
        if not self._wire:
            return [value]
        own = np.frombuffer(json.dumps(value).encode(), np.uint8)
        return [json.loads(part.tobytes()) for part in self._parts(own, self.all_gather(len(own))[0])]

    def first(self, value: Any) -> Any:
        """The JSON data of the first rank that has any. Others give None."""
        source = self.least(self.size if value is None else self.rank)
        return None if source == self.size else self.gather(value if source == self.rank else None)[source]

    def check_same(self, what: str, value: Any) -> None:
        if self._wire and len(set(self.all_gather(zlib.crc32(json.dumps(value).encode()))[0])) > 1:
            raise InternalError(f"the ranks have made different {what}; do all run the same release?")

    def rows(self, own: Words) -> list[Words]:
        """Each rank's rows, which are all of one width."""
        if not self._wire:
            return [own]
        parts = self._parts(
            np.ascontiguousarray(own).reshape(-1).view(np.uint8), self.all_gather(own.nbytes)[0]
        )
        return [part.view(np.int64).reshape(-1, *own.shape[1:]) for part in parts]

    def first_rows(self, own: Words) -> Words:
        """The rows of the first rank that has any."""
        source = self.least(self.rank if len(own) else self.size)
        return own if source == self.size else self.rows(own if source == self.rank else own[:0])[source]

    def _parts(self, own: Bytes, sizes: Sequence[int]) -> list[Bytes]:
        assert self._wire is not None
        self.talk.bytes_sent += len(own) * (self.size - 1)
        whole = self._wire.gather(own, np.array(sizes, np.int64)) if any(sizes) else own
        return [whole[a:b] for a, b in itertools.pairwise(itertools.accumulate(sizes, initial=0))]

    def exchange(
        self,
        out: Bytes,
        sizes: Words,
        into: Bytes,
        take: Callable[[list[Bytes]], None],
        flags: Sequence[bool],
    ) -> list[bool]:
        """Send each rank its stretch of `out`, and `take` those that come, as many at a time as `into` holds.

        It must hold any one of them. Returns, for each of the `flags`, whether any rank has it.
        """
        assert self._wire is not None
        ranks = np.arange(self.size)
        incoming = np.empty(self.size, np.int64)
        words = np.full(self.size, 8)
        starts = np.cumsum(sizes) - sizes
        first = 1
        largest, rooms, *raised = self.all_gather(max(sizes.tolist()), len(into), *flags)
        all_fit = sum(largest) <= min(rooms)
        self._wire.swap(sizes.view(np.uint8), 8 * ranks, words, incoming.view(np.uint8), words)
        self.talk.bytes_sent += int(sizes.sum()) + 8 * (self.size - 1)
        self.talk.messages += int(np.count_nonzero(sizes))
        # In each turn, every rank sends to those at the same distances from it.
        ahead = (ranks - self.rank) % self.size
        behind = (self.rank - ranks) % self.size
        while first < self.size:
            fitting = np.cumsum(incoming[behind[first:]]).searchsorted(len(into), "right")
            end = self.size if all_fit else first + self.least(max(1, int(fitting)))
            sent = np.where((first <= ahead) & (ahead < end), sizes, 0)
            got = np.where((first <= behind) & (behind < end), incoming, 0)
            self._wire.swap(out, starts, sent, into, got)
            ends = itertools.accumulate(got.tolist(), initial=0)
            take([into[a:b] for a, b in itertools.pairwise(ends) if a < b])
            first = end
        return list(map(any, raised))

    @contextmanager
    def beside_work(self, is_working: Callable[[], bool]) -> Iterator[None]:
        """The calls in the body leave the cores to other threads, as long as those are working."""
        assert self._wire is not None
        self._wire.is_working = is_working
        try:
            yield
        finally:
            self._wire.is_working = lambda: False

    @contextmanager
    def together(self) -> Iterator[None]:
        """An exception in the body at any rank is raised at all: the gravest, if there are several.

        After one that is neither `Stopped` nor a `Setback`, the ranks must make no further call.
        """
        try:
            yield
        except BaseException as error:
            if not self._wire or self._have_parted or hasattr(error, _HEARD):
                raise
            own = json.dumps(failures.described(error, self.name)).encode()
            places, sizes, *_ = self._rows(_FAILED, [len(own)])
            raise self._hear((error, own), places, sizes) from error.__cause__
        self.all_gather()

    def _hear(
        self, own: tuple[BaseException, bytes] | None, places: Sequence[int], sizes: Sequence[int]
    ) -> BaseException:
        sizes = [size if place == _FAILED else 0 for place, size in zip(places, sizes, strict=True)]
        parts = self._parts(np.frombuffer(own[1] if own else b"", np.uint8), sizes)
        told = {rank: json.loads(part.tobytes()) for rank, part in enumerate(parts) if len(part)}
        source = min(told, key=lambda rank: told[rank][0])
        error = own[0] if own and source == self.rank else failures.rebuilt(told[source])
        # Not kept here, since its traceback holds the buffers of the work that it ended.
        setattr(error, _HEARD, True)
        self._have_parted = failures.is_fatal(error)
        return error

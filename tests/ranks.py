"""Ranks as threads of one process, so that many cases can be tried in a short time."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from iocheck.api import subject_of
from iocheck.extmem.ranks.peers import Peers
from iocheck.session.cluster.team import Team
from iocheck.session.series import Audience, Series


class ThreadWire:
    def __init__(self, rank, barrier, board):
        self.rank, self.size, self._barrier, self._board, self._turn = (
            rank,
            barrier.parties,
            barrier,
            board,
            0,
        )

    def _all(self, own):
        # Two boards in turn, so that a quick rank does not overwrite what a slow one has yet to read.
        self._turn ^= 1
        self._board[self._turn][self.rank] = own
        self._barrier.wait(timeout=120)
        return list(self._board[self._turn])

    def all_gather(self, own):
        return np.array(self._all(own.copy()))

    def gather(self, own, sizes):
        parts = self._all(own.copy())
        assert list(map(len, parts)) == sizes.tolist()
        return np.concatenate(parts)

    def add(self, own):
        return np.sum(self._all(own.copy()), axis=0)

    def swap(self, out, starts, sizes, into, incoming):
        sent = self._all(
            [out[start : start + size].copy() for start, size in zip(starts, sizes, strict=True)]
        )
        assert [len(messages[self.rank]) for messages in sent] == incoming.tolist()
        into[: incoming.sum()] = np.concatenate([messages[self.rank] for messages in sent])


def on_ranks(size, function):
    """`function(peers)` at each rank. Returns the results, or raises what the first rank does."""
    barrier, board = threading.Barrier(size), [[None] * size, [None] * size]

    def run(rank):
        peers = Peers(ThreadWire(rank, barrier, board) if size > 1 else None)
        with peers.together():
            return function(peers)

    with ThreadPoolExecutor(size) as threads:
        futures = [threads.submit(run, rank) for rank in range(size)]
    assert len({future.exception() is None for future in futures}) == 1
    return [future.result() for future in futures]


def check_all_on_ranks(problems, options, checks=True, stop=None, progress=None):
    """A rank for each of the options. `stop` and `progress` are for the last. Returns the first rank's reports."""

    def run(peers):
        own = (progress, stop) if peers.rank == peers.size - 1 else (None, None)
        series = Series(
            list(map(subject_of, problems)), options[peers.rank], checks, Team.of(peers), Audience()
        )
        return series.run(*own, time.monotonic())

    return on_ranks(len(options), run)[0]


def check_on_ranks(problem, options, checks=True, stop=None, progress=None):
    return check_all_on_ranks([problem], options, checks, stop, progress)[0]

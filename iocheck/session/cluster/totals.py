"""The accounts of all ranks, as one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields

import numpy as np

from iocheck.extmem.files.disk import Traffic
from iocheck.extmem.meter import ROW_LENGTH, TRAFFIC, Account
from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.ranks.peers import Peers
from iocheck.native.jit import Words

Accounts = Mapping[str, Account]
# Which numbers of a row differ between ranks, and so add up. The others, such as merges, are the same at all.
_ADDS_UP = np.array([False] * TRAFFIC + [not field.name.startswith("merges") for field in fields(Traffic)])
_CHUNK_LENGTH = 8192 * ROW_LENGTH


def _head(account: Account) -> Words:
    """A row for the totals and a row for the peak."""
    head = np.zeros((2, ROW_LENGTH), np.int64)
    head[0, TRAFFIC - 1 :] = int(account.seconds * 1e9), *vars(account.traffic).values()
    head[1, TRAFFIC] = account.peak_disk_bytes
    return head


def _combined(
    accounts: Sequence[Account], length: int, combine: Callable[[list[Words], int], Words]
) -> Account:
    """`combine` makes so many rows of the accounts' rows, a few at a time. The result's `rows` have this `length`."""

    def chunks() -> Iterator[Words]:
        for start in range(0, length, _CHUNK_LENGTH):
            stop = min(start + _CHUNK_LENGTH, length)
            own = [account.rows.read(start, stop).reshape(-1, ROW_LENGTH) for account in accounts]
            yield combine(own, (stop - start) // ROW_LENGTH)

    head = combine(list(map(_head, accounts)), 2)
    nanoseconds, *traffic = head[0, TRAFFIC - 1 :].tolist()
    return Account(
        nanoseconds / 1e9, Traffic(*traffic), int(head[1, TRAFFIC]), PackedIntegers.of_chunks(chunks())
    )


def summed(peers: Peers, parts: Sequence[Accounts], has_first: bool) -> dict[str, Account]:
    """Each rank gives any number of parts. One has the first of all, whose times and layers stand."""

    def add(own: list[Words], count: int) -> Words:
        total = np.zeros((count, ROW_LENGTH), np.int64)
        for number, rows in enumerate(own):
            total[: len(rows)] += rows if has_first and number == 0 else np.where(_ADDS_UP, rows, 0)
        return np.array(peers.sum(total.ravel()), np.int64).reshape(total.shape)

    names = dict.fromkeys(name for own in peers.gather([name for p in parts for name in p]) for name in own)
    totals = {}
    for name in names:
        accounts = [part.get(name, Account()) for part in parts]
        totals[name] = _combined(accounts, peers.most(len(accounts[0].rows) if has_first else 0), add)
    return totals


def share_of(peers: Peers, totals: Accounts) -> dict[str, Account]:
    """Accounts for this rank, such that those of all sum to the totals."""

    def share(own: list[Words], _: int) -> Words:
        return own[0] if peers.rank == 0 else np.where(_ADDS_UP, 0, own[0])

    return {name: _combined([own], len(own.rows), share) for name, own in totals.items()}

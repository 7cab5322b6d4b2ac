"""The accounts of all ranks, as one."""

from __future__ import annotations

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np

from iocheck.extmem.files.disk import Traffic
from iocheck.extmem.meter import ROW_LENGTH, TRAFFIC, Account
from iocheck.extmem.ranks.peers import Peers
from iocheck.native.jit import Words

Accounts = Mapping[str, Account]
# Which numbers of a row differ between ranks, and so add up. The others, such as merges, are the same at all.
_ADDS_UP = np.array([False] * TRAFFIC + [not field.name.startswith("merges") for field in fields(Traffic)])


def _as_rows(account: Account) -> Words:
    """A row for the totals and a row for the peak, then those of the layers."""
    head = np.zeros((2, ROW_LENGTH), np.int64)
    head[0, TRAFFIC - 1 :] = int(account.seconds * 1e9), *vars(account.traffic).values()
    head[1, TRAFFIC] = account.peak_disk_bytes
    return np.concatenate([head, np.array(account.rows, np.int64).reshape(-1, ROW_LENGTH)])


def _as_account(rows: Words) -> Account:
    nanoseconds, *traffic = rows[0, TRAFFIC - 1 :].tolist()
    return Account(
        nanoseconds / 1e9, Traffic(*traffic), int(rows[1, TRAFFIC]), array("q", rows[2:].tobytes())
    )


def summed(peers: Peers, parts: Sequence[Accounts], has_first: bool) -> dict[str, Account]:
    """Each rank gives any number of parts. One has the first of all, whose times and layers stand."""
    names = dict.fromkeys(name for own in peers.gather([name for p in parts for name in p]) for name in own)
    totals = {}
    for name in names:
        own = [_as_rows(part.get(name, Account())) for part in parts]
        total = np.zeros((peers.most(len(own[0]) if has_first else 0), ROW_LENGTH), np.int64)
        for number, rows in enumerate(own):
            total[: len(rows)] += rows[: len(total)] * (_ADDS_UP | (has_first and number == 0))
        totals[name] = _as_account(np.array(peers.sum(total.ravel()), np.int64).reshape(total.shape))
    return totals


def share_of(peers: Peers, totals: Accounts) -> dict[str, Account]:
    """Accounts for this rank, such that those of all sum to the totals."""
    return {
        name: _as_account(_as_rows(own) * (~_ADDS_UP | (peers.rank == 0))) for name, own in totals.items()
    }

"""Which rank owns a row: a hash of the values of its leading fields.

Values do not change when keys are widened, and neighbouring keys stay together, so a rank's runs still compress.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery import kernels
from iocheck.extmem.runs.delivery.kernels import BASE, FACTOR, MASK, SHIFT, WORD, WRAP
from iocheck.extmem.runs.run import BY_NUMBER, BY_STATE_AFTER_A_WORD, Run, Shape, agreed
from iocheck.extmem.runs.sink import Output, run_of
from iocheck.extmem.runs.streams import selected
from iocheck.native.intrinsics import MULTIPLIER
from iocheck.native.jit import Words
from iocheck.native.lanes import LARGEST, WIDEST

_NUMBER = np.array([[0, -1, 1, 0, -1]], np.int64)


def owner_table(machine: Machine, shape: Shape, label_bits: int = 0) -> Words:
    """What `kernels` need to place rows of that shape, whose last word may end in a label."""
    fields = _NUMBER if shape.placing == BY_NUMBER else machine.leading_fields()
    first, holders = int(shape.placing == BY_STATE_AFTER_A_WORD), tuple(machine.peers.holders)
    return _remembered_table(fields.tobytes(), holders, first, shape.width - 1 - first, label_bits)


@lru_cache(4)
def _remembered_table(data: bytes, holders: Sequence[int], first: int, last: int, label_bits: int) -> Words:
    fields = np.frombuffer(data, np.int64).reshape(-1, FACTOR).copy()
    fields[fields[:, WORD] == last, SHIFT] += label_bits
    return table_of(fields, holders, first)


def table_of(fields: Words, holders: Sequence[int], first: int = 0) -> Words:
    """For keys that begin at the word `first` of a row."""
    factors = np.cumprod(np.full(len(fields), MULTIPLIER, np.int64))
    is_fixed = fields[:, MASK] == 0
    constant = np.dot(fields[is_fixed, BASE] & fields[is_fixed, WRAP], factors[is_fixed])
    varying = np.column_stack([fields, factors])[~is_fixed]
    varying[:, WORD] += first
    last, shift = varying[-1, [WORD, SHIFT]].tolist() if len(varying) else (first, 63)
    masks = [-(first <= word <= last) << shift * (word == last) for word in range(WIDEST)]
    head = [len(holders), first, last, shift, constant, len(varying), *masks]
    return np.concatenate([np.array(head, np.int64), varying.ravel(), np.fromiter(holders, np.int64)])


def spare_bits(fields: Words, width: int) -> int:
    """Those at the top of a key's last word that none of its fields has."""
    own = fields[(fields[:, WORD] == width - 1) & (fields[:, MASK] != 0)]
    return LARGEST.bit_length() - int((own[:, MASK] << own[:, SHIFT]).max(initial=0)).bit_length()


def owners_of(table: Words, rows: Words) -> Words:
    out = np.empty(len(rows), np.int64)
    kernels.find_owners(table, np.ascontiguousarray(rows), len(rows), rows.shape[1], out)
    return out


def ownership(machine: Machine, shape: Shape, rows: Words) -> Words:
    """For each row, 1 if this rank owns it, and otherwise 0."""
    return (owners_of(owner_table(machine, shape), rows) == machine.peers.rank).astype(np.int64)


def common_run(machine: Machine, output: Output, rows: Words) -> Run:
    """A run of sorted rows that every rank has."""
    own = selected(rows, ownership(machine, output.shape, rows)) if machine.peers.size > 1 else rows
    return agreed(machine, [run_of(machine, output, [own])])[0]


def all_rows(run: Run) -> Iterable[Words]:
    """The rows of a small run at all ranks, in chunks, the same for each."""
    if (peers := run.machine.peers).size == 1:
        return run.chunks()
    return peers.rows(np.concatenate([np.empty((0, run.shape.width), np.int64), *map(np.copy, run.chunks())]))

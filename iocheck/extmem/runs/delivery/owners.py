"""Which rank owns a row: a hash of the values of its leading fields.

Values do not change when keys are widened, and neighbouring keys stay together, so a rank's runs still compress.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from iocheck.extmem.key_fields import KEY_FIELD, KeyField
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery import kernels
from iocheck.extmem.runs.run import BY_NUMBER, BY_STATE_AFTER_A_WORD, Run, Shape, agreed
from iocheck.extmem.runs.sink import run_of
from iocheck.extmem.runs.streams import selected
from iocheck.extmem.runs.writer import Output
from iocheck.native.intrinsics import MULTIPLIER
from iocheck.native.jit import Words
from iocheck.native.lanes import LARGEST, WIDEST
from iocheck.native.records import as_words

_NUMBER = np.array([KeyField(base=0, mask=-1, shift=1, word=0, wrap=-1)], np.int64)


def owner_table(machine: Machine, shape: Shape, tag_bits: int = 0) -> Words:
    """What `kernels` need to place rows of that shape, whose last word may end in a tag."""
    fields = _NUMBER if shape.placing == BY_NUMBER else machine.leading_fields()
    first = int(shape.placing == BY_STATE_AFTER_A_WORD)
    holders = tuple(machine.peers.holders)
    return _remembered_table(fields.tobytes(), holders, first, shape.width - 1 - first, tag_bits)


@lru_cache(4)
def _remembered_table(data: bytes, holders: Sequence[int], first: int, last: int, tag_bits: int) -> Words:
    fields = np.frombuffer(data, np.int64).reshape(-1, len(KEY_FIELD)).copy()
    fields[fields[:, KEY_FIELD.word] == last, KEY_FIELD.shift] += tag_bits
    return table_of(fields, holders, first)


def table_of(fields: Words, holders: Sequence[int], first: int = 0) -> Words:
    """For keys that begin at the word `first` of a row."""
    factors = np.cumprod(np.full(len(fields), MULTIPLIER, np.int64))
    is_fixed = fields[:, KEY_FIELD.mask] == 0
    constant = np.dot(fields[is_fixed, KEY_FIELD.base] & fields[is_fixed, KEY_FIELD.wrap], factors[is_fixed])
    varying = np.column_stack([fields, factors])[~is_fixed]
    varying[:, KEY_FIELD.word] += first
    last, shift = varying[-1, [KEY_FIELD.word, KEY_FIELD.shift]].tolist() if len(varying) else (first, 63)
    masks = np.zeros(WIDEST, np.int64)
    masks[first:last] = -1
    masks[last : last + 1] = -1 << shift
    head = kernels.Header(
        ranks=len(holders),
        first=first,
        last=last,
        last_shift=shift,
        constant=constant,
        field_count=len(varying),
    )
    return np.concatenate([as_words(head), masks, varying.ravel(), np.fromiter(holders, np.int64)])


def spare_bits(fields: Words, width: int) -> int:
    """Those at the top of a key's last word that none of its fields has."""
    own = fields[(fields[:, KEY_FIELD.word] == width - 1) & (fields[:, KEY_FIELD.mask] != 0)]
    return (
        LARGEST.bit_length()
        - int((own[:, KEY_FIELD.mask] << own[:, KEY_FIELD.shift]).max(initial=0)).bit_length()
    )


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

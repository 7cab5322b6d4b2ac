"""Words with names, which Python and kernels share.

A record is declared once, as a `NamedTuple` of integers. Python fills it by keyword, and a kernel reads it through the
offsets of its fields:

    class Job(NamedTuple):
        room: int
        filled: int = 0

    JOB = offsets(Job)
    job = as_words(Job(room=100))    # in Python
    job[JOB.filled] += 1             # in a kernel
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from iocheck.native.jit import Words

R = TypeVar("R", bound=NamedTuple)


def offsets(record: type[R]) -> R:
    return record._make(range(len(record._fields)))


def as_words(record: NamedTuple) -> Words:
    """An address in it does not keep its array alive."""
    return np.array(record, np.int64)


def from_words(record: type[R], words: Words) -> R:
    return record._make(words[: len(record._fields)].tolist())


def as_table(record: type[NamedTuple], **columns: ArrayLike) -> Words:
    """Many records, one to a row."""
    return np.column_stack(record._make(columns[name] for name in record._fields)).astype(
        np.int64, copy=False
    )

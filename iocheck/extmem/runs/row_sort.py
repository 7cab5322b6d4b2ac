"""Sorting rows in RAM."""

import numpy as np

from iocheck.extmem.runs import sort_kernels
from iocheck.native.jit import Words
from iocheck.native.networks import WIDEST_SORTED


def spare_words(width: int) -> int:
    """The scratch space for sorting, for each row."""
    return width if width <= WIDEST_SORTED else width + 2


def sort(rows: Words, spare: Words) -> None:
    sort_kernels.sort_rows(
        rows, len(rows), rows.shape[1], spare, np.empty(sort_kernels.STACK_WORDS, np.int64)
    )

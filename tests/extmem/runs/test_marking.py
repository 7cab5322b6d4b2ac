"""Marking keys among rows, against numpy's."""

import numpy as np
import pytest

from iocheck.extmem.runs.marking_kernels import mark_in_rows


def clustered(rng, count):
    """For each of so many numbers, whether it is a key and whether it is a row, in stretches of one kind."""
    lengths = rng.choice([1, 3, 31, 33, 200, 1500], count)
    shares = rng.choice([0, 0, 0.02, 0.5, 1], (count, 2))
    return rng.random((lengths.sum(), 2)) < np.repeat(shares, lengths, axis=0)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize("seed", range(8))
def test_clusters_of_either_side_hide_no_match(seed, width):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        is_key, is_row = clustered(rng, rng.choice([1, 4, 30])).T
        numbers = np.arange(len(is_key))
        digits = [numbers >> 3 * width, *(numbers >> 3 * place & 7 for place in range(width - 1, -1, -1))]
        every = np.column_stack([digits[0] * 8 + digits[1], *digits[2:]])
        keys, rows = every[is_key], every[is_row]
        if len(keys) and len(rows):
            marks = np.zeros(len(keys) // 8 + 8, np.uint8)
            mark_in_rows(rows, len(rows), keys, len(keys), width, marks)
            assert (
                np.flatnonzero(np.unpackbits(marks, bitorder="little")).tolist()
                == np.flatnonzero(is_row[is_key]).tolist()
            )

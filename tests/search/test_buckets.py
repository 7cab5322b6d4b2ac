"""How a frontier is cut into slices."""

import random
from unittest import mock

import numpy as np
import pytest

from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.sink import Output, joined, run_of
from iocheck.search.reach.buckets import Buckets


@pytest.mark.parametrize("seed", range(12))
def test_slices_have_each_key_once_and_with_its_label(make_machine, seed):
    rng, width = random.Random(seed), 1 + seed % 3
    machine = make_machine(rng.choice([1, 3]), chunk_bytes=1024, flexible=400_000)
    keys = np.array(sorted({tuple(rng.randrange(10**5) for _ in range(width)) for _ in range(6000)}))
    parts, expected = [], []
    for rows in np.array_split(keys, 17):
        on_disk = rng.random() < 0.7
        labels = (rows[:, 0] % 62 + 1).astype(np.uint8) * (not on_disk)
        parts.append(run_of(machine, Output(Shape(width), on_disk), [rows], labels))
        expected += zip(rows.tolist(), labels.tolist(), strict=True)
    frontier = joined(Run(machine, Shape(width)), parts)
    buckets, low, found = Buckets(machine, width, np.empty((0, 5), np.int64), mock.Mock()), [], []
    while low is not None:
        assert buckets._divide_memory()
        # Small slices end inside a piece, and large ones between two.
        chunks, low = buckets._slice(frontier, low, caution=rng.choice([1, 2, 50]))
        for rows, labels in chunks:
            found += zip(rows.tolist(), [0] * len(rows) if labels is None else labels.tolist(), strict=True)
    assert found == expected

"""How a frontier is cut into slices."""

import random

import numpy as np
import pytest

from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.runs.sink import joined, run_of
from iocheck.extmem.runs.writer import Output
from iocheck.search.reach.slicing import slice_of


@pytest.mark.parametrize("seed", range(12))
def test_slices_have_each_key_once_and_with_its_tag(make_machine, seed):
    rng, width = random.Random(seed), 1 + seed % 3
    machine = make_machine(rng.choice([1, 3]), chunk_bytes=1024, flexible=400_000)
    keys = np.array(sorted({tuple(rng.randrange(10**5) for _ in range(width)) for _ in range(6000)}))
    parts, expected = [], []
    for rows in np.array_split(keys, 17):
        on_disk = rng.random() < 0.7
        tags = (rows[:, 0] % 62 + 1).astype(np.uint8) * (not on_disk)
        parts.append(run_of(machine, Output(Shape(width), on_disk), [rows], tags))
        expected += zip(rows.tolist(), tags.tolist(), strict=True)
    frontier = joined(Run(machine, Shape(width)), parts)
    low, found = [], []
    while low is not None:
        # Small slices end inside a piece, and large ones between two.
        chunks, low = slice_of(frontier, low, rng.choice([30, 900, 2500]), lambda n: np.empty(n, np.int64))
        for rows, tags in chunks:
            found += zip(rows.tolist(), [0] * len(rows) if tags is None else tags.tolist(), strict=True)
    assert found == expected

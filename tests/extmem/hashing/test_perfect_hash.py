import random

import numpy as np
import pytest

from iocheck.extmem.hashing.perfect_hash import PerfectHash, build_hash, hash_bytes
from iocheck.extmem.runs.run import Shape
from iocheck.extmem.stages import Stage
from tests.extmem.runs.test_runs import random_keys, stored

MASK = 2**64 - 1


def hashed(machine, keys, partition):
    run = stored(machine, Shape(len(keys[0])), keys)
    table = build_hash(Stage(machine), run, partition)
    assert sorted(table.indices(np.array(keys, np.int64)).tolist()) == list(range(len(keys)))
    assert table.nbytes == hash_bytes(len(keys), len(keys[0]), partition)
    return table


def test_every_small_size_is_a_bijection(make_machine):
    machine = make_machine()
    assert build_hash(Stage(machine), stored(machine, Shape(1), []), 64).nbytes == 0
    for n in range(1, 200):
        hashed(machine, [(3 * i,) for i in range(n)], 64)


@pytest.mark.parametrize("seed", range(20))
def test_any_keys_are_a_bijection_and_strangers_stay_in_range(make_machine, seed):
    rng = random.Random(seed)
    width = rng.choice([1, 2, 3, 9])
    keys = sorted(set(random_keys(rng, 5000, width)))
    table = hashed(make_machine(rng.choice([1, 3])), keys, rng.choice([16, 512, 32768]))
    assert set(table.indices(np.array(random_keys(rng, 2000, width), np.int64)).tolist()) <= set(
        range(len(keys))
    )


def test_it_takes_under_three_bits_a_key(make_machine):
    keys = [(i * i,) for i in range(150_000)]
    assert 8 * hashed(make_machine(chunk_bytes=1 << 16), keys, 32768).nbytes < 3 * len(keys)


def mix(x):
    x = (x ^ x >> 32) * 0x2545F4914F6CDD1D & MASK
    x = (x ^ x >> 29) * 0x5851F42D4C957F2D & MASK
    return x ^ x >> 32


def test_wide_keys_that_share_a_hash_get_numbers_of_their_own(make_machine):
    twins = [(first, mix(first) % 2**63) for first in range(40) if mix(first) < 2**63]
    assert hashed(make_machine(), twins, 512).seeds.read()[0] > 0


def test_numbers_go_beyond_32_bits():
    """Only the last partitions are built. The other pages are never touched, so they take no memory."""
    size = 32768
    parts = 2**32 // size + 2
    table = PerfectHash.empty(parts * size - 5, 1, size)
    table.fences.write()[:] = np.arange(parts) * size
    keys = np.arange((parts - 3) * size, table.count)[:, None]
    for number in range(3):
        table.build_partition(parts - 3 + number, keys[number * size : (number + 1) * size])
    assert (np.sort(table.indices(keys)) == keys[:, 0]).all()

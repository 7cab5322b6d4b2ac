"""Delivering rows to their owners, against Python's dictionaries."""

import random
import threading
from collections import defaultdict

import numpy as np
import pytest

from iocheck.errors import DamageError, InternalError, Stopped
from iocheck.extmem.runs.delivery.inbox import Filtering
from iocheck.extmem.runs.delivery.rounds import delivered, send_unsorted
from iocheck.extmem.runs.run import Shape
from iocheck.extmem.runs.set_kernels import MAX, SET, SUM
from tests.ranks import ThreadWire, on_ranks
from tests.support import rows_in


def random_case(rng, combine, many):
    """A shape, the fields of its owners, each rank's memory, and keys that often repeat."""
    width, bits = rng.choice([1, 1, 2, 3, 5]), rng.choice([9, 30, 57, 63])
    words, shift = rng.randint(1, width), rng.randrange(bits)
    fields = np.array([[0, (1 << 63) - 1, shift * (word == words - 1), word, -1] for word in range(words)])
    keys = [
        tuple(rng.getrandbits(rng.choice([2, bits])) for _ in range(width))
        for _ in range(rng.choice([3, 3000]))
    ]
    plans = [
        {
            "workers": rng.choice([1, 3]),
            "flexible": rng.choice([40_000, 1 << 20] if many else [2000, 1 << 20]),
            "chunk_bytes": rng.choice([2048 if many else 256, 1 << 14]),
        }
        for _ in range(rng.choice([2, 3, 5]))
    ]
    return Shape(width, combine), fields, plans, keys


def in_chunks(rng, rows):
    return np.split(rows, sorted(rng.choices(range(len(rows) + 1), k=3)))


@pytest.mark.parametrize("combine", [SET, SUM, MAX])
@pytest.mark.parametrize("seed", range(24))
def test_each_key_comes_to_one_rank_with_its_values_combined(make_machine, seed, combine):
    rng = random.Random(seed)
    shape, fields, plans, keys = random_case(rng, combine, many := seed % 2)
    tag_bits = 6 * (max(key[-1] for key in keys) < 1 << 57)
    values = {SET: range(1 << tag_bits), SUM: [-1, -2, -(1 << 40)], MAX: [1, 7, 1 << 62]}[combine]
    sources, fold = [[] for _ in plans], sum if combine == SUM else max
    expected = defaultdict(list)
    for _ in range(rng.choice([1, 12])):
        own = {
            key: rng.choice(values)
            for key in sorted(rng.choices(keys, k=rng.choice([1, 1500 if many else 60])))
        }
        rows = [(*k[:-1], k[-1] << tag_bits | v) if combine == SET else (*k, v) for k, v in own.items()]
        rng.choice(sources).append(in_chunks(rng, np.array(rows)))
        for key, value in own.items():
            expected[key].append(value)

    def drop_odd():
        return lambda rows: np.append(np.packbits(rows[:, -1] & 1, bitorder="little"), np.zeros(9, np.uint8))

    def deliver(peers):
        machine = make_machine(peers=peers, **plans[peers.rank])
        machine.leading_fields = lambda: fields
        filtering = Filtering(tag_bits, drop_odd) if combine == SET else None
        return delivered(machine, shape, sources[peers.rank], None, filtering)

    results, found, ranks = on_ranks(len(plans), deliver), defaultdict(list), defaultdict(set)
    for rank, runs in enumerate(results):
        assert [run.count for run in runs] == [
            sum(run.held for run in parts) for parts in zip(*results, strict=True)
        ]
        for run in runs:
            assert rows_in(run) == sorted(set(rows_in(run)))
            for rows, tags in run.tagged():
                for number, row in enumerate(map(tuple, rows.tolist())):
                    key = row[: shape.key_width]
                    found[key].append(row[-1] if combine != SET else 0 if tags is None else int(tags[number]))
                    ranks[tuple(key[word] >> int(shift) for _, _, shift, word, _ in fields)].add(rank)
    assert all(len(own) == 1 for own in ranks.values())
    if combine == SET:
        assert found.keys() == {key for key in expected if not key[-1] & 1}
        assert all(set(tags) <= {0, *expected[key]} for key, tags in found.items())
    else:
        assert {key: fold(own) for key, own in found.items()} == {
            key: fold(own) for key, own in expected.items()
        }


@pytest.mark.parametrize("seed", range(18))
def test_unsorted_rows_all_come_with_their_repeats(make_machine, seed):
    rng = random.Random(seed)
    shape, fields, plans, keys = random_case(rng, SET, many := seed % 2)
    sent = [rng.choices(keys, k=rng.choice([0, 2000 if many else 150])) for _ in plans]
    sources = [[in_chunks(rng, np.array(own))] if own else [] for own in sent]

    def send(peers):
        machine, got = make_machine(peers=peers, **plans[peers.rank]), []
        machine.leading_fields = lambda: fields

        def take(tasks):
            got.extend(tuple(row) for task in tasks for rows in task for row in rows.tolist())

        send_unsorted(machine, shape, sources[peers.rank], machine.sort_memory(), take)
        return got

    results = on_ranks(len(plans), send)
    assert sorted(key for own in results for key in own) == sorted(key for own in sent for key in own)
    assert sum(len(set(own)) for own in results) == len(set().union(*sent))


def test_a_rank_packs_its_next_round_while_it_sends(make_machine, monkeypatch):
    sending, packing = ([threading.Event(), threading.Event()] for _ in range(2))
    plain, waits = ThreadWire.swap, []

    def swap(wire, *arguments):
        if not sending[wire.rank].is_set():
            sending[wire.rank].set()
            waits.append(packing[wire.rank].wait(20))
        plain(wire, *arguments)

    def source(rank, main):
        for start in range(0, 100_000, 100):
            if threading.current_thread() is not main and sending[rank].wait(20):
                packing[rank].set()
            yield np.arange(start, start + 100).reshape(-1, 1)

    def deliver(peers):
        machine = make_machine(peers=peers, workers=1, flexible=40_000)
        machine.leading_fields = lambda: np.array([[0, (1 << 63) - 1, 0, 0, -1]])
        runs = delivered(machine, Shape(1, SET), [source(peers.rank, threading.current_thread())])
        return {row for run in runs for row in rows_in(run)}

    monkeypatch.setattr(ThreadWire, "swap", swap)
    assert sum(map(len, on_ranks(2, deliver))) == 100_000
    assert waits == [True, True]


def test_the_gravest_failure_of_any_rank_is_raised_at_all():
    def fail(peers):
        try:
            with peers.together():
                if peers.rank:
                    raise [Stopped("signal"), DamageError("a bad block")][peers.rank - 1]
                peers.sum([1])
        except DamageError as error:
            raise DamageError(f"{peers.rank} heard of {error}") from None

    with pytest.raises(DamageError, match=r"0 heard of rank 2 on .*: a bad block"):
        on_ranks(3, fail)


def test_ranks_that_take_different_ways_end_with_a_fault():
    with pytest.raises(InternalError, match="different ways"):
        on_ranks(2, lambda peers: peers.least(1) if peers.rank else peers.most(1))

"""Runs, sorting and merging against Python's sets and dicts."""

import random
from collections import Counter

import numpy as np
import pytest

from iocheck.errors import DamageError
from iocheck.extmem.runs.compaction import compact, reduce_to
from iocheck.extmem.runs.passes import difference
from iocheck.extmem.runs.row_sort import sort, spare_words
from iocheck.extmem.runs.run import EVERYTHING, Shape, Span
from iocheck.extmem.runs.set_kernels import MAX, SET, SUM
from iocheck.extmem.runs.sieve import Sieve
from iocheck.extmem.runs.sink import joined, run_of
from iocheck.extmem.runs.sorter import sort_from
from iocheck.extmem.runs.streams import Lookup, merged
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.search.model import StepCounts
from tests.support import rows_in

TOP = 2**63 - 1


def random_keys(rng, count, width):
    """Dense, sparse, extreme or repeating words, so that every path of the codec and the sort is taken."""
    makers = [
        lambda: rng.randrange(4),
        lambda: rng.randrange(3 * count + 1),
        lambda: rng.randrange(TOP),
        lambda: rng.choice([0, 1, TOP - 1, TOP]),
        # Where the order of doubles, which a sort may use, has its seams.
        lambda: (rng.choice([0, 2**52, 2**61, 2**62, 3 * 2**61]) + rng.randrange(-40, 40)) % 2**63,
        lambda: (
            rng.randrange(count // 20 + 1) << 40 | rng.choice([1, 5, 6, 70, 71, 900, 901, 902, 5000, 5001])
        ),
    ]
    columns = [rng.choice(makers) for _ in range(width)]
    return [tuple(column() for column in columns) for _ in range(count)]


def stored(machine, shape, rows, on_disk=True):
    return run_of(
        machine, Output(shape, on_disk), [np.array(sorted(rows), np.int64).reshape(-1, shape.width)]
    )


@pytest.mark.parametrize("seed", range(200))
def test_sort_in_ram(seed):
    rng = random.Random(seed)
    width = rng.choice([1, 1, 2, 3, 4, 5, 8, 9, 17])
    keys = random_keys(
        rng, rng.choice([0, 1, 7, 16, 17, 32, 33, 64, 65, 96, 97, 128, 129, 1000, 6000]), width
    )
    rows = np.array(keys, np.int64).reshape(-1, width)
    sort(rows, np.empty(len(rows) * spare_words(width), np.int64))
    assert list(map(tuple, rows.tolist())) == sorted(keys)


@pytest.mark.parametrize("seed", range(80))
def test_a_run_gives_back_its_rows(make_machine, seed):
    rng = random.Random(seed)
    machine = make_machine(**rng.choice([{}, {"chunk_bytes": 1 << 17, "block_size": 4096}]))
    width = rng.choice([1, 1, 2, 3, 4, 5, 8, 9, 17])
    keys = sorted(set(random_keys(rng, rng.choice([0, 1, 50, 5000]), width)))
    run = stored(machine, Shape(width), keys, on_disk=rng.random() < 0.7)
    assert rows_in(run) == keys
    asked = sorted(
        {*random_keys(rng, 30, width), *rng.sample(keys, rng.choice([0, len(keys) // 50, len(keys)]))}
    )
    assert Lookup([run]).values(np.array(asked, np.int64)).tolist() == list(
        map(set(keys).__contains__, asked)
    )
    assert list(map(tuple, Sieve([run]).absent(np.array(asked, np.int64)).tolist())) == sorted(
        set(asked) - set(keys)
    )
    low, high = sorted(rng.choices(asked, k=2))
    inside = [tuple(row) for chunk in run.chunks(Span(list(low), list(high))) for row in chunk.tolist()]
    assert inside == [key for key in keys if low <= key < high]


@pytest.mark.parametrize("width", [1, 2, 3])
def test_regular_keys_take_almost_no_space(make_machine, width):
    machine = make_machine(chunk_bytes=1 << 19, block_size=1 << 16)
    rows = np.arange(300_000)[:, None].repeat(width, axis=1) * 3
    run = run_of(machine, Output(Shape(width), on_disk=True), [rows])
    assert (np.concatenate([chunk.copy() for chunk in run.chunks()]) == rows).all()
    assert machine.disk.used < len(rows) // 50


@pytest.mark.parametrize("seed", range(60))
def test_the_union_within_a_span(make_machine, seed):
    rng = random.Random(seed)
    machine = make_machine(**rng.choice([{}, {"chunk_bytes": 1 << 15, "block_size": 2048}]))
    width = rng.choice([1, 1, 2, 3, 4, 6, 11])
    universe = sorted(set(random_keys(rng, 4000, width)))
    sizes = [len(universe) // rng.choice([1, 2, 3, 50, 2000]) for _ in range(rng.randint(2, 11))]
    sets = [rng.sample(universe, size) for size in sizes]
    runs = [stored(machine, Shape(width), keys, rng.random() < 0.7) for keys in sets]
    everything, (low, high) = sorted(set().union(*sets)), sorted(map(list, rng.choices(universe, k=2)))
    for span in (EVERYTHING, Span(low, high), Span([], high), Span(low, None)):
        found = [row for chunk in merged(runs, span) for row in chunk.tolist()]
        assert found == [k for k in map(list, everything) if span.low <= k and (not span.high or k < high)]


@pytest.mark.parametrize("seed", range(20))
def test_keys_that_share_a_value(make_machine, seed):
    rng = random.Random(seed)
    machine, width = make_machine(), rng.choice([1, 2, 3, 5])
    output, parts, rows = Output(Shape(width, MAX), on_disk=True).opened(machine), [], []
    for value in (0, 1, 2**40):
        keys = sorted(set(random_keys(rng, rng.choice([1, 700]), width)))
        parts.append(run_of(machine, output._replace(value=value), [np.array(keys, np.int64)]))
        rows += [(*key, value) for key in keys]
    run = joined(parts[0], parts[1:])
    assert [tuple(row) for piece in run.leaves([]) for row in run.rows_of(piece).tolist()] == rows
    assert all([p.first, p.last] == run.rows_of(p)[[0, -1]].tolist() for p in run.leaves_backwards())


@pytest.mark.parametrize("seed", range(60))
def test_merges_combine_values(make_machine, seed):
    rng = random.Random(seed)
    machine, shape = (
        make_machine(rng.choice([1, 3])),
        Shape(rng.choice([1, 2, 4]), rng.choice([SET, SUM, MAX])),
    )
    universe, runs, expected = sorted(set(random_keys(rng, 600, shape.key_width))), [], {}
    for _ in range(rng.randint(1, 9)):
        keys = rng.sample(universe, rng.randint(0, len(universe)))
        values = {key: rng.choice([-1, 1, 2] if shape.combine == SUM else [1, 2, 3]) for key in keys}
        for key, value in values.items():
            old = expected.get(key, 0)
            expected[key] = {SET: 1, SUM: old + value, MAX: max(old, value)}[shape.combine]
        runs.append(
            stored(
                machine, shape, [(*key, v)[: shape.width] for key, v in values.items()], rng.random() < 0.5
            )
        )
    assert Lookup(runs).values(np.array(universe)).tolist() == [expected.get(key, 0) for key in universe]
    rows = sorted((*key, value)[: shape.width] for key, value in expected.items() if value)
    for result in (compact(Stage(machine), runs, 1), reduce_to(Stage(machine), runs, 1)):
        assert [tuple(row) for chunk in merged(result, EVERYTHING) for row in chunk.tolist()] == rows


@pytest.mark.parametrize("seed", range(30))
def test_external_sort_and_difference(make_machine, seed):
    rng = random.Random(seed)
    machine, width, combine = make_machine(rng.choice([1, 3])), rng.choice([1, 2, 3]), rng.choice([SET, SUM])
    keys = random_keys(rng, 8000, width)
    table = np.array(keys, np.int64)
    positions = stored(machine, Shape(1), [(i,) for i in range(len(keys))])

    def produce(rows, sorter):
        sorter.add(table[rows[:, 0]])
        return StepCounts(transitions=len(rows))

    result = sort_from(Stage(machine), [positions], 10, Shape(width, combine), produce, StepCounts())
    assert result.counts.transitions == len(keys)
    assert len(result.runs) <= machine.plan.fan_in
    rows = [tuple(row) for chunk in merged(result.runs, EVERYTHING) for row in chunk.tolist()]
    assert rows == sorted((*key, count)[: width + (combine == SUM)] for key, count in Counter(keys).items())
    if combine == SET:
        others = stored(machine, Shape(width), set(keys[:2000]))
        rest = difference(Stage(machine), result.runs, [others], Output(Shape(width)))
        assert rows_in(rest) == sorted(set(keys) - set(keys[:2000]))


def test_the_index_of_a_run_stays_small_and_a_sparse_probe_reads_little(make_machine):
    machine = make_machine()
    run = stored(machine, Shape(1), [(i * i,) for i in range(60_000)])
    assert len(run.pieces) < 20
    assert Lookup([run]).values(np.array([[49], [50], [59_999**2]])).tolist() == [1, 0, 1]
    assert machine.disk.traffic.bytes_read < machine.disk.traffic.bytes_written / 20


def test_a_file_goes_when_its_run_does(make_machine):
    machine = make_machine()
    run = stored(machine, Shape(1), [(1,), (2,)])
    assert len(list(machine.disk.system.folder.iterdir())) == 1
    del run
    machine.disk.remove_dead()
    assert (list(machine.disk.system.folder.iterdir()), machine.disk.used) == ([], 0)


def test_every_flipped_byte_is_noticed(make_machine):
    machine = make_machine()
    run = stored(machine, Shape(1), [(i * i,) for i in range(100)])
    (path,) = machine.disk.system.folder.iterdir()
    sound = path.read_bytes()
    for position in range(len(sound)):
        path.write_bytes(sound[:position] + bytes([sound[position] ^ 4]) + sound[position + 1 :])
        with pytest.raises(DamageError, match=path.name):
            rows_in(run)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("share", [0.002, 0.03, 0.2, 1])
def test_long_stretches_are_sifted_and_merged_as_sets_are(make_machine, width, share):
    """Chunks long enough for the vector code, with keys from far sparser than the rows to as dense."""
    rng, machine = random.Random(width), make_machine(chunk_bytes=1 << 15, block_size=4096)
    universe = sorted(
        {(*(rng.randrange(2) for _ in range(width - 1)), rng.randrange(9000)) for _ in range(9000)}
    )
    sets = [{key for key in universe if rng.random() < part} for part in (0.6, 0.1, share)]
    runs = [
        stored(machine, Shape(width), keys, on_disk)
        for keys, on_disk in zip(sets, (True, False, True), strict=True)
    ]
    absent = Sieve(runs[:2]).absent(np.array(sorted(sets[2]), np.int64))
    assert list(map(tuple, absent.tolist())) == sorted(sets[2] - sets[0] - sets[1])
    assert [tuple(row) for chunk in merged(runs, EVERYTHING) for row in chunk.tolist()] == sorted(
        set().union(*sets)
    )

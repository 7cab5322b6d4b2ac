"""Native passes, against Python's sets."""

import os
import random
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from iocheck.errors import DamageError
from iocheck.extmem.files import libraries
from iocheck.extmem.files.disk import Block, Disk
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.compaction import Merging, reduce_to
from iocheck.extmem.runs.run import Shape
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sifting import sifted
from iocheck.extmem.runs.sink import joined, run_of
from iocheck.extmem.runs.sweep_kernels import sift
from iocheck.extmem.runs.sweeper import Sets, Sweeper, Wave
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from tests.extmem.runs.test_runs import random_keys
from tests.support import rows_in, tiny_plan


def stored(machine, keys, width, **kind):
    return run_of(
        machine, Output(Shape(width), **kind), [np.array(sorted(keys), np.int64).reshape(-1, width)]
    )


def stored_anyhow(machine, rng, keys, width):
    """In two parts, which may lie in RAM, in the cache or in different files."""
    ordered, cut = sorted(keys), rng.randint(0, len(keys))
    kinds = [{}, {"on_disk": True}, {"on_disk": True, "cached": True}, {"brief": True}]
    first, second = (
        stored(machine, part, width, **rng.choice(kinds)) for part in (ordered[:cut], ordered[cut:])
    )
    return joined(first, [second])


def check_random_pass(machine, rng):
    width = rng.choice([1, 1, 2, 3, 4, 5, 9])
    universe = sorted(set(random_keys(rng, rng.choice([5, 3000]), width)))
    united, known = (
        [set(rng.sample(universe, len(universe) // rng.choice([1, 2, 3, 60]))) for _ in range(count)]
        for count in (rng.randint(1, 5), rng.randint(0, 3))
    )
    sets = Sets(*([stored_anyhow(machine, rng, own, width) for own in group] for group in (united, known)))
    outputs = [
        Output(Shape(width), on_disk=rng.random() < 0.3, brief=rng.random() < 0.5),
        Output(Shape(width, MAX), on_disk=True, value=7),
    ]
    expected = sorted(set().union(*united).difference(*known))
    # The second time, the listings are old and the cache has changed.
    for room in (machine.disk.cache_room, rng.choice([0, 3000])):
        machine.disk.resize_cache(room)
        keys, logged = sifted(Stage(machine), sets, outputs).runs
        assert rows_in(keys) == expected
        assert rows_in(logged) == [(*key, 7) for key in expected]
        for run in (keys, logged):
            assert all([p.first, p.last] == run.rows_of(p)[[0, -1]].tolist() for p in run.leaves([]))


@pytest.mark.parametrize("seed", range(120))
def test_a_union_less_known_sets(make_machine, seed):
    rng = random.Random(seed)
    sizes = rng.choice(
        [{}, {"chunk_bytes": 4096, "flexible": 1 << 20}, {"chunk_bytes": 2048, "block_size": 4096}]
    )
    machine = make_machine(rng.choice([1, 2, 3]), codes_briefly=rng.random() < 0.5, **sizes)
    machine.is_crowded = rng.random() < 0.5
    check_random_pass(machine, rng)


@pytest.mark.parametrize("room", range(0, 9000, 600))
def test_rows_that_find_no_room_when_a_wave_ends_are_coded(make_machine, room):
    machine = make_machine(2)
    keys, run = scattered(machine, count=700)
    machine.resident.limit = room
    assert rows_in(sifted(Stage(machine), Sets([run]), [Output(Shape(1))]).runs[0]) == sorted(keys)


@pytest.mark.parametrize("seed", range(8))
def test_python_does_the_work_of_libraries_that_export_nothing(make_machine, monkeypatch, seed):
    monkeypatch.setattr(libraries, "_libraries", lambda: None)
    check_random_pass(make_machine(2), random.Random(seed))


@pytest.mark.parametrize("seed", range(8))
def test_blocks_that_are_padded_for_direct_io(tmp_path, seed):
    try:
        os.close(os.open(tmp_path / "probe", os.O_CREAT | os.O_WRONLY | os.O_DIRECT))
    except OSError:
        pytest.skip("this file system has no direct I/O")
    plan = tiny_plan(chunk_bytes=8192, block_size=8192)
    machine = Machine(Disk(FileSystem(tmp_path, direct=True), plan.block_size), plan)
    check_random_pass(machine, random.Random(seed))
    assert machine.disk.traffic.bytes_read % 4096 == machine.disk.traffic.bytes_written % 4096 == 0


def scattered(machine, seed=0, count=20_000):
    rng = random.Random(seed)
    keys = {(rng.randrange(2**30),) for _ in range(count)}
    return keys, stored(machine, keys, 1, on_disk=True)


def test_kernels_read_the_blocks_and_each_byte_is_counted(make_machine, monkeypatch):
    machine = make_machine(index_entries=1024, chunk_bytes=1 << 17, most_task=1 << 40)
    keys, run = scattered(machine)
    assert len(run.pieces) > 100
    monkeypatch.setattr(FileSystem, "read", None)
    (copy,) = sifted(Stage(machine), Sets([run]), [Output(Shape(1), on_disk=True)]).runs
    traffic = machine.disk.traffic
    assert (traffic.bytes_read, traffic.uncompressed_bytes_read) == (run.stored_bytes, 8 * len(keys))
    assert traffic.bytes_written == run.stored_bytes + copy.stored_bytes
    assert traffic.bytes_read / 512 <= traffic.blocks_read <= len(run.pieces)
    monkeypatch.undo()
    assert rows_in(copy) == sorted(keys)


def test_blocks_that_no_key_can_be_in_are_not_read(make_machine):
    machine = make_machine(index_entries=1024, chunk_bytes=1 << 17)
    keys, run = scattered(machine)
    few = {*sorted(keys)[::7000], (2**31,)}
    machine.disk.resize_cache(0)
    sets = Sets([stored(machine, few, 1)], [run])
    assert rows_in(sifted(Stage(machine), sets, [Output(Shape(1))]).runs[0]) == [(2**31,)]
    assert machine.disk.traffic.blocks_read == 3


@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize("place", [0, 5, 9, 40, None])
def test_a_damaged_block_is_named(make_machine, place, is_known):
    machine = make_machine()
    keys, run = scattered(machine, count=2000)
    block = list(run.leaves([]))[-2].home
    assert isinstance(block, Block)
    whole = stored(machine, keys, 1, on_disk=True)
    with open(machine.disk.system.folder / block.file.name, "r+b") as file:
        if place is None:
            file.truncate(block.offset + 20)
        else:
            byte = os.pread(file.fileno(), 1, block.offset + place)[0]
            os.pwrite(file.fileno(), bytes([byte ^ 4]), block.offset + place)
    machine.disk.resize_cache(0)
    with pytest.raises(DamageError, match=f"{block.file.name} is damaged"):
        sifted(Stage(machine), Sets([whole], [run]) if is_known else Sets([run]), [Output(Shape(1))])


def test_runs_of_a_process_with_larger_frames_and_blocks(make_machine):
    large = make_machine(chunk_bytes=1 << 16, block_size=1 << 14)
    (first, a), (second, b), (third, c) = (scattered(large, seed) for seed in (1, 2, 1))
    small = Machine(large.disk, tiny_plan())
    for run in (a, b, c):
        run.machine = small
    (rest,) = sifted(Stage(small), Sets([a, b], [c]), [Output(Shape(1))]).runs
    assert rows_in(rest) == sorted((first | second) - third)


def test_a_merge_of_more_runs_than_fit_now_begins_again(make_machine):
    machine = make_machine()
    made = [scattered(machine, seed, 300) for seed in range(9)]
    stage, runs = Stage(machine), [run for _, run in made]
    machine.control.is_due = lambda: True
    machine.control.act = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        reduce_to(stage, runs, 1, merging=Merging(fan_in=9))
    assert stage.value.merging == 9
    widths = []
    machine.control.act = lambda: widths.append(stage.value.merging)
    (union,) = reduce_to(stage, runs, 1)
    assert max(widths) == machine.plan.fan_in
    assert rows_in(union) == sorted(set().union(*(keys for keys, _ in made)))


def test_a_long_task_folds_its_pieces_as_it_goes(make_machine):
    machine = make_machine(chunk_bytes=1 << 14, flexible=1 << 22)
    keys, _ = scattered(machine)
    sets, outputs = Sets([stored(machine, keys, 1)]), [Output(Shape(1), on_disk=True)]
    with Sweeper(machine, sets, outputs, lambda _, share: partial(sift, share.sweep)) as sweeper:
        (run,) = sweeper.run(Wave(np.zeros((1, 1), np.int64), None))
    assert len(run.pieces) < 16 < 100 < len(list(run.leaves([])))
    assert rows_in(run) == sorted(keys)


def test_no_file_stays_open_once_it_is_removed(make_machine):
    machine = make_machine()
    machine.disk.resize_cache(0)
    _, run = scattered(machine)
    for _ in range(3):
        (run,) = sifted(Stage(machine), Sets([run]), [Output(Shape(1), on_disk=True)]).runs
    machine.disk.remove_dead()
    opened = [os.path.realpath(entry) for entry in Path("/proc/self/fd").iterdir()]
    assert {Path(path).name for path in opened if path.startswith(str(machine.disk.system.folder))} == {
        run.file.name
    }

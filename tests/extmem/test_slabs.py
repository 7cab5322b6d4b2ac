"""Transfers are whole blocks of the I/O model where the user sets M or B."""

import random

import pytest

import iocheck
from iocheck.extmem.files.disk import Disk
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.extmem.files.slabs import Slabs

COUNTERS = "".join(
    f"byte x{n}; process P{n} {{ state s; init s; trans s -> s {{ effect x{n} = (x{n} * 5 + 3) % 16; }}; }}\n"
    for n in range(4)
)
# Few of its states are neighbours in the order of the keys, so they do not compress to nothing.
SCATTERED = f"""{COUNTERS} int h; process H {{ state s; init s; trans s -> s {{ guard h == 0;
    effect h = 1 + (x0 * 131 + x1 * 977 + x2 * 57 + x3 * 1021) % 5; }}; }} system async;"""


class Files:
    def __init__(self, size):
        self.size, self.contents, self.fails = size, {}, False

    def read(self, name, offset, size):
        assert offset % self.size == 0 and size == self.size
        return bytes(self.contents[name][offset : offset + size])

    def write(self, name, offset, data, plain_size):
        if self.fails:
            raise OSError
        content = self.contents.setdefault(name, bytearray())
        assert offset == len(content)
        content += data


@pytest.mark.parametrize("seed", range(16))
def test_reads_give_what_was_appended_within_the_room_though_writes_fail(seed):
    rng = random.Random(seed)
    files = Files(rng.choice([64, 1000, 4096]))
    slabs = Slabs(files.size, files.read, files.write)
    slabs.room = rng.choice([2, 5, 40]) * files.size
    expected = dict.fromkeys("abcdef", b"")
    for _ in range(600):
        name = rng.choice(list(expected))
        size = len(expected[name])
        files.fails = rng.random() < 0.05
        try:
            if not size or rng.random() < 0.4:
                expected[name] += (data := rng.randbytes(rng.randint(1, rng.choice([20, 3 * files.size]))))
                slabs.append(name, size, data, len(data))
            elif rng.random() < 0.9:
                offset = rng.randrange(size)
                length = rng.randint(1, min(size - offset, 2 * files.size))
                assert slabs.read(name, offset, length)[0] == expected[name][offset : offset + length]
            else:
                slabs.flush(name)
                assert files.contents[name] == expected[name]
                continue
        except OSError:
            continue
        assert slabs._used + slabs._in_tails <= slabs.room
    for name in expected:
        slabs.forget(name)
    assert slabs._used == slabs._in_tails == 0


def test_larger_blocks_are_filled_and_take_no_more_transfers(load):
    problem, transfers = load(SCATTERED), []
    for size in (2048, 4096, 8192):
        report = iocheck.explore(problem, iocheck.Options(buffer=32 * 8192, block_size=size, workers=1))
        assert report.states == 6 * 16**4
        transfers.append(report.io_model.transfers)
        assert report.io.bytes_read + report.io.bytes_written >= transfers[-1] * size / 2 > 0
    assert transfers == sorted(transfers, reverse=True)


def test_blocks_that_are_sought_again_and_again_borrow_room_from_the_slabs(tmp_path):
    disk = Disk(FileSystem(tmp_path), 16384, in_slabs=True)
    disk.resize_slabs(8 * 16384)
    file, rng = disk.new_file(), random.Random(0)
    contents = [rng.randbytes(1000) for _ in range(800)]
    blocks = [disk.append(file, content, 0) for content in contents]
    transfers = []
    for _ in range(6):
        before = disk.traffic.blocks_read
        assert [disk.read(block, 0, keep=True) for block in blocks[::20]] == contents[::20]
        transfers.append(disk.traffic.blocks_read - before)
    assert transfers[0] >= 30 and transfers[-1] == 0
    assert [disk.read(block, 0) for block in blocks] == contents and disk.slabs.room == 8 * 16384

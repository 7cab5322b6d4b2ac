"""Runs stay open between blocks, but only so many."""

import errno
import os
from pathlib import Path

import pytest

import iocheck
from iocheck import tuning
from iocheck.extmem.files.filesystem import FileSystem
from tests.support import MODELS


def open_in(folder):
    targets = (os.path.realpath(f"/proc/self/fd/{name}") for name in os.listdir("/proc/self/fd"))
    return [target for target in targets if target.startswith(str(folder))]


def test_a_block_costs_no_open_and_few_files_are_open(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning.memory, "MOST_OPEN_FILES", 4)
    system, opened, plain = FileSystem(tmp_path), [], os.open
    monkeypatch.setattr(os, "open", lambda path, *rest: opened.append(path) or plain(path, *rest))
    for number in range(10):
        system.create(name := f"{number:06}.run")
        for block in range(20):
            system.write(name, block, bytes([block]))
            assert system.read(name, block, 1) == bytes([block])
    assert (len(opened), len(open_in(tmp_path))) == (30, 4)
    system.remove(name)
    assert len(open_in(tmp_path)) == 2


def test_an_error_that_shows_only_on_closing_fails_the_sync(tmp_path, monkeypatch):
    system, plain = FileSystem(tmp_path), os.close
    system.create("000001.run")
    system.write("000001.run", 0, b"x")
    (writer,) = (int(own.name) for own in Path("/proc/self/fd").iterdir() if own.resolve().parent == tmp_path)

    def close(descriptor):
        plain(descriptor)
        if descriptor == writer:
            raise OSError(errno.EDQUOT, "quota")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="quota"):
        patch.setattr(os, "close", close)
        system.sync("000001.run")


@pytest.mark.parametrize("keep", [False, True])
def test_none_is_open_after_a_run(scratch, keep):
    report = iocheck.check(iocheck.load(MODELS / "spin_lock.dve"), iocheck.Options(keep=keep))
    assert (report.io.blocks_written > 0, open_in(scratch)) == (True, [])

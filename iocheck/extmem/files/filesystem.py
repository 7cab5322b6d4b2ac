"""The system calls that touch a run's folder. Tests replace this class to inject faults."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from iocheck.native.jit import Bytes

ALIGNMENT = 4096
_LEFT_FREE = 64 << 20
UNKNOWN_SPACE = 1 << 62
# How network file systems say that they lack a call.
UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP)


def sync(descriptor: int) -> None:
    """Make a file durable, as far as its file system can."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def _aligned(size: int) -> Bytes:
    raw = np.empty(size + ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size]


class FileSystem:
    """No file stays open between calls, so there is at most one for each thread.

    With `direct`, the page cache is bypassed, and offsets and sizes must be multiples of `ALIGNMENT`.
    """

    def __init__(self, folder: Path, direct: bool = False) -> None:
        self.folder = folder
        self.direct = direct

    @contextmanager
    def _opened(self, name: str, flags: int) -> Iterator[int]:
        descriptor = os.open(f"{self.folder}/{name}", flags | os.O_NOFOLLOW, 0o600)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def read(self, name: str, offset: int, size: int) -> bytes:
        with self._opened(name, os.O_RDONLY | (os.O_DIRECT if self.direct else 0)) as descriptor:
            if not self.direct:
                return os.pread(descriptor, size, offset)
            buffer = _aligned(size)
            return buffer[: os.preadv(descriptor, [buffer.data], offset)].tobytes()

    def create(self, name: str) -> None:
        with self._opened(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL):
            pass

    def write(self, name: str, offset: int, data: bytes) -> None:
        rest = memoryview(data)
        if self.direct:
            rest = _aligned(len(data)).data
            rest[:] = data
        with self._opened(name, os.O_WRONLY | (os.O_DIRECT if self.direct else 0)) as descriptor:
            while rest:
                written = os.pwrite(descriptor, rest, offset)
                rest, offset = rest[written:], offset + written

    def sync(self, name: str) -> None:
        """Make a file's data durable or, for the name `.`, the folder's entries."""
        with self._opened(name, os.O_RDONLY) as descriptor:
            sync(descriptor)

    def rename(self, name: str, new_name: str) -> None:
        os.replace(self.folder / name, self.folder / new_name)

    def remove(self, name: str) -> None:
        os.unlink(f"{self.folder}/{name}")

    def sizes(self) -> dict[str, int]:
        with os.scandir(self.folder) as entries:
            return {entry.name: entry.stat(follow_symlinks=False).st_size for entry in entries}

    def spare_bytes(self) -> int:
        """What may still be written. A little of the disk is always left for others."""
        try:
            status = os.statvfs(self.folder)
        except OSError as error:
            if error.errno in UNSUPPORTED:
                return UNKNOWN_SPACE
            raise
        unit = status.f_frsize or status.f_bsize
        # Such a file system does not know its size. If it is full, a write will say so.
        if not status.f_blocks * unit:
            return UNKNOWN_SPACE
        return status.f_bavail * unit - min(status.f_blocks * unit // 50, _LEFT_FREE)

"""The system calls that touch a run's folder. Tests replace this class to inject faults."""

import errno
import os
import resource
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iocheck import tuning
from iocheck.native.jit import Bytes

ALIGNMENT = 4096
RUN_SUFFIX = ".run"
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


class _Use(NamedTuple):
    name: str
    flags: int
    thread: int


def _close_all(idle: OrderedDict[_Use, int]) -> None:
    while idle:
        with suppress(OSError):
            os.close(idle.popitem()[1])


class FileSystem:
    """The runs that were used last stay open, since on a network file system each open and close asks the server.

    A thread takes a descriptor out of `_idle` while it uses it, so no other closes it meanwhile.

    With `direct`, the page cache is bypassed, and offsets and sizes must be multiples of `ALIGNMENT`.
    """

    def __init__(self, folder: Path, direct: bool = False) -> None:
        self.folder = folder
        self.direct = direct
        self._idle: OrderedDict[_Use, int] = OrderedDict()
        self._most_idle = min(
            tuning.memory.MOST_OPEN_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 8
        )
        weakref.finalize(self, _close_all, self._idle)

    def close(self) -> None:
        """Errors do not matter here: what has to last has been synced."""
        _close_all(self._idle)

    @contextmanager
    def _opened(self, name: str, flags: int) -> Iterator[int]:
        descriptor = self._open(name, flags)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def _open(self, name: str, flags: int) -> int:
        return os.open(f"{self.folder}/{name}", flags | os.O_NOFOLLOW, 0o600)

    @contextmanager
    def _kept_open(self, name: str, flags: int) -> Iterator[int]:
        use = _Use(name, flags | (os.O_DIRECT if self.direct else 0), threading.get_ident())
        descriptor = self._idle.pop(use, None)
        if descriptor is None:
            descriptor = self._open(name, use.flags)
        try:
            yield descriptor
        finally:
            # The thread may have opened the file again meanwhile.
            if not name.endswith(RUN_SUFFIX) or self._idle.setdefault(use, descriptor) != descriptor:
                os.close(descriptor)
        with suppress(KeyError):
            while len(self._idle) > self._most_idle:
                os.close(self._idle.popitem(last=False)[1])

    def _close_idle(self, name: str) -> None:
        """A network file system may report a failed write only now."""
        for use in list(self._idle):
            if use.name == name and (descriptor := self._idle.pop(use, None)) is not None:
                os.close(descriptor)

    def reading(self, name: str) -> AbstractContextManager[int]:
        """A descriptor, which any thread may use for `pread`."""
        return self._kept_open(name, os.O_RDONLY)

    def read(self, name: str, offset: int, size: int) -> bytes:
        with self.reading(name) as descriptor:
            if not self.direct:
                return os.pread(descriptor, size, offset)
            buffer = _aligned(size)
            return buffer[: os.preadv(descriptor, [buffer.data], offset)].tobytes()

    def create(self, name: str) -> None:
        with self._opened(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL):
            pass

    def write(self, name: str, offset: int, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        if self.direct:
            rest = _aligned(len(data)).data
            rest[:] = data
        with self._kept_open(name, os.O_WRONLY) as descriptor:
            while rest:
                written = os.pwrite(descriptor, rest, offset)
                rest = rest[written:]
                offset += written

    def sync(self, name: str) -> None:
        """Make a file's data durable or, for the name `.`, the folder's entries."""
        self._close_idle(name)
        with self._opened(name, os.O_RDONLY) as descriptor:
            sync(descriptor)

    def rename(self, name: str, new_name: str) -> None:
        os.replace(self.folder / name, self.folder / new_name)

    def remove(self, name: str) -> None:
        with suppress(OSError):
            self._close_idle(name)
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

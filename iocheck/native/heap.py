"""The C allocator, and the memory of this process as the operating system counts it."""

import ctypes
import os
import resource
from contextlib import suppress

from iocheck.text.sizes import MIB

_libc = ctypes.CDLL(None)
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8


def tune() -> None:
    """Have glibc reuse freed chunks, across threads too, and return large buffers at once."""
    if hasattr(_libc, "mallopt"):
        _libc.mallopt(_ARENA_MAX, 1)
        _libc.mallopt(_MMAP_THRESHOLD, 3 * MIB)
        _libc.mallopt(_TRIM_THRESHOLD, 128 * MIB)


def release() -> None:
    """Return free pages to the operating system."""
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


def peak_resident() -> int:
    # Linux lets `ru_maxrss` inherit the peak of the process that started this one.
    with suppress(OSError), open("/proc/self/status") as status:
        for line in status:
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def resident(process: int | str = "self") -> int:
    """The bytes that it has in RAM now, or 0 if it has ended."""
    with suppress(OSError), open(f"/proc/{process}/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGESIZE")
    return 0

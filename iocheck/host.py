"""What this machine, and the control group that the process is in, allow."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def _limits(controller: str, *names: str) -> Iterator[list[str]]:
    """The words of each such file, in the process's group and those above it."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                for folder in (Path(group), *Path(group).parents):
                    for name in names:
                        with suppress(OSError):
                            yield (
                                (_CGROUPS / controllers / folder.relative_to("/") / name).read_text().split()
                            )


def usable_memory() -> int:
    caps = [
        int(words[0])
        for words in _limits("memory", "memory.max", "memory.limit_in_bytes")
        if words[0].isdigit()
    ]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *caps])


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [
        math.ceil(int(quota) / int(period)) for quota, period in _limits("cpu", "cpu.max") if quota.isdigit()
    ]
    return min([cores, *quotas])


def is_in_ram(folder: Path) -> bool:
    """Whether the folder is, or would be, on a file system that lives in memory."""
    folder, kind, longest = folder.resolve(), "", -1
    with suppress(OSError):
        for line in Path("/proc/self/mounts").read_text(errors="replace").splitlines():
            _, point, system, *_ = line.split()
            if folder.is_relative_to(point.replace("\\040", " ")) and len(point) >= longest:
                kind, longest = system, len(point)
    return kind in ("tmpfs", "ramfs", "devtmpfs")

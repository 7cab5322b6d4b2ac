"""What this machine, and the control group that the process is in, allow."""

import hashlib
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Where /proc and /sys are. Tests give trees of their own.
ROOT = Path("/")
_NETWORK = re.compile(
    r"nfs4?|cifs|smb3|smbfs|afs|9p|ceph|lustre|gpfs|mmfs|beegfs|fhgfs|panfs|wekafs|pvfs2|orangefs|dvs|glusterfs"
    r"|fuse\.(sshfs|glusterfs|ceph|ceph-fuse|s3fs|gcsfuse|rclone|juicefs|daos|quobyte|mfs|blobfuse2?)"
)


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for the process's group and each above it that has them and sets a limit."""
    with suppress(OSError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            for mount in {controllers, controllers and controller}:
                for folder in (Path(group), *Path(group).parents):
                    with suppress(OSError):
                        home = ROOT / "sys/fs/cgroup" / mount / folder.relative_to("/")
                        words = [word for name in names for word in (home / name).read_text().split()]
                        if words and all(word.isdigit() for word in words):
                            yield list(map(int, words))


def usable_memory() -> int:
    """Past `memory.high` a process is not killed, but it is slowed to a crawl."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    caps = [numbers[0] for name in names for numbers in _limits("memory", name)]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *caps])


def usable_cores(ranks: int = 1) -> int:
    """A quota is divided among so many processes."""
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    shares = [math.ceil(quota[0] / quota[1] / ranks) for quota in quotas if len(quota) == 2 and all(quota)]
    return min([len(os.sched_getaffinity(0)), *shares])


def cores_of_parent() -> set[int]:
    try:
        return os.sched_getaffinity(os.getppid())
    except OSError:
        return set()


def pid_space() -> str:
    """A name for the processes whose numbers mean here what they mean to themselves."""
    marks = [os.uname().nodename]
    with suppress(OSError):
        marks += [
            (ROOT / "proc/sys/kernel/random/boot_id").read_text(),
            os.readlink(ROOT / "proc/self/ns/pid"),
        ]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def birth_of(pid: int) -> int | None:
    """When a process started, which tells it from a later one of its number. None if it has ended."""
    try:
        state, *fields = (ROOT / f"proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return None
    return None if state == b"Z" else int(fields[18])


def _file_system(folder: Path) -> str:
    """The kind on which the folder is, or would be."""
    folder = folder.resolve()
    kind = ""
    longest = -1
    with suppress(OSError):
        for line in (ROOT / "proc/self/mounts").read_text(errors="replace").splitlines():
            _, point, system, *_ = line.split()
            if folder.is_relative_to(point.replace("\\040", " ")) and len(point) >= longest:
                kind = system
                longest = len(point)
    return kind


def is_in_ram(folder: Path) -> bool:
    return _file_system(folder) in ("tmpfs", "ramfs", "devtmpfs")


def network_file_system(folder: Path) -> str | None:
    """The kind of the folder's file system, if that is on other machines."""
    kind = _file_system(folder)
    return kind if _NETWORK.fullmatch(kind) else None

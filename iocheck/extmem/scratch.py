"""The scratch folder, and the private, locked subfolder that each run has in it."""

from __future__ import annotations

import fcntl
import os
import re
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from iocheck import host
from iocheck.errors import InputError
from iocheck.extmem.filesystem import ALIGNMENT, FileSystem
from iocheck.extmem.manifest import MANIFEST, MARKER, remove_run_files
from iocheck.native.cache import user_cache

_FOLDER = re.compile(r"iocheck-([0-9a-f]{16})-\w{8}")
_LOCK = "lock"


def scratch_folder(given: str | os.PathLike[str] | None) -> Path:
    if given := given or os.environ.get("IOCHECK_SCRATCH"):
        return Path(given)
    choices = [user_cache() / "scratch", Path("/var/tmp"), Path(tempfile.gettempdir())]
    usable = [c for c in choices if os.access(next(p for p in (c, *c.parents) if os.path.exists(p)), os.W_OK)]
    return min(usable or choices, key=host.is_in_ram)


class RunFolder:
    """`tag` is a hash of what the run checks. It is in the name, so even a damaged run can be told apart."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tag = _FOLDER.findall(path.name)[0]
        self._lock: int | None = None

    @classmethod
    def create(cls, scratch: Path, tag: str) -> RunFolder:
        try:
            scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = cls(Path(tempfile.mkdtemp(prefix=f"iocheck-{tag}-", dir=scratch)))
            if not folder.lock():
                raise InputError(f"another process took the new folder {folder.path}")
            return folder
        except FileExistsError:
            raise InputError(f"the scratch folder {scratch} is a file") from None
        except OSError as error:
            raise InputError(f"the scratch folder {scratch} is not writable: {error.strerror}") from None

    @classmethod
    def all_in(cls, scratch: Path) -> list[RunFolder]:
        """This user's run folders, the last changed first. Links, and folders that others can write, are no runs."""
        found = []
        with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
            for name in filter(_FOLDER.fullmatch, os.listdir(scratch)):
                with suppress(FileNotFoundError):
                    status = (scratch / name).lstat()
                    if (
                        stat.S_ISDIR(status.st_mode)
                        and status.st_uid == os.geteuid()
                        and not status.st_mode & 0o022
                    ):
                        found.append((status.st_mtime_ns, name))
        return [cls(scratch / name) for _, name in sorted(found, reverse=True)]

    def lock(self) -> bool:
        """Take the folder, unless a live process has it or has just removed it. The lock dies with this process."""
        try:
            descriptor = os.open(self.path / _LOCK, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        except FileNotFoundError:
            return False
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.fstat(descriptor).st_nlink:
                self._lock = descriptor
                return True
        os.close(descriptor)
        return False

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def has_checkpoint(self) -> bool:
        return any((self.path / name).exists() for name in (MANIFEST, MARKER))

    def file_system(self, direct: bool) -> FileSystem:
        if direct:
            try:
                FileSystem(self.path, direct).read(_LOCK, 0, ALIGNMENT)
            except (OSError, AttributeError) as error:
                raise InputError(f"--direct-io does not work in {self.path.parent}: {error}") from None
        return FileSystem(self.path, direct)

    def remove(self) -> None:
        """Remove what iocheck put there, and the folder if that was all. It must be locked."""
        remove_run_files(self.file_system(direct=False))
        (self.path / _LOCK).unlink()
        self.unlock()
        with suppress(OSError):
            self.path.rmdir()

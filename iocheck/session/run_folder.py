"""The scratch folder, and the private, locked subfolder that each run has in it."""

from __future__ import annotations

import os
import re
import shlex
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from iocheck.errors import InputError
from iocheck.extmem.checkpoint.manifest import MANIFEST, MARKER, remove_run_files
from iocheck.extmem.files.filesystem import ALIGNMENT, FileSystem
from iocheck.extmem.ranks.peers import Peers
from iocheck.native.cache import user_cache
from iocheck.session import host
from iocheck.session.locks import LOCK, Lock

_ENDED = "ended"
_FOLDER = re.compile(r"iocheck-([0-9a-f]{16})-\w{8}")


def scratch_folder(given: str | os.PathLike[str] | None) -> Path:
    if given := given or os.environ.get("IOCHECK_SCRATCH"):
        return Path(given)
    choices = [user_cache() / "scratch", Path("/var/tmp"), Path(tempfile.gettempdir())]
    usable = [c for c in choices if os.access(next(p for p in (c, *c.parents) if os.path.exists(p)), os.W_OK)]
    return min(usable or choices, key=host.is_in_ram)


def scratch_warnings(scratch: Path) -> list[str]:
    if host.is_in_ram(scratch):
        return [f"{scratch} is on tmpfs, which is RAM; give --scratch a folder on a disk"]
    if kind := host.network_file_system(scratch):
        return [
            f"{scratch} is on a network file system ({kind}), where the search may be much slower "
            "and loads a shared server; give --scratch a folder on a local disk, if there is one"
        ]
    return []


class RunFolder:
    """`digest` is a hash of what the run checks. It is in the name, so even a damaged run can be told apart."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.digest = _FOLDER.findall(path.name)[0]
        self._lock = Lock(path)
        self._systems: list[FileSystem] = []

    @classmethod
    def create(cls, scratch: Path, digest: str) -> RunFolder:
        try:
            scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = cls(Path(tempfile.mkdtemp(prefix=f"iocheck-{digest}-", dir=scratch)))
            if not folder.lock():
                raise InputError(f"another process took the new folder {folder.path}")
            return folder
        except FileExistsError:
            raise InputError(f"the scratch folder {scratch} is a file") from None
        except OSError as error:
            raise InputError(f"the scratch folder {scratch} is not writable: {error.strerror}") from None

    @classmethod
    def listed(cls, scratch: Path) -> list[RunFolder]:
        """All that is named like a run's folder, trusted or not, the last changed first."""
        found = []
        try:
            for name in filter(_FOLDER.fullmatch, os.listdir(scratch)):
                with suppress(FileNotFoundError):
                    if (scratch / name).is_dir():
                        found.append(((scratch / name).lstat().st_mtime_ns, name))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            raise InputError(f"cannot look for runs in {scratch}: {error.strerror}") from None
        return [cls(scratch / name) for _, name in sorted(found, reverse=True)]

    @classmethod
    def all_in(cls, scratch: Path) -> list[RunFolder]:
        """The folders that only this user can have written."""
        return [folder for folder in cls.listed(scratch) if not folder.distrust()]

    def distrust(self) -> str:
        """Why the folder is not used, and what to do about it. Whoever can write a checkpoint can forge a verdict."""
        with suppress(FileNotFoundError):
            status = self.path.lstat()
            path = shlex.quote(str(self.path))
            if stat.S_ISLNK(status.st_mode):
                return "it is a link; move the folder itself there, or name its real parent with --scratch"
            if status.st_uid != os.geteuid():
                return f"it belongs to user {status.st_uid}; if you trust it, make a copy of your own in its place"
            if status.st_mode & 0o022:
                return f"other users can write to it; if none has, run: chmod -R go-w {path}"
            if status.st_mode & 0o700 != 0o700:
                return f"you may not read and write it; run: chmod -R u+rwX {path}"
        return ""

    def lock(self) -> bool:
        try:
            return self._lock.take()
        except OSError as error:
            raise InputError(f"cannot lock {self.path}: {error.strerror}") from None

    @property
    def lock_doubt(self) -> str:
        return self._lock.doubt

    def unlock(self) -> None:
        self._close_files()
        self._lock.release()

    def _close_files(self) -> None:
        while self._systems:
            self._systems.pop().close()

    def has_checkpoint(self) -> bool:
        return any(os.path.exists(self.path / name) for name in (MANIFEST, MARKER))

    def has_ended(self) -> bool:
        return os.path.exists(self.path / _ENDED)

    def mark_ended(self, peers: Peers) -> None:
        """Before the parts of a run are removed, so that one which a crash leaves is not taken for a damaged run."""
        if peers.size > 1:
            with suppress(OSError):
                (self.path / _ENDED).touch(0o600)
            peers.all_gather()

    def file_system(self, direct: bool) -> FileSystem:
        if direct:
            try:
                FileSystem(self.path, direct).read(LOCK, 0, ALIGNMENT)
            except (OSError, AttributeError) as error:
                raise InputError(f"--direct-io does not work in {self.path.parent}: {error}") from None
        self._systems.append(FileSystem(self.path, direct))
        return self._systems[-1]

    def remove(self) -> None:
        """Remove what iocheck put there, and the folder if that was all. It must be locked."""
        # NFS leaves a hidden file in the place of one that is removed while it is open.
        self._close_files()
        remove_run_files(self.file_system(direct=False))
        (self.path / _ENDED).unlink(missing_ok=True)
        (self.path / LOCK).unlink()
        self.unlock()
        with suppress(OSError):
            self.path.rmdir()

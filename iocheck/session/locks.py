"""The lock of a run's folder: `flock`, and an empty file that names its owner.

Some file systems lack `flock`. On others, such as GPFS, it succeeds but holds only within one host.
"""

from __future__ import annotations

import errno
import fcntl
import os
import re
from contextlib import suppress
from pathlib import Path

from iocheck.extmem.files.filesystem import UNSUPPORTED
from iocheck.session import host

LOCK = "lock"
_OWNER = re.compile(r"owner-(flock|plain)-([0-9a-f]{12})-([0-9]+)-([0-9]+)-[0-9a-f]{8}-(.*)")


class Lock:
    """After a refusal, `doubt` says what to do if the owner's life could not be checked from here."""

    def __init__(self, folder: Path) -> None:
        self.doubt = ""
        self._folder = folder
        self._descriptor: int | None = None
        self._claim: Path | None = None

    def take(self) -> bool:
        """Unless a live process has the folder, or has just removed it."""
        taken = False
        try:
            with suppress(FileNotFoundError, BlockingIOError):
                taken = self._try()
        finally:
            if not taken:
                self.release()
        return taken

    def _try(self) -> bool:
        self._descriptor = os.open(self._folder / LOCK, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        kind = "flock"
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.ENOLCK, *UNSUPPORTED):
                raise
            kind = "plain"
        # Each claims first and then looks for others, so two can never both win.
        name = re.sub(r"[^\w.-]", "_", os.uname().nodename)[:64]
        parts = [
            kind,
            host.pid_space(),
            os.getpid(),
            host.birth_of(os.getpid()) or 0,
            os.urandom(4).hex(),
            name,
        ]
        self._claim = self._folder / "-".join(map(str, ["owner", *parts]))
        try:
            self._claim.touch(0o600)
        except OSError:
            # A full disk must not keep a run from being cleaned away.
            if kind == "plain":
                raise
        for other in filter(None, map(_OWNER.fullmatch, os.listdir(self._folder))):
            if other[0] != self._claim.name:
                has_flock = kind == other[1] == "flock"
                # On its own host, a live owner would still hold the lock.
                if not (has_flock and other[5] == name) and self._may_live(other, has_flock):
                    return False
                (self._folder / other[0]).unlink(missing_ok=True)
        return os.fstat(self._descriptor).st_nlink > 0

    def _may_live(self, owner: re.Match[str], has_flock: bool) -> bool:
        if owner[2] == host.pid_space() and int(owner[4]):
            return host.birth_of(int(owner[3])) == int(owner[4])
        cause = "a lock may not reach from one host to another" if has_flock else "flock does not work there"
        self.doubt = (
            f"{cause}, so iocheck cannot tell whether process {owner[3]} on {owner[5]} "
            f"has ended; if it has, remove {self._folder / owner[0]}"
        )
        return True

    def release(self) -> None:
        with suppress(OSError):
            if self._claim:
                self._claim.unlink()
        with suppress(OSError):
            if self._descriptor is not None:
                os.close(self._descriptor)
        self._claim = self._descriptor = None

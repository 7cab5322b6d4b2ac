"""Compiled code on disk. It gets executed, so it lives only where no other user can write."""

import hashlib
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

# About 100 MB. With fewer, a sweep over many models would push out the kernels, which are dear.
_KEPT_ENTRIES = 10_000


def user_cache() -> Path:
    base = os.environ.get("XDG_CACHE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.cache")) / "iocheck"


def _is_private(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _folder() -> Path:
    folder = user_cache() / "code"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_private(folder.stat()):
        raise PermissionError(f"{folder} is not private")
    return folder


def fetch(key: str) -> bytes | None:
    """The code stored under `key`, unless it is missing, damaged or someone else's."""
    with suppress(OSError), open(_folder() / key, "rb") as file:
        digest = file.read(32)
        code = file.read()
        if _is_private(os.fstat(file.fileno())) and digest == _digest(key, code):
            os.utime(file.fileno())
            return code
    return None


def store(key: str, code: bytes) -> None:
    """Best effort: without a cache, runs only start more slowly."""
    with suppress(OSError):
        folder = _folder()
        partial = folder / f"{key}.{os.urandom(6).hex()}"
        with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(_digest(key, code) + code)
        partial.replace(folder / key)
        if len(os.listdir(folder)) > _KEPT_ENTRIES:
            for unused in sorted(folder.iterdir(), key=os.path.getmtime)[: _KEPT_ENTRIES // 4]:
                unused.unlink()


def load(key: str, make: Callable[[], bytes], use: Callable[[bytes], None]) -> None:
    """Use the code of `key`. If it has to be made, it is stored only once it has proved usable."""
    cached = fetch(key)
    use(code := cached or make())
    if not cached:
        store(key, code)


def _digest(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()

"""Files that users ask for: checked before the search, whole or absent, and durable once written."""

from __future__ import annotations

import fcntl
import io
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from iocheck.errors import InputError
from iocheck.extmem.files.filesystem import sync
from iocheck.options import PathLike

_MOST_LINKS = 40


def check_writable(
    path: PathLike, what: str, *, inputs: Iterable[PathLike] = (), folder: bool = False, seeks: bool = False
) -> None:
    """Fail now rather than after a long search. `folder` says that the output is one; with `seeks` it is no stream."""
    target = Path(path)
    descriptor = _descriptor_of(target)
    problem = None
    if target.is_dir() and not folder:
        problem = "it is a folder"
    elif any(target.is_file() and os.path.exists(other) and target.samefile(other) for other in inputs):
        problem = "it is an input of this run"
    elif not target.parent.is_dir():
        problem = f"there is no folder {target.parent}"
    elif (seeks or folder) and is_stream(target):
        problem = "this format cannot be written to a stream"
    elif descriptor is not None:
        if not (target.exists() and fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE):
            problem = "it is not open for writing"
    elif not os.access(target if is_stream(target) else target.resolve().parent, os.W_OK):
        problem = "permission denied"
    if problem:
        raise InputError(f"cannot write the {what} to {target}: {problem}")


def _descriptor_of(path: Path) -> int | None:
    """The descriptor of this process that the path names, or the standard one whose file it is."""
    hop = path
    for _ in range(_MOST_LINKS):
        if hop.name.isdigit() and hop.parent.resolve() == Path("/proc/self/fd").resolve():
            return int(hop.name)
        if not hop.is_symlink():
            break
        hop = hop.parent / hop.readlink()
    for descriptor in (1, 2):
        with suppress(OSError):
            if path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def is_stream(path: Path) -> bool:
    """Whether it is written to as it is, and not replaced."""
    return _descriptor_of(path) is not None or (path.exists() and not (path.is_file() or path.is_dir()))


class OutputFile(io.FileIO):
    """A write is whole or raises. Tests replace `write_some` to fill the disk."""

    def write_some(self, data: memoryview) -> int:
        return os.write(self.fileno(), data)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            rest = rest[self.write_some(rest) :]
        return len(whole)


@contextmanager
def writing(path: PathLike) -> Iterator[OutputFile]:
    """A file that takes the place of `path` only if the body succeeds. A stream is appended to."""
    target = Path(path)
    with _naming(path):
        if is_stream(target):
            descriptor = _descriptor_of(target)
            with OutputFile(target if descriptor is None else os.dup(descriptor), "w") as file:
                yield file
                sync(file.fileno())
        else:
            with _renamed_at_the_end(target.resolve()) as partial, OutputFile(partial, "x+") as file:
                if target.is_file():
                    with suppress(OSError):
                        shutil.copymode(target, partial)
                yield file
                sync(file.fileno())


def write_text(path: PathLike, parts: Iterable[str]) -> None:
    with writing(path) as file:
        for part in parts:
            file.write(part.encode())


@contextmanager
def writing_folder(path: PathLike) -> Iterator[Path]:
    """The name of a folder that takes the place of `path` only if the body succeeds."""
    with _naming(path), _renamed_at_the_end(Path(path).resolve()) as partial:
        yield partial
        for folder, _, names in os.walk(partial):
            for name in (*names, "."):
                _sync_path(Path(folder, name))


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def _sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _renamed_at_the_end(target: Path) -> Iterator[Path]:
    partial = target.with_name(f".iocheck-{os.urandom(4).hex()}.partial")
    old = partial.with_suffix(".old")
    try:
        yield partial
        if partial.is_dir() and target.exists():
            target.rename(old)
        partial.replace(target)
        # A folder that may only be written to cannot be opened.
        with suppress(PermissionError):
            _sync_path(target.parent)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (partial, old):
            if leftover.is_dir():
                shutil.rmtree(leftover, ignore_errors=True)
            else:
                leftover.unlink(missing_ok=True)

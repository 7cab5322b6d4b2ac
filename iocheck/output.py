"""Files that users ask for: checked before the search, and never left half written."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from iocheck.errors import InputError
from iocheck.options import PathLike


def check_writable(
    path: PathLike, what: str, *, inputs: Iterable[PathLike] = (), folder: bool = False
) -> None:
    """Fail now rather than after a long search. `folder` says that the output is one."""
    target = Path(path)
    problem = None
    if target.is_dir() and not folder:
        problem = "it is a folder"
    elif any(target.exists() and os.path.exists(other) and target.samefile(other) for other in inputs):
        problem = "it is an input of this run"
    elif not target.parent.is_dir():
        problem = f"there is no folder {target.parent}"
    elif not os.access(target if _is_stream(target) else target.resolve().parent, os.W_OK):
        problem = "permission denied"
    if problem:
        raise InputError(f"cannot write the {what} to {target}: {problem}")


def _is_stream(path: Path) -> bool:
    return path.exists() and not (path.is_file() or path.is_dir())


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary name beside `path`, which takes its place only if the body succeeds."""
    try:
        with (
            nullcontext(Path(path))
            if _is_stream(Path(path))
            else _renamed_at_the_end(Path(path).resolve()) as name
        ):
            yield name
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextmanager
def _renamed_at_the_end(target: Path) -> Iterator[Path]:
    partial = target.with_name(f".iocheck-{os.urandom(4).hex()}.partial")
    old = partial.with_suffix(".old")
    try:
        yield partial
        if partial.is_dir() and target.exists():
            target.rename(old)
        partial.replace(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (partial, old):
            if leftover.is_dir():
                shutil.rmtree(leftover, ignore_errors=True)
            else:
                leftover.unlink(missing_ok=True)

"""A run's own subfolder of the scratch folder."""

from __future__ import annotations

import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from iocheck import host
from iocheck.errors import InputError
from iocheck.extmem.filesystem import ALIGNMENT, FileSystem
from iocheck.native.cache import user_cache

_PREFIX = "iocheck-"
_OWN_FILE = re.compile(r"[0-9]+\.run|probe")


def scratch_folder(given: str | os.PathLike[str] | None) -> Path:
    if given := given or os.environ.get("IOCHECK_SCRATCH"):
        return Path(given)
    choices = [user_cache() / "scratch", Path("/var/tmp"), Path(tempfile.gettempdir())]
    usable = [c for c in choices if os.access(next(p for p in (c, *c.parents) if os.path.exists(p)), os.W_OK)]
    return min(usable or choices, key=host.is_in_ram)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def create(cls, scratch: Path) -> RunFolder:
        try:
            scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            return cls(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=scratch)))
        except FileExistsError:
            raise InputError(f"the scratch folder {scratch} is a file") from None
        except OSError as error:
            raise InputError(f"the scratch folder {scratch} is not writable: {error.strerror}") from None

    def file_system(self, direct: bool) -> FileSystem:
        system = FileSystem(self.path, direct)
        if direct:
            try:
                system.create("probe")
                system.write("probe", 0, bytes(ALIGNMENT))
            except (OSError, AttributeError) as error:
                raise InputError(f"--direct-io does not work in {self.path.parent}: {error}") from None
            finally:
                (self.path / "probe").unlink(missing_ok=True)
        return system

    def remove(self) -> None:
        """Remove what iocheck put there, and the folder if that was all."""
        with suppress(OSError):
            for name in filter(_OWN_FILE.fullmatch, os.listdir(self.path)):
                (self.path / name).unlink()
            self.path.rmdir()

"""The descriptors through which kernels read."""

from __future__ import annotations

import threading
from contextlib import ExitStack

from iocheck.extmem.files.disk import Disk, File


class OpenFiles(ExitStack):
    """A context in which each file is opened once, for all workers."""

    def __init__(self, disk: Disk) -> None:
        super().__init__()
        self._disk = disk
        self._descriptors: dict[str, int] = {}
        self._opening = threading.Lock()

    def descriptor(self, file: File) -> int:
        with self._opening:
            if file.name not in self._descriptors:
                with self._disk.guarded("read", file.name):
                    self._descriptors[file.name] = self.enter_context(self._disk.system.reading(file.name))
            return self._descriptors[file.name]

"""Python programs in child processes, which answer through a pipe of their own.

Python's start-up may print anything, so standard output would not do.
"""

from __future__ import annotations

import os
import selectors
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple


class Child(NamedTuple):
    process: subprocess.Popen[bytes]
    answers: int

    def output(self, waiting: Callable[[], None]) -> Iterator[tuple[bool, bytes]]:
        """Bytes as they come, each time with whether they are an answer and not standard error."""
        assert self.process.stderr is not None
        with selectors.DefaultSelector() as selector:
            for pipe in (self.answers, self.process.stderr.fileno()):
                selector.register(pipe, selectors.EVENT_READ)
            while selector.get_map():
                waiting()
                for ready, _ in selector.select(0.2):
                    if data := os.read(ready.fd, 1 << 20):
                        yield ready.fd == self.answers, data
                    else:
                        selector.unregister(ready.fd)
        self.process.wait()


@contextmanager
def started(program: str, arguments: Sequence[str], *, own_session: bool = False) -> Iterator[Child]:
    """The program's first argument is the descriptor to answer through. It does not outlive the body."""
    reader, writer = os.pipe()
    with open(reader, "rb", 0), ExitStack() as stack:
        with open(writer, "wb"):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", program, str(writer), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                pass_fds=[writer],
                start_new_session=own_session,
            )
        stack.enter_context(process)
        stack.callback(process.kill)
        yield Child(process, reader)

"""Having code compiled by numba in other processes: each group of kernels by `native.build`."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from pathlib import Path

from iocheck.errors import InternalError
from iocheck.native.children import started


def compile_all(groups: list[str], waiting: Callable[[], None], at_once: int) -> dict[str, bytes]:
    given_up = threading.Event()

    def heed(_: int) -> None:
        if given_up.is_set():
            raise CancelledError

    with ThreadPoolExecutor(at_once) as threads:
        compiling = {
            group: threads.submit(compiled_by, "native.build", group, "the kernels", heed) for group in groups
        }
        try:
            while wait(compiling.values(), 0.2).not_done:
                waiting()
        finally:
            given_up.set()
    return {group: future.result() for group, future in compiling.items()}


def compiled_by(module: str, argument: str, what: str, waiting: Callable[[int], None]) -> bytes:
    """What that module's `main(argument, pipe)` writes in a child. `waiting` gets its process number now and then."""
    # The child gets this process's import path, so it compiles these very sources.
    program = (
        f"import sys; sys.path[:] = sys.argv[3:]; import iocheck.{module} as b; b.main(*sys.argv[2:0:-1])"
    )
    paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    code = bytearray()
    complaint = bytearray()
    # In a session of its own, so that Ctrl-C reaches only this process, which then stops cleanly.
    with started(program, [argument, *paths], own_session=True) as child:
        for is_code, data in child.output(lambda: waiting(child.process.pid)):
            (code if is_code else complaint).extend(data)
    if (status := child.process.returncode) < 0:
        # A batch system signals every process of a job, and then this is a stop and no fault.
        time.sleep(0.5)
        waiting(child.process.pid)
    if status:
        raise InternalError(
            f"compiling {what} failed with code {status}:\n{complaint.decode(errors='replace')}"
        )
    return bytes(code)
